import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.pose import OtherPose, pose_protection
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.solution import UNCONFIRMED_YAW, Estimate, Mode, Protection, Solution, Status

TIME, ARM_M = GpsTime(2300, 1000.0), np.array([2.0, 0.0, 1.5])
NORTHWARDS = Rotation.from_euler("z", 90, degrees=True)
ESTIMATE = Estimate(
    TIME, "test", Mode.RTK_FIXED, np.ones(3), 0.02**2 * np.eye(3), np.array([0.0, 10, 0]), 0.02**2 * np.eye(3)
)
WITH_IMU = replace(
    ESTIMATE, orientation_enu_body_xyzw=NORTHWARDS.as_quat(), orientation_covariance_enu_rad2=0.005**2 * np.eye(3)
)
LEVEL = Protection(TIME, Status.AVAILABLE, 0.1, 0.2, 0.1, 0.1, math.pi / 2)
TRUE_M = -NORTHWARDS.apply(ARM_M)


def assess(offset_m, estimate=WITH_IMU, span_s=0.0, sigma_m=0.02, level=LEVEL, **limits):
    pose = OtherPose(TIME + span_s, np.asarray(offset_m), sigma_m**2 * np.eye(3), ARM_M)
    return pose_protection(Solution(estimate, level), pose, IntegritySettings(**limits))


@pytest.mark.parametrize("estimate", [WITH_IMU, ESTIMATE, replace(ESTIMATE, velocity_enu_mps=np.full(3, np.nan))])
def test_the_level_holds_and_a_true_pose_raises_no_alarm_whatever_the_vehicle_does(estimate):
    random = np.random.default_rng(0)

    def flat(length):
        return Rotation.from_euler("z", random.uniform(0, math.tau)).apply([length, 0, 0])

    for _ in range(200):
        span_s = random.uniform(-1, 1) ** 3
        yaw_rad = random.choice([-1, 1]) * (0.02 + abs(span_s)) if estimate is WITH_IMU else random.uniform(0, math.tau)
        antenna_m = flat(0.1) + (ESTIMATE.velocity_enu_mps + flat(0.09) + flat(10.0) * span_s / 2) * span_s
        true_m = antenna_m - (Rotation.from_euler("z", yaw_rad) * NORTHWARDS).apply(ARM_M)
        assert assess(true_m, estimate, span_s, sigma_m=0.0).status is not Status.ALARM
        error_m = flat(random.uniform(0, 5))
        found = assess(true_m + error_m, estimate, span_s)
        assert found.horizontal_m >= np.linalg.norm(error_m)
        assert found.cross_track_m >= abs(error_m[0])
        assert found.along_track_m >= abs(error_m[1])


def test_an_attitude_keeps_the_level_within_a_lane():
    assert assess(TRUE_M).horizontal_m < 0.2
    assert assess(TRUE_M, ESTIMATE).horizontal_m > 4  # the vehicle may be reversing
    assert assess(TRUE_M, replace(WITH_IMU, extras={UNCONFIRMED_YAW: 1.0})).horizontal_m > 4


@pytest.mark.parametrize(
    ("error_m", "options", "status"),
    [
        ((0, 1, 0), {}, Status.ALARM),
        ((0, 1, 0), {"sigma_m": 0.5}, Status.AVAILABLE),
        ((0, 1, 0), {"sigma_m": 0.5, "cross_track_alert_limit_m": 0.5}, Status.AVAILABLE),
        ((1, 0, 0), {"sigma_m": 0.5, "cross_track_alert_limit_m": 0.5}, Status.UNAVAILABLE),
        ((0, 0, 9), {}, Status.AVAILABLE),
        ((0, 0, 9), {"vertical_alert_limit_m": 20}, Status.ALARM),
        ((0, 0, 0), {"level": replace(LEVEL, status=Status.UNAVAILABLE)}, Status.UNAVAILABLE),
        ((math.nan, 0, 0), {}, Status.UNAVAILABLE),
    ],
)
def test_the_status(error_m, options, status):
    assert assess(TRUE_M + error_m, **options).status is status
