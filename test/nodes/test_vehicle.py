import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.rotations import yaw_of
from gnss_integrity_nodes.nodes.outputs.vehicle import UNKNOWN_YAW_VARIANCE_RAD2, Vehicle
from gnss_integrity_nodes.solution import YAW, YAW_SIGMA, Estimate, Mode

ARM_M = np.array([2.0, 0.5, 1.5])


def estimate(time_s, velocity, **others):
    return Estimate(
        GpsTime(2158, 1000.0 + time_s),
        "test",
        Mode.SINGLE,
        position_covariance_enu_m2=0.01 * np.eye(3),
        velocity_enu_mps=np.array(velocity, float),
        velocity_covariance_enu_m2ps2=1e-4 * np.eye(3),
        **others,
    )


@pytest.mark.parametrize("rate_radps", [0.4, -0.4])
def test_the_lever_arm_in_a_turn(rate_radps):
    def axle_and_antenna(time_s):
        yaw = rate_radps * time_s
        forward, left = np.array([math.cos(yaw), math.sin(yaw), 0]), np.array([-math.sin(yaw), math.cos(yaw), 0])
        axle = -left * 5.0 / rate_radps  # 5 m/s round the origin
        return axle, axle + 2.0 * forward + 0.5 * left + [0, 0, 1.5]

    vehicle = Vehicle(ARM_M)
    for time_s in np.arange(0, 20, 0.5):
        axle, antenna = axle_and_antenna(time_s)
        velocity = (axle_and_antenna(time_s + 1e-6)[1] - antenna) / 1e-6
        state = vehicle.update(estimate(time_s, velocity))
        error = antenna + state.offset_enu_m - axle
        assert error @ np.linalg.solve(state.pose_covariance_enu[:3, :3], error) < 4
        if time_s:
            assert error == pytest.approx(0, abs=0.01)
            assert state.velocity_body_mps == pytest.approx([5, 0, 0], abs=0.01)
            assert state.yaw_rate_radps == pytest.approx(rate_radps, abs=1e-3)


def test_an_unknown_heading_shows_in_the_covariance():
    state = Vehicle(ARM_M).update(estimate(0, [0, 0, 0], standstill=True))
    assert state.offset_enu_m == pytest.approx([0, 0, -1.5])
    assert state.pose_covariance_enu[5, 5] == UNKNOWN_YAW_VARIANCE_RAD2
    assert np.trace(state.pose_covariance_enu[:2, :2]) > 2.0**2 + 0.5**2


def test_the_heading_is_held_at_standstill_and_lost_by_creeping():
    vehicle = Vehicle(ARM_M)
    moving = [vehicle.update(estimate(time_s, [0, 5, 0])) for time_s in range(2)][-1]
    standing = [vehicle.update(estimate(time_s, [0.02, 0, 0], standstill=True)) for time_s in range(2, 100)][-1]
    assert standing.offset_enu_m == pytest.approx([0.5, -2.0, -1.5])
    assert standing.pose_covariance_enu[5, 5] == moving.pose_covariance_enu[5, 5] < 0.01
    crept = [vehicle.update(estimate(time_s, [0.5, 0, 0])) for time_s in range(100, 120)][-1]
    assert crept.pose_covariance_enu[5, 5] == UNKNOWN_YAW_VARIANCE_RAD2


@pytest.mark.parametrize(
    ("time_s", "velocity"), [(-5, [0, 0, 0]), (30, [0, 0, 0]), (1, [math.nan] * 3), (1, [1e300] * 3)]
)
def test_the_heading_is_forgotten_when_the_motion_is_not_seen(time_s, velocity):
    vehicle = Vehicle(ARM_M)
    vehicle.update(estimate(0, [0, 5, 0]))
    state = vehicle.update(estimate(time_s, velocity))
    assert state.pose_covariance_enu[5, 5] == UNKNOWN_YAW_VARIANCE_RAD2
    assert np.isfinite(state.twist_covariance_body).all()


def test_an_estimated_attitude_is_used_also_in_reverse():
    reversing = replace(
        estimate(0, [0, -3, 0]),
        orientation_enu_body_xyzw=Rotation.from_euler("z", math.pi / 2).as_quat(),
        orientation_covariance_enu_rad2=1e-4 * np.eye(3),
    )
    state = Vehicle(ARM_M).update(reversing)
    assert state.offset_enu_m == pytest.approx([0.5, -2.0, -1.5])
    assert state.velocity_body_mps == pytest.approx([-3, 0, 0])


@pytest.mark.parametrize("lost_from_s", [math.inf, 3.0])
def test_two_antennas_give_the_pose_at_rest_and_in_a_reversing_turn(lost_from_s):
    """It stands for 2 s, and then backs round a circle of 8 m at 2 m/s."""

    def pose(time_s):
        rotation = Rotation.from_euler("z", 1 - 0.25 * max(time_s - 2, 0)).as_matrix()
        return rotation, rotation @ [0, -8, 0]

    def antenna(time_s):
        return pose(time_s)[1] + pose(time_s)[0] @ ARM_M

    vehicle = Vehicle(ARM_M)
    for time_s in np.arange(0.1, 12, 0.2):
        (rotation, axle), velocity = pose(time_s), (antenna(time_s + 1e-6) - antenna(time_s)) / 1e-6
        extras = {YAW: yaw_of(rotation), YAW_SIGMA: 0.02} if time_s < lost_from_s else {}
        state = vehicle.update(estimate(time_s, velocity, standstill=time_s < 2, extras=extras))
        if not 2 < time_s < 2.5:
            assert antenna(time_s) + state.offset_enu_m == pytest.approx(axle, abs=0.01)
            assert state.velocity_body_mps == pytest.approx([-2 * (time_s > 2), 0, 0], abs=0.01)
