"""Reads a table of corrected ranges with their satellites' positions, a row for each satellite and epoch."""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.formats.io.text import Progress
from gnss_integrity_nodes.formats.rinex.header import OTHER_SYSTEM_NAMES
from gnss_integrity_nodes.formats.rinex.observations import MAX_SATELLITES_PER_EPOCH
from gnss_integrity_nodes.formats.tables.columns import Row, TableLayout, checked_time, find_layout, read_table
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import L1_HZ, SYSTEM_NAMES
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

_REQUIRED_NUMBERS = ("pseudorange_m", "sat_x_m", "sat_y_m", "sat_z_m")
_OPTIONAL_NUMBERS = ("range_rate_mps", "cn0_dbhz", "sat_vx_mps", "sat_vy_mps", "sat_vz_mps")
_REQUIRED = ("gps_week", "gps_tow", "satellite", *_REQUIRED_NUMBERS)
_NAMES = dict.fromkeys(_REQUIRED + _OPTIONAL_NUMBERS, ())
_SATELLITE = re.compile(r"([A-Z]) ?(\d{1,3})", re.ASCII)


class _Range(NamedTuple):
    time: GpsTime
    satellite: str
    numbers: list[float]


def is_ranges_table(lines: list[str]) -> bool:
    """By two columns only, so that a table that lacks another is told which."""
    return find_layout(lines, _NAMES, {"satellite", "pseudorange_m"}) is not None


def read_ranges_table(path: Path, skipped: Skipped, progress: Progress | None = None) -> Iterator[ObservationEpoch]:
    """Epochs of signal 1C at L1, whatever the system, so that the range rate survives as a Doppler shift."""

    def layout_of(lines: list[str]) -> TableLayout:
        layout = find_layout(lines, _NAMES, {"satellite", "pseudorange_m"})
        missing = [name for name in _REQUIRED if layout is None or name not in layout.columns]
        if layout is None or missing:
            raise InputError(f"{path}, header: the ranges table has no column {', '.join(missing)}")
        return layout

    for time, ranges in groupby(read_table(path, skipped, layout_of, _range, progress), key=lambda row: row.time):
        numbers: dict[str, list[float]] = {}
        for count, row in enumerate(ranges, 1):
            if count > MAX_SATELLITES_PER_EPOCH:
                raise InputError(
                    f"{path}, {time}: the epoch is over the limit of {MAX_SATELLITES_PER_EPOCH} satellites"
                )
            if row.satellite[0] not in SYSTEM_NAMES:
                skipped.unsupported(str(path), f"{OTHER_SYSTEM_NAMES.get(row.satellite[0], 'unknown')} observations")
            elif row.satellite in numbers:
                skipped.damaged(str(path), str(time), f"the epoch has {row.satellite} twice")
            else:
                numbers[row.satellite] = row.numbers
        table = np.array(list(numbers.values())).reshape(len(numbers), 9)
        yield ObservationEpoch.of(
            time,
            list(numbers),
            ["1C"] * len(numbers),
            frequency_hz=np.full(len(numbers), L1_HZ),
            pseudorange_m=table[:, 0],
            satellite_position_ecef_m=table[:, 1:4],
            doppler_hz=table[:, 4] * (-L1_HZ / SPEED_OF_LIGHT_MPS),
            cn0_dbhz=table[:, 5],
            satellite_velocity_ecef_mps=table[:, 6:9],
        )


def _range(row: Row) -> _Range:
    name = _SATELLITE.fullmatch(row.text("satellite").upper())
    if not name or (len(name[2]) > 2 and name[1] in SYSTEM_NAMES):
        raise ValueError(f"{row.text('satellite')[:40]!r} is not a satellite, such as G01")
    numbers = [*map(row.number, _REQUIRED_NUMBERS), *map(row.optional, _OPTIONAL_NUMBERS)]
    return _Range(checked_time(row.number("gps_week"), row.number("gps_tow")), name[1] + name[2].zfill(2), numbers)
