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
    METRES_PER_SECOND,
    Row,
    TableLayout,
    decimal_mark_of,
    find_layout,
    parse_number,
    plain_title,
    read_table,
    spelt,
    split_cells,
)
from gnss_integrity_nodes.formats.tables.times import TIME_COLUMNS, UNIX_S, row_time, time_columns
from gnss_integrity_nodes.gnss.aiding import WheelSpeed
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import AntennaHeading, ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.strapdown import STANDARD_GRAVITY_MPS2
from gnss_integrity_nodes.problems import InputError, Skipped

Measurement: TypeAlias = ImuSample | WheelSpeed

_log = logging.getLogger(__name__)
_Record = TypeVar("_Record")
_Measured = TypeVar("_Measured", bound=Measurement | AntennaHeading)

_ACCEL = (
    "accel", "acc", "a", "accelerometer", "acceleration", "linear_acceleration", "field.linear_acceleration",
    "specific_force", "imu_accel", "imu_acc", "a_RS_S",
)  # fmt: skip
_GYRO = (
    "gyro", "gyr", "g", "w", "gyroscope", "omega", "ang rate", "angular_rate", "angular_velocity",
    "field.angular_velocity", "rotation_rate", "imu_gyro", "w_RS_S",
)  # fmt: skip
_FORCE_UNITS = {"mps2": 1.0, "m/s2": 1.0, "m/s/s": 1.0, "g": STANDARD_GRAVITY_MPS2, "mg": STANDARD_GRAVITY_MPS2 / 1000}
_RATE_UNITS = dict.fromkeys(("radps", "rad/s", "rad s^-1", "rad/sec"), 1.0) | dict.fromkeys(
    ("degps", "deg/s", "deg s^-1", "deg/sec", "dps"), math.radians(1)
)
_READINGS = {
    name.format(axis): spelt(*(f"{stem} {axis}" for stem in stems), *(f"{axis} {stem}" for stem in stems), units=units)
    for name, stems, units in (("accel_{}_mps2", _ACCEL, _FORCE_UNITS), ("gyro_{}_radps", _GYRO, _RATE_UNITS))
    for axis in "xyz"
}
_WHEEL = spelt("wheel speed", "wheel velocity", "odometer speed", units=METRES_PER_SECOND)
_NAMES = {**TIME_COLUMNS, **_READINGS, "wheel_speed_mps": _WHEEL}
# UrbanNav's Tokyo files are the one kind that their header gives away, and their axes are forward, right, down.
_TOKYO_TITLES = {plain_title("Acceleration X (m/s^2)"), plain_title("Angular rate X (rad/s)")}
_TURNED = [name for name in _READINGS if "_x_" not in name]
# RTKLibExplorer's GNSS_IMU writes no header: GPS time counted from 1970, g, rad/s, and four more columns.
_UNNAMED = {name: index for index, name in enumerate(("gps_since_1970_s", *_READINGS))}
_UNNAMED_FACTORS = {f"accel_{axis}_mps2": STANDARD_GRAVITY_MPS2 for axis in "xyz"}
_UNNAMED_WIDTH = 11
_1970 = GpsTime.from_calendar(1970, 1, 1)
_SAME_TIME_S = 1e-6


def read_imu(path: Path, skipped: Skipped, near: GpsTime | None = None) -> Iterator[Measurement]:
    """Samples in SI units, each followed by its wheel speed if the table has one. A wrong file is refused at once.

    `near` is any time of the drive, for a table that has no week.
    """

    def parse(row: Row) -> list[Measurement]:
        time = _time(row, near)
        fx, fy, fz, wx, wy, wz = map(row.number, _READINGS)
        sample, speed_mps = ImuSample(time, (fx, fy, fz), (wx, wy, wz)), row.optional("wheel_speed_mps")
        return [sample, WheelSpeed(time, speed_mps)] if math.isfinite(speed_mps) else [sample]

    rows = rising(read_table(path, skipped, lambda lines: _layout(path, lines, near), parse), str(path), skipped)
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


def _layout(path: Path, lines: list[str], near: GpsTime | None) -> TableLayout:
    if layout := find_layout(lines, _NAMES, *({name} for name in _READINGS)):
        if missing := [name for name in _READINGS if name not in layout.columns]:
            raise InputError(f"{path}, line {layout.first_row}: the header has no column {', '.join(missing)}")
        if not (times := time_columns(layout, has_near=near is not None)):
            raise InputError(f"{path}, line {layout.first_row}: the header has no time; name it gps_week and gps_tow")
        if set(map(plain_title, layout.titles)) >= _TOKYO_TITLES:
            layout = replace(layout, factors={**layout.factors, **{name: -layout.factors[name] for name in _TURNED}})
        return layout.only({*times, *_READINGS, "wheel_speed_mps"})
    for delimiter in DELIMITERS:
        rows = {index: split_cells(line.strip().rstrip(delimiter), delimiter) for index, line in enumerate(lines[:10])}
        rows = {index: cells for index, cells in rows.items() if len(cells) == _UNNAMED_WIDTH}
        decimal_mark = decimal_mark_of(lines[:10], delimiter)
        for cells in rows.values():
            with suppress(ValueError):
                if 1e9 < parse_number(cells[0], decimal_mark) < UNIX_S[1]:
                    return TableLayout(_UNNAMED, _UNNAMED_WIDTH, delimiter, min(rows), factors=_UNNAMED_FACTORS)
    raise InputError(
        f"{path}: this is not a table of IMU samples; its header must name "
        "gps_week, gps_tow, accel_x_mps2 to accel_z_mps2, and gyro_x_radps to gyro_z_radps"
    )


def _time(row: Row, near: GpsTime | None) -> GpsTime:
    if "gps_since_1970_s" not in row:
        return row_time(row, near)
    if not UNIX_S[0] < row.number("gps_since_1970_s") < UNIX_S[1]:
        raise ValueError(f"{row.text('gps_since_1970_s')[:40]!r} is not a time in seconds since 1970")
    return _1970 + row.number("gps_since_1970_s")
