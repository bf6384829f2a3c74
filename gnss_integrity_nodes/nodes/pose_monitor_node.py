"""A protection level for the pose that the stack steers by, whatever made that pose."""

import math
import time
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.duration import Duration
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.geodesy import near_the_ground
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.pose import OtherPose, pose_protection
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.inputs.freshness import Freshness
from gnss_integrity_nodes.nodes.inputs.geometry import Geometry
from gnss_integrity_nodes.nodes.inputs.monitor_settings import follow_monitor_settings
from gnss_integrity_nodes.nodes.outputs.levels import LevelPublisher, Watchdog, health_of
from gnss_integrity_nodes.nodes.outputs.map_frame import Map, follow_map
from gnss_integrity_nodes.nodes.outputs.markers import pose_markers
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Health, Node, run_node, take_message
from gnss_integrity_nodes.nodes.runtime.conversion import MessageError, from_message, nanoseconds_of
from gnss_integrity_nodes.nodes.runtime.settings import AgeSettings, BodySettings, WatchdogSettings
from gnss_integrity_nodes.solution import Estimate, Protection, Solution, Status

_NO_TIME = GpsTime(0, math.nan)
_KEPT_EPOCHS = 200
_FARTHEST_M = 1e8
_DRAWING_INTERVAL_S = 0.1


