"""The age of the instant that a position is for, and the rule that an old one is not `available`."""

import math
import time
from dataclasses import replace
from typing import Any

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.inputs.lateness import Lateness
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Node, take_message
from gnss_integrity_nodes.nodes.runtime.conversion import nanoseconds_of
from gnss_integrity_nodes.nodes.runtime.settings import AgeSettings
from gnss_integrity_nodes.solution import Protection, Status

_GPS_EPOCH = GpsTime(0, 0.0)
_SAME_CLOCK_S = 10.0  # a first stamp that is further off is on another clock; leap seconds are more
_RECORDING_S = 3600.0  # one that is older still is a recording's
_SAME_REPLAY_S = 60.0  # a replay's clock is no further behind its own data


class Freshness:
    """Follows one stream. The present is a replay's time, or else the simulated clock, or else the steady one."""

    def __init__(self, node: Node, settings: AgeSettings) -> None:
        self._node, self.settings = node, settings
        self._follows_clock_topic = node.get_parameter("use_sim_time").value
        self._lateness: Lateness | None = None
        self._is_simulated = False
        self._newest = _GPS_EPOCH, 0  # time and stamp
        self._replay: Any = None
        self._ticks = node.subscribe(topics.REPLAY_CLOCK, self._on_tick)

    def restart(self) -> None:
        """The times so far say nothing of those to come."""
        self._lateness = None

    def add(self, data_time: GpsTime, stamp: Any) -> None:
        """For a message that has just come."""
        is_simulated = bool(self._follows_clock_topic and self._ros_ns())
        is_same_stream = data_time >= self._newest[0] and is_simulated == self._is_simulated
        self._newest, self._is_simulated = (data_time, nanoseconds_of(stamp)), is_simulated
        if self._lateness and is_same_stream:
            self._lateness.add(data_time - _GPS_EPOCH, self._now_s())
            return
        # A stamp that is the receiver's own time says nothing until the host's clock is known to be right.
        age_s, is_gnss_stamp = self._stamp_age_s(data_time), abs(self._newest[1] - data_time.unix_ns()) < 1000
        counts = self.settings.age_reference == "auto" and (is_simulated or not is_gnss_stamp)
        late_s = age_s if counts and 0 < age_s < _SAME_CLOCK_S else 0.0
        is_recording = age_s > _RECORDING_S and not is_simulated
        self._lateness = Lateness(data_time - _GPS_EPOCH, self._now_s(), late_s, is_recording=is_recording)

    def age_s(self, data_time: GpsTime) -> float:
        if self._lateness is None:
            return math.inf
        self._replay = take_message(self._ticks) or self._replay
        if replay := self._replay:
            behind_s = GpsTime(replay.time.week, replay.time.tow_s) - data_time
            if behind_s > -_SAME_REPLAY_S:
                # A fast replay asks no more speed of the nodes than a vehicle does.
                return max(behind_s, 0.0) / max(replay.rate, 1.0) if replay.rate else 0.0
        if self.settings.age_reference == "ros_clock":
            return abs(self._stamp_age_s(data_time))
        return self._lateness.age_s(data_time - _GPS_EPOCH, self._now_s())

    def checked(self, protection: Protection) -> Protection:
        if protection.status is not Status.AVAILABLE:
            return protection
        if (age_s := self.age_s(protection.time)) <= self.settings.max_age_s:
            return protection
        reason = f"the position is {age_s:.1f} s old, and max_age_s is {self.settings.max_age_s:g}"
        return replace(protection, status=Status.UNAVAILABLE, reason=reason)

    def _on_tick(self, message: Any) -> None:
        self._replay = message

    def _stamp_age_s(self, data_time: GpsTime) -> float:
        return (self._ros_ns() - self._newest[1]) / 1e9 + (self._newest[0] - data_time)

    def _ros_ns(self) -> int:
        return int(self._node.get_clock().now().nanoseconds)

    def _now_s(self) -> float:
        return self._ros_ns() / 1e9 if self._is_simulated else time.monotonic()
