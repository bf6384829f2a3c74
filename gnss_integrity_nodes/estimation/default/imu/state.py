"""The states that an IMU adds, and how they tie the antenna to the IMU."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.estimation.default import state
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.inertial.increments import SAME_TIME_S
from gnss_integrity_nodes.inertial.rotations import rotation_by, skew
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import InertialState, gravity_ecef_mps2

# The antenna's position and velocity, followed by the IMU's block of the state. The attitude is a small turn in ECEF.
POSITION, VELOCITY, ATTITUDE, ACCEL_BIAS, GYRO_BIAS, LEVER_ARM = (slice(first, first + 3) for first in range(0, 18, 3))
FORWARD_SCALE, YAW_SCALE = 18, 19  # errors of the two sensors that a car's manoeuvres load
DELAY = 20  # by which the IMU's stamps are late
MOUNTING = slice(21, 23)  # the pitch and yaw that turn the IMU's axes into those along which a car rolls
AXLE = 23  # how far ahead of the IMU a car does not slide sideways
SIZE = 24
NAVIGATION, BIASES, OWN = slice(0, 9), slice(9, 15), slice(6, SIZE)

BLOCK = "imu"
_RECENT_S = 0.06  # averages some vibration out of the rate and the force at an epoch
_LEVER_ARM_M, _DELAY_S, _MOUNTING_RAD, _AXLE_M = 0.5, 0.1, math.radians(4), 1.5
_TILT_RAD, _YAW_RAD = math.radians(2), math.radians(8)


def indices_of(blocks: dict[str, slice]) -> Ints:
    """Where each of these states lies in the whole."""
    return np.asarray(np.r_[state.POSITION, state.VELOCITY, blocks[BLOCK]])


def widened(design: Floats, transition: state.Transition) -> Floats:
    """From rows over these states to rows over the whole."""
    whole = np.zeros((len(design), len(transition.predicted)))
    whole[:, indices_of(transition.blocks)] = design
    return whole


def first_covariance(settings: InertialSettings, up_ecef: Floats) -> Floats:
    """Of the IMU's block. It takes no credit for the alignment, which saw the satellites that a subset suspects."""
    sigma = np.zeros(SIZE)
    sigma[ATTITUDE] = math.hypot(_TILT_RAD, settings.imu_accel_bias_mps2 / 10)
    sigma[ACCEL_BIAS], sigma[GYRO_BIAS] = settings.imu_accel_bias_mps2, settings.imu_gyro_bias_radps
    sigma[FORWARD_SCALE] = sigma[YAW_SCALE] = settings.imu_scale_error
    sigma[LEVER_ARM], sigma[DELAY], sigma[MOUNTING] = _LEVER_ARM_M, _DELAY_S, _MOUNTING_RAD
    sigma[AXLE] = _AXLE_M
    covariance = np.diag(sigma**2)
    covariance[ATTITUDE, ATTITUDE] += _YAW_RAD**2 * np.outer(up_ecef, up_ecef)
    return covariance[OWN, OWN]


def walks_per_sqrt_s(settings: InertialSettings) -> Floats:
    """How each constant wanders, with temperature, load and tyre pressure."""
    walk = np.zeros(SIZE)
    walk[ACCEL_BIAS] = settings.imu_accel_drift_mps2_per_sqrt_s
    walk[GYRO_BIAS] = settings.imu_gyro_drift_radps_per_sqrt_s
    walk[FORWARD_SCALE] = walk[YAW_SCALE] = settings.imu_scale_error / 100
    walk[LEVER_ARM], walk[DELAY], walk[MOUNTING], walk[AXLE] = 3e-3, 1e-3, 1e-4, 0.01
    return walk


@dataclass(frozen=True, eq=False)
class Reading:
    """What the IMU read just before an epoch."""

    rate_radps: Floats
    force_mps2: Floats

    @classmethod
    def last_of(cls, steps: ImuIncrements) -> "Reading":
        count = int(np.searchsorted(np.cumsum(steps.interval_s[::-1]), _RECENT_S - SAME_TIME_S)) + 1
        span_s = steps.interval_s[-count:].sum()
        return cls(
            steps.delta_angle_body_rad[-count:].sum(axis=0) / span_s,
            steps.delta_velocity_body_mps[-count:].sum(axis=0) / span_s,
        )


@dataclass(frozen=True, eq=False)
class Body:
    """The vehicle at an epoch. The IMU's state is that at its own stamp of the epoch, so `DELAY` earlier."""

    mean: Floats
    rotation_ecef_body: Floats  # with the turn in `mean` already applied
    reading: Reading

    @classmethod
    def around(cls, imu: InertialState, constants: Floats, reading: Reading) -> "Body":
        mean = constants.copy()
        mean[POSITION], mean[VELOCITY], mean[ATTITUDE] = imu.position_ecef_m, imu.velocity_ecef_mps, 0.0
        body = cls(mean, imu.rotation_ecef_body, reading)
        moved = mean.copy()
        moved[POSITION] += body.arm_ecef_m + mean[DELAY] * imu.velocity_ecef_mps
        moved[VELOCITY] += body.swing_ecef_mps + mean[DELAY] * body.acceleration_ecef_mps2
        return cls(moved, imu.rotation_ecef_body, reading)

    def solved(self, mean: Floats) -> "Body":
        """This predicted body, corrected."""
        return Body(mean, rotation_by(mean[ATTITUDE]) @ self.rotation_ecef_body, self.reading)

    @cached_property
    def rate_radps(self) -> Floats:
        return self.reading.rate_radps - self.mean[GYRO_BIAS]

    @cached_property
    def acceleration_ecef_mps2(self) -> Floats:
        force_mps2 = self.rotation_ecef_body @ (self.reading.force_mps2 - self.mean[ACCEL_BIAS])
        return force_mps2 + gravity_ecef_mps2(self.mean[POSITION])

    @cached_property
    def arm_ecef_m(self) -> Floats:
        return self.rotation_ecef_body @ self.mean[LEVER_ARM]

    @cached_property
    def swing_ecef_mps(self) -> Floats:
        return self.rotation_ecef_body @ skew(self.rate_radps) @ self.mean[LEVER_ARM]

    @cached_property
    def imu(self) -> InertialState:
        velocity_mps = self.mean[VELOCITY] - self.swing_ecef_mps - self.mean[DELAY] * self.acceleration_ecef_mps2
        position_m = self.mean[POSITION] - self.arm_ecef_m - self.mean[DELAY] * velocity_mps
        return InertialState(position_m, velocity_mps, self.rotation_ecef_body)

    @cached_property
    def from_imu(self) -> Floats:
        """The Jacobian of these states by the same with the IMU's position and velocity in the antenna's place."""
        jacobian, rotation = np.eye(SIZE), self.rotation_ecef_body
        jacobian[POSITION, VELOCITY] = self.mean[DELAY] * np.eye(3)
        jacobian[POSITION, ATTITUDE] = -skew(self.arm_ecef_m)
        jacobian[POSITION, LEVER_ARM] = rotation
        jacobian[POSITION, DELAY] = self.imu.velocity_ecef_mps
        jacobian[VELOCITY, ATTITUDE] = -skew(self.swing_ecef_mps)
        jacobian[VELOCITY, LEVER_ARM] = rotation @ skew(self.rate_radps)
        jacobian[VELOCITY, DELAY] = self.acceleration_ecef_mps2
        return jacobian

    @cached_property
    def to_imu(self) -> Floats:
        excess = self.from_imu - np.eye(SIZE)  # its cube is zero
        return np.eye(SIZE) - excess + excess @ excess
