"""How the antenna moves between epochs when an IMU measures it, and the changes to and from GNSS alone."""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Bools, Floats, Ints
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.imu import state as own
from gnss_integrity_nodes.estimation.default.imu.consistency import Witness, witness_of
from gnss_integrity_nodes.estimation.default.imu.factor import preintegrate
from gnss_integrity_nodes.estimation.default.imu.state import BLOCK, Body, Reading, first_covariance, indices_of
from gnss_integrity_nodes.estimation.default.imu.vehicle import WHEEL_SIGNAL, Rolling, Stops
from gnss_integrity_nodes.estimation.default.motion import MOTION_STATES, ConstantVelocity, standstill
from gnss_integrity_nodes.estimation.default.rows import Kind, Rows
from gnss_integrity_nodes.estimation.default.state import DISPLACEMENT, POSITION, VELOCITY, State, Transition
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.aiding import ImuIncrements, WheelSpeed
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.alignment import Attitude, GnssVelocity
from gnss_integrity_nodes.inertial.feed import ImuFeed
from gnss_integrity_nodes.inertial.increments import no_steps
from gnss_integrity_nodes.inertial.rotations import chained, rotation_by, skew
from gnss_integrity_nodes.inertial.strapdown import without_biases
from gnss_integrity_nodes.solution import Estimate

_DISSENT_MEMORY_S, _MOST_DISSENT_S = 10.0, 2.5
_DISAGREES = "the IMU keeps disagreeing with the motion; check its mount, its clock, its noise and road_vehicle"
_WHEELS_DISAGREE = "the wheel speed disagrees with the IMU and GNSS, and is not used"
_DETECTION_S = 2.0
_CODE_DRIFT_S = 5.0  # over which a position that the code disputes is taken to have drifted
_SEEN_VELOCITY_M2PS2 = 25.0  # a velocity that is less certain than this was not measured


