"""Records to messages and back, by field name: a new field of a record needs one line in its .msg file.

Arrays travel flat. An enumeration travels as the constant FIELD_MEMBER, and a mapping as FIELD_names and FIELD_values.
The messages are rclpy's or rosbags'. Give a new field a default, which it takes when an older bag is read.
"""

import array
import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, Literal, TypeVar, get_args, get_origin, get_type_hints

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats, Ints, Names, Table
from gnss_integrity_nodes.gnss.aiding import SURVEYED, BaseEpoch, Survey
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef, near_the_ground
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import AntennaHeading, ImuSample
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime
from gnss_integrity_nodes.solution import Estimate, Mode, Use

Record = TypeVar("Record")

NAVIGATION_FIELDS: dict[type[NavigationRecord], str] = {
    KeplerEphemeris: "kepler",
    GlonassEphemeris: "glonass",
    Klobuchar: "klobuchar",
}

_DTYPES: dict[Any, type] = {Floats: float, Ints: int, Bools: bool, Names: str}
_RENAMED = {"switch": "switch_value"}  # a keyword in C
_LAST_WEEK = 9999
_ANY_ANGLE_RAD2 = math.pi**2 / 3
# A base's position travels with how it is known, so that no reader can get the one without the other.
_STATION_ID = re.compile(r"(?s)(.*) \[([^\[\]]*); within {0}, {0}, {0} m\]".format(r"(inf|\d+\.\d+)"))
_SERVICES = {"G": "SERVICE_GPS", "R": "SERVICE_GLONASS", "C": "SERVICE_COMPASS", "E": "SERVICE_GALILEO"}


class MessageError(ValueError):
    """A message that stands for no record."""


@dataclass(frozen=True)
class _Field:
    name: str
    wire_name: str
    kind: Any
    optional: bool
    shape: tuple[int, ...]
    has_default: bool


def to_message(record: Any, message: Any) -> Any:
    """Fills the message from the record, and returns it."""
    for field in _fields(record.__class__):
        value, name = getattr(record, field.name), field.wire_name
        if field.kind in _DTYPES:
            if value is not None:
                setattr(message, name, _flat(value, getattr(message, name)))
        elif get_origin(field.kind) is Mapping:
            setattr(message, f"{name}_names", list(value))
            setattr(message, f"{name}_values", _flat(list(value.values()), getattr(message, f"{name}_values")))
        elif get_origin(field.kind) is tuple:
            setattr(message, name, _flat(np.array(value), getattr(message, name)))
        elif get_origin(field.kind) is Literal:
            setattr(message, name, value)
        elif is_dataclass(field.kind):
            to_message(GpsTime(0, math.nan) if value is None else value, getattr(message, name))
        elif issubclass(field.kind, Enum):
            setattr(message, name, getattr(message, _constant(name, value)))
        else:
            setattr(message, name, field.kind(value))  # the C layer aborts on a NumPy scalar
    return message


def from_message(message: Any, kind: type[Record]) -> Record:
    """Raises MessageError when the arrays do not fit together, a constant is unknown or a time is impossible."""
    present = (field for field in _fields(kind) if not field.has_default or _has(message, field))  # type: ignore[arg-type]
    record = kind(**{field.name: _value(message, field) for field in present})
    if isinstance(record, GpsTime) and not (0 <= record.week <= _LAST_WEEK and 0 <= record.tow_s <= SECONDS_PER_WEEK):
        raise MessageError(f"week {record.week}, {record.tow_s} s is no GPS time")
    if isinstance(record, Table) and len({len(v) for v in vars(record).values() if isinstance(v, np.ndarray)}) > 1:
        raise MessageError(f"the arrays of {type(message).__name__} differ in length")
    return record


def navigation_entries(ephemerides: Any) -> Iterator[tuple[Any, type[NavigationRecord]]]:
    """Each entry of an Ephemerides message, with the record that `from_message` makes of it."""
    for kind, name in NAVIGATION_FIELDS.items():
        for entry in getattr(ephemerides, name, ()):
            yield entry, kind


def base_epoch_of(observations: Any) -> BaseEpoch | None:
    """None while the station's position is not known."""
    position_ecef_m = np.array(observations.station_position_ecef_m, float)
    if len(position_ecef_m) != 3 or not near_the_ground(position_ecef_m):
        return None
    station, survey = observations.station_id, SURVEYED
    if found := _STATION_ID.fullmatch(station):
        station, survey = found[1], Survey(found[2], (float(found[3]), float(found[4]), float(found[5])))
    return BaseEpoch(from_message(observations, ObservationEpoch), position_ecef_m, station, survey)


def fill_base(base: BaseEpoch, observations: Any) -> Any:
    """A position of NaN is left out."""
    observations.station_id = base.station
    if base.survey != SURVEYED:
        bounds = ", ".join(f"{bound_m:.3f}" for bound_m in base.survey.bound_enu_m)
        observations.station_id += f" [{base.survey.source}; within {bounds} m]"
    if np.isfinite(base.position_ecef_m).all():
        observations.station_position_ecef_m = _flat(base.position_ecef_m, observations.station_position_ecef_m)
    return to_message(base.observations, observations)


def fill_imu(sample: ImuSample, imu: Any) -> Any:
    force, rate = imu.linear_acceleration, imu.angular_velocity
    force.x, force.y, force.z = map(float, sample.specific_force_body_mps2)
    rate.x, rate.y, rate.z = map(float, sample.angular_rate_body_radps)
    imu.orientation_covariance[0] = -1.0  # there is no orientation
    return imu


