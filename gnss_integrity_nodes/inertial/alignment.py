"""Levelling and heading: the attitude and biases with which the IMU best explains the recent GNSS velocities.

One least-squares fit serves a start at rest and one in motion. Gravity gives the level, and any change of velocity the
heading. A road vehicle at speed also points where it goes.
"""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.inertial.increments import joined, last_rate_radps
from gnss_integrity_nodes.inertial.rotations import chained, rotation_between, rotation_by, skew, turned
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import STANDARD_GRAVITY_MPS2, without_biases

_SPACING_S = 0.7  # of the velocities that are kept, as closer ones share their errors
_WINDOW_S = 15.0
_FEWEST_VELOCITIES = 4
_VELOCITY_FLOOR_MPS = 0.05
FORWARD_MPS = 5.0  # a car that is faster is not reversing
_MOUNTING_RAD = math.radians(5)
_LARGEST_YAW_SIGMA_RAD = math.radians(8)
_ANY_ANGLE_RAD = math.pi / math.sqrt(3)
_WORST_MEAN_SQUARE = 2.5
_RIVAL_COST = 25.0  # by which any other heading must fit worse
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class GnssVelocity:
    """The antenna's, from GNSS."""

    enu_mps: Floats
    covariance_enu_m2ps2: Floats


@dataclass(frozen=True, eq=False)
class Attitude:
    rotation_enu_body: Floats
    gyro_bias_body_radps: Floats
    accel_bias_body_mps2: Floats
    covariance: Floats  # of the small turn in ENU that corrects the rotation, then of the gyro and accel biases
    heading_known: bool = False  # otherwise it is only levelled


@dataclass(frozen=True, eq=False)
class _Node:
    since_last: ImuIncrements  # as one step
    rate_body_radps: Floats
    velocity: GnssVelocity


@dataclass(frozen=True, eq=False)
class _Fit:
    attitude: Attitude
    cost: float
    misfit_sigmas: Floats  # of each velocity


class Alignment:
    def __init__(self, settings: InertialSettings, road_vehicle: bool) -> None:
        self._settings, self._road_vehicle = settings, road_vehicle
        self._nodes: deque[_Node] = deque()
        self._pending: list[ImuIncrements] = []
        self._pending_s = 0.0

    def add(self, steps: ImuIncrements, velocity: GnssVelocity | None) -> None:
        """The steps since the last call, and the velocity at their end if there is one."""
        self._pending.append(steps)
        self._pending_s += float(steps.interval_s.sum())
        if steps.fault or self._pending_s > _WINDOW_S / 3:
            self._nodes.clear()
            self._pending, self._pending_s = [], 0.0
        elif velocity is not None and len(steps) and (self._pending_s >= _SPACING_S or not self._nodes):
            self._nodes.append(_Node(_as_one_step(joined(self._pending)), last_rate_radps(steps), velocity))
            self._pending, self._pending_s = [], 0.0
            while steps.time - self._nodes[0].since_last.time > _WINDOW_S:
                self._nodes.popleft()

    def attitude(self) -> Attitude | None:
        """At the end of the last steps. None between the velocities that are kept, and when IMU and GNSS disagree."""
        if self._pending or len(self._nodes) < _FEWEST_VELOCITIES:
            return None
        problem = _Problem(list(self._nodes), self._settings, self._road_vehicle)
        used = np.ones(len(self._nodes), bool)
        turns = rotation_by(np.arange(4 if problem.moves else 1)[:, None] * _UP * math.pi / 2)
        fits = [problem.fit(turn @ problem.level, used) for turn in turns]
        best = min(fits, key=lambda fit: fit.cost)
        while not (mean_square := best.cost / (3 * used.sum() - 6)) <= _WORST_MEAN_SQUARE:
            used[np.argmax(best.misfit_sigmas * used)] = False  # a reflection spoils a velocity now and then
            if used.sum() < max(0.8 * len(used), _FEWEST_VELOCITIES):
                return None
            best = problem.fit(best.attitude.rotation_enu_body, used)
        if not used.all():
            fits = [problem.fit(fit.attitude.rotation_enu_body, used) for fit in fits]

        covariance = best.attitude.covariance * max(mean_square, 1.0)
        rivals = [fit for fit in fits if _angle_rad(fit.attitude, best.attitude) > 3 * _LARGEST_YAW_SIGMA_RAD]
        known = (
            problem.moves
            and covariance[2, 2] < _LARGEST_YAW_SIGMA_RAD**2
            and all(fit.cost > best.cost + _RIVAL_COST for fit in rivals)
        )
        if not known:
            covariance[2, 2] = max(covariance[2, 2], _ANY_ANGLE_RAD**2)
        return replace(best.attitude, covariance=covariance, heading_known=bool(known))


