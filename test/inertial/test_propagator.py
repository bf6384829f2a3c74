import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.inertial.propagator import Propagator
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.solution import Estimate, Mode, Protection, Status

ARM_M = (1.5, -0.4, 1.0)
SETTINGS = InertialSettings(imu_lever_arm_m=ARM_M)


@pytest.fixture(scope="module")
def drive_and_steps(simulated):
    drive, samples = simulated(lever_arm_m=ARM_M)
    return drive, list(ImuFrontEnd(SETTINGS).apply(samples))


def solution(drive, time_s, error_enu_m=(0.0, 0.0, 0.0), turn_enu_rad=(0.0, 0.0, 0.0), level_m=5.0):
    true, time = drive.trajectory.motion(np.array([time_s])), drive.start + time_s
    rotation = rotation_enu_ecef_at(true.position_ecef_m[0])
    attitude = Rotation.from_rotvec(turn_enu_rad) * Rotation.from_matrix(rotation @ true.rotation_ecef_body[0])
    estimate = Estimate(
        time,
        "test",
        Mode.SINGLE,
        true.position_ecef_m[0] + rotation.T @ error_enu_m,
        (level_m / 5) ** 2 * np.eye(3),
        rotation @ true.velocity_ecef_mps[0],
        0.02**2 * np.eye(3),
        orientation_enu_body_xyzw=attitude.as_quat(),
        orientation_covariance_enu_rad2=0.005**2 * np.eye(3),
    )
    limits = {"horizontal_alert_limit_m": 10.0, "vertical_alert_limit_m": math.inf}
    return estimate, Protection(time, Status.AVAILABLE, level_m, level_m, **limits)


def poses(steps, solutions, delay_s=0.3):
    propagator, waiting = Propagator(SETTINGS), list(solutions)
    for step in steps:
        propagator.add(step)
        if waiting and step.time - waiting[0][0].time >= delay_s:
            propagator.correct(*waiting.pop(0))
        yield propagator.pose()


@pytest.mark.parametrize("delay_s", [-0.1, 0.3, 1.7])
def test_late_solutions_are_carried_to_the_newest_sample_within_their_level(drive_and_steps, delay_s):
    drive, steps = drive_and_steps
    solutions = [solution(drive, second + 0.007, level_m=0.05) for second in range(35, 60)]
    found = [pose for pose in poses(steps[1700:3000], solutions, delay_s) if pose]
    errors_m = [math.dist(pose.estimate.position_ecef_m, drive.position_ecef_m(pose.estimate.time)) for pose in found]
    assert len(found) > 1000
    assert found[-1].estimate.time == found[-1].protection.time == steps[2999].time
    assert all(error_m < pose.protection.horizontal_m for error_m, pose in zip(errors_m, found, strict=True))
    assert max(errors_m) < 0.05 + 0.2 * (1 + max(delay_s, 0)) ** 2


def test_corrections_jump_in_the_map_and_never_in_odom(drive_and_steps):
    drive, steps = drive_and_steps
    solutions = [solution(drive, 1.0, turn_enu_rad=(0.02, 0, 0))]
    solutions += [
        solution(drive, second, (3.0 * (-1) ** second, 0, 0), (0, 0, 0.05 * (second % 2))) for second in range(2, 30)
    ]
    found = [pose for pose in poses(steps[:1500], solutions) if pose]
    in_map_m = np.linalg.norm(np.diff([pose.estimate.position_ecef_m for pose in found], axis=0), axis=1)
    in_odom_m = np.diff([pose.position_odom_m for pose in found], axis=0)
    turns = Rotation.from_matrix([pose.rotation_odom_body for pose in found])
    assert in_map_m.max() > 5
    assert np.abs(np.diff(in_odom_m, axis=0)).max() < 0.02
    assert (turns[:-1].inv() * turns[1:]).magnitude().max() < 0.003
    true = drive.trajectory.motion(np.array([30.0]))
    assert np.linalg.norm(in_odom_m, axis=1).sum() == pytest.approx(true.distance_m[0], rel=0.02)
    up_body = rotation_enu_ecef_at(true.position_ecef_m[0])[2] @ true.rotation_ecef_body[0]
    assert found[-1].rotation_odom_body[2] == pytest.approx(up_body, abs=0.01)


def test_the_level_grows_until_unavailable_and_then_the_pose_ends(drive_and_steps):
    drive, steps = drive_and_steps
    found = list(poses(steps[1000:1400], [solution(drive, 21.0)], delay_s=0.0))
    levels_m = [pose.protection.horizontal_m for pose in found if pose]
    assert levels_m[0] == pytest.approx(5.0, abs=0.01)
    assert (np.diff(levels_m) > 0).all()
    assert [pose.protection.status is Status.AVAILABLE for pose in found if pose] == [level <= 10 for level in levels_m]
    assert levels_m[-1] > 10
    assert found[-1] is None


