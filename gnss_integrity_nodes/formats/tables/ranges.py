"""Reads a table of corrected ranges with their satellites' positions, a row for each satellite and epoch."""

import math
import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.formats.io.text import Progress
from gnss_integrity_nodes.formats.rinex.header import OTHER_SYSTEM_NAMES
from gnss_integrity_nodes.formats.rinex.observations import MAX_SATELLITES_PER_EPOCH
from gnss_integrity_nodes.formats.tables.columns import (
    METRES,
    METRES_PER_SECOND,
    Row,
    TableLayout,
    find_layout,
    read_table,
    spelt,
)
from gnss_integrity_nodes.formats.tables.times import DATED, TIME_COLUMNS, row_time, time_columns
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import L1_HZ, SYSTEM_NAMES
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

_REQUIRED_NUMBERS = ("pseudorange_m", "sat_x_m", "sat_y_m", "sat_z_m")
_VELOCITY = ("sat_vx_mps", "sat_vy_mps", "sat_vz_mps")
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
_OWNERS = ("sat", "sv", "satellite")
_NAMES = {
    **TIME_COLUMNS,
    "satellite": spelt("sat", "sv", "satellite_id", "sat_id", "gnss_sv_id", "sv_id", "prn"),
    "pseudorange_m": spelt("corrected_pseudorange", "corr_pr", "pseudorange", "pr", units=METRES),
    "range_rate_mps": spelt("range_rate", "pseudorange_rate", "pr_rate", units=METRES_PER_SECOND),
    "doppler_hz": spelt("doppler", "doppler_shift", units={"hz": 1.0}),
    "frequency_hz": spelt("frequency", "carrier_frequency", "freq", units=_HERTZ),
    "cn0_dbhz": spelt("cn0", "cno", "snr", "signal_strength", units={"dbhz": 1.0, "db": 1.0}),
    **{
        f"sat_{axis}_m": spelt(
            *(f"{owner} {word} {axis}" for owner in _OWNERS for word in ("", "pos", "position")),
            *(f"{axis} {owner}" for owner in _OWNERS),
            units=METRES,
        )
        for axis in "xyz"
    },
    **{
        f"sat_v{axis}_mps": spelt(
            *(f"{owner} {word} {axis}" for owner in _OWNERS for word in ("v", "vel", "velocity")),
            *(f"v{axis} {owner}" for owner in _OWNERS),
            units=METRES_PER_SECOND,
        )
        for axis in "xyz"
    },
}
_ON_L1 = "GEJ"  # BeiDou's first band may be B1I or B1C, and GLONASS has a frequency for each channel
_NO_FREQUENCY = "Doppler shifts of an unknown frequency"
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

    def parse(row: Row) -> _Range:
        parsed = _range(row)
        if math.isnan(parsed.numbers[4]) and math.isfinite(row.optional("doppler_hz")):
            warning = f"doppler_hz of {parsed.satellite} is not used without a column frequency_hz; add one"
            skipped.flawed(str(path), str(parsed.time), warning, _NO_FREQUENCY)
        return parsed

    rows = read_table(path, skipped, lambda lines: _layout(path, lines), parse, progress)
    for time, ranges in groupby(rows, key=lambda row: row.time):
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


def _layout(path: Path, lines: list[str]) -> TableLayout:
    layout = find_layout(lines, _NAMES, {"satellite", "pseudorange_m"})
    given = layout.columns.keys() if layout else set()
    dated = any(names <= given for names in DATED)
    required = [*(() if dated else ("gps_week", "gps_tow")), "satellite", *_REQUIRED_NUMBERS]
    missing = [name for name in required if name not in given]
    if layout is None or missing:
        raise InputError(f"{path}, header: the ranges table has no column {', '.join(missing)}")
    rates = ["range_rate_mps"] if "range_rate_mps" in given else ["doppler_hz", "frequency_hz"]
    motion = [*rates, *_VELOCITY] if given >= {rates[0], *_VELOCITY} else []  # each is of no use without the other
    return layout.only({*time_columns(layout), *required, "cn0_dbhz", *motion})


def _range_rate_mps(row: Row, system: str) -> float:
    if "doppler_hz" not in row:
        return row.optional("range_rate_mps")
    frequency_hz = row.optional("frequency_hz") if "frequency_hz" in row or system not in _ON_L1 else L1_HZ
    if frequency_hz < 1e9 or frequency_hz > 3e9:
        raise ValueError(f"frequency_hz is {frequency_hz:g}, which is no carrier frequency in hertz")
    return -row.optional("doppler_hz") * SPEED_OF_LIGHT_MPS / frequency_hz


def _range(row: Row) -> _Range:
    name = _SATELLITE.fullmatch(row.text("satellite").upper())
    if not name or (len(name[2]) > 2 and name[1] in SYSTEM_NAMES):
        raise ValueError(f"{row.text('satellite')[:40]!r} is not a satellite, such as G01")
    numbers = [*map(row.number, _REQUIRED_NUMBERS), _range_rate_mps(row, name[1])]
    numbers += map(row.optional, ("cn0_dbhz", *_VELOCITY))
    return _Range(row_time(row), name[1] + name[2].zfill(2), numbers)
