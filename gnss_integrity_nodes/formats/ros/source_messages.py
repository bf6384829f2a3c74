"""A stream of records as the messages of a driver, for rclpy and for a bag alike."""

import secrets
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias, TypeVar

from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.messages import (
    NAVIGATION_FIELDS,
    fill_base,
    fill_heading,
    fill_imu,
    set_stamp,
    to_message,
)
from gnss_integrity_nodes.gnss.aiding import BaseEpoch, WheelSpeed
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation, period_of_use
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import AntennaHeading, ImuSample, ReceiverAlarms, ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime

SensorRecord: TypeAlias = ImuSample | WheelSpeed | AntennaHeading | BaseEpoch | ReceiverFix | ReceiverAlarms

IMU_FRAME, HEADING_FRAME, VEHICLE_FRAME = "imu_link", "gnss_heading", "base_link"

_Record = TypeVar("_Record")


class MessageMaker:
    """DDS keeps no order across topics, so each epoch names the revision of the ephemerides that precedes it."""

    def __init__(self, blank: Callable[[str], Any], frame_id: str) -> None:
        """`blank` makes an empty message from its type's full name."""
        self._blank, self._frame_id = blank, frame_id
        self._navigation = Navigation()
        self._converted: dict[NavigationRecord, Any] = {}
        self._changed = True
        self._revision = (secrets.randbits(31) + 1) << 32
        self._sequence = 0

    def add_navigation(self, record: NavigationRecord) -> bool:
        """True when the record is new."""
        is_new = self._navigation.add(record)
        self._changed |= is_new
        return is_new

    def for_epoch(self, epoch: ObservationEpoch, stamp: Any = None) -> tuple[Any | None, Any]:
        """The ephemerides if they have changed, and the observations. The default stamp is the epoch's time, in UTC."""
        observations = self.stamped(kinds.OBSERVATIONS, epoch.time)
        observations.header.stamp = stamp or observations.header.stamp
        ephemerides = self._ephemerides(observations.header, epoch.time) if self._changed else None
        self._sequence = self._sequence % (2**32 - 1) + 1
        observations.sequence, observations.ephemerides_revision = self._sequence, self._revision
        return ephemerides, to_message(epoch, observations)

    def for_sensor(self, record: SensorRecord, now: GpsTime) -> tuple[str, Any]:
        """The topic and the message. `now` stamps a fix that has no time."""
        if isinstance(record, ImuSample):
            return kinds.IMU_TOPIC, fill_imu(record, self.stamped(kinds.IMU, record.time, IMU_FRAME))
        if isinstance(record, AntennaHeading):
            return kinds.HEADING_TOPIC, fill_heading(record, self.stamped(kinds.IMU, record.time, HEADING_FRAME))
        if isinstance(record, BaseEpoch):
            return kinds.BASE_TOPIC, fill_base(record, self.stamped(kinds.OBSERVATIONS, record.observations.time, ""))
        if isinstance(record, ReceiverFix):
            solution = self.stamped(kinds.RECEIVER_SOLUTION, record.time or now)
            return kinds.RECEIVER_SOLUTION_TOPIC, to_message(record, solution)
        if isinstance(record, ReceiverAlarms):
            return kinds.RECEIVER_ALARMS_TOPIC, to_message(record, self.stamped(kinds.RECEIVER_ALARMS, now))
        twist = self.stamped(kinds.TWIST, record.time, VEHICLE_FRAME)
        twist.twist.linear.x = float(record.forward_mps)
        return kinds.WHEEL_TOPICS[0], twist

    def stamped(self, kind: str, time: GpsTime, frame_id: str | None = None) -> Any:
        """An empty message with its header. The default frame is the antenna's."""
        message = self._blank(kind)
        set_stamp(message.header.stamp, time.unix_ns())
        message.header.frame_id = self._frame_id if frame_id is None else frame_id
        return message

    def _ephemerides(self, header: Any, now: GpsTime) -> Any:
        self._changed = False
        self._revision += 1
        self._converted = {
            record: self._converted.get(record)
            or to_message(record, self._blank(f"gnss_integrity/msg/{type(record).__name__}"))
            for record in self._navigation.records()
            if (period := period_of_use(record)) is None or now <= period[1]
        }
        message = self._blank(kinds.EPHEMERIDES)
        message.header, message.revision = header, self._revision
        for record, converted in self._converted.items():
            getattr(message, NAVIGATION_FIELDS[type(record)]).append(converted)
        return message


def timeline(records: Iterable[_Record], imu_time_offset_s: float) -> Iterator[tuple[GpsTime, _Record]]:
    """Each record with the time at which to send it. Navigation, base epochs and fixes go just ahead of their epoch."""
    held: list[_Record] = []
    for record in records:
        if isinstance(record, ImuSample):
            yield record.time + imu_time_offset_s, record
        elif isinstance(record, WheelSpeed):
            yield record.time, record
        elif isinstance(record, ObservationEpoch):
            yield from ((record.time, each) for each in [*held, record])
            held.clear()
        else:
            held.append(record)
