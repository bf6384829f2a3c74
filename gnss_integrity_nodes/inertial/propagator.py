"""Carries the estimator's last solution forward to the IMU's newest sample."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.increments import after, joined, last_rate_radps, start_of
from gnss_integrity_nodes.inertial.rotations import rotation_between
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import STANDARD_GRAVITY_MPS2, InertialState, advance, without_biases
from gnss_integrity_nodes.solution import Bound, Estimate, Protection, Status

LONGEST_AGE_S = 5.0  # the estimator speaks through outages too, so after this it has stopped

_ASSUMED_RISK = 1e-7  # for a method that states none
_LEVELLING_S = 2.0
_JOIN_S = 1e-3
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Pose:
    """The antenna at the newest sample. `estimate` jumps with each correction, and the odom pose never does."""

    estimate: Estimate
    protection: Protection
    age_s: float  # since the epoch
    rate_body_radps: Floats
    position_odom_m: Floats
    rotation_odom_body: Floats


class Propagator:
    """The odom frame is level, and starts at the first pose with the axes of east, north and up."""

    def __init__(self, settings: InertialSettings) -> None:
        self._settings, self._arm_m = settings, np.array(settings.imu_lever_arm_m)
        self._history: deque[ImuIncrements] = deque()  # consecutive, and free of faults
        self._epoch: _Epoch | None = None
        self._state: InertialState | None = None  # at the end of the history
        self._position_odom_m = np.zeros(3)
        self._rotation_odom_body: Floats | None = None

    def add(self, steps: ImuIncrements) -> None:
        if not len(steps):
            return
        broken = self._history and abs(start_of(steps) - self._history[-1].time) > _JOIN_S
        if steps.fault or broken:
            self._history.clear()
            self._epoch = self._state = None
        if steps.fault:
            return
        self._history.append(steps)
        while steps.time - self._history[0].time > LONGEST_AGE_S:
            self._history.popleft()
        if self._epoch and steps.time - self._epoch.estimate.time > LONGEST_AGE_S:
            self._epoch = self._state = None
        if self._epoch and self._state:
            before, self._state = self._state, advance(self._state, self._epoch.corrected(steps))
            self._follow_in_odom(before, self._state, self._epoch, float(steps.interval_s.sum()))
        elif self._epoch:
            self._catch_up(self._epoch)

    def correct(self, estimate: Estimate, protection: Protection) -> None:
        """Takes one epoch's results, however late. Without an attitude in them there is no pose until the next."""
        if protection.time != estimate.time:
            raise ValueError("the estimate and the protection level are of different epochs")
        needed = (
            estimate.position_ecef_m,
            estimate.position_covariance_enu_m2,
            estimate.velocity_enu_mps,
            estimate.velocity_covariance_enu_m2ps2,
            estimate.orientation_enu_body_xyzw,
            estimate.orientation_covariance_enu_rad2,
        )
        self._epoch = self._state = None
        if estimate.mode is not None and all(np.isfinite(values).all() for values in needed):
            self._epoch = _Epoch(estimate, protection, self._settings)
            self._catch_up(self._epoch)

    def pose(self) -> Pose | None:
        """None without a recent attitude from the estimator and sound steps ever since."""
        if not (self._epoch and self._state) or self._rotation_odom_body is None:
            return None
        newest = self._history[-1]
        rate_radps = last_rate_radps(self._epoch.corrected(newest))
        estimate, protection = self._epoch.aged(newest.time, self._state.moved(self._arm_m, rate_radps))
        position_odom_m = self._position_odom_m + self._rotation_odom_body @ self._arm_m
        age_s = newest.time - self._epoch.estimate.time
        return Pose(estimate, protection, age_s, rate_radps, position_odom_m, self._rotation_odom_body)

    def _catch_up(self, epoch: "_Epoch") -> None:
        time, history = epoch.estimate.time, self._history
        if not history or history[-1].time - time < -_JOIN_S or start_of(history[0]) - time > _JOIN_S:
            return
        steps = epoch.corrected(joined(list(history)))
        later = after(steps, time)
        rate_radps = last_rate_radps(steps.select(np.arange(min(len(steps) - len(later) + 1, len(steps)))))
        self._state = advance(epoch.antenna.moved(-self._arm_m, rate_radps), later)
        if self._rotation_odom_body is None:
            self._rotation_odom_body = epoch.rotation_enu_ecef @ self._state.rotation_ecef_body

    def _follow_in_odom(self, before: InertialState, now: InertialState, epoch: "_Epoch", interval_s: float) -> None:
        """Repeats the step's motion, and eases out the tilt that corrections have left."""
        assert self._rotation_odom_body is not None
        rotation_odom_ecef = self._rotation_odom_body @ before.rotation_ecef_body.T
        self._position_odom_m = self._position_odom_m + rotation_odom_ecef @ (
            now.position_ecef_m - before.position_ecef_m
        )
        up_odom = rotation_odom_ecef @ epoch.rotation_enu_ecef[2]
        share = min(interval_s / _LEVELLING_S, 1.0)
        easing = rotation_between(up_odom, (1 - share) * up_odom + share * _UP)
        rotation = easing @ rotation_odom_ecef @ now.rotation_ecef_body
        self._rotation_odom_body = 1.5 * rotation - 0.5 * rotation @ rotation.T @ rotation  # stays orthonormal


