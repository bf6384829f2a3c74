"""The IMU as a node: increments for the estimator, and the estimator's solution carried on at control rate."""

import math
import time
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from geometry_msgs.msg import PoseStamped
from gnss_integrity import msg
from rclpy.qos import ReliabilityPolicy
from std_msgs.msg import Header

from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.front_end import LONGEST_BRIDGE_S, ImuFrontEnd
from gnss_integrity_nodes.inertial.propagator import Propagator
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.stamps import StampMap
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.inputs.freshness import Freshness
from gnss_integrity_nodes.nodes.inputs.geometry import Geometry, imu_parameters, placing_of
from gnss_integrity_nodes.nodes.inputs.monitor_settings import NO_AGE_LIMIT, follow_monitor_settings
from gnss_integrity_nodes.nodes.outputs.inertial_outputs import InertialOutputs
from gnss_integrity_nodes.nodes.outputs.levels import LevelPublisher
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import ERROR, OK, WARN, Health, Node, run_node, take_message
from gnss_integrity_nodes.nodes.runtime.conversion import (
    MessageError,
    from_message,
    nanoseconds_of,
    stamp_of,
    to_message,
)
from gnss_integrity_nodes.nodes.runtime.settings import AgeSettings, MechanizationSettings
from gnss_integrity_nodes.solution import Estimate, Protection, Status

_Result = TypeVar("_Result", Estimate, Protection)

_LEVELS = {Status.AVAILABLE: OK, Status.UNAVAILABLE: WARN, Status.ALARM: ERROR, Status.NO_SOLUTION: WARN}
_BACKLOG = replace(topics.IMU, depth=2000)  # five seconds
_JUMPED_BACK = "the IMU's time has jumped back; starting again"
_NO_TIME = GpsTime(0, math.nan)
_GRAPH_INTERVAL_S = 0.25
_RECENT_S = 3.0  # how long the diagnostics dwell on a fault
_JITTER_S = 0.005
_MOST_UNPAIRED = 20
_STEP_S = 0.02
_POLL_S = 0.002