@pytest.mark.parametrize("damage", [lambda step: [], lambda step: [replace(step, fault="saturated")]])
def test_no_pose_crosses_a_break_in_the_steps(drive_and_steps, damage):
    drive, steps = drive_and_steps
    broken = steps[1000:1110] + damage(steps[1110]) + steps[1111:1200]
    ages_s = [pose and pose.age_s for pose in poses(broken, [solution(drive, second) for second in (21.0, 22.0, 23.0)])]
    assert ages_s[109] == pytest.approx(1.2)
    assert not any(ages_s[110:160])
    assert ages_s[-1] == pytest.approx(1.0)


def test_no_level_and_no_attitude_stay_so(drive_and_steps):
    drive, steps = drive_and_steps
    estimate, protection = solution(drive, 1.0)
    *_, pose = poses(steps[:100], [(estimate, Protection(estimate.time, Status.UNAVAILABLE))])
    assert math.isnan(pose.protection.horizontal_m)
    assert pose.protection.status is Status.UNAVAILABLE
    assert not any(poses(steps[:100], [(replace(estimate, orientation_enu_body_xyzw=np.full(4, np.nan)), protection)]))


def test_odom_misses_no_motion_when_estimates_overtake_the_steps(drive_and_steps):
    drive, steps = drive_and_steps
    solutions = [solution(drive, 35.007 + 0.2 * count) for count in range(50)]
    found = list(poses(steps[1750:2250], solutions, delay_s=-0.1))[5:]
    assert all(found)
    travelled_m = math.dist(*(drive.position_ecef_m(found[end].estimate.time) for end in (0, -1)))
    assert math.dist(found[0].position_odom_m, found[-1].position_odom_m) == pytest.approx(travelled_m, rel=0.02)


@pytest.mark.parametrize(("scale", "count"), [(50.0, 1), (0.0, 20)], ids=["spike", "dead"])
def test_a_motion_that_no_vehicle_makes_ends_the_pose(drive_and_steps, scale, count):
    drive, steps = drive_and_steps
    spoilt = [replace(step, delta_velocity_body_mps=scale * step.delta_velocity_body_mps) for step in steps[1080:]]
    found = list(poses(steps[1000:1080] + spoilt[:count] + steps[1080 + count : 1120], [solution(drive, 21.5)], 0.0))
    assert found[79]
    assert not any(found[79 + count :])


@pytest.mark.parametrize("number", [math.nan, math.inf, -math.inf, 1e300, -1e300])
def test_an_absurd_value_in_an_epoch_is_never_available(drive_and_steps, number):
    drive, steps = drive_and_steps
    estimate, protection = solution(drive, 1.0)
    arrays = [name for name, value in vars(estimate).items() if isinstance(value, np.ndarray)]
    cases = [
        (replace(estimate, **{name: np.full_like(getattr(estimate, name), number)}), protection)
        for name in arrays
        if not ("bias" in name and math.isnan(number))
    ]
    cases.append((estimate, replace(protection, horizontal_m=number)))
    for case in cases:
        with np.errstate(all="ignore"):
            found = list(poses(steps[40:70], [case], 0.0))
        assert not any(pose and pose.protection.status is Status.AVAILABLE for pose in found)


@pytest.mark.parametrize(("velocity_error_mps", "runs_on"), [(0.0, True), (5.0, False)])
def test_odom_runs_on_without_an_attitude_while_the_velocity_agrees(drive_and_steps, velocity_error_mps, runs_on):
    drive, steps = drive_and_steps
    propagator, found = Propagator(SETTINGS), []
    for index, step in enumerate(steps[1000:4000]):
        propagator.add(step)
        if index % 50 == 20:
            estimate, protection = solution(drive, step.time - drive.start - 0.2)
            if index > 100:
                velocity_mps = estimate.velocity_enu_mps + velocity_error_mps
                estimate = replace(
                    estimate, orientation_enu_body_xyzw=np.full(4, np.nan), velocity_enu_mps=velocity_mps
                )
            propagator.correct(estimate, protection)
        if index > 200 and index % 50 == 0:
            assert propagator.pose() is None
            found.append(propagator.pose(unbounded=True))
    assert all(found) if runs_on else not any(found)
    if runs_on:
        true_m = np.diff([drive.position_ecef_m(pose.estimate.time) for pose in found], axis=0)
        odom_m = np.diff([pose.position_odom_m for pose in found], axis=0)
        assert np.linalg.norm(odom_m, axis=1).sum() == pytest.approx(np.linalg.norm(true_m, axis=1).sum(), rel=0.05)
        assert {pose.protection.status for pose in found} == {Status.NO_SOLUTION}