class PoseMonitorNode(Node):
    NAME = "pose_monitor"
    SETTINGS = (BodySettings, WatchdogSettings)

    def __init__(self) -> None:
        super().__init__()
        self._geometry = Geometry(self, self.settings(BodySettings))
        self._watchdog = Watchdog(self.settings(WatchdogSettings))
        self._freshness = Freshness(self, AgeSettings())
        self._limits: IntegritySettings | None = None
        self._map: Map | None = None
        self._estimates: deque[Estimate] = deque(maxlen=topics.ESTIMATE.depth)  # either of a pair may come first
        self._unpaired: deque[tuple[int, Protection]] = deque(maxlen=topics.PROTECTION_LEVEL.depth)
        self._epochs: deque[tuple[int, Solution]] = deque(maxlen=_KEPT_EPOCHS)  # each with its stamp
        self._withdrawn = "no GNSS protection level yet", -math.inf  # why ours will be of no use, and from when
        self._antenna_frame = ""
        self._pose_ns: int | None = None
        self._drawn_s = -math.inf
        first = Protection(_NO_TIME, Status.NO_SOLUTION, reason="no pose yet")
        self._levels = LevelPublisher(self, topics.POSE_PROTECTION_LEVEL, first, topics.POSE_STOP)
        self._markers = self.publisher(topics.MARKERS)
        follow_map(self, self._on_map)
        follow_monitor_settings(self, self._on_monitor_settings)
        self._ours = (
            self.subscribe(topics.ESTIMATE, self._on_estimate),
            self.subscribe(topics.PROTECTION_LEVEL, self._on_level),
        )
        for topic in (topics.STACK_POSE, topics.STACK_ODOMETRY):
            self.create_subscription(topic.message, topic.name, self._on_pose, topic.sensor_qos)

    def health(self) -> Health:
        latest = self._levels.latest
        values = {"distance_m": round(latest.test_statistic, 2), "alarm_distance_m": round(latest.test_threshold, 2)}
        return self._geometry.noted(health_of(latest, values))

    def step(self) -> float:
        if time.monotonic() >= self._levels.due_s:
            self._withdraw("no pose yet" if self._pose_ns is None else "the pose is silent")
        return self._levels.due_s - time.monotonic()

    def close(self) -> None:
        self._withdraw("the pose monitor has stopped")
        self._levels.wait_until_delivered()

    def _on_map(self, frame: Map) -> None:
        self._map = frame

    def _on_monitor_settings(self, limits: IntegritySettings, age: AgeSettings) -> None:
        self._limits, self._freshness.settings = limits, age

    def _on_estimate(self, message: Any) -> None:
        try:
            self._estimates.append(from_message(message, Estimate))
        except MessageError as error:
            self.warn("malformed estimate", str(error))
        self._pair()

    def _on_level(self, message: Any) -> None:
        if message.estimator_silent:
            self._withdraw_ours(f"GNSS is no_solution: {message.reason}")
            return
        try:
            level = from_message(message, Protection)
        except MessageError as error:
            self._withdraw_ours(f"malformed protection level: {error}")
            return
        self._freshness.add(level.time, message.header.stamp)
        self._antenna_frame = message.header.frame_id
        self._unpaired.append((nanoseconds_of(message.header.stamp), level))
        self._pair()
        if level.status is Status.AVAILABLE:
            self._withdrawn = "the monitor is silent", time.monotonic() + nanoseconds_of(message.valid_for) / 1e9
        else:
            self._withdraw_ours(f"GNSS is {level.status}: {level.reason}")

    def _withdraw_ours(self, reason: str) -> None:
        """At once, as the next pose may be a second away."""
        self._withdrawn = reason, -math.inf
        if self._levels.latest.status is Status.AVAILABLE:
            self._levels.withdraw(Protection(_NO_TIME, Status.UNAVAILABLE, reason=reason))

    def _pair(self) -> None:
        estimates = {estimate.time: estimate for estimate in self._estimates}
        for stamp_ns, level in [entry for entry in self._unpaired if entry[1].time in estimates]:
            if self._epochs and stamp_ns < self._epochs[-1][0]:
                self._epochs.clear()
            self._epochs.append((stamp_ns, Solution(estimates[level.time], level)))
            while self._unpaired.popleft()[1] is not level:
                pass  # its estimate was lost

    def _on_pose(self, message: Any) -> None:
        for subscription in self._ours:  # the executor gives each topic one message a turn
            while (waiting := take_message(subscription)) is not None:
                subscription.callback(waiting)
        stamp_ns, point = nanoseconds_of(message.header.stamp), message.pose.pose.position
        step_s = math.inf if self._pose_ns is None else (stamp_ns - self._pose_ns) / 1e9
        self._pose_ns, position_m = stamp_ns, np.array([point.x, point.y, point.z])
        body_frame = getattr(message, "child_frame_id", "") or self.settings(BodySettings).base_frame
        with np.errstate(all="ignore"):
            protection = self._assess(message, stamp_ns, position_m, body_frame)
        is_news, patience_s = protection.status is not self._levels.latest.status, self._watchdog.patience_s(step_s)
        self._levels.publish(Header(stamp=message.header.stamp, frame_id=body_frame), protection, patience_s)
        if is_news or time.monotonic() - self._drawn_s >= _DRAWING_INTERVAL_S:
            self._draw(message.header, position_m, protection, patience_s)

    def _assess(self, message: Any, stamp_ns: int, position_m: Floats, body_frame: str) -> Protection:
        def unavailable(reason: str, pose_time: GpsTime = _NO_TIME) -> Protection:
            return Protection(pose_time, Status.UNAVAILABLE, reason=reason)

        withdrawn = self._withdrawn[0] if time.monotonic() >= self._withdrawn[1] else ""
        if not (self._epochs and self._map and self._limits):
            return unavailable(withdrawn or "waiting for the monitor's map and settings")
        epoch_ns, ours = min(reversed(self._epochs), key=lambda epoch: abs(epoch[0] - stamp_ns))
        span_s, antenna_ecef_m = (stamp_ns - epoch_ns) / 1e9, ours.estimate.position_ecef_m
        pose_time, covariance_m2 = ours.estimate.time + span_s, np.reshape(message.pose.covariance, (6, 6))[:3, :3]
        if message.header.frame_id.lstrip("/") != self._map.name:
            return unavailable(f"the pose is in {message.header.frame_id!r}, and not in {self._map.name!r}", pose_time)
        if not ((np.abs(position_m) < _FARTHEST_M).all() and np.isfinite(covariance_m2).all()):
            return unavailable("the pose holds impossible values", pose_time)
        if (arm_m := self._geometry.lever_arm_m(self._antenna_frame, body_frame)) is None:
            return unavailable(self._geometry.complaint(), pose_time)
        if abs(span_s) > self._freshness.settings.max_age_s:
            return unavailable(withdrawn or f"the pose's stamp is {span_s:+.1f} s from the nearest GNSS epoch's")
        if ours.protection.status in (Status.NO_SOLUTION, Status.ALARM) or not near_the_ground(antenna_ecef_m):
            return unavailable(f"GNSS is {ours.protection.status}: {ours.protection.reason}", pose_time)
        scale = self._map.scale(antenna_ecef_m)
        enu_from_map = self._map.rotation_map_enu(antenna_ecef_m).T / np.array([[scale], [scale], [1.0]])
        offset_m = enu_from_map @ (position_m - self._map.position_m(antenna_ecef_m))
        pose = OtherPose(pose_time, offset_m, enu_from_map @ covariance_m2 @ enu_from_map.T, arm_m)
        protection = pose_protection(ours, pose, self._limits)
        if withdrawn:
            return replace(protection, status=Status.UNAVAILABLE, reason=withdrawn)
        return self._freshness.checked(protection)

    def _draw(self, header: Header, position_m: Floats, protection: Protection, lifetime_s: float) -> None:
        self._drawn_s = time.monotonic()
        if (np.abs(position_m) < _FARTHEST_M).all() and self._markers.get_subscription_count():
            markers = pose_markers(position_m, protection)
            for marker in markers:
                marker.header, marker.lifetime = header, Duration(seconds=lifetime_s + _DRAWING_INTERVAL_S).to_msg()
            self._markers.publish(MarkerArray(markers=markers))

    def _withdraw(self, reason: str) -> None:
        self._levels.withdraw(Protection(_NO_TIME, Status.NO_SOLUTION, reason=reason))


def main() -> int:
    return run_node(PoseMonitorNode)


if __name__ == "__main__":
    raise SystemExit(main())
