import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation


def error_rad(attitude, true_rotation):
    return Rotation.from_matrix(true_rotation @ attitude.rotation_enu_body.T).as_rotvec()


def first_alignment(run):
    for count, (feed, _, true_rotation) in enumerate(run):
        if (attitude := feed.attitude()) and attitude.heading_known:
            return count, attitude, error_rad(attitude, true_rotation)
    pytest.fail("the IMU was never aligned")


def test_at_rest_it_levels_and_claims_no_heading(simulated, fed):
    run = fed(*simulated(mounting_deg=(4.0, -6.0, 0.0)))
    feed, _, _ = [next(run) for _ in range(10)][-1]
    attitude = feed.attitude()
    up_imu = Rotation.from_euler("xyz", (4, -6, 0), degrees=True).inv().apply([0, 0, 1])
    assert math.acos(attitude.rotation_enu_body[2] @ up_imu) < 3 * math.sqrt(attitude.covariance[0, 0]) < 0.08
    assert not attitude.heading_known
    assert attitude.covariance[2, 2] > 3


@pytest.mark.parametrize(
    ("start_s", "road_vehicle", "within_s"), [(0, True, 18), (0, False, 18), (24, True, 5), (24, False, 45)]
)
def test_the_heading_comes_soon_and_its_uncertainty_is_honest(simulated, fed, start_s, road_vehicle, within_s):
    squares = []
    for seed in range(4):
        run = fed(*simulated(seed), start_s=start_s, road_vehicle=road_vehicle)
        count, attitude, error = first_alignment(run)
        assert count <= within_s
        squares.append(error @ np.linalg.solve(attitude.covariance[:3, :3], error))
    assert max(squares) < 16  # of three degrees of freedom
    assert np.mean(squares) > 0.1


def test_any_orientation_will_do_off_the_road(simulated, fed):
    mounting = Rotation.from_euler("xyz", (170.0, 50.0, 120.0), degrees=True)
    run = fed(*simulated(mounting_deg=(170.0, 50.0, 120.0)), road_vehicle=False)
    *_, error = first_alignment((feed, steps, true @ mounting.as_matrix()) for feed, steps, true in run)
    assert np.linalg.norm(error) < 0.15


def test_one_bad_velocity_is_passed_over(simulated, fed):
    count, _, error = first_alignment(fed(*simulated(), spoil=lambda second: np.array([3.0, -2.0, 0]) * (second == 11)))
    assert count <= 18
    assert np.linalg.norm(error) < 0.15


def test_an_imu_that_feels_no_start_is_not_aligned(simulated, fed):
    drive, samples = simulated()
    standing = [replace(samples[index % 400], time=sample.time) for index, sample in enumerate(samples)]
    run = fed(drive, standing)
    attitudes = [next(run)[0].attitude() for _ in range(24)]
    assert not any(attitude and attitude.heading_known for attitude in attitudes)