class _Problem:
    """The unknowns are the attitude, the gyro and accelerometer biases and the IMU's velocity, all at the last node."""

    def __init__(self, nodes: list[_Node], settings: InertialSettings, road_vehicle: bool) -> None:
        self._steps = joined([node.since_last for node in nodes[1:]])
        self._measured_mps = np.array([node.velocity.enu_mps for node in nodes])
        self._swing_body_mps = np.cross([node.rate_body_radps for node in nodes], settings.imu_lever_arm_m)
        self._age_s = _to_the_end(self._steps.interval_s)
        # The floors stand for the Earth's rotation and for local gravity, which the fit leaves out.
        gyro_radps, accel_mps2 = max(settings.imu_gyro_bias_radps, 1e-4), max(settings.imu_accel_bias_mps2, 0.03)
        self._prior_sigmas = np.repeat([_ANY_ANGLE_RAD, gyro_radps, accel_mps2, 1e3], 3)

        less_s, more_s = np.minimum.outer(self._age_s, self._age_s), np.maximum.outer(self._age_s, self._age_s)
        tilting = (STANDARD_GRAVITY_MPS2 * settings.imu_gyro_noise_rad_per_sqrt_s) ** 2
        walk = settings.imu_accel_noise_mps_per_sqrt_s**2 * less_s + tilting * less_s**2 * (3 * more_s - less_s) / 6
        self._noise = np.kron(walk + _VELOCITY_FLOOR_MPS**2 * np.eye(len(nodes)), np.eye(3))
        for index, node in enumerate(nodes):
            self._noise[3 * index : 3 * index + 3, 3 * index : 3 * index + 3] += node.velocity.covariance_enu_m2ps2

        speed_mps = math.hypot(*self._measured_mps[-1, :2])
        self._course_sigma_rad = math.inf
        if road_vehicle and speed_mps > FORWARD_MPS:
            self._course_sigma_rad = math.sqrt(_MOUNTING_RAD**2 + np.trace(self._noise[-3:-1, -3:-1]) / speed_mps**2)
        self.moves = bool(np.ptp(self._measured_mps[:, :2], axis=0).max() > 0.5 or self._course_sigma_rad < math.inf)
        self.level = rotation_between(self._steps.delta_velocity_body_mps[-3:].sum(axis=0), _UP)

    def fit(self, rotation: Floats, used: Bools) -> _Fit:
        """Gauss-Newton from that attitude. Its prior only damps the steps, and bounds a variance that has no data."""
        rows = np.repeat(used, 3)
        whitening = np.linalg.inv(np.linalg.cholesky(self._noise[np.ix_(rows, rows)]))
        state = np.concatenate([np.zeros(9), self._measured_mps[-1]])
        for _ in range(8):
            misfit_mps, jacobian = self._linearised(rotation, state)
            course_misfit, course_row = self._course(rotation, state[9:])
            design = np.vstack([whitening @ jacobian[rows], course_row, np.diag(1 / self._prior_sigmas)])
            misfit = np.concatenate([whitening @ misfit_mps[rows], [course_misfit], -state / self._prior_sigmas])
            covariance = np.linalg.inv(design.T @ design)
            step = covariance @ (design.T @ misfit)
            rotation = rotation_by(step[:3]) @ rotation
            state[3:] += step[3:]
            if np.linalg.norm(design @ step) < 0.1:
                break
        sigmas = np.linalg.norm((misfit_mps / np.sqrt(np.diag(self._noise))).reshape(-1, 3), axis=1)
        return _Fit(Attitude(rotation, state[3:6], state[6:9], covariance[:9, :9]), float(misfit @ misfit), sigmas)

    def _linearised(self, rotation: Floats, state: Floats) -> tuple[Floats, Floats]:
        """Each node's velocity less that which the IMU gives when run back from the last node, and its Jacobian."""
        steps = without_biases(self._steps, state[3:6], state[6:9])
        rotations = chained(rotation, -steps.delta_angle_body_rad[::-1])[::-1]
        pushes_mps = turned(rotations[:-1], steps.delta_velocity_body_mps)
        spans_s = (rotations[:-1] + rotations[1:]) / 2 * steps.interval_s[:, None, None]
        falling_mps = STANDARD_GRAVITY_MPS2 * self._age_s[:, None] * _UP
        swing_mps = turned(rotations, self._swing_body_mps)
        modelled_mps = state[9:] - _to_the_end(pushes_mps) + falling_mps + swing_mps
        blocks = (
            skew(_to_the_end(pushes_mps) - swing_mps),
            _to_the_end(skew(pushes_mps) @ (_to_the_end(spans_s)[1:] + spans_s / 2)),
            _to_the_end(spans_s),
            np.broadcast_to(np.eye(3), rotations.shape),
        )
        return (self._measured_mps - modelled_mps).ravel(), np.concatenate(blocks, axis=2).reshape(-1, 12)

    def _course(self, rotation: Floats, velocity_mps: Floats) -> tuple[float, Floats]:
        slip_rad = math.atan2(velocity_mps[1], velocity_mps[0]) - math.atan2(rotation[1, 0], rotation[0, 0])
        return math.remainder(slip_rad, math.tau) / self._course_sigma_rad, np.eye(12)[2] / self._course_sigma_rad


def _to_the_end(values: Floats) -> Floats:
    """For each node, the sum over the steps that follow it."""
    return np.concatenate([np.cumsum(values[::-1], axis=0)[::-1], np.zeros_like(values[:1])])


def _as_one_step(steps: ImuIncrements) -> ImuIncrements:
    rotations = chained(np.eye(3), steps.delta_angle_body_rad)
    velocity_mps = turned(rotations[:-1], steps.delta_velocity_body_mps).sum(axis=0, keepdims=True)
    angle_rad = Rotation.from_matrix(rotations[-1:]).as_rotvec()
    return ImuIncrements(steps.time, steps.interval_s.sum(keepdims=True), angle_rad, velocity_mps)


def _angle_rad(one: Attitude, other: Attitude) -> float:
    return math.acos(np.clip((np.trace(one.rotation_enu_body.T @ other.rotation_enu_body) - 1) / 2, -1, 1))
