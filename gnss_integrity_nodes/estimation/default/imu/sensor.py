"""The IMU as a sensor. While it is aligned and sound, its motion takes the place of the constant velocity."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.imu import state as own
from gnss_integrity_nodes.estimation.default.imu.consistency import GnssMotion, gnss_motion
from gnss_integrity_nodes.estimation.default.imu.link import InertialLink
from gnss_integrity_nodes.estimation.default.imu.state import BLOCK, Body, Reading, first_covariance, indices_of
from gnss_integrity_nodes.estimation.default.imu.vehicle import AxleMotion, Stops, is_broken, non_holonomic_constraint
from gnss_integrity_nodes.estimation.default.measurements import Fit, Kind, Measurements
from gnss_integrity_nodes.estimation.default.motion import MOTION_STATES, wander
from gnss_integrity_nodes.estimation.default.sensor import Fault, Sensor
from gnss_integrity_nodes.estimation.default.state import POSITION, VELOCITY, State, Transition
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.alignment import Attitude, GnssVelocity
from gnss_integrity_nodes.inertial.feed import ImuFeed
from gnss_integrity_nodes.inertial.increments import no_steps
from gnss_integrity_nodes.inertial.rotations import chained, rotation_by
from gnss_integrity_nodes.inertial.strapdown import without_biases
from gnss_integrity_nodes.solution import Estimate

_DISAGREEMENT_MEMORY_S, _MOST_DISAGREEMENT_S = 10.0, 2.5
_DISAGREES = "the IMU keeps disagreeing with the motion; check its mount, its clock, its noise and road_vehicle"
_DETECTION_S = 2.0
_CODE_DRIFT_S = 5.0  # over which a position that the code disputes is taken to have drifted
_SEEN_VELOCITY_M2PS2 = 25.0  # a velocity that is less certain than this was not measured
_CHECKING_SATELLITES = 4


class Imu(Sensor):
    def __init__(self, settings: EstimatorSettings, calibration: Calibration) -> None:
        self._settings, self._calibration = settings, calibration
        self._feed: ImuFeed | None = None  # until an IMU is heard of
        self.steps = no_steps(GpsTime(0, 0.0))  # since the last epoch
        self._stops = Stops(settings)
        self.attitude: Attitude | None = None  # by gravity and the motion, at the last epoch with GNSS alone
        self._aligned: Attitude | None = None  # at the last epoch
        self._is_misaligned = False
        self.body: Body | None = None  # as predicted for this epoch; None with GNSS alone
        self.axle: AxleMotion | None = None  # the same, on a road vehicle
        self._seen: GnssMotion | None = None
        self._unaided = False  # by any satellite, at the last epoch
        self._disagreement_s = self._unchecked_s = 0.0
        self._rotation_enu_ecef: Floats = np.eye(3)

    @property
    def sees_motion(self) -> bool:
        """Whether this epoch's satellites give the motion by themselves, and so check the IMU's."""
        return self._seen is not None

    @property
    def is_disputed(self) -> bool:
        """By the satellites or the vehicle's build, and more than once. It is suspended if that goes on."""
        return self._disagreement_s > _MOST_DISAGREEMENT_S / 2

    def attitude_by_motion(self) -> Attitude | None:
        """From GNSS velocities and the samples alone, whatever the state holds."""
        return self._feed.attitude() if self._feed else None

    def align(self, attitude: Attitude | None) -> None:
        """For another sensor's `describe`: the attitude to start from at the next epoch. None gives the present up."""
        self._aligned, self._is_misaligned = attitude, attitude is None

    def listen(self, inputs: Inputs) -> None:
        if self._feed is None:
            if not any(isinstance(record, ImuIncrements) for record in inputs.aiding):
                return
            self._feed = ImuFeed(self._settings, self._settings.road_vehicle)
        self.steps = self._feed.cut(inputs.ranges.time, inputs.aiding)
        self._stops.add(self.steps)

    def restart(self) -> None:
        self.body = self._aligned = None

    def predict(self, transition: Transition) -> None:
        self._rotation_enu_ecef, usable = transition.rotation_enu_ecef, len(self.steps) > 0 and not self.steps.fault
        keeps_body, self._is_misaligned = usable and not self._is_misaligned, False
        if self.body and keeps_body:
            self.body = InertialLink(self.body, self.steps, self._settings).fill(transition, self._unaided)
            wander(transition, self._calibration)
            return
        if self.body:  # the fault may be older than its detection
            unseen_m2ps2 = self._calibration.horizontal_acceleration_m2ps3 * _DETECTION_S
            transition.loosen(VELOCITY, unseen_m2ps2)
            transition.loosen(POSITION, unseen_m2ps2 * _DETECTION_S**2 / 3)
        transition.drop(transition.blocks.keys() & {BLOCK})
        self.body = self._first_body(transition, self._aligned) if self._aligned and usable else None

    def _first_body(self, transition: Transition, aligned: Attitude) -> Body:
        mean = np.zeros(own.SIZE)
        mean[own.POSITION], mean[own.VELOCITY] = transition.predicted[POSITION], transition.predicted[VELOCITY]
        mean[own.ACCEL_BIAS], mean[own.GYRO_BIAS] = aligned.accel_bias_body_mps2, aligned.gyro_bias_body_radps
        mean[own.LEVER_ARM] = self._settings.imu_lever_arm_m
        transition.add([BLOCK], mean[own.OWN], np.ones(own.SIZE)[own.OWN])
        block = transition.blocks[BLOCK]
        transition.noise[block, block] = first_covariance(self._settings, transition.rotation_enu_ecef[2])
        turns_rad = without_biases(self.steps, mean[own.GYRO_BIAS], mean[own.ACCEL_BIAS]).delta_angle_body_rad
        self._disagreement_s = self._unchecked_s = 0.0
        rotation = chained(transition.rotation_enu_ecef.T @ aligned.rotation_enu_body, turns_rad)[-1]
        return Body(mean, rotation, Reading.last_of(self.steps))

    def measure(self, transition: Transition, earlier: Measurements) -> Measurements:
        """What the vehicle's build says of the new state. The satellites' rows are first checked against the IMU."""
        measured, self.axle = super().measure(transition, earlier), None
        if self.body is None:
            return measured
        self._seen, self._unaided = gnss_motion(earlier, transition.covariance()), not len(earlier)
        disputed = False
        if self._seen and (disputed := self._seen.disagrees):
            _give_way(transition, self._seen)
        if self._settings.road_vehicle:
            self.axle = AxleMotion.of(self.body)
            measured = non_holonomic_constraint(self.axle, transition)
            disputed |= is_broken(measured, transition)
        self._disagreement_s *= math.exp(-transition.interval_s / _DISAGREEMENT_MEMORY_S)
        self._disagreement_s += min(transition.interval_s, 1.0) * disputed
        checked = len(set(earlier.source.tolist())) >= _CHECKING_SATELLITES
        self._unchecked_s = 0.0 if checked else self._unchecked_s + transition.interval_s
        return measured

    def faults(self) -> Sequence[Fault]:
        """Every filter rests on the IMU. The satellites show its failure, so the risk grows while they are gone."""
        if self.body is None:
            return []
        probability = self._settings.imu_failures_per_hour * (self._unchecked_s + _DETECTION_S) / 3600
        return [Fault("imu", probability, monitored=False)]

    def zero_velocity_update(self, transition: Transition, fit: Fit) -> Measurements | None:
        return self._stops.zero_velocity_update(self.body, transition, fit) if self.body and self.axle else None

    def describe(self, estimate: Estimate, state: State) -> Estimate:
        if self._feed is None:
            return estimate
        self._aligned = None
        if self.body is None:
            seen = (
                estimate.signals.switch.any()
                and np.trace(estimate.velocity_covariance_enu_m2ps2) < _SEEN_VELOCITY_M2PS2
            )
            velocity = GnssVelocity(estimate.velocity_enu_mps, estimate.velocity_covariance_enu_m2ps2)
            self._feed.compare(velocity if seen else None)
            if estimate.standstill:
                self._stops.learn_shake()
            self.attitude = self.attitude_by_motion()
            self._aligned = self.attitude if self.attitude and self.attitude.heading_known else None
            note = f"GNSS alone: {self.steps.fault or 'the IMU is not aligned yet'}"
            return replace(estimate, note=estimate.note or note)

        self._feed.compare(self._doppler_velocity(self.body))
        if self._disagreement_s > _MOST_DISAGREEMENT_S:
            self._feed.suspend(_DISAGREES)
        if estimate.mode is None:
            return estimate
        states = indices_of(state.blocks)
        body, covariance = self.body.solved(state.mean[states]), state.covariance[np.ix_(states, states)]
        return _with_attitude(estimate, body, covariance, self._rotation_enu_ecef)

    def _doppler_velocity(self, predicted: Body) -> GnssVelocity | None:
        if self._seen is None or self._seen.kind != Kind.DOPPLER:
            return None
        rotation = self._rotation_enu_ecef
        velocity_mps = rotation @ (predicted.mean[own.VELOCITY] + self._seen.innovation)
        return GnssVelocity(velocity_mps, rotation @ self._seen.covariance @ rotation.T)


def _give_way(transition: Transition, seen: GnssMotion) -> None:
    """Loosens the prediction as far as the signals dispute it, or every switch would go off and leave the IMU."""
    span_s = {Kind.DOPPLER: 1.0, Kind.TDCP: transition.interval_s, Kind.CODE: _CODE_DRIFT_S}[seen.kind]
    velocity_m2ps2 = np.eye(3) * (seen.innovation @ seen.innovation) / span_s**2
    change = np.array([transition.interval_s, 1.0, transition.interval_s])
    transition.noise[MOTION_STATES] += np.kron(np.outer(change, change) + np.diag(change**2) / 4, velocity_m2ps2)
    if seen.kind == Kind.CODE:
        transition.loosen(POSITION, float(seen.innovation @ seen.innovation))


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
        },
    )
