import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.formats.tables.imu import read_imu
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, rotation_enu_ecef, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.inertial.increments import IncrementBuffer, joined
from gnss_integrity_nodes.inertial.rotations import chained, mounting_rotation, turned
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import InertialState, advance, gravity_ecef_mps2, without_biases
from gnss_integrity_nodes.problems import InputError, Skipped
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.imu import ERROR_FREE, simulate_imu, simulate_wheel_speed
from gnss_integrity_nodes.simulation.settings import SimulationSettings

START = GpsTime(2300, 1000.0)


def steps_of(samples, **settings):
    return list(ImuFrontEnd(InertialSettings(**settings)).apply(samples))


@pytest.mark.parametrize("latitude_deg", [-89, -30, 0, 45, 70])
def test_gravity_is_somiglianas_and_normal_to_the_ellipsoid(latitude_deg):
    latitude_rad = math.radians(latitude_deg)
    sin2 = math.sin(latitude_rad) ** 2
    normal_mps2 = 9.7803253359 * (1 + 0.00193185265241 * sin2) / math.sqrt(1 - 0.00669437999013 * sin2)
    gravity_mps2 = rotation_enu_ecef(latitude_rad, 2.0) @ gravity_ecef_mps2(ecef_from_geodetic(latitude_rad, 2.0, 0.0))
    assert gravity_mps2 == pytest.approx([0, 0, -normal_mps2], abs=1.5e-4)


@pytest.mark.parametrize(("seed", "rate_hz"), [(0, 50.0), (1, 125.0), (2, 400.0)])
def test_an_error_free_imu_keeps_a_centimetre_for_a_minute(seed, rate_hz):
    drive = SimulatedDrive(SimulationSettings(duration_s=60.0), seed)
    arm_m, mounting_deg = np.array([1.5, -0.4, 1.0]), (175.0, 6.0, -90.0)
    samples = simulate_imu(drive, ERROR_FREE, rate_hz, lever_arm_m=tuple(arm_m), mounting_deg=mounting_deg)
    steps = joined(steps_of(samples, imu_mounting_deg=mounting_deg))
    true = drive.trajectory.motion(np.array([0.0, steps.time - drive.start]))
    start = InertialState(true.position_ecef_m[0], true.velocity_ecef_mps[0], true.rotation_ecef_body[0])
    end = advance(start.moved(-arm_m, np.zeros(3)), steps).moved(arm_m, np.zeros(3))
    assert true.distance_m[1] > 200
    assert math.dist(end.position_ecef_m, true.position_ecef_m[1]) < 0.01


def test_coning_and_sculling_match_an_integration_of_the_vibration():
    def rate(t):
        return 1.5 * np.array([np.cos(60 * t), np.sin(60 * t), 0 * t])

    def force(t):
        return 8 * np.array([np.cos(60 * t), -np.sin(60 * t), np.cos(60 * t)])

    def change(t, y):
        rotation = y[:9].reshape(3, 3)
        return np.append(rotation @ np.cross(np.eye(3), rate(t)), rotation @ force(t))

    exact = solve_ivp(change, (0, 1), np.append(np.eye(3), np.zeros(3)), rtol=1e-9, atol=1e-11).y[:, -1]
    within_s = (np.arange(50) + 0.5) / 50 / 400
    samples = [
        ImuSample(START + end_s, tuple(force(end_s - within_s).mean(1)), tuple(rate(end_s - within_s).mean(1)))
        for end_s in np.arange(401) / 400
    ]
    steps = joined(steps_of(samples))
    rotations = chained(np.eye(3), steps.delta_angle_body_rad)
    assert steps.interval_s == pytest.approx(np.full(50, 0.02))
    # Plain sums over each step are 2e-3 rad and 1e-2 m/s off.
    assert np.abs(rotations[-1].ravel() - exact[:9]).max() < 2e-5
    assert turned(rotations[:-1], steps.delta_velocity_body_mps).sum(axis=0) == pytest.approx(exact[9:], abs=2e-4)


def test_biases_come_off_steps_as_they_would_off_samples():
    def stream(gyro, accel):
        force, rate = tuple(np.array([1.0, -2.0, 9.8]) + accel), tuple(np.array([0.1, 0.2, -0.5]) + gyro)
        return joined(steps_of(ImuSample(START + index / 200, force, rate) for index in range(9)))

    gyro, accel = np.array([0.02, -0.01, 0.03]), np.array([0.3, 0.2, -0.1])
    corrected, clean = without_biases(stream(gyro, accel), gyro, accel), stream(0, 0)
    assert corrected.delta_velocity_body_mps == pytest.approx(clean.delta_velocity_body_mps, abs=5e-6)
    assert corrected.delta_angle_body_rad == pytest.approx(clean.delta_angle_body_rad, abs=1e-9)


def test_mounting_is_urdfs_roll_pitch_and_yaw():
    assert mounting_rotation((10, 20, 30)) == pytest.approx(Rotation.from_euler("xyz", (10, 20, 30), True).as_matrix())
    assert mounting_rotation((0, 0, -90)) @ [0, 1, 0] == pytest.approx([1, 0, 0])
    with pytest.raises(InputError, match="three angles"):
        InertialSettings(imu_mounting_deg=(0.0, 90.0))


def test_simulated_wheels_roll_the_distance_driven():
    drive = SimulatedDrive(SimulationSettings(duration_s=60.0))
    speeds_mps = [wheel.forward_mps for wheel in simulate_wheel_speed(drive)]
    assert not any(speeds_mps[:100])
    assert sum(speeds_mps) / 10 == pytest.approx(drive.trajectory.motion(np.array([60.0])).distance_m[0], rel=0.02)


def test_follows_inertial_explorer_on_a_real_robot(data):
    folder = data / "drives" / "dtu-strapdown"
    reference = np.loadtxt(folder / "run4_groundtruth.txt", skiprows=21)[3800:16001:200]
    near, buffer = GpsTime.from_unix_ns(int(reference[0, 10] * 1e9)), IncrementBuffer()
    samples = read_imu(folder / "run4_imu.txt", Skipped(), near)
    steps = steps_of(samples, imu_gyro_unit="degps", imu_mounting_deg=(0, 0, -90))
    gyro_bias_radps = joined(steps[:1000]).delta_angle_body_rad.mean(axis=0) / 0.02
    for step in steps[:9000]:
        buffer.add(step)
    buffer.cut(near.nearest(reference[0, 0]))
    attitudes = Rotation.from_euler("ZYX", [90, 0, 0] + reference[:, 4:7] * [-1, -1, 1], degrees=True).as_matrix()
    attitudes = rotation_enu_ecef_at(reference[0, 1:4]).T @ attitudes
    errors_m, errors_rad = [], []
    for index, last in enumerate(reference[1:]):
        start = InertialState(reference[index, 1:4], reference[index, 7:10], attitudes[index])
        end = advance(start, without_biases(buffer.cut(near.nearest(last[0])), gyro_bias_radps, np.zeros(3)))
        errors_m.append(math.dist(end.position_ecef_m, last[1:4]))
        errors_rad.append(Rotation.from_matrix(end.rotation_ecef_body.T @ attitudes[index + 1]).magnitude())
    assert np.median(errors_m) < 0.15
    assert max(errors_m) < 0.8
    assert math.degrees(np.median(errors_rad)) < 0.3
