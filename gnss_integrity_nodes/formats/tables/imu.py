"""Reads tables of IMU samples, and merges them into a drive. Axes and stamps stay as the file has them."""

import logging
import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TypeAlias, TypeVar

from gnss_integrity_nodes.formats.tables.columns import (
    DELIMITERS,
    Row,
    TableLayout,
    checked_time,
    decimal_mark_of,
    find_layout,
    parse_number,
    read_table,
    split_cells,
)
from gnss_integrity_nodes.gnss.aiding import WheelSpeed
from gnss_integrity_nodes.gnss.ephemeris import Vector
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime
from gnss_integrity_nodes.inertial.strapdown import STANDARD_GRAVITY_MPS2
from gnss_integrity_nodes.problems import InputError, Skipped

Measurement: TypeAlias = ImuSample | WheelSpeed

_log = logging.getLogger(__name__)
_Record = TypeVar("_Record")
_Measured = TypeVar("_Measured", bound=Measurement)

_ACCEL = ("accel_{}", "acc_{}", "a{}", "linear_acceleration_{}", "field.linear_acceleration.{}")
_GYRO = ("gyro_{}", "gyr_{}", "g{}", "w{}", "ang rate {}", "angular_velocity_{}", "field.angular_velocity.{}")


def _with_units(stems: tuple[str, ...], *units: str) -> list[str]:
    return [f"{stem} {unit}" for unit in units for stem in stems]


# Each way to give the three axes: its columns, their other spellings, and the factors to SI units.
# UrbanNav's Tokyo files are the one kind that their header gives away, and their axes are forward, right, down.
_Triad: TypeAlias = dict[str, tuple[list[str], Vector]]
_FORCES: _Triad = {
    "accel_{}_mps2": (_with_units(_ACCEL, "m/s2", ""), (1.0, 1.0, 1.0)),
    "accel_{}_g": (_with_units(_ACCEL, "g"), (STANDARD_GRAVITY_MPS2,) * 3),
    "Acceleration {} (m/s^2)": ([], (1.0, -1.0, -1.0)),
}
_RATES: _Triad = {
    "gyro_{}_radps": (_with_units(_GYRO, "rad/s", ""), (1.0, 1.0, 1.0)),
    "gyro_{}_degps": (_with_units(_GYRO, "deg/s", "degps", "dps"), (math.radians(1),) * 3),
    "Angular rate {} (rad/s)": ([], (1.0, -1.0, -1.0)),
}
_NAMES = {
    "gps_week": ["week"],
    "gps_tow": ["gps_tow_s", "tow", "tow_s", "gps time", "sow", "time of week"],
    "time": [],
    "stamp": ["field.header.stamp", "header.stamp", "timestamp", "timestamp_ns", "unix_time_s", "time_s"],
    "wheel_speed_mps": ["Wheel velocity (m/s)"],
    **{
        name.format(axis): [spelling.format(axis) for spelling in spellings]
        for name, (spellings, _) in (_FORCES | _RATES).items()
        for axis in "xyz"
    },
}
# RTKLibExplorer's GNSS_IMU writes no header: GPS time counted from 1970, g, rad/s, and four more columns.
_UNNAMED = ("gps_since_1970_s", *(name.format(axis) for name in ("accel_{}_g", "gyro_{}_radps") for axis in "xyz"))
_UNNAMED_WIDTH = 11
_1970 = GpsTime.from_calendar(1970, 1, 1)
_UNIX_S = (4e8, 6e9)
_SAME_TIME_S = 1e-6


def read_imu(path: Path, skipped: Skipped, near: GpsTime | None = None) -> Iterator[Measurement]:
    """Samples in SI units, each followed by its wheel speed if the table has one. A wrong file is refused at once.

    `near` is any time of the drive, for a table that has no week.
    """
    columns: dict[str, list[tuple[str, float]]] = {}

    def layout_of(lines: list[str]) -> TableLayout:
        layout = _layout(path, lines)
        columns.update(force=_triad(path, layout, _FORCES), rate=_triad(path, layout, _RATES))
        if not layout.columns.keys() & {"gps_tow", "stamp", "time", "gps_since_1970_s"}:
            raise InputError(f"{path}, line {layout.first_row}: the header has no time; name it gps_week and gps_tow")
        return layout

    def parse(row: Row) -> list[Measurement]:
        time = _time(row, near)
        fx, fy, fz, wx, wy, wz = (row.number(name) * factor for name, factor in columns["force"] + columns["rate"])
        sample, speed_mps = ImuSample(time, (fx, fy, fz), (wx, wy, wz)), row.optional("wheel_speed_mps")
        return [sample, WheelSpeed(time, speed_mps)] if math.isfinite(speed_mps) else [sample]

    rows = rising(read_table(path, skipped, layout_of, parse), str(path), skipped)
    return chain(next(rows), chain.from_iterable(rows))