class ImuMechanizationNode(Node):
    NAME = "imu_mechanization"
    SETTINGS = (InertialSettings, MechanizationSettings)

    def __init__(self) -> None:
        super().__init__()
        self._inertial, self._own = self.settings(InertialSettings), self.settings(MechanizationSettings)
        self._stamps, self._front_end = StampMap(), ImuFrontEnd(self._inertial)
        self._counts = {"samples": 0, "epochs": 0, "poses": 0, "resets": 0, "malformed_messages": 0}
        self._stamp_ns = 0  # of the newest sample
        self._propagator = Propagator(self._inertial)
        self._estimates: dict[GpsTime, Estimate] = {}  # DDS keeps no order across topics, so either may come first
        self._protections: dict[GpsTime, Protection] = {}
        self._pose_due: GpsTime | None = None
        self._stale = "", -math.inf  # why the last epoch will be stale, and from when
        self._fault = self._antenna_frame = ""
        self._imu_frame: str | None = None
        self._geometry, self._placings = Geometry(self, self._own), self.publisher(topics.IMU_PLACING)
        # By the steady clock.
        self._fault_s = self._sample_s = self._graph_due_s = self._valid_until_s = -math.inf
        self._increments = self.publisher(topics.IMU_INCREMENTS)
        first = Protection(_NO_TIME, Status.NO_SOLUTION, reason="no IMU samples yet")
        self._levels = LevelPublisher(self, topics.IMU_PROTECTION_LEVEL, first)
        self._outputs = InertialOutputs(self, self._own, self._inertial.imu_gyro_noise_rad_per_sqrt_s**2 / _STEP_S)
        self._samples: Any = None
        self._freshness, self._limits = Freshness(self, NO_AGE_LIMIT), IntegritySettings(math.inf)
        follow_monitor_settings(self, self._on_monitor_settings)
        self.subscribe(topics.ESTIMATE, self._on_estimate)
        self.subscribe(topics.PROTECTION_LEVEL, self._on_level)

    def health(self) -> Health:
        return self._geometry.noted(self._own_health())

    def _own_health(self) -> Health:
        protection = self._levels.latest
        values = self._counts | {
            "dropped_samples": self._front_end.dropped_samples,
            "stamp_offset_s": self._stamps.offset_ns / 1e9,
            "horizontal_protection_level_m": round(protection.horizontal_m, 2),
            "subscribers": self._increments.get_subscription_count(),
        }
        if time.monotonic() - self._fault_s < _RECENT_S:
            return Health(ERROR, self._fault, values)
        if self._outputs.tf_is_taken:
            return Health(ERROR, "TF is withheld, as the monitor publishes it; turn its publish_tf off", values)
        if self._imu_is_silent():
            return Health(ERROR, self._why_no_pose(), values)
        if protection.status is Status.AVAILABLE and self._outputs.map is None:
            return Health(WARN, "no map origin yet", values)
        return Health(
            _LEVELS[protection.status], ": ".join(filter(None, (protection.status, protection.reason))), values
        )

    def step(self) -> float:
        now_s = time.monotonic()
        if now_s >= self._graph_due_s:
            self._graph_due_s = now_s + _GRAPH_INTERVAL_S
            self._match_the_imu()
            self._place_sensors()
            self._outputs.check_tf()
        if now_s >= self._levels.due_s:
            self._withdraw(self._why_no_pose())
        return min(self._graph_due_s, self._levels.due_s) - now_s

    def close(self) -> None:
        self._withdraw("the mechanization has stopped")
        self._levels.wait_until_delivered()

    def _start_again(self, reason: str) -> None:
        self._front_end.restart()
        self._freshness.restart()
        self._propagator.interrupt(reason)
        self._withdraw_once(reason)

    def _on_monitor_settings(self, limits: IntegritySettings, age: AgeSettings) -> None:
        self._limits, self._freshness.settings = limits, age

    def _place_sensors(self) -> None:
        """Takes from /tf_static what no parameter gives, once the messages have named their frames."""
        antenna_m = self._geometry.lever_arm_m(self._antenna_frame) if self._antenna_frame else None
        if antenna_m is not None:
            self._outputs.lever_arm_m = antenna_m
        wanted = [name for name in ("imu_mounting_deg", "imu_lever_arm_m") if not self.is_given(name)]
        if self._imu_frame is None or not wanted:
            return
        if (imu := self._geometry.pose_of(self._imu_frame, " and ".join(wanted))) is None:
            return
        imu[:3, 3] = -np.array(self._inertial.imu_lever_arm_m) if antenna_m is None else imu[:3, 3] - antenna_m
        before, found = self._inertial, imu_parameters(imu)
        self._inertial = replace(before, **{name: found[name] for name in wanted})
        if self._inertial.imu_mounting_deg != before.imu_mounting_deg:
            self._front_end = ImuFrontEnd(self._inertial)
            self._start_again("the IMU's mounting has changed")
        if self._inertial != before:
            self._propagator.move_antenna(self._inertial)
            header = Header(frame_id=self._own.base_frame)
            self._placings.publish(PoseStamped(header=header, pose=placing_of(self._inertial)))

    def _match_the_imu(self) -> None:
        """A reliable subscription hears nothing from a best-effort driver, and a best-effort one may lose samples."""
        offers = self.get_publishers_info_by_topic(topics.IMU.name)
        if not offers:
            return
        reliable = all(offer.qos_profile.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        qos = _BACKLOG.qos if reliable else _BACKLOG.sensor_qos
        if self._samples is None or self._samples.qos_profile.reliability != qos.reliability:
            if self._samples is not None:
                self.destroy_subscription(self._samples)
            self._samples = self.create_subscription(topics.IMU.message, topics.IMU.name, self._on_samples, qos)

    def _on_samples(self, message: Any) -> None:
        """Takes the rest of the step itself, since a turn of the executor costs many times what a sample does."""
        deadline_s = time.monotonic() + _STEP_S
        steps = self._add_sample(message)
        while steps is None and time.monotonic() < deadline_s:
            if (message := take_message(self._samples)) is None:
                time.sleep(_POLL_S)
            else:
                steps = self._add_sample(message)
        if steps is not None:
            self._on_steps(steps)

    def _add_sample(self, message: Any) -> ImuIncrements | None:
        stamp_ns = nanoseconds_of(message.header.stamp)
        force, rate = message.linear_acceleration, message.angular_velocity
        self._counts["samples"] += 1
        if self._imu_frame is None:
            self._imu_frame = message.header.frame_id
            self._place_sensors()
        if stamp_ns < self._stamp_ns - LONGEST_BRIDGE_S * 1e9:
            self._counts["resets"] += 1
            self._estimates.clear()
            self._protections.clear()
            self._name_fault(_JUMPED_BACK)
            self._start_again(_JUMPED_BACK)
            self._stamp_ns = stamp_ns
        self._stamp_ns = max(self._stamp_ns, stamp_ns)
        dropped = self._front_end.dropped_samples
        steps = self._front_end.add(
            ImuSample(self._stamps.time_of(stamp_ns), (force.x, force.y, force.z), (rate.x, rate.y, rate.z))
        )
        if self._front_end.dropped_samples == dropped:
            self._sample_s = time.monotonic()
        elif self._imu_is_silent():
            self._name_fault("the IMU's samples are not numbers, or their stamps stand still")
        return steps

    def _on_steps(self, steps: ImuIncrements) -> None:
        stamp = stamp_of(self._stamps.stamp_ns(steps.time))
        self._freshness.add(steps.time, stamp)
        if steps.time.week >= 0:  # a clock that starts at zero means nothing until an epoch has come
            message = msg.ImuIncrements(header=Header(stamp=stamp, frame_id=self._own.base_frame))
            self._increments.publish(to_message(steps, message))
        with np.errstate(all="ignore"):
            self._propagator.add(steps)
            if steps.fault:
                self._name_fault(steps.fault)
            elif self._pose_is_due(steps.time):
                self._publish_pose(stamp)

    def _pose_is_due(self, now: GpsTime) -> bool:
        """By the samples' time, so that a replay gives the same poses at any speed."""
        period_s = 1 / self._own.odometry_rate_hz
        late_s = now - self._pose_due if self._pose_due else math.inf
        if -period_s < late_s < -_JITTER_S:
            return False
        self._pose_due = now + (period_s - late_s if abs(late_s) < period_s else period_s)
        return True

    def _publish_pose(self, stamp: Any) -> None:
        pose = self._propagator.pose()
        if pose is None:
            self._withdraw_once(self._propagator.trouble)
            if unbounded := self._propagator.pose(unbounded=True):
                self._outputs.publish(stamp, unbounded, Status.NO_SOLUTION)
            return
        protection, (reason, stale_s) = self._freshness.checked(pose.protection), self._stale
        if protection.status is Status.AVAILABLE and (exceeded := self._limits.exceeded(protection)):
            protection = replace(protection, status=Status.UNAVAILABLE, reason=exceeded)
        if protection.status is Status.AVAILABLE and time.monotonic() >= stale_s:
            protection = replace(protection, status=Status.UNAVAILABLE, reason=reason)
        self._counts["poses"] += 1
        next_within_s = 1 / self._own.odometry_rate_hz + self._own.imu_silence_s
        self._levels.publish(Header(stamp=stamp, frame_id=self._antenna_frame), protection, next_within_s)
        self._outputs.publish(stamp, pose, protection.status)

    def _on_estimate(self, message: Any) -> None:
        if (estimate := self._read(message, Estimate)) is None:
            return
        if self._stamps.add_epoch(nanoseconds_of(message.header.stamp), estimate.time):
            self._start_again("the host's clock has stepped against GPS time")
        self._estimates[estimate.time] = estimate
        self._pair(estimate.time)

    def _on_level(self, message: Any) -> None:
        if message.estimator_silent:
            self._stale = message.reason or "the estimator is silent", -math.inf
        elif (protection := self._read(message, Protection)) is not None:
            self._protections[protection.time] = protection
            if protection.status is not Status.AVAILABLE:  # even if its estimate never comes
                self._stale = protection.reason, -math.inf
            self._antenna_frame = message.header.frame_id
            self._valid_until_s = time.monotonic() + nanoseconds_of(message.valid_for) / 1e9
            self._pair(protection.time)

    def _pair(self, epoch_time: GpsTime) -> None:
        if epoch_time in self._estimates and epoch_time in self._protections:
            with np.errstate(all="ignore"):
                self._propagator.correct(self._estimates.pop(epoch_time), self._protections.pop(epoch_time))
            self._counts["epochs"] += 1
            self._stale = "the monitor is silent", self._valid_until_s
        for waiting in (self._estimates, self._protections):
            if len(waiting) > _MOST_UNPAIRED:
                del waiting[next(iter(waiting))]

    def _read(self, message: Any, kind: type[_Result]) -> _Result | None:
        try:
            return from_message(message, kind)
        except MessageError as error:
            self._counts["malformed_messages"] += 1
            self.warn("malformed result", str(error))
            self._stale = f"malformed result: {error}", -math.inf
            return None

    def _imu_is_silent(self) -> bool:
        return time.monotonic() - self._sample_s >= self._own.imu_silence_s

    def _why_no_pose(self) -> str:
        if self._imu_is_silent():
            return "the IMU is silent" if self._counts["samples"] else "no IMU samples yet"
        return self._propagator.trouble if self._propagator.pose() is None else "the IMU's samples come too slowly"

    def _name_fault(self, fault: str) -> None:
        is_new = time.monotonic() - self._fault_s >= _RECENT_S
        self._fault, self._fault_s = fault, time.monotonic()
        self.warn("IMU fault", fault)
        self._withdraw_once(fault)
        if is_new:
            self.report()

    def _withdraw_once(self, reason: str) -> None:
        if self._levels.latest.status is not Status.NO_SOLUTION:
            self._withdraw(reason)

    def _withdraw(self, reason: str) -> None:
        """Says that there is no pose to use."""
        self._levels.withdraw(Protection(_NO_TIME, Status.NO_SOLUTION, reason=reason))


def main() -> int:
    return run_node(ImuMechanizationNode)


if __name__ == "__main__":
    raise SystemExit(main())