class _Epoch:
    """One solution, and how its uncertainty grows. Sigmas add, as their correlations are not known."""

    def __init__(self, estimate: Estimate, protection: Protection, settings: InertialSettings) -> None:
        self.estimate, self._protection, self._settings = estimate, protection, settings
        self.rotation_enu_ecef = rotation = rotation_enu_ecef_at(estimate.position_ecef_m)
        rotation_enu_body = Rotation.from_quat(estimate.orientation_enu_body_xyzw).as_matrix()
        self.antenna = InertialState(
            estimate.position_ecef_m, rotation.T @ estimate.velocity_enu_mps, rotation.T @ rotation_enu_body
        )
        self._biases = np.nan_to_num([estimate.gyro_bias_body_radps, estimate.accel_bias_body_mps2])
        self._position_m = _largest_sigma(estimate.position_covariance_enu_m2)
        self._velocity_mps = _largest_sigma(estimate.velocity_covariance_enu_m2ps2)
        self._tilt_rad = _largest_sigma(estimate.orientation_covariance_enu_rad2[:2, :2])
        self._angle_rad = _largest_sigma(estimate.orientation_covariance_enu_rad2)

        # What can pull the position by so many of its sigmas can pull the velocity as far.
        risk = protection.integrity_risk if protection.integrity_risk > 0 else _ASSUMED_RISK
        horizontal_m = max(_largest_sigma(estimate.position_covariance_enu_m2[:2, :2]), 1e-3)
        self._sigmas = max(math.sqrt(-2 * math.log(risk)), protection.horizontal_m / horizontal_m)

    def corrected(self, steps: ImuIncrements) -> ImuIncrements:
        return without_biases(steps, self._biases[0], self._biases[1])

    def aged(self, time: GpsTime, antenna: InertialState) -> tuple[Estimate, Protection]:
        age_s = max(time - self.estimate.time, 0.0)
        moved_m, sped_mps, turned_rad = self._growth(age_s)
        rotation = self.rotation_enu_ecef
        estimate = replace(
            self.estimate,
            time=time,
            position_ecef_m=antenna.position_ecef_m,
            velocity_enu_mps=rotation @ antenna.velocity_ecef_mps,
            orientation_enu_body_xyzw=Rotation.from_matrix(rotation @ antenna.rotation_ecef_body).as_quat(),
            position_covariance_enu_m2=_widened(self.estimate.position_covariance_enu_m2, self._position_m, moved_m),
            velocity_covariance_enu_m2ps2=_widened(
                self.estimate.velocity_covariance_enu_m2ps2, self._velocity_mps, sped_mps
            ),
            orientation_covariance_enu_rad2=_widened(
                self.estimate.orientation_covariance_enu_rad2, self._angle_rad, turned_rad
            ),
            bound=Bound.NONE,  # the epoch's signals and hypotheses do not bound this position
        )
        old, growth_m = self._protection, self._sigmas * moved_m
        protection = replace(
            old,
            time=time,
            horizontal_m=old.horizontal_m + growth_m,
            vertical_m=old.vertical_m + growth_m,
            along_track_m=old.along_track_m + growth_m,
            cross_track_m=old.cross_track_m + growth_m,
        )
        too_large = (
            protection.horizontal_m > old.horizontal_alert_limit_m or protection.vertical_m > old.vertical_alert_limit_m
        )
        if old.status is Status.AVAILABLE and too_large:
            reason = f"the protection level has outgrown the alert limit, {age_s:.1f} s after the last epoch"
            protection = replace(protection, status=Status.UNAVAILABLE, reason=reason)
        return estimate, protection

    def _growth(self, age_s: float) -> tuple[float, float, float]:
        """Sigmas of the change of the position, velocity and attitude errors. The biases count as not yet learnt."""
        settings, gravity_mps2 = self._settings, STANDARD_GRAVITY_MPS2
        turned_rad = settings.imu_gyro_bias_radps * age_s + settings.imu_gyro_noise_rad_per_sqrt_s * math.sqrt(age_s)
        manoeuvre_mps2 = gravity_mps2 / 2
        accel_mps2 = settings.imu_accel_bias_mps2 + gravity_mps2 * (self._tilt_rad + turned_rad / 2)
        accel_mps2 += manoeuvre_mps2 * (self._angle_rad + settings.imu_scale_error)
        walk_mps = settings.imu_accel_noise_mps_per_sqrt_s * math.sqrt(age_s)
        moved_m = (self._velocity_mps + accel_mps2 * age_s / 2 + walk_mps / math.sqrt(3)) * age_s
        swung_m = math.hypot(*settings.imu_lever_arm_m) * self._angle_rad * min(age_s, 2.0)  # at 1 rad/s
        return moved_m + swung_m, accel_mps2 * age_s + walk_mps, turned_rad


def _largest_sigma(covariance: Floats) -> float:
    return math.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0.0))


def _widened(covariance: Floats, largest_sigma: float, added_sigma: float) -> Floats:
    return covariance + added_sigma * (2 * largest_sigma + added_sigma) * np.eye(3)
