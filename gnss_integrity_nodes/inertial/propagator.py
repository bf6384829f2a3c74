"""Carries the estimator's last solution forward to the IMU's newest sample."""

import math
from collections import deque
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.geodesy import near_the_ground, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.front_end import LONGEST_BRIDGE_S
from gnss_integrity_nodes.inertial.increments import after, joined, last_rate_radps, start_of
from gnss_integrity_nodes.inertial.rotations import rotation_between
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import STANDARD_GRAVITY_MPS2, InertialState, advance, without_biases
from gnss_integrity_nodes.solution import Bound, Estimate, Protection, Status

LONGEST_AGE_S = 5.0  # the estimator speaks through outages too, so after this it has stopped

# Without an attitude from the estimator, odom runs on for this long; and for less without even its velocity.
_LONGEST_RECKONING_S, _LONGEST_UNAIDED_S = 120.0, 30.0
_WORST_AID_MPS, _LARGEST_DISAGREEMENT_MPS = 1.0, 3.0
_ASSUMED_RISK = 1e-7  # for a method that states none
_LEVELLING_S = 2.0
_JOIN_S = 1e-3
_JOLT_MPS, _HARDEST_BRAKING_MPS2, _HARDEST_CLIMB_MPS2 = 1.5, 12.0, 4.0
_FASTEST_MPS, _LARGEST_GYRO_BIAS_RADPS = 1e3, 1.0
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
        self._carried: tuple[_Epoch, InertialState] | None = None  # with its state at the end of the history
        self._is_bounded = False  # or else it is carried for odom's sake alone
        self._aided = GpsTime(0, 0.0)  # when its velocity last came from an estimate
        self._velocities: deque[tuple[GpsTime, Floats]] = deque(maxlen=250)  # the antenna's since then, in ECEF
        self._ahead: _Epoch | None = None  # one that the steps have not reached yet
        self._position_odom_m = np.zeros(3)
        self._rotation_odom_body: Floats | None = None
        self.trouble = "no estimate yet"  # why there is no pose, while there is none

    def add(self, steps: ImuIncrements) -> None:
        if not len(steps):
            return
        if steps.fault:
            self.interrupt(steps.fault)
            return
        if self._history and abs(start_of(steps) - self._history[-1].time) > _JOIN_S:
            self.interrupt("the IMU's samples have a break")
        self._history.append(steps)
        while steps.time - self._history[0].time > LONGEST_AGE_S:
            self._history.popleft()
        if self._carried:
            epoch, before = self._carried
            now = advance(before, corrected := epoch.corrected(steps))
            self._carry_on(epoch, now, corrected)
            if self._carried:
                self._follow_in_odom(before, now, epoch, float(steps.interval_s.sum()))
        self._catch_up()

    def correct(self, estimate: Estimate, protection: Protection) -> None:
        """Takes one epoch's results, however late. Without an attitude in them there is no pose until the next."""
        if protection.time != estimate.time:
            raise ValueError("the estimate and the protection level are of different epochs")
        if estimate.mode is None or protection.status is Status.NO_SOLUTION:
            self._drop(protection.reason or "the estimate has no position")
        elif np.isnan(estimate.orientation_enu_body_xyzw).all():
            self._drop(estimate.note or "the estimate has no attitude")
            self._aid(estimate)
        elif not _is_possible(estimate):
            self._drop("the estimate holds impossible values")
        else:
            self._ahead = _Epoch(estimate, protection, self._settings)
            if protection.status is not Status.AVAILABLE and self._carried:
                self._carried[0].withdraw(protection.status, protection.reason)
            self._catch_up()

    def move_antenna(self, settings: InertialSettings) -> None:
        """For a lever arm that has become known. It holds from the next epoch."""
        self._settings, self._arm_m = settings, np.array(settings.imu_lever_arm_m)
        self._drop("the IMU's lever arm has changed")

    def interrupt(self, reason: str) -> None:
        """No pose is to rest on the steps so far. The odom pose goes on later from where it stands."""
        self._history.clear()
        self._carried = None
        self._drop(reason)

    def pose(self, *, unbounded: bool = False) -> Pose | None:
        """None without a recent attitude from the estimator and sound steps ever since.

        An `unbounded` one outlasts the attitude, as through the estimator's restart. Only its motion is of use.
        """
        if not self._carried or self._rotation_odom_body is None or not (self._is_bounded or unbounded):
            return None
        (epoch, state), newest = self._carried, self._history[-1]
        rate_radps = last_rate_radps(epoch.corrected(newest))
        estimate, protection = epoch.aged(newest.time, state.moved(self._arm_m, rate_radps))
        if not self._is_bounded:
            protection = Protection(newest.time, Status.NO_SOLUTION, reason=self.trouble)
        position_odom_m = self._position_odom_m + self._rotation_odom_body @ self._arm_m
        age_s = newest.time - epoch.estimate.time
        return Pose(estimate, protection, age_s, rate_radps, position_odom_m, self._rotation_odom_body)

    def _drop(self, reason: str) -> None:
        self._ahead, self._is_bounded, self.trouble = None, False, reason

    def _carry_on(self, epoch: "_Epoch", state: InertialState, steps: ImuIncrements) -> None:
        age_s = steps.time - epoch.estimate.time
        if self._is_bounded and (trouble := epoch.trouble(state, age_s)):
            self._is_bounded, self.trouble = False, trouble
        runs_on = self._is_bounded or (
            age_s <= _LONGEST_RECKONING_S
            and steps.time - self._aided <= _LONGEST_UNAIDED_S
            and epoch.can_reach(state, age_s)
        )
        self._carried = (epoch, state) if runs_on else None
        if not self._is_bounded:
            self._velocities.append((steps.time, state.moved(self._arm_m, last_rate_radps(steps)).velocity_ecef_mps))

    def _aid(self, estimate: Estimate) -> None:
        """Holds the drift of an unbounded pose down with the velocity of an estimate that has no attitude."""
        is_sound = (np.abs(estimate.velocity_covariance_enu_m2ps2) < _WORST_AID_MPS**2).all()
        then = [velocity for time, velocity in self._velocities if abs(time - estimate.time) < LONGEST_BRIDGE_S / 3]
        if not (self._carried and is_sound and then and np.isfinite(estimate.velocity_enu_mps).all()):
            return
        epoch, state = self._carried
        error_mps = then[len(then) // 2] - epoch.rotation_enu_ecef.T @ estimate.velocity_enu_mps
        state = replace(state, velocity_ecef_mps=state.velocity_ecef_mps - error_mps)
        # The attitude may be gone because the IMU is at fault.
        self._carried = (epoch, state) if math.hypot(*error_mps) < _LARGEST_DISAGREEMENT_MPS else None
        self._aided = estimate.time
        self._velocities.clear()

    def _catch_up(self) -> None:
        """Until the steps reach a new epoch the last one is carried on, so that odom misses no motion."""
        epoch, history = self._ahead, self._history
        if epoch is None:
            return
        time = epoch.estimate.time
        if not history or history[-1].time - time < -_JOIN_S:
            self.trouble = "the IMU's samples are behind the estimate; check its link and imu_time_offset_s"
            return
        if start_of(history[0]) - time > _JOIN_S:
            self._drop("the estimate is older than the IMU's unbroken samples")
            return
        self._ahead = None
        steps = epoch.corrected(joined([part for part in history if part.time - time > -LONGEST_BRIDGE_S]))
        later = after(steps, time)
        rate_radps = last_rate_radps(steps.select(np.arange(min(len(steps) - len(later) + 1, len(steps)))))
        epoch.start = epoch.start.moved(-self._arm_m, rate_radps)
        state = advance(epoch.start, later)
        if trouble := epoch.trouble(state, history[-1].time - time):
            self._drop(trouble)
            return
        self._carried, self._is_bounded, self._aided = (epoch, state), True, time
        self._velocities.clear()
        if self._rotation_odom_body is None:
            self._rotation_odom_body = epoch.rotation_enu_ecef @ state.rotation_ecef_body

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
        levels_m = protection.horizontal_m, protection.vertical_m, protection.along_track_m, protection.cross_track_m
        if not (levels_m[0] > 0 and levels_m[1] > 0) or levels_m[0] == math.inf or min(levels_m) <= 0:
            self.withdraw(Status.UNAVAILABLE, "the epoch's protection level is impossible")
        self.rotation_enu_ecef = rotation = rotation_enu_ecef_at(estimate.position_ecef_m)
        rotation_enu_body = Rotation.from_quat(estimate.orientation_enu_body_xyzw).as_matrix()
        self.start = InertialState(  # the antenna's, until the steps tell how the IMU moves beside it
            estimate.position_ecef_m, rotation.T @ estimate.velocity_enu_mps, rotation.T @ rotation_enu_body
        )
        self._biases = np.nan_to_num([estimate.gyro_bias_body_radps, estimate.accel_bias_body_mps2])
        self._position_m = _largest_sigma(estimate.position_covariance_enu_m2)
        self._velocity_mps = _largest_sigma(estimate.velocity_covariance_enu_m2ps2)
        self._tilt_rad = _largest_sigma(estimate.orientation_covariance_enu_rad2[:2, :2])
        self._angle_rad = _largest_sigma(estimate.orientation_covariance_enu_rad2)

        # What can pull the position by so many of its sigmas can pull the velocity as far.
        risk = protection.integrity_risk if 0 < protection.integrity_risk < 0.5 else _ASSUMED_RISK
        horizontal_m = max(_largest_sigma(estimate.position_covariance_enu_m2[:2, :2]), 1e-3)
        self._sigmas = max(math.sqrt(-2 * math.log(risk)), protection.horizontal_m / horizontal_m)

    def withdraw(self, status: Status, reason: str) -> None:
        if self._protection.status is Status.AVAILABLE:
            self._protection = replace(self._protection, status=status, reason=reason)

    def trouble(self, state: InertialState, age_s: float) -> str:
        """Why this epoch bounds no such state, if so."""
        if age_s > LONGEST_AGE_S:
            return f"the last estimate is over {LONGEST_AGE_S:g} s old"
        if not self.can_reach(state, age_s):
            return "the IMU reads a motion that no vehicle makes; check its link and its mount"
        return ""

    def can_reach(self, state: InertialState, age_s: float) -> bool:
        """The estimator checks the IMU only at the next epoch, and a spike or a dead sensor must not wait for that."""
        east, north, up = self.rotation_enu_ecef @ (state.velocity_ecef_mps - self.start.velocity_ecef_mps)
        return bool(
            math.hypot(east, north) < _JOLT_MPS + _HARDEST_BRAKING_MPS2 * age_s
            and abs(up) < _JOLT_MPS + _HARDEST_CLIMB_MPS2 * age_s
        )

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
        within_limits = (
            protection.horizontal_m <= old.horizontal_alert_limit_m
            and protection.vertical_m <= old.vertical_alert_limit_m
        )
        if old.status is Status.AVAILABLE and not within_limits:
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


def _is_possible(estimate: Estimate) -> bool:
    """False for NaN too, except in the biases, which a method need not have."""
    covariances = (
        estimate.position_covariance_enu_m2,
        estimate.velocity_covariance_enu_m2ps2,
        estimate.orientation_covariance_enu_rad2,
    )
    return bool(
        near_the_ground(estimate.position_ecef_m)
        and math.hypot(*estimate.velocity_enu_mps) < _FASTEST_MPS
        and abs(math.hypot(*estimate.orientation_enu_body_xyzw) - 1) < 1e-3
        and all((np.abs(each) < 1e12).all() and (each.diagonal() > 0).all() for each in covariances)
        and not (np.abs(estimate.gyro_bias_body_radps) > _LARGEST_GYRO_BIAS_RADPS).any()
        and not (np.abs(estimate.accel_bias_body_mps2) > STANDARD_GRAVITY_MPS2).any()
    )


def _largest_sigma(covariance: Floats) -> float:
    return math.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0.0))


def _widened(covariance: Floats, largest_sigma: float, added_sigma: float) -> Floats:
    return covariance + added_sigma * (2 * largest_sigma + added_sigma) * np.eye(3)
