"""The conversion of records, which the bags share, and what rclpy's messages need besides."""

from collections.abc import Iterable
from typing import Any

from builtin_interfaces.msg import Time
from std_msgs.msg import Header

from gnss_integrity_nodes.formats.ros.messages import MessageError, from_message, nanoseconds_of, set_stamp, to_message
from gnss_integrity_nodes.gnss.time import GpsTime

__all__ = ["MessageError", "from_message", "header_of", "nanoseconds_of", "stamp_of", "to_message", "xyz"]


def stamp_of(time_ns: int) -> Time:
    return set_stamp(Time(), time_ns)


def header_of(time: GpsTime, frame_id: str) -> Header:
    return Header(stamp=stamp_of(time.unix_ns()), frame_id=frame_id)


def xyz(kind: Any, values: Iterable[float]) -> Any:
    """A Point or a Vector3."""
    x, y, z = map(float, values)
    return kind(x=x, y=y, z=z)
