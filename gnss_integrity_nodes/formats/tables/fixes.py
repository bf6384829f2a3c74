"""Reads an RTKLIB solution as a receiver's fixes, for the methods that can run from those alone."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from gnss_integrity_nodes.formats.drive.gaps import Cadence
from gnss_integrity_nodes.formats.io.text import Progress, Rehearsal, head_lines, open_text, read_head
from gnss_integrity_nodes.formats.tables.columns import HEAD_LINES, Row, read_table
from gnss_integrity_nodes.formats.tables.positions import row_position_ecef_m, rtklib_layout
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef, rotation_enu_ecef
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import FixMode, ReceiverFix
from gnss_integrity_nodes.problems import InputError, Skipped

# After the position. The axes are north, east and up, or x, y and z.
_FURTHER = ("Q", "ns", "sd1", "sd2", "sd3", "sd12", "sd23", "sd31", "age", "ratio", "v1", "v2", "v3")
_MODES: dict[float, FixMode] = {
    1: "rtk_fixed", 2: "rtk_float", 3: "differential", 4: "differential", 5: "single", 6: "single", 7: "dead_reckoning",
}  # fmt: skip
_COVARIANCE = (("1", "12", "31"), ("12", "2", "23"), ("31", "23", "3"))
_ENU_FROM_NEU = np.eye(3)[[1, 0, 2]]


def is_fixes(path: Path) -> bool:
    return path.is_file() and rtklib_layout(path, head_lines(read_head(path))[: 2 * HEAD_LINES]) is not None


def read_fixes(
    path: Path, skipped: Skipped, progress: Progress | None = None
) -> Iterator[ReceiverFix | ObservationEpoch]:
    """Each fix and then an empty epoch of its time, with an empty epoch at each nominal interval of a gap."""
    with open_text(path, Rehearsal()) as text:
        found = rtklib_layout(path, list(islice(text, 2 * HEAD_LINES)))
    if found is None:
        raise InputError(f"{path}: this is not an RTKLIB .pos with its header")
    layout, time_of = found
    further = dict(zip(_FURTHER, range(len(layout.columns), layout.width), strict=False))
    layout = replace(layout, columns={**layout.columns, **further})

    def stream() -> Iterator[ReceiverFix | ObservationEpoch]:
        cadence, last = Cadence(), None
        rows = read_table(path, skipped, lambda _: layout, lambda row: (time_of(row), _fix(row)), progress)
        for time, fix in rows:
            if last is not None and time == last:
                skipped.unsupported(str(path), "rows that repeat a time")
                continue
            last = time
            yield from map(ObservationEpoch.of, cadence.advance(time))
            yield replace(fix, time=time)
            yield ObservationEpoch.of(time)

    return stream()


def _fix(row: Row) -> ReceiverFix:
    position_m = row_position_ecef_m(row)
    mode = _MODES.get(row.number("Q")) if "Q" in row else "single"
    if position_m is None or mode is None:
        return ReceiverFix(None)
    latitude_rad, longitude_rad, height_m = geodetic_from_ecef(position_m)
    rotation = rotation_enu_ecef(latitude_rad, longitude_rad) if "x_m" in row else _ENU_FROM_NEU
    roots_m = np.array([[row.optional(f"sd{axes}") for axes in line] for line in _COVARIANCE])
    covariance_m2 = rotation @ (roots_m * np.abs(roots_m)) @ rotation.T  # RTKLIB writes signed roots
    east_m, north_m, up_m = np.sqrt(np.abs(np.diag(covariance_m2))).tolist()
    east_mps, north_mps, up_mps = (rotation @ [row.optional(f"v{axis}") for axis in "123"]).tolist()
    satellites = row.optional("ns")
    return ReceiverFix(
        None,
        mode,
        latitude_rad,
        longitude_rad,
        height_m,
        (east_m, north_m, up_m),
        (east_mps, north_mps, up_mps),
        int(satellites) if math.isfinite(satellites) else 0,
    )
