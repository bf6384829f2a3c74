"""What a car adds to its IMU: it rolls along its own axis, and it often stands."""

import math
import statistics
from collections import deque
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.imu.state import (
    ACCEL_BIAS,
    ATTITUDE,
    AXLE,
    GYRO_BIAS,
    MOUNTING,
    SIZE,
    VELOCITY,
    Body,
    indices_of,
    widened,
)
from gnss_integrity_nodes.estimation.default.measurements import Fit, Kind, Measurements
from gnss_integrity_nodes.estimation.default.state import Transition
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.inertial.rotations import rotation_by, skew
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import EARTH_RATE_ECEF_RADPS, gravity_ecef_mps2

# Tyres and springs let the velocity leave the car's axis by a small angle, which grows with the acceleration.
_SLIDE_MPS, _SLIDE_RAD, _SLIDE_RAD_PER_MPS2 = 0.05, 0.005, 0.005
TYRE_CORRELATION_S = 2.0  # of those errors
TYRE_WIDTH = 4.0
_BROKEN_SIGMAS = 3.0

_QUIET_S = 0.8
_QUIET_MPS2, _QUIET_RADPS = 0.15, 0.01  # of the mean acceleration and turn rate
_SHAKE_FLOOR_MPS2, _SHAKE_MARGIN, _SHAKES = 0.02, 1.5, 100
_STILL_MPS, _SEEN_SIGMA_MPS, _UNSEEN_MPS, _STILL_SIGMA_MPS = 0.06, 0.08, 0.7, 0.02


@dataclass(frozen=True, eq=False)
class AxleMotion:
    """Of the axle that does not steer, in the car's axes."""

    velocity_mps: Floats
    design: Floats  # of that velocity, over the states of a `Body`
    acceleration_mps2: Floats

    @classmethod
    def of(cls, body: Body) -> "AxleMotion":
        mounting = rotation_by(np.append(0.0, body.mean[MOUNTING]))
        rotation_car_ecef, turning_ps = mounting @ body.rotation_ecef_body.T, mounting @ skew(body.rate_radps)[:, 0]
        velocity_mps = rotation_car_ecef @ body.imu.velocity_ecef_mps + turning_ps * body.mean[AXLE]
        design = np.zeros((3, SIZE))
        design[:, VELOCITY] = rotation_car_ecef
        design[:, ATTITUDE] = rotation_car_ecef @ skew(body.imu.velocity_ecef_mps)
        design[:, MOUNTING] = -skew(velocity_mps)[:, 1:]
        design[:, AXLE] = turning_ps
        return cls(velocity_mps, design @ body.to_imu, rotation_car_ecef @ body.acceleration_ecef_mps2)


def non_holonomic_constraint(axle: AxleMotion, transition: Transition) -> Measurements:
    """The axle moves neither sideways nor up."""
    forward_mps2, left_mps2, _ = axle.acceleration_mps2
    slide_rad2 = _SLIDE_RAD**2 + (_SLIDE_RAD_PER_MPS2 * np.array([left_mps2, forward_mps2])) ** 2
    return Measurements.of(
        Kind.OTHER,
        widened(axle.design[1:], transition),
        -axle.velocity_mps[1:],
        _SLIDE_MPS**2 + axle.velocity_mps[0] ** 2 * slide_rad2,
        inflation=max(TYRE_CORRELATION_S / transition.interval_s, 1.0),
        width=TYRE_WIDTH,
    )


def is_broken(measured: Measurements, transition: Transition) -> bool:
    spread = measured.variance + measured.state_variance(transition.covariance())
    return bool((measured.innovation**2 > _BROKEN_SIGMAS**2 * spread).any())


class Stops:
    """An IMU cannot tell rest from a steady speed, so it finds a stop only where the velocity is near zero already."""

    def __init__(self, settings: InertialSettings) -> None:
        self._gyro_rad2ps = settings.imu_gyro_noise_rad_per_sqrt_s**2
        self._recent: deque[Floats] = deque()  # rows of interval, angle and velocity
        self._resting_shakes_mps2: deque[float] = deque(maxlen=_SHAKES)  # the engine's
        self._calm_mps2 = _SHAKE_FLOOR_MPS2

    def add(self, steps: ImuIncrements) -> None:
        self._recent.append(
            np.column_stack([steps.interval_s, steps.delta_angle_body_rad, steps.delta_velocity_body_mps])
        )
        if steps.fault or not len(steps):
            self._recent.clear()
        while sum(part[:, 0].sum() for part in list(self._recent)[1:]) > _QUIET_S:
            self._recent.popleft()

    def learn_shake(self) -> None:
        """For an epoch at which the car is known to stand."""
        if sum(map(len, self._recent)) > 1:
            self._resting_shakes_mps2.append(self._shake_mps2())
            self._calm_mps2 = _SHAKE_FLOOR_MPS2 + _SHAKE_MARGIN * statistics.median(self._resting_shakes_mps2)

    def _shake_mps2(self) -> float:
        recent = np.vstack(self._recent)
        scatter_mps = recent[:, 4:] - recent[:, :1] * recent[:, 4:].sum(axis=0) / recent[:, 0].sum()
        return math.sqrt((scatter_mps**2).sum() / (recent[:, 0] ** 2).sum())

    def zero_velocity_update(self, body: Body, transition: Transition, fit: Fit) -> Measurements | None:
        """Zero velocity and turn rate. `fit` is the epoch's solution without them."""
        states = indices_of(transition.blocks)
        step, covariance = fit.step[states], fit.covariance[np.ix_(states, states)]
        speed_mps = math.hypot(*(body.mean + step)[VELOCITY])
        sigma_mps = math.sqrt(np.trace(covariance[VELOCITY, VELOCITY]))
        if speed_mps > min(_STILL_MPS + 2 * sigma_mps, _UNSEEN_MPS):
            return None
        recent, newest = np.vstack(self._recent), self._recent[-1]
        interval_s = newest[:, 0].sum()
        rotation = rotation_by(step[ATTITUDE]) @ body.rotation_ecef_body
        resting_radps = (body.mean + step)[GYRO_BIAS] + EARTH_RATE_ECEF_RADPS @ rotation
        resting_mps2 = (body.mean + step)[ACCEL_BIAS] - gravity_ecef_mps2(body.imu.position_ecef_m) @ rotation
        for part in (recent, newest):
            means = part[:, 1:].sum(axis=0) / part[:, 0].sum()
            if math.dist(means[:3], resting_radps) > _QUIET_RADPS or math.dist(means[3:], resting_mps2) > _QUIET_MPS2:
                return None

        if sigma_mps < _SEEN_SIGMA_MPS and speed_mps < _STILL_MPS:
            self.learn_shake()
        elif sigma_mps > _UNSEEN_MPS or self._shake_mps2() > self._calm_mps2:
            return None

        identity = np.eye(SIZE)
        bias_radps = newest[:, 1:4].sum(axis=0) / interval_s - EARTH_RATE_ECEF_RADPS @ rotation
        return Measurements.of(
            Kind.OTHER,
            widened(np.vstack([identity[VELOCITY], identity[GYRO_BIAS]]), transition),
            np.concatenate([-body.mean[VELOCITY], bias_radps - body.mean[GYRO_BIAS]]),
            np.repeat([_STILL_SIGMA_MPS**2, self._gyro_rad2ps / interval_s], 3),
            inflation=np.repeat([max(_QUIET_S / interval_s, 1.0), 1.0], 3),
            width=math.inf,
        )