def fill_heading(heading: AntennaHeading, imu: Any) -> Any:
    """An orientation alone, of a frame whose x axis lies along the baseline. Only its yaw is known."""
    turn = imu.orientation
    turn.z, turn.w = math.sin(heading.yaw_enu_rad / 2), math.cos(heading.yaw_enu_rad / 2)
    imu.orientation_covariance = np.diag([_ANY_ANGLE_RAD2, _ANY_ANGLE_RAD2, heading.sigma_rad**2]).flatten()
    imu.angular_velocity_covariance[0] = imu.linear_acceleration_covariance[0] = -1.0
    return imu


def heading_of(time: GpsTime, imu: Any) -> AntennaHeading:
    turn, variance_rad2 = imu.orientation, imu.orientation_covariance[8]
    x, y, z, w = turn.x, turn.y, turn.z, turn.w
    if not (abs(math.hypot(x, y, z, w) - 1) < 0.01 and variance_rad2 >= 0 and imu.orientation_covariance[0] != -1):
        raise MessageError("it has no orientation")
    yaw_rad = math.atan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z)
    return AntennaHeading(time, yaw_rad, math.sqrt(variance_rad2))


def fill_fix(position_ecef_m: Floats | None, fix: Any) -> Any:
    """With no position, status -1 and NaN: robot_localization would take the default status, -2, as good."""
    fix.status.status, fix.latitude, fix.longitude, fix.altitude = fix.status.STATUS_NO_FIX, *[math.nan] * 3
    if position_ecef_m is not None:
        latitude_rad, longitude_rad, fix.altitude = geodetic_from_ecef(position_ecef_m)
        fix.latitude, fix.longitude = math.degrees(latitude_rad), math.degrees(longitude_rad)
        fix.status.status = fix.status.STATUS_FIX
    return fix


def fill_full_fix(estimate: Estimate, fix: Any) -> Any:
    fill_fix(estimate.position_ecef_m, fix)
    fix.position_covariance = estimate.position_covariance_enu_m2.flatten()
    fix.position_covariance_type = fix.COVARIANCE_TYPE_KNOWN
    if estimate.mode in (Mode.DIFFERENTIAL, Mode.RTK_FLOAT, Mode.RTK_FIXED):
        fix.status.status = fix.status.STATUS_GBAS_FIX
    used = estimate.signals.satellite[np.isin(estimate.signals.use, (Use.USED, Use.READMITTED))]
    systems = _SERVICES.keys() & {name[:1] for name in used}
    fix.status.service = sum(getattr(fix.status, _SERVICES[system]) for system in systems)
    return fix


def forward_speed_mps(message: Any) -> float:
    """Of a twist, with or without a stamp and a covariance, or of an odometry."""
    while hasattr(message, "twist"):
        message = message.twist
    if not math.isfinite(message.linear.x):
        raise MessageError("the speed is not a number")
    return float(message.linear.x)


def nanoseconds_of(stamp: Any) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)


def set_stamp(stamp: Any, time_ns: int) -> Any:
    """Times beyond the range of a ROS stamp are held at its ends."""
    seconds, stamp.nanosec = divmod(time_ns, 10**9)
    stamp.sec = min(max(seconds, 0), 2**31 - 1)
    return stamp


@cache
def _fields(kind: Any) -> list[_Field]:
    hints, found = get_type_hints(kind), []
    for field in fields(kind):
        hint = hints[field.name]
        optional = isinstance(hint, UnionType) or type(None) in get_args(hint)
        # An array takes its default's shape. With no default it is a column, of vectors if its name has a frame.
        shape: tuple[int, ...] = (-1, 3) if {"ecef", "enu", "body"} & set(field.name.split("_")) else (-1,)
        if field.default_factory is not MISSING:
            shape = (-1, *getattr(field.default_factory(), "shape", ())[1:])
        wire_name = _RENAMED.get(field.name, field.name)
        has_default = field.default is not MISSING or field.default_factory is not MISSING
        hint = get_args(hint)[0] if optional else hint
        found.append(_Field(field.name, wire_name, hint, optional, shape, has_default))
    return found


def _flat(values: Any, present: Any) -> Any:
    """The values in the container that the message has for them, copied in bulk."""
    if isinstance(present, array.array):
        return array.array(present.typecode, np.asarray(values, present.typecode).tobytes())
    if isinstance(present, np.ndarray):
        return np.array(values, present.dtype).reshape(present.size or -1)
    return values.tolist()


def _has(message: Any, field: _Field) -> bool:
    return hasattr(message, field.wire_name) or hasattr(message, f"{field.wire_name}_names")


def _constant(name: str, member: Enum | None) -> str:
    return f"{name}_{'NONE' if member is None else member.name}".upper()


def _value(message: Any, field: _Field) -> Any:
    name = field.wire_name
    if get_origin(field.kind) is Mapping:
        return dict(zip(getattr(message, f"{name}_names"), getattr(message, f"{name}_values"), strict=False))
    value = getattr(message, name)
    if field.kind in _DTYPES:
        if len(value) % math.prod(field.shape[1:]):
            raise MessageError(f"{name} has {len(value)} values, which make no whole rows")
        return None if field.optional and not len(value) else np.array(value, _DTYPES[field.kind]).reshape(field.shape)
    if get_origin(field.kind) is tuple:
        return tuple(np.asarray(value).tolist())
    if get_origin(field.kind) is Literal:
        if value not in get_args(field.kind):
            raise MessageError(f"{name} is {value[:40]!r}, which is none of {', '.join(get_args(field.kind))}")
        return value
    if is_dataclass(field.kind):
        return None if field.optional and math.isnan(value.tow_s) else from_message(value, field.kind)  # type: ignore[arg-type]
    if issubclass(field.kind, Enum):
        for member in [*field.kind, *([None] if field.optional else [])]:
            if getattr(message, _constant(name, member), None) == value:  # an older bag has fewer constants
                return member
        raise MessageError(f"{name} is {value}, which is none of its constants")
    return value
