"""Records to messages and back, by field name: a new field of a record needs one line in its .msg file.

Arrays travel flat. An enumeration travels as the constant FIELD_MEMBER, and a mapping as FIELD_names and FIELD_values.
"""

import array
import math
from collections.abc import Iterable, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from enum import Enum
from functools import cache
from types import UnionType
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

import numpy as np
from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from gnss_integrity_nodes.arrays import Bools, Floats, Ints, Names, Table
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime

Record = TypeVar("Record")

_DTYPES: dict[Any, type] = {Floats: float, Ints: int, Bools: bool, Names: str}
_RENAMED = {"switch": "switch_value"}  # a keyword in C
_LAST_WEEK = 9999


class MessageError(ValueError):
    """A message that stands for no record."""


@dataclass(frozen=True)
class _Field:
    name: str
    wire_name: str
    kind: Any
    optional: bool
    shape: tuple[int, ...]


def to_message(record: Any, message: Any) -> Any:
    """Fills the message from the record, and returns it."""
    for field in _fields(record.__class__):
        value, name = getattr(record, field.name), field.wire_name
        if field.kind in _DTYPES:
            if value is not None:
                setattr(message, name, _flat(value, getattr(message, name)))
        elif get_origin(field.kind) is Mapping:
            setattr(message, f"{name}_names", list(value))
            setattr(message, f"{name}_values", [float(number) for number in value.values()])
        elif get_origin(field.kind) is tuple:
            setattr(message, name, _flat(np.array(value), getattr(message, name)))
        elif is_dataclass(field.kind):
            to_message(GpsTime(0, math.nan) if value is None else value, getattr(message, name))
        elif issubclass(field.kind, Enum):
            setattr(message, name, _constant(message, name, value))
        else:
            setattr(message, name, field.kind(value))  # the C layer aborts on a NumPy scalar
    return message


def from_message(message: Any, kind: type[Record]) -> Record:
    """Raises MessageError when the arrays do not fit together, a constant is unknown or a time is impossible."""
    record = kind(**{field.name: _value(message, field) for field in _fields(kind)})  # type: ignore[arg-type]
    if isinstance(record, GpsTime) and not (0 <= record.week <= _LAST_WEEK and 0 <= record.tow_s <= SECONDS_PER_WEEK):
        raise MessageError(f"week {record.week}, {record.tow_s} s is no GPS time")
    if isinstance(record, Table) and len({len(v) for v in vars(record).values() if isinstance(v, np.ndarray)}) > 1:
        raise MessageError(f"the arrays of {type(message).__name__} differ in length")
    return record


def stamp_of(time_ns: int) -> Time:
    """Times beyond the range of a ROS stamp are held at its ends."""
    seconds, nanoseconds = divmod(time_ns, 10**9)
    return Time(sec=min(max(seconds, 0), 2**31 - 1), nanosec=nanoseconds)


def nanoseconds_of(stamp: Time) -> int:
    return int(stamp.sec * 10**9 + stamp.nanosec)


def header_of(time: GpsTime, frame_id: str) -> Header:
    return Header(stamp=stamp_of(time.unix_ns()), frame_id=frame_id)


def xyz(kind: Any, values: Iterable[float]) -> Any:
    """A Point or a Vector3."""
    x, y, z = map(float, values)
    return kind(x=x, y=y, z=z)


@cache
def _fields(kind: Any) -> list[_Field]:
    hints, found = get_type_hints(kind), []
    for field in fields(kind):
        hint = hints[field.name]
        optional = isinstance(hint, UnionType) or type(None) in get_args(hint)
        # An array takes its default's shape. With no default it is a column, or if optional a column of vectors.
        shape: tuple[int, ...] = (-1, 3) if optional else (-1,)
        if field.default_factory is not MISSING:
            shape = (-1, *getattr(field.default_factory(), "shape", ())[1:])
        wire_name = _RENAMED.get(field.name, field.name)
        found.append(_Field(field.name, wire_name, get_args(hint)[0] if optional else hint, optional, shape))
    return found


def _flat(values: Any, present: Any) -> Any:
    """The values in the container that the message has for them, copied in bulk."""
    if isinstance(present, array.array):
        return array.array(present.typecode, np.asarray(values, present.typecode).tobytes())
    if isinstance(present, np.ndarray):
        return np.array(values, present.dtype).reshape(present.shape)
    return values.tolist()


def _constant(message: Any, name: str, member: Enum | None) -> int:
    return int(getattr(message, f"{name}_{'NONE' if member is None else member.name}".upper()))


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
    if is_dataclass(field.kind):
        return None if field.optional and math.isnan(value.tow_s) else from_message(value, field.kind)  # type: ignore[arg-type]
    if issubclass(field.kind, Enum):
        for member in [*field.kind, *([None] if field.optional else [])]:
            if _constant(message, name, member) == value:
                return member
        raise MessageError(f"{name} is {value}, which is none of its constants")
    return value
