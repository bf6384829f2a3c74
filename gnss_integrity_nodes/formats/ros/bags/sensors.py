"""The IMU, the wheel speed, the heading and the reference trajectory in a bag."""

import math
from collections.abc import Collection, Iterator
from itertools import chain
from typing import Any, TypeVar

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.bags.clock import BagClock, ins_time
from gnss_integrity_nodes.formats.ros.bags.storage import Bag, Message, is_chosen
from gnss_integrity_nodes.formats.ros.messages import forward_speed_mps, heading_of
from gnss_integrity_nodes.formats.tables.imu import rising
from gnss_integrity_nodes.gnss.aiding import WheelSpeed
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.receiver import AntennaHeading, ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

_INS_ALIGNED = (2, 3, 6, 7)  # high variance, good, free, alignment complete
_URBANNAV_DAYS = ("2019-04-28", "2020-03-14", "2021-05-17", "2021-05-18", "2021-05-21")
_URBANNAV_TOPICS = {"/novatel_data/inspvax", "/left/lslidar_point_cloud"}

Point = tuple[GpsTime, Floats | None]
_Measurement = TypeVar("_Measurement", ImuSample, WheelSpeed, AntennaHeading)


def imu_topic(bag: Bag, chosen: Collection[str]) -> str | None:
    topics = [topic for topic in bag.topics(kinds.IMU) if not topic.endswith(kinds.HEADING_TOPIC)]
    return bag.one_of(topics, chosen, [kinds.IMU_TOPIC, "imu/data"])


def is_urbannav_imu(bag: Bag, topic: str) -> bool:
    """Its axes are right, forward and up. Other cars have the same topics, so the day of recording counts too."""
    day = f"{GpsTime.from_unix_ns(bag.start_ns).calendar():%Y-%m-%d}"
    return topic == "/imu/data" and day in _URBANNAV_DAYS and not _URBANNAV_TOPICS.isdisjoint(bag.kinds)


def read_bag_imu(bag: Bag, topic: str, skipped: Skipped) -> Iterator[ImuSample]:
    turned = is_urbannav_imu(bag, topic)

    def vector(value: Any) -> tuple[float, float, float]:
        if not math.isfinite(value.x + value.y + value.z):
            raise ValueError("a reading is not a number")
        return (value.y, -value.x, value.z) if turned else (value.x, value.y, value.z)

    def sample(time: GpsTime, imu: Any) -> ImuSample | None:
        if -1 in (imu.linear_acceleration_covariance[0], imu.angular_velocity_covariance[0]):  # ROS's "not measured"
            skipped.unsupported(str(bag.path), "IMU messages without acceleration or turn rate")
            return None
        return ImuSample(time, vector(imu.linear_acceleration), vector(imu.angular_velocity))

    return _in_order(BagClock(bag).read(topic, sample, skipped), bag, skipped)


def wheel_topic(bag: Bag, chosen: Collection[str]) -> str | None:
    """Never a guess: most twists and odometries are commands, or were made from GNSS."""
    named = [each for each in bag.topics(*kinds.SPEEDS) if is_chosen(each, chosen) or each.endswith(kinds.WHEEL_TOPICS)]
    return bag.one_of(named, chosen)


def read_bag_wheel_speed(bag: Bag, topic: str, skipped: Skipped) -> Iterator[WheelSpeed]:
    speeds = BagClock(bag).read(topic, lambda time, twist: WheelSpeed(time, forward_speed_mps(twist)), skipped)
    return _in_order(speeds, bag, skipped)


def heading_topic(bag: Bag, chosen: Collection[str]) -> str | None:
    return bag.one_of([topic for topic in bag.topics(kinds.IMU) if topic.endswith(kinds.HEADING_TOPIC)], chosen)


def read_bag_headings(bag: Bag, topic: str, skipped: Skipped) -> Iterator[AntennaHeading]:
    return _in_order(BagClock(bag).read(topic, heading_of, skipped), bag, skipped)


def _in_order(measurements: Iterator[_Measurement], bag: Bag, skipped: Skipped) -> Iterator[_Measurement]:
    if first := next(measurements, None):
        for row in rising(([each] for each in chain([first], measurements)), str(bag.path), skipped):
            yield row[0]


def reference_topic(bag: Bag, chosen: Collection[str]) -> str | None:
    """What can stand as truth unasked. Any other NavSatFix may be the very receiver's own fix."""
    if named := [topic for topic in bag.topics(*kinds.INS, kinds.FIX) if is_chosen(topic, chosen)]:
        return bag.one_of(named, chosen)
    true_fixes = [topic for topic in bag.topics(kinds.FIX) if topic.endswith(kinds.TRUTH_TOPIC)]
    for topics in (true_fixes, *(bag.topics(kind) for kind in kinds.INS)):
        if topic := bag.one_of(topics, chosen):
            return topic
    return None


def read_bag_points(bag: Bag, chosen: Collection[str], skipped: Skipped) -> Iterator[Point]:
    topic = reference_topic(bag, chosen) or bag.one_of(bag.topics(kinds.FIX), chosen, [kinds.FIX_TOPIC])
    if topic is None:
        raise InputError(f"{bag.path}: as truth, a bag needs NovAtel's INSPVAX or INSPVA, or a NavSatFix")
    if bag.kinds[topic] == kinds.FIX:
        return BagClock(bag).read(topic, _fix_point, skipped)
    return bag.read([topic], _ins_point, skipped)


def _fix_point(time: GpsTime, fix: Any) -> Point:
    return time, _place(fix.latitude, fix.longitude, fix.altitude) if fix.status.status >= 0 else None


def _ins_point(message: Message) -> Point:
    ins = message.content
    if message.kind == kinds.SPAN_INSPVAX:
        # A reference that was processed afterwards and written into the bag may leave the status unset.
        aligned, height_m = getattr(ins, "ins_status", 0) in (0, *_INS_ALIGNED), ins.altitude + ins.undulation
    elif hasattr(ins, "undulation"):
        aligned, height_m = ins.ins_status.status in _INS_ALIGNED, ins.height + ins.undulation
    else:
        aligned, height_m = ins.status.status in _INS_ALIGNED, ins.height
    return ins_time(ins), _place(ins.latitude, ins.longitude, height_m) if aligned else None


def _place(latitude_deg: float, longitude_deg: float, height_m: float) -> Floats | None:
    is_set = latitude_deg or longitude_deg
    if is_set and abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360 and abs(height_m) < 1e5:
        return ecef_from_geodetic(math.radians(latitude_deg), math.radians(longitude_deg), height_m)
    return None
