"""What reaches the estimator besides its receiver's epochs: increments, wheels, heading, a base, fixes, alarms."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from gnss_integrity_nodes.formats.ros.messages import (
    MessageError,
    base_epoch_of,
    forward_speed_mps,
    from_message,
    heading_of,
    nanoseconds_of,
)
from gnss_integrity_nodes.gnss.aiding import AidingRecord, ImuIncrements, WheelSpeed
from gnss_integrity_nodes.gnss.ephemeris import Vector
from gnss_integrity_nodes.gnss.receiver import SAME_EPOCH_S, AntennaHeading, ReceiverAlarms, ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.increments import SAME_TIME_S
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Node, take_message

BASE_BACKLOG = replace(topics.BASE_OBSERVATIONS, depth=1000)  # a replay may begin with two minutes of them

_MOST_RECORDS = 10_000  # held while no epoch comes
_IMU_WAIT_S = 0.005
_IMU_ALIVE_S = 0.25
_REPLAY_WAIT_S = 5.0
_POLL_S = 0.0005
_FARTHEST_S = 5.0  # from the epoch, beyond which a stamp is on another clock
_UNDATED = GpsTime(0, 0.0)


class AidingInbox:
    def __init__(
        self,
        node: Node,
        refuse: Callable[[str, Exception], None],
        on_imu_time: Callable[[GpsTime], None] = lambda _: None,
        baseline_of: Callable[[str], Vector] = lambda _: (0.0, 0.0, 0.0),
    ) -> None:
        """`baseline_of` takes a heading's frame."""
        self._node, self._refuse, self._on_imu_time, self._baseline_of = node, refuse, on_imu_time, baseline_of
        names = "imu_increments", "wheel_speeds", "headings", "base_epochs", "receiver_solutions", "alarms"
        self.counts = dict.fromkeys(names, 0)
        self._records: deque[AidingRecord] = deque(maxlen=_MOST_RECORDS)
        self._undated: deque[tuple[int, WheelSpeed | AntennaHeading]] = deque(maxlen=_MOST_RECORDS)  # by their stamps
        self.alarms = ReceiverAlarms()  # the latest
        self._since_epoch = 0  # messages
        self._replay_delivers = True
        self._next_step_ends: GpsTime | None = None
        self._imu_heard_s = -math.inf
        wheels = topics.WHEEL_TWIST, topics.WHEEL_TWIST_WITH_COVARIANCE, topics.WHEEL_ODOMETRY
        self._subscriptions = [
            node.create_subscription(topic.message, topic.name, partial(self._receive, kind, add), qos)
            for topic, qos, kind, add in (
                (topics.IMU_INCREMENTS, topics.IMU_INCREMENTS.qos, "imu_increments", self._add_increments),
                (BASE_BACKLOG, BASE_BACKLOG.qos, "base_epochs", self._add_base),
                (topics.RECEIVER_SOLUTION, topics.RECEIVER_SOLUTION.qos, "receiver_solutions", self._add_fix),
                (topics.RECEIVER_ALARMS, topics.RECEIVER_ALARMS.qos, "alarms", self._add_alarms),
                (topics.HEADING, topics.HEADING.qos, "headings", self._add_heading),
                *((topic, topic.sensor_qos, "wheel_speeds", self._add_speed) for topic in wheels),
            )
        ]

    def take_for(self, observations: Any, epoch_time: GpsTime) -> list[AidingRecord]:
        """All that has come. A live epoch waits for a running IMU alone, and briefly."""
        if promised := observations.aiding_messages:
            # A recording of a replay may promise what is no longer sent, which is waited for only once.
            patience_s = _REPLAY_WAIT_S if self._replay_delivers else 0.0
            self._replay_delivers = self._wait(lambda: self._since_epoch >= promised, patience_s)
        else:
            self._wait(lambda: not self._step_is_due(epoch_time), _IMU_WAIT_S)
        records = [*self._records, *self._take_dated(observations, epoch_time)]
        self._records.clear()
        self._since_epoch = 0
        return records

    def _step_is_due(self, epoch_time: GpsTime) -> bool:
        if self._next_step_ends is None or time.monotonic() - self._imu_heard_s > _IMU_ALIVE_S:
            return False
        return self._next_step_ends - epoch_time <= SAME_TIME_S

    def _wait(self, complete: Callable[[], bool], patience_s: float) -> bool:
        deadline_s = time.monotonic() + patience_s
        self.drain()
        while not complete() and time.monotonic() < deadline_s:
            time.sleep(_POLL_S)
            self.drain()
        return complete()

    def drain(self) -> None:
        """The executor gives each topic one message a turn, by which a busy estimator would fall behind its IMU."""
        for subscription in self._subscriptions:
            for _ in range(subscription.qos_profile.depth):
                if (message := take_message(subscription)) is None:
                    break
                subscription.callback(message)

    def _take_dated(self, observations: Any, epoch_time: GpsTime) -> list[WheelSpeed | AntennaHeading]:
        """The epoch has both a stamp and a GPS time, which dates them. Later ones stay for the next epoch."""
        epoch_ns, due = nanoseconds_of(observations.header.stamp), []
        for _ in range(len(self._undated)):
            stamp_ns, record = self._undated.popleft()
            lead_s = (stamp_ns - epoch_ns) / 1e9
            name, same_s = ("wheel speed", SAME_TIME_S) if isinstance(record, WheelSpeed) else ("heading", SAME_EPOCH_S)
            if lead_s <= same_s or observations.aiding_messages:
                due.append(replace(record, time=epoch_time + lead_s))
            elif lead_s < _FARTHEST_S:
                self._undated.append((stamp_ns, record))
            else:
                self._node.warn(f"{name} is on another clock", f"it is {lead_s:.0f} s ahead of the epochs")
        return due

    def _receive(self, kind: str, add: Callable[[Any], None], message: Any) -> None:
        self._since_epoch += 1
        try:
            add(message)
        except MessageError as error:
            self._refuse(kind.replace("_", " "), error)
        else:
            self.counts[kind] += 1

    def _add_increments(self, message: Any) -> None:
        steps = from_message(message, ImuIncrements)
        self._records.append(steps)
        self._on_imu_time(steps.time)
        if len(steps) and 0 < steps.interval_s[-1] < math.inf:
            self._next_step_ends = steps.time + min(float(steps.interval_s[-1]), _IMU_ALIVE_S)
            self._imu_heard_s = time.monotonic()

    def _add_base(self, message: Any) -> None:
        if base := base_epoch_of(message):
            self._records.append(base)

    def _add_fix(self, message: Any) -> None:
        self._records.append(from_message(message, ReceiverFix))

    def _add_alarms(self, message: Any) -> None:
        self.alarms = from_message(message, ReceiverAlarms)
        self._records.append(self.alarms)

    def _add_speed(self, message: Any) -> None:
        stamp_ns = nanoseconds_of(message.header.stamp) or self._node.get_clock().now().nanoseconds
        self._undated.append((stamp_ns, WheelSpeed(_UNDATED, forward_speed_mps(message))))

    def _add_heading(self, message: Any) -> None:
        heading = replace(heading_of(_UNDATED, message), baseline_body_m=self._baseline_of(message.header.frame_id))
        self._undated.append((nanoseconds_of(message.header.stamp), heading))