class Motion:
    """A constant velocity until the IMU is aligned, and again while it is faulty. The chain of states goes on."""

    def __init__(self, settings: EstimatorSettings, calibration: Calibration) -> None:
        self._settings, self._calibration = settings, calibration
        self._alone = ConstantVelocity(calibration, settings.road_vehicle)
        self._feed: ImuFeed | None = None  # until an IMU is heard of
        self._steps = no_steps(GpsTime(0, 0.0))
        self._rolling, self._stops = Rolling(), Stops(settings)
        self._aligned: Attitude | None = None  # at the last epoch
        self._body: Body | None = None  # as predicted for this epoch; None with GNSS alone
        self._witness: Witness | None = None
        self._unaided = False  # by any satellite, at the last epoch
        self._interval_s = self._dissent_s = 0.0

    def listen(self, inputs: Inputs) -> None:
        if self._feed is None:
            if not any(isinstance(record, ImuIncrements) for record in inputs.aiding):
                return
            self._feed = ImuFeed(self._settings, self._settings.road_vehicle)
        self._steps = self._feed.cut(inputs.ranges.time, inputs.aiding)
        self._stops.add(self._steps)
        for record in inputs.aiding:
            if isinstance(record, WheelSpeed):
                self._rolling.add(record)

    def restart(self) -> None:
        self._body = self._aligned = None

    def predict(self, transition: Transition, interval_s: float, rotation_enu_ecef: Floats) -> None:
        self._interval_s, usable = interval_s, len(self._steps) > 0 and not self._steps.fault
        if self._body and usable:
            self._body = self._follow(transition, self._body)
            return
        self._alone.predict(transition, interval_s, rotation_enu_ecef)
        if self._body:  # the fault may be older than its detection
            unseen_m2ps2 = self._calibration.horizontal_acceleration_m2ps3 * _DETECTION_S
            transition.loosen(VELOCITY, unseen_m2ps2)
            transition.loosen(POSITION, unseen_m2ps2 * _DETECTION_S**2 / 3)
        self._body = (
            self._first_body(transition, self._aligned, rotation_enu_ecef) if self._aligned and usable else None
        )
        if self._body and BLOCK not in transition.blocks:
            transition.add_block(BLOCK, self._body.mean[own.OWN], np.ones(own.SIZE)[own.OWN])
        if block := transition.blocks.get(
            BLOCK
        ):  # it starts afresh, or idles, as the later blocks must keep their place
            transition.matrix[block] = 0.0
            transition.noise[block, block] = first_covariance(self._settings, rotation_enu_ecef[2])
            transition.predicted[block] = self._body.mean[own.OWN] if self._body else 0.0

    def _first_body(self, transition: Transition, aligned: Attitude, rotation_enu_ecef: Floats) -> Body:
        mean = np.zeros(own.SIZE)
        mean[own.POSITION], mean[own.VELOCITY] = transition.predicted[POSITION], transition.predicted[VELOCITY]
        mean[own.ACCEL_BIAS], mean[own.GYRO_BIAS] = aligned.accel_bias_body_mps2, aligned.gyro_bias_body_radps
        mean[own.LEVER_ARM] = self._settings.imu_lever_arm_m
        turns_rad = without_biases(self._steps, mean[own.GYRO_BIAS], mean[own.ACCEL_BIAS]).delta_angle_body_rad
        self._dissent_s = 0.0
        rotation = chained(rotation_enu_ecef.T @ aligned.rotation_enu_body, turns_rad)[-1]
        return Body(mean, rotation, Reading.last_of(self._steps))

    def _follow(self, transition: Transition, predicted: Body) -> Body:
        states = indices_of(transition.blocks)
        solved = _solved(predicted, transition.previous.mean[states])
        body, matrix, noise = preintegrate(solved, self._steps, self._settings)
        if self._unaided:
            # A correction by the constraints turns with the heading's error. Otherwise they would seem to measure it.
            matrix[:, own.ATTITUDE] -= matrix[:, own.VELOCITY] @ skew((solved.mean - predicted.mean)[own.VELOCITY])

        rows, sources = np.r_[states, DISPLACEMENT], np.r_[: own.SIZE, own.POSITION]
        transition.matrix[rows] = 0.0
        transition.matrix[np.ix_(rows, states)] = matrix[sources]
        transition.matrix[DISPLACEMENT, POSITION] -= np.eye(3)
        transition.noise[np.ix_(rows, rows)] = noise[np.ix_(sources, sources)]
        transition.predicted[rows] = body.mean[sources]
        transition.predicted[DISPLACEMENT] -= solved.mean[own.POSITION]
        transition.loosen(POSITION, self._calibration.wander_m2ps * self._interval_s)
        return body

    def constrained(self, transition: Transition, measured: Rows) -> Rows:
        """The signals' rows, followed by what the vehicle's build and its wheels say of the new state."""
        if self._body is None:
            return measured
        covariance, states = transition.covariance(), indices_of(transition.blocks)
        self._witness, self._unaided = witness_of(measured, covariance), not len(measured)
        disputed = False
        if self._witness and (disputed := self._witness.dissents):
            self._give_way(transition, self._witness)
        if self._settings.road_vehicle:
            own_covariance = covariance[np.ix_(states, states)]
            rows = self._rolling.rows(self._body, own_covariance, self._steps.time, self._interval_s)
            measured = Rows.join([measured, _widened(rows, states, len(covariance))])
        self._dissent_s *= math.exp(-self._interval_s / _DISSENT_MEMORY_S)
        self._dissent_s += min(self._interval_s, 1.0) * (disputed or self._rolling.sliding)
        return measured

    def _give_way(self, transition: Transition, witness: Witness) -> None:
        """Loosens the prediction as far as the signals dispute it, or every switch would go off and leave the IMU."""
        span_s = {Kind.DOPPLER: 1.0, Kind.CARRIER_STEP: self._interval_s, Kind.CODE: _CODE_DRIFT_S}[witness.kind]
        velocity_m2ps2 = np.eye(3) * (witness.misfit @ witness.misfit) / span_s**2
        change = np.array([self._interval_s, 1.0, self._interval_s])
        transition.noise[MOTION_STATES] += np.kron(np.outer(change, change) + np.diag(change**2) / 4, velocity_m2ps2)
        if witness.kind == Kind.CODE:
            transition.loosen(POSITION, float(witness.misfit @ witness.misfit))

    def standstill(self, transition: Transition, step: Floats, covariance: Floats) -> Rows | None:
        if self._body is None:
            return standstill(transition, step, covariance)
        if not self._settings.road_vehicle:
            return None
        states = indices_of(transition.blocks)
        wheel = self._rolling.wheel(self._steps.time)
        rows = self._stops.rows(self._body, step[states], covariance[np.ix_(states, states)], wheel)
        return None if rows is None else _widened(rows, states, len(step))

    def describe(self, estimate: Estimate, state: State, rotation_enu_ecef: Floats) -> Estimate:
        if self._feed is None:
            return estimate
        self._aligned = None
        if self._body is None:
            seen = (
                estimate.signals.switch.any()
                and np.trace(estimate.velocity_covariance_enu_m2ps2) < _SEEN_VELOCITY_M2PS2
            )
            velocity = GnssVelocity(estimate.velocity_enu_mps, estimate.velocity_covariance_enu_m2ps2)
            self._feed.compare(velocity if seen else None)
            if estimate.standstill:
                self._stops.learn_shake()
            attitude = self._feed.attitude()
            self._aligned = attitude if attitude and attitude.heading_known else None
            note = f"GNSS alone: {self._steps.fault or 'the IMU is not aligned yet'}"
            return replace(estimate, note=estimate.note or note)

        self._feed.compare(self._doppler_velocity(self._body, rotation_enu_ecef))
        if self._dissent_s > _MOST_DISSENT_S:
            self._feed.suspend(_DISAGREES)
        if estimate.mode is None:
            return estimate
        states = indices_of(state.blocks)
        body, covariance = _solved(self._body, state.mean[states]), state.covariance[np.ix_(states, states)]
        estimate = _with_attitude(estimate, body, covariance, rotation_enu_ecef)
        return replace(estimate, note=estimate.note or _WHEELS_DISAGREE * self._rolling.slipping)

    def _doppler_velocity(self, predicted: Body, rotation_enu_ecef: Floats) -> GnssVelocity | None:
        if self._witness is None or self._witness.kind != Kind.DOPPLER:
            return None
        velocity_mps = rotation_enu_ecef @ (predicted.mean[own.VELOCITY] + self._witness.misfit)
        return GnssVelocity(velocity_mps, rotation_enu_ecef @ self._witness.covariance @ rotation_enu_ecef.T)


