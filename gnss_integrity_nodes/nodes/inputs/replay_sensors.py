"""A replay's IMU, wheel speed, base and ready-made fixes on their topics, and the count that lets none be lost."""

import math
import time
from collections.abc import Iterator
from typing import Any

from gnss_integrity_nodes.formats.drive.inputs import Inputs
from gnss_integrity_nodes.formats.ros.source_messages import SensorRecord
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.inertial.increments import SAME_TIME_S
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.nodes.inputs.aiding import BASE_BACKLOG
from gnss_integrity_nodes.nodes.inputs.source import SourceMessages
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Node
from gnss_integrity_nodes.nodes.runtime.settings import ReplaySettings

_MOST_SAMPLES_AHEAD = 100  # well within the topic's depth
_INCREMENT_TIMEOUT_S = 10.0
_POLL_S = 0.02


class SensorPlayer:
    """The waits yield the seconds that they can sleep, as the replay's do."""

    def __init__(self, node: Node, drive: Inputs, settings: ReplaySettings, frame_id: str) -> None:
        self._node, self._settings, self._messages = node, settings, SourceMessages(frame_id)
        if drive.has_imu:
            node.subscribe(topics.IMU_INCREMENTS, self._on_increments)
        played = {
            topics.IMU: drive.has_imu,
            topics.WHEEL_TWIST: drive.has_imu or drive.has_wheel_topic,
            BASE_BACKLOG: drive.has_base,
            topics.RECEIVER_SOLUTION: drive.only_fixes,
        }
        self._publishers = {topic.name: node.publisher(topic) for topic, is_played in played.items() if is_played}
        self._awaited = list(self._publishers)
        for topic in topics.RECEIVER_ALARMS, topics.HEADING:  # of which few drives have any
            self._publishers[topic.name] = node.publisher(topic)
        self._mechanization_answers = True
        self._count = 0  # of the messages that have gone to the estimator since the last epoch
        self.restart()

    def restart(self) -> None:
        # A twin of the mechanization's, which tells what steps are to come back.
        self._front_end = ImuFrontEnd(InertialSettings(imu_time_offset_s=self._settings.imu_time_offset_s))
        self._expected: GpsTime | None = None
        self._reached = GpsTime(0, 0.0)
        self._samples_ahead = 0

    @property
    def is_far_ahead(self) -> bool:
        return self._samples_ahead >= _MOST_SAMPLES_AHEAD

    def wait_for_subscribers(self) -> Iterator[float]:
        deadline_s = time.monotonic() + self._settings.result_timeout_s
        while unheard := [name for name in self._awaited if not self._publishers[name].get_subscription_count()]:
            if time.monotonic() > deadline_s:
                self._node.warn("nothing subscribes", f"{', '.join(unheard)}; playing all the same")
                self._mechanization_answers = topics.IMU.name not in unheard
                return
            yield _POLL_S

    def publish(self, record: SensorRecord, now: GpsTime) -> None:
        topic, message = self._messages.for_sensor(record, now)
        self._publishers[topic].publish(message)
        if not isinstance(record, ImuSample):
            self._count += 1
            return
        self._samples_ahead += 1
        if (step := self._front_end.add(record)) is not None:
            self._expected = step.time

    def wait_for_increments(self) -> Iterator[float]:
        """Ends when the mechanization has made all that it can of the samples so far."""
        deadline_s = time.monotonic() + _INCREMENT_TIMEOUT_S * self._mechanization_answers
        while self._expected and self._expected - self._reached > SAME_TIME_S:
            if time.monotonic() >= deadline_s:
                self._node.warn("no increments came back", "is imu_mechanization running, with this imu_time_offset_s?")
                self._mechanization_answers = False
                break
            yield math.inf
        self._samples_ahead = 0

    def take_count(self) -> int:
        count, self._count = self._count, 0
        return count

    def _on_increments(self, message: Any) -> None:
        self._count += 1
        self._reached = GpsTime(message.time.week, message.time.tow_s)
        if self._expected and abs(self._expected - self._reached) <= SAME_TIME_S:
            self._mechanization_answers = True