def interleave(
    records: Iterable[_Record], measurements: Iterable[Measurement], offset_s: float = 0.0
) -> Iterator[_Record | Measurement]:
    """Puts before each epoch the measurements up to its time, and none later.

    `offset_s` is `imu_time_offset_s`. Wheel speeds get it here, and samples in the front end.
    """
    source = iter(measurements)
    first = waiting = next(source, None)
    epoch_time, overlap = None, False
    for record in records:
        if isinstance(record, ObservationEpoch):
            epoch_time = record.time
            while waiting and (lead_s := (waiting.time - epoch_time) + offset_s) <= _SAME_TIME_S:
                overlap |= lead_s > -1.0
                yield replace(waiting, time=waiting.time + offset_s) if isinstance(waiting, WheelSpeed) else waiting
                waiting = next(source, None)
        yield record
    if first and epoch_time and not overlap:
        _log.warning("the IMU, which starts at %s, has no sample during the drive up to %s", first.time, epoch_time)


def rising(rows: Iterator[list[_Measured]], source: str, skipped: Skipped) -> Iterator[list[_Measured]]:
    """Without the rows that are out of order. One stamp far ahead would otherwise hold back all that follow."""
    held, last_time = next(rows), None
    for row in rows:
        time = row[0].time
        if time > held[0].time:
            yield held
            held, last_time = row, held[0].time
        elif time < held[0].time and (last_time is None or time > last_time):
            skipped.damaged(source, str(held[0].time), "the sample is later than the next one")
            held = row
        else:
            skipped.damaged(source, str(time), "the sample is no later than the one before")
    yield held


def _layout(path: Path, lines: list[str]) -> TableLayout:
    if layout := find_layout(lines, _NAMES, *({name.format(axis)} for name in _FORCES | _RATES for axis in "xy")):
        return layout
    for delimiter in DELIMITERS:
        rows = {index: split_cells(line.strip().rstrip(delimiter), delimiter) for index, line in enumerate(lines[:10])}
        rows = {index: cells for index, cells in rows.items() if len(cells) == _UNNAMED_WIDTH}
        decimal_mark = decimal_mark_of(lines[:10], delimiter)
        for cells in rows.values():
            with suppress(ValueError):
                if 1e9 < parse_number(cells[0], decimal_mark) < _UNIX_S[1]:
                    columns = {name: index for index, name in enumerate(_UNNAMED)}
                    return TableLayout(columns, _UNNAMED_WIDTH, delimiter, min(rows))
    raise InputError(
        f"{path}: this is not a table of IMU samples; its header must name "
        "gps_week, gps_tow, accel_x_mps2 to accel_z_mps2, and gyro_x_radps to gyro_z_radps"
    )


def _triad(path: Path, layout: TableLayout, forms: _Triad) -> list[tuple[str, float]]:
    def missing(form: str) -> list[str]:
        return [form.format(axis) for axis in "xyz" if form.format(axis) not in layout.columns]

    form = min(forms, key=lambda form: len(missing(form)))
    if missing(form):
        raise InputError(f"{path}, line {layout.first_row}: the header has no column {', '.join(missing(form))}")
    return [(form.format(axis), factor) for axis, factor in zip("xyz", forms[form][1], strict=True)]


def _time(row: Row, near: GpsTime | None) -> GpsTime:
    if "gps_since_1970_s" in row:
        if not _UNIX_S[0] < row.number("gps_since_1970_s") < _UNIX_S[1]:
            raise ValueError(f"{row.text('gps_since_1970_s')[:40]!r} is not a time in seconds since 1970")
        return _1970 + row.number("gps_since_1970_s")
    name = "gps_tow" if "gps_tow" in row else "stamp" if "stamp" in row else "time"
    value = row.number(name)
    if "gps_week" in row and (name == "gps_tow" or value < SECONDS_PER_WEEK):
        return checked_time(row.number("gps_week"), value)
    if 0 <= value < 2 * SECONDS_PER_WEEK:
        if near is None:
            raise ValueError("the time has no week; add a column gps_week")
        return near.nearest(value)
    for unit_ns in (10**9, 10**6, 10**3, 1):
        if name != "gps_tow" and _UNIX_S[0] < value * unit_ns / 1e9 < _UNIX_S[1]:
            return GpsTime.from_unix_ns(round(value * unit_ns / 1000) * 1000)
    raise ValueError(f"{row.text(name)[:40]!r} is neither a second of the GPS week nor a Unix time")
