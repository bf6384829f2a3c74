"""A protection level for another localizer's pose, by the triangle inequality: it needs no model of that localizer."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.levels import track_axes
from gnss_integrity_nodes.integrity.separation import separation_levels
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.solution import UNCONFIRMED_YAW, Estimate, Protection, Solution, Status

# What a road vehicle can do.
_HARDEST_MPS2, _FASTEST_MPS, _FASTEST_TURN_RADPS, _STEEPEST_RAD = 12.0, 70.0, 1.0, 0.3


@dataclass(frozen=True, eq=False)
class OtherPose:
    """A point of the vehicle, where the other localizer has it."""

    time: GpsTime
    offset_enu_m: Floats  # from our antenna at our epoch
    covariance_enu_m2: Floats  # its own claim
    lever_arm_m: Floats  # the antenna from that point, along forward, left and up


def pose_protection(ours: Solution, pose: OtherPose, limits: IntegritySettings) -> Protection:
    """`ours` is a nearby epoch. The pose's own heading is under test too, so it is not used."""
    estimate, level, span_s = ours.estimate, ours.protection, pose.time - ours.estimate.time
    claimed_sigmas = math.sqrt(-2 * math.log(limits.integrity_risk))
    sigmas = max(claimed_sigmas, _pull_sigmas(ours))
    travel_m, travel_error_m = _travel(estimate, span_s, sigmas)
    arm_enu_m, arm_error_m, arm_height_error_m = _arm(estimate, pose.lever_arm_m, span_s, sigmas)
    apart_m = pose.offset_enu_m - (travel_m - arm_enu_m)
    added_m, distance_m = travel_error_m + arm_error_m, math.hypot(*apart_m[:2])
    vertical_m = level.vertical_m + travel_error_m + arm_height_error_m
    along_m, across_m = distance_m, distance_m
    if math.isfinite(level.track_yaw_enu_rad):
        along_m, across_m, _ = np.abs(track_axes(level.track_yaw_enu_rad) @ apart_m)
    bounded = replace(
        level,
        time=pose.time,
        horizontal_m=distance_m + level.horizontal_m + added_m,
        vertical_m=abs(apart_m[2]) + vertical_m,
        along_track_m=along_m + level.along_track_m + added_m,
        cross_track_m=across_m + level.cross_track_m + added_m,
        test_statistic=distance_m,
        test_threshold=level.horizontal_m + added_m + claimed_sigmas * _sigma(pose.covariance_enu_m2[:2, :2]),
    )
    if level.status is not Status.AVAILABLE:
        return replace(bounded, status=Status.UNAVAILABLE, reason=f"GNSS is {level.status}: {level.reason}")
    if distance_m > bounded.test_threshold:
        reason = (
            f"the pose is {distance_m:.1f} m from GNSS, and both can be right only to {bounded.test_threshold:.1f} m"
        )
        return replace(bounded, status=Status.ALARM, reason=reason)
    height_threshold_m = vertical_m + claimed_sigmas * _sigma(pose.covariance_enu_m2[2:, 2:])
    if math.isfinite(limits.vertical_alert_limit_m) and abs(apart_m[2]) > height_threshold_m:  # many poses are flat
        return replace(bounded, status=Status.ALARM, reason=f"the pose's height is {abs(apart_m[2]):.1f} m from GNSS")
    reason = limits.exceeded(bounded) if 0 < bounded.horizontal_m < math.inf else "no protection level can be computed"
    return replace(bounded, status=Status.UNAVAILABLE, reason=reason) if reason else bounded


def _pull_sigmas(ours: Solution) -> float:
    """What can pull the position by so many of its sigmas can pull the velocity and the heading as far.

    Those two are the float solution's, so under RTK it is that solution's level which counts.
    """
    estimate, level_m = ours.estimate, ours.protection.horizontal_m
    covariance_m2, floats = estimate.position_covariance_enu_m2, estimate.hypotheses.without_fix()
    if floats is not estimate.hypotheses:
        risk, covariance_m2 = ours.protection.integrity_risk, floats.covariance_enu_m2[0]
        level_m = separation_levels(floats, risk, estimate.false_alarm_rate, 0.0).horizontal_m
    return level_m / max(_sigma(covariance_m2[:2, :2]), 1e-3) if level_m > 0 else math.inf


def _travel(estimate: Estimate, span_s: float, sigmas: float) -> tuple[Floats, float]:
    """The antenna's motion from the epoch to the pose's instant, and a bound on its error."""
    error_mps = sigmas * _sigma(estimate.velocity_covariance_enu_m2ps2) + _HARDEST_MPS2 * abs(span_s) / 2
    if error_mps < _FASTEST_MPS and math.hypot(*estimate.velocity_enu_mps) < 2 * _FASTEST_MPS:
        return estimate.velocity_enu_mps * span_s, error_mps * abs(span_s)
    return np.zeros(3), _FASTEST_MPS * abs(span_s)


def _arm(estimate: Estimate, arm_m: Floats, span_s: float, sigmas: float) -> tuple[Floats, float, float]:
    """The lever arm in ENU, and bounds on its horizontal and vertical error.

    With no attitude, it may point anywhere round the antenna: the course is no heading, as a vehicle may reverse.
    """
    length_m, reach_m = math.hypot(*arm_m), math.hypot(*arm_m[:2])
    tilt_m = length_m * _STEEPEST_RAD
    turn_rad = sigmas * _sigma(estimate.orientation_covariance_enu_rad2) + _FASTEST_TURN_RADPS * abs(span_s)
    quaternion = estimate.orientation_enu_body_xyzw
    has_attitude = abs(math.hypot(*quaternion) - 1) < 1e-3 and UNCONFIRMED_YAW not in estimate.extras
    if has_attitude and length_m * turn_rad < reach_m + tilt_m:
        return Rotation.from_quat(quaternion).as_matrix() @ arm_m, length_m * turn_rad, length_m * turn_rad
    return np.array([0.0, 0.0, arm_m[2]]), reach_m + abs(arm_m[2]) * _STEEPEST_RAD, tilt_m


def _sigma(covariance: Floats) -> float:
    """The largest. Infinite when it is not known."""
    if not (np.abs(covariance) < 1e30).all():
        return math.inf
    return math.sqrt(max(np.linalg.eigvalsh(covariance)[-1], 0.0))
