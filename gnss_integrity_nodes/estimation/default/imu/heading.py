"""The heading of two antennas. It aligns and steers the IMU; without one, it tells which way the vehicle points.

Wrong integers turn it by any angle. The fault hypotheses cover that once the IMU is coupled, but every filter starts
from the same alignment. So one that was made from this heading stays on probation until the motion has confirmed it.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.imu import state as own
from gnss_integrity_nodes.estimation.default.imu.sensor import Imu
from gnss_integrity_nodes.estimation.default.imu.state import Body, widened
from gnss_integrity_nodes.estimation.default.imu.vehicle import is_broken
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.sensor import Fault, Sensor, Solved
from gnss_integrity_nodes.estimation.default.state import DISPLACEMENT, POSITION, VELOCITY, State, Transition
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.receiver import SAME_EPOCH_S, AntennaHeading
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.alignment import FORWARD_MPS
from gnss_integrity_nodes.inertial.increments import after, joined, last_rate_radps, start_of
from gnss_integrity_nodes.inertial.rotations import chained, rotation_by, yaw_of
from gnss_integrity_nodes.inertial.strapdown import without_biases
from gnss_integrity_nodes.solution import UNCONFIRMED_YAW, YAW, YAW_SIGMA, Estimate

WRONG_INTEGERS_PROBABILITY = 1e-3  # that they are wrong by too little, or since too long, for the switch to notice
_NAME = "heading"
_FRESH_S = 1.5  # a receiver may send an epoch's heading after its ranges
_FLOOR_RAD, _CORRELATION_S, _WIDTH = math.radians(0.2), 10.0, 3.0  # of multipath, which receivers' sigmas leave out
_LARGEST_SIGMA_RAD = math.radians(8)
# How far the baseline may be turned from its setting: against the vehicle's axes, and against the IMU's.
_MOUNTING_RAD, _OFFSET_RAD, _OFFSET_WALK_RAD_PER_SQRT_S = math.radians(1), math.radians(4), 1e-4
_DISAGREEMENT_RAD = math.radians(24)  # beyond a car's sideslip, and three sigmas of an alignment in motion
_COURSE_SIGMA_RAD = math.radians(4)
_YAW_ACCELERATION_RADPS2, _FASTEST_TURN_RADPS = 0.2, 0.5
_PATIENCE_S = 5.0
_UP = np.array([0.0, 0.0, 1.0])
_DISAGREES = "the dual-antenna heading disagrees with the motion, and is not used; check heading_baseline_m"


class _Yaw(NamedTuple):
    rad: float  # the vehicle's, counter-clockwise from east
    sigma_rad: float


class Heading(Sensor):
    def __init__(self, settings: EstimatorSettings, imu: Imu) -> None:
        self._settings, self._imu = settings, imu
        self._recent: deque[AntennaHeading] = deque(maxlen=2)
        self._steps: deque[ImuIncrements] = deque()  # the IMU's, back to the oldest heading that is fresh
        self._time = self._agreed = self._excluded = GpsTime(0, 0.0)
        self._used: AntennaHeading | None = None  # the last one that the IMU was given
        self._against_course = self._against_imu = False  # each stands until the same witness agrees again
        self._on_probation = False
        self._unseen_m = 0.0  # driven on probation while the satellites did not show the motion

    def listen(self, inputs: Inputs) -> None:
        self._time = inputs.ranges.time
        for record in inputs.aiding:
            if isinstance(record, AntennaHeading) and record.sigma_rad < _LARGEST_SIGMA_RAD:
                if self._recent and record.time <= self._recent[-1].time:
                    self._recent.clear()
                self._recent.append(record)
        if self._recent:
            self._steps.append(self._imu.steps)
            while self._steps and self._time - self._steps[0].time > _FRESH_S:
                self._steps.popleft()

    def predict(self, transition: Transition) -> None:
        if self._imu.body:
            if _NAME in transition.blocks:
                transition.loosen(transition.blocks[_NAME], _OFFSET_WALK_RAD_PER_SQRT_S**2 * transition.interval_s)
            elif self._recent:
                transition.add([_NAME], np.zeros(1), np.array([_OFFSET_RAD]))
            return
        transition.drop(transition.blocks.keys() & {_NAME})
        if self._unseen_m:  # it may have gone the other way
            transition.loosen(POSITION, (2 * self._unseen_m) ** 2)
            transition.loosen(VELOCITY, (2 * math.hypot(*transition.predicted[VELOCITY])) ** 2)
        self._on_probation, self._unseen_m = False, 0.0

    def measure(self, transition: Transition, earlier: Measurements) -> Measurements:
        none, body, heading = super().measure(transition, earlier), self._imu.body, self._fresh()
        if self._on_probation and not self._imu.sees_motion:
            self._unseen_m += math.hypot(*transition.predicted[DISPLACEMENT])
        if not (body and heading) or heading is self._used or (since := self._steps_since(heading)) is None:
            return none
        measured, self._used = self._measurement(heading, since, body, transition), heading
        self._against_imu = is_broken(measured, transition)
        if not self._against_imu:
            self._agreed = self._time
        return none if self._is_doubted() else measured

    def _measurement(
        self, heading: AntennaHeading, since: ImuIncrements, body: Body, transition: Transition
    ) -> Measurements:
        """The baseline's yaw at the heading's own time, to which the gyros carry the attitude back."""
        settings, age_s, offset = self._settings, self._time - heading.time, transition.blocks[_NAME]
        since = without_biases(since, body.mean[own.GYRO_BIAS], body.mean[own.ACCEL_BIAS])
        rate_radps = last_rate_radps(since.select(np.arange(len(since)) < 3)) if len(since) else body.rate_radps
        turns_rad = np.vstack([-since.delta_angle_body_rad[::-1], (body.mean[own.DELAY] - min(age_s, 0)) * rate_radps])
        rotation_enu_body = chained(transition.rotation_enu_ecef @ body.rotation_ecef_body, turns_rad)[-1]
        east, north, up = rotation_enu_body @ heading.baseline_body_m
        by_turn_enu = _UP - up * np.array([east, north, 0.0]) / (east**2 + north**2)
        design: Floats = np.zeros((1, own.SIZE))
        design[0, own.ATTITUDE] = by_turn_enu @ transition.rotation_enu_ecef
        design[0, own.GYRO_BIAS] = by_turn_enu @ rotation_enu_body * age_s
        design[0, own.DELAY] = by_turn_enu @ rotation_enu_body @ rate_radps
        design = widened(design, transition)
        design[0, offset] = 1.0
        predicted_rad = math.atan2(north, east) + transition.predicted[offset][0]
        carrying_rad2 = settings.imu_gyro_noise_rad_per_sqrt_s**2 * abs(age_s)
        carrying_rad2 += (settings.imu_scale_error * since.delta_angle_body_rad[:, 2].sum()) ** 2
        return Measurements.of(
            Kind.OTHER,
            design,
            np.array([math.remainder(heading.yaw_enu_rad - predicted_rad, math.tau)]),
            heading.sigma_rad**2 + _FLOOR_RAD**2 + carrying_rad2,
            inflation=max(_CORRELATION_S / transition.interval_s, 1.0),
            width=_WIDTH,
            source=_NAME,
        )

    def faults(self) -> Sequence[Fault]:
        return [Fault(_NAME, WRONG_INTEGERS_PROBABILITY, frozenset({_NAME}), common=True)] if self._used else []

    def learn(self, solved: Solved) -> None:
        if _NAME in solved.excluded:
            self._excluded = self._time

    def describe(self, estimate: Estimate, state: State) -> Estimate:
        if not self._recent or estimate.mode is None:
            return estimate
        yaw, extras = self._yaw(estimate.standstill), dict(estimate.extras)
        if yaw and (self._imu.sees_motion if self._imu.body else estimate.signals.switch.any()):
            self._compare_with_course(yaw, estimate)
        if self._on_probation:
            self._try_alignment(estimate)
        elif not self._imu.body and yaw and not self._is_doubted():
            extras |= {YAW: yaw.rad, YAW_SIGMA: yaw.sigma_rad}
            self._align(yaw)
        if self._on_probation and self._imu.body:
            extras[UNCONFIRMED_YAW] = 1.0
        return replace(
            estimate,
            hypotheses=estimate.hypotheses.widened(np.array([2 * self._unseen_m, 2 * self._unseen_m, 0.0])),
            note="; ".join(filter(None, [estimate.note, _DISAGREES * bool(yaw and self._is_doubted())])),
            extras=extras,
        )

    def _yaw(self, standstill: bool) -> _Yaw | None:
        """At the epoch, of a vehicle that is taken to be level."""
        if not (heading := self._fresh()):
            return None
        age_s, before = self._time - heading.time, self._recent[0]
        turn_rad, turn_sigma_rad = 0.0, 0.0 if standstill else _FASTEST_TURN_RADPS * abs(age_s)
        if not standstill and 0 < (step_s := heading.time - before.time) <= _FRESH_S:
            noise_rad = math.hypot(heading.sigma_rad, before.sigma_rad) * age_s / step_s
            sigma_rad = math.hypot(noise_rad, _YAW_ACCELERATION_RADPS2 * age_s * (age_s + step_s) / 2)
            rate_radps = math.remainder(heading.yaw_enu_rad - before.yaw_enu_rad, math.tau) / step_s
            if sigma_rad < turn_sigma_rad:
                turn_rad, turn_sigma_rad = rate_radps * age_s, sigma_rad
        forward_m, left_m, _ = heading.baseline_body_m
        return _Yaw(
            math.remainder(heading.yaw_enu_rad + turn_rad - math.atan2(left_m, forward_m), math.tau),
            math.hypot(heading.sigma_rad, _MOUNTING_RAD, turn_sigma_rad),
        )

    def _compare_with_course(self, yaw: _Yaw, estimate: Estimate) -> None:
        east_mps, north_mps, _ = estimate.velocity_enu_mps
        speed_mps = math.hypot(east_mps, north_mps)
        sigma_mps = math.sqrt(np.trace(estimate.velocity_covariance_enu_m2ps2[:2, :2]))
        if self._settings.road_vehicle and speed_mps > max(FORWARD_MPS, sigma_mps / _COURSE_SIGMA_RAD):
            apart_rad = abs(math.remainder(math.atan2(north_mps, east_mps) - yaw.rad, math.tau))
            if apart_rad < _DISAGREEMENT_RAD:
                self._against_course, self._against_imu = False, self._against_imu and bool(self._imu.body)
            elif apart_rad > _DISAGREEMENT_RAD + 2 * yaw.sigma_rad:
                self._against_course = True

    def _align(self, yaw: _Yaw) -> None:
        """Gravity has given the level."""
        levelled = self._imu.attitude
        if levelled and not levelled.heading_known and yaw.sigma_rad < _LARGEST_SIGMA_RAD:
            turn = rotation_by((yaw.rad - yaw_of(levelled.rotation_enu_body)) * _UP)
            self._imu.align(replace(levelled, rotation_enu_body=turn @ levelled.rotation_enu_body))
            self._on_probation, self._agreed = True, self._time

    def _try_alignment(self, estimate: Estimate) -> None:
        """Ends the probation, one way or the other, once there is evidence."""
        seen, apart_rad = self._imu.attitude_by_motion(), math.nan
        if seen and seen.heading_known:
            ours = Rotation.from_quat(estimate.orientation_enu_body_xyzw).as_matrix()
            apart_rad = abs(math.remainder(yaw_of(seen.rotation_enu_body) - yaw_of(ours), math.tau))
        if apart_rad >= _DISAGREEMENT_RAD or self._against_course or self._imu.is_disputed:
            self._against_imu = True
            self._imu.align(None)
        elif apart_rad < _DISAGREEMENT_RAD:
            self._on_probation, self._unseen_m = False, 0.0
        elif self._against_imu and self._time - self._agreed > _PATIENCE_S:  # the receiver has thought better of it
            self._against_imu = False
            self._imu.align(None)

    def _is_doubted(self) -> bool:
        return self._against_course or self._against_imu or self._time - self._excluded < _PATIENCE_S

    def _fresh(self) -> AntennaHeading | None:
        latest = self._recent[-1] if self._recent else None
        return latest if latest and -SAME_EPOCH_S <= self._time - latest.time <= _FRESH_S else None

    def _steps_since(self, heading: AntennaHeading) -> ImuIncrements | None:
        steps = joined(self._steps)
        return None if steps.fault or start_of(steps) - heading.time > SAME_EPOCH_S else after(steps, heading.time)