def trusted(rows: Rows) -> Bools:
    """What the protection level may rest on. A wheel that begins to slip slowly in an outage passes every test."""
    return np.asarray(rows.signal != WHEEL_SIGNAL)


def _solved(predicted: Body, mean: Floats) -> Body:
    return Body(mean, rotation_by(mean[own.ATTITUDE]) @ predicted.rotation_ecef_body, predicted.reading)


def _widened(rows: Rows, states: Ints, size: int) -> Rows:
    design = np.zeros((len(rows), size))
    design[:, states] = rows.design
    return replace(rows, design=design)


def _with_attitude(estimate: Estimate, body: Body, covariance: Floats, rotation_enu_ecef: Floats) -> Estimate:
    mean = body.mean
    rotation_enu_body = rotation_enu_ecef @ body.rotation_ecef_body @ rotation_by(mean[own.DELAY] * body.rate_radps)
    jacobian = np.zeros((3, own.SIZE))
    jacobian[:, own.ATTITUDE], jacobian[:, own.DELAY] = rotation_enu_ecef, rotation_enu_body @ body.rate_radps
    return replace(
        estimate,
        orientation_enu_body_xyzw=Rotation.from_matrix(rotation_enu_body).as_quat(),
        orientation_covariance_enu_rad2=jacobian @ covariance @ jacobian.T,
        accel_bias_body_mps2=mean[own.ACCEL_BIAS],
        gyro_bias_body_radps=mean[own.GYRO_BIAS],
        extras={
            **estimate.extras,
            "imu_delay_s": float(mean[own.DELAY]),
            "imu_pitch_deg": math.degrees(mean[own.MOUNTING][0]),
            "imu_yaw_deg": math.degrees(mean[own.MOUNTING][1]),
            "wheel_scale": 1 + float(mean[own.WHEEL_SCALE]),
        },
    )
