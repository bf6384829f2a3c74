"""From the antenna's estimate to the pose and twist of the vehicle's own frame."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.inertial.alignment import FORWARD_MPS
from gnss_integrity_nodes.inertial.rotations import yaw_of
from gnss_integrity_nodes.solution import YAW, YAW_SIGMA, Estimate

UNKNOWN_YAW_VARIANCE_RAD2 = math.pi**2 / 3  # of a uniform angle
UNKNOWN_VARIANCE = 1e6

_SLOWEST_MPS = 1.0  # below this, or below four sigmas, the velocity says too little of the heading
_FASTEST_MPS = 1e3
_SIDESLIP_RAD = 0.02
_TILT_RAD = 0.1  # a street's slope, which is not estimated without an IMU
_TURN_RADIUS_M = 5.0  # the tightest
_FASTEST_TURN_RADPS = 0.5
_YAW_ACCELERATION_RADPS2 = 0.2
_LONGEST_STEP_S = 2.5
_LARGEST_YAW_SIGMA_RAD = 0.7


@dataclass(frozen=True, eq=False)
class VehicleState:
    """Covariances are ROS's: three linear axes, then three angular ones."""

    offset_enu_m: Floats  # from the antenna to the vehicle's origin
    rotation_enu_body: Floats
    pose_covariance_enu: Floats
    velocity_body_mps: Floats
    yaw_rate_radps: float
    twist_covariance_body: Floats


class Vehicle:
    """Without an attitude the vehicle is taken to be level, and without a heading either, to drive forwards."""

    def __init__(self, lever_arm_m: Floats) -> None:
        self._arm_m = lever_arm_m
        self._previous: Estimate | None = None
        self._bearing: tuple[float, float] | None = None  # the last epoch's measured direction, and its variance
        self._yaw_rad, self._yaw_sigma_rad = 0.0, math.inf
        self._knows_front = False  # the yaw has been followed since two antennas gave it

    def move_antenna(self, lever_arm_m: Floats) -> None:
        self._arm_m = lever_arm_m

    def update(self, estimate: Estimate) -> VehicleState:
        """The estimate must have a position."""
        step_s = estimate.time - self._previous.time if self._previous else math.inf
        self._previous = estimate
        if not 0 < step_s <= _LONGEST_STEP_S:
            self._bearing, self._yaw_sigma_rad = None, math.inf
        attitude, heading = _attitude(estimate), _heading(estimate)
        course, speed_mps = self._forward_course(estimate, heading)
        bearing = (course or heading) if attitude is None else (yaw_of(attitude), 0.0)
        rate_radps, rate_variance = self._yaw_rate(estimate, bearing, step_s)
        if attitude is not None:
            rotation, angle_covariance = attitude, estimate.orientation_covariance_enu_rad2
        else:
            self._follow_course(estimate, course, speed_mps, rate_radps, rate_variance, step_s)
            if heading and not (course and self._yaw_sigma_rad**2 < heading[1]):
                self._yaw_rad, self._yaw_sigma_rad = heading[0], math.sqrt(heading[1])
            rotation = Rotation.from_rotvec([0.0, 0.0, self._yaw_rad]).as_matrix()
            angle_covariance = np.diag(
                [_TILT_RAD**2, _TILT_RAD**2, min(self._yaw_sigma_rad**2, UNKNOWN_YAW_VARIANCE_RAD2)]
            )
        heading_known = attitude is not None or math.isfinite(self._yaw_sigma_rad)
        self._knows_front = attitude is None and heading_known and (self._knows_front or heading is not None)
        offset_m, pose_covariance = self._pose(estimate, rotation, angle_covariance, heading_known)
        velocity_mps, twist_covariance = self._twist(estimate, rotation, rate_radps, rate_variance, heading_known)
        return VehicleState(offset_m, rotation, pose_covariance, velocity_mps, rate_radps, twist_covariance)

    def _forward_course(
        self, estimate: Estimate, heading: tuple[float, float] | None
    ) -> tuple[tuple[float, float] | None, float]:
        """The course, turned round in reverse, and the speed, which is then negative."""
        course, speed_mps = _course(estimate), math.hypot(*estimate.velocity_enu_mps[:2])
        is_held = self._knows_front and math.isfinite(self._yaw_sigma_rad) and speed_mps < FORWARD_MPS
        if course and (heading or is_held) and math.cos(course[0] - (heading[0] if heading else self._yaw_rad)) < 0:
            return (course[0] + math.pi, course[1]), -speed_mps
        return course, speed_mps

    def _yaw_rate(self, estimate: Estimate, bearing: tuple[float, float] | None, step_s: float) -> tuple[float, float]:
        before, self._bearing = self._bearing, bearing
        if bearing is None or before is None:
            return 0.0, 1e-4 if estimate.standstill else _FASTEST_TURN_RADPS**2
        variance = (bearing[1] + before[1]) / step_s**2 + (_YAW_ACCELERATION_RADPS2 * step_s / 2) ** 2
        if variance > _FASTEST_TURN_RADPS**2:
            return 0.0, _FASTEST_TURN_RADPS**2
        return math.remainder(bearing[0] - before[0], math.tau) / step_s, variance

    def _follow_course(
        self,
        estimate: Estimate,
        course: tuple[float, float] | None,
        speed_mps: float,
        rate_radps: float,
        rate_variance: float,
        step_s: float,
    ) -> None:
        if course is not None:
            # In a turn, an antenna ahead of the rear axle moves towards the inside of the vehicle's heading.
            lead_s = self._arm_m[0] / speed_mps
            self._yaw_rad = course[0] - math.asin(min(max(rate_radps * lead_s, -1.0), 1.0))
            self._yaw_sigma_rad = math.sqrt(course[1] + _SIDESLIP_RAD**2 + lead_s**2 * rate_variance)
        elif not estimate.standstill:
            self._yaw_sigma_rad += speed_mps * step_s / _TURN_RADIUS_M
        if not self._yaw_sigma_rad <= _LARGEST_YAW_SIGMA_RAD:
            self._yaw_sigma_rad = math.inf

    def _pose(
        self, estimate: Estimate, rotation: Floats, angle_covariance: Floats, heading_known: bool
    ) -> tuple[Floats, Floats]:
        offset_m = -rotation @ self._arm_m
        covariance = np.zeros((6, 6))
        covariance[:3, :3], covariance[3:, 3:] = estimate.position_covariance_enu_m2, angle_covariance
        if not heading_known:  # the vehicle's origin is anywhere on a circle round the antenna
            covariance[:3, :3] += (offset_m[:2] @ offset_m[:2]) * np.diag([0.5, 0.5, _TILT_RAD**2])
            offset_m[:2] = 0.0
        jacobian = np.eye(6)
        jacobian[:3, 3:] = np.cross(np.eye(3), offset_m).T
        return offset_m, jacobian @ covariance @ jacobian.T

    def _twist(
        self, estimate: Estimate, rotation: Floats, rate_radps: float, rate_variance: float, heading_known: bool
    ) -> tuple[Floats, Floats]:
        covariance = np.diag([UNKNOWN_VARIANCE] * 5 + [rate_variance])
        velocity_enu_mps, velocity_covariance = estimate.velocity_enu_mps, estimate.velocity_covariance_enu_m2ps2
        if not (math.hypot(*velocity_enu_mps) < _FASTEST_MPS and np.abs(velocity_covariance).max() < UNKNOWN_VARIANCE):
            return np.zeros(3), covariance
        swing_m = np.cross([0.0, 0.0, 1.0], self._arm_m)
        velocity_mps = rotation.T @ velocity_enu_mps - rate_radps * swing_m
        covariance[:3, :3] = rotation.T @ velocity_covariance @ rotation + rate_variance * np.outer(swing_m, swing_m)
        speed2 = float(velocity_mps[:2] @ velocity_mps[:2])
        if not heading_known:
            covariance[:3, :3] += speed2 * np.diag([1.0, 1.0, 0.0])
            velocity_mps[:2] = 0.0
        elif _attitude(estimate) is None:
            covariance[:3, :3] += speed2 * np.diag([0.0, self._yaw_sigma_rad**2, _TILT_RAD**2])
        return velocity_mps, covariance


def _attitude(estimate: Estimate) -> Floats | None:
    quaternion = estimate.orientation_enu_body_xyzw
    if abs(np.linalg.norm(quaternion) - 1) < 1e-3 and np.isfinite(estimate.orientation_covariance_enu_rad2).all():
        return np.array(Rotation.from_quat(quaternion).as_matrix())
    return None


def _heading(estimate: Estimate) -> tuple[float, float] | None:
    """The yaw that two antennas give, and its variance."""
    yaw_rad, sigma_rad = estimate.extras.get(YAW, math.nan), estimate.extras.get(YAW_SIGMA, math.nan)
    return (yaw_rad, sigma_rad**2) if abs(yaw_rad) <= math.tau and 0 < sigma_rad <= _LARGEST_YAW_SIGMA_RAD else None


def _course(estimate: Estimate) -> tuple[float, float] | None:
    """The antenna's direction of travel and its variance, when it moves fast enough to tell."""
    east_mps, north_mps = estimate.velocity_enu_mps[:2]
    speed_mps = math.hypot(east_mps, north_mps)
    if estimate.standstill or not _SLOWEST_MPS <= speed_mps < _FASTEST_MPS:
        return None
    across = np.array([-north_mps, east_mps]) / speed_mps**2
    variance = float(across @ estimate.velocity_covariance_enu_m2ps2[:2, :2] @ across)
    return (math.atan2(north_mps, east_mps), variance) if 0 <= variance <= 0.25**2 else None
