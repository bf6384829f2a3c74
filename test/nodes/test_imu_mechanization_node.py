"""The mechanization's process, fed by hand with a simulated IMU and with the truth as its estimates."""

import math

import numpy as np
import pytest
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Vector3
from gnss_integrity import msg
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import Imu
from std_msgs.msg import Header

from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.inertial.increments import joined
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.outputs.map_frame import MapFrame, fix_of
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import from_message, nanoseconds_of, stamp_of, to_message, xyz
from gnss_integrity_nodes.nodes.runtime.settings import AgeSettings
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.imu import ERROR_FREE, simulate_imu
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Estimate, Mode, Protection, Status

LEVEL = msg.ProtectionLevel
PLACING = {"imu_lever_arm_m": (0.5, -0.3, 1.0), "imu_mounting_deg": (0.0, 0.0, -90.0)}
ARM_M = np.array([2.0, 0.0, 1.5])
RATE_HZ = 200
DRIVE = SimulatedDrive(SimulationSettings(duration_s=45.0), 0)
MAP = MapFrame("map", DRIVE.position_ecef_m(DRIVE.start))


@pytest.fixture(scope="module")
def samples():
    placing = {name.removeprefix("imu_"): value for name, value in PLACING.items()}
    return list(simulate_imu(DRIVE, ERROR_FREE, RATE_HZ, **placing))


class Rig:
    """Plays the driver, the estimator and the monitor. Times are seconds into the drive."""

    def __init__(self, bench, samples, host_ahead_s=0.0, **parameters):
        self.bench, self.samples, self.host_ahead_ns = bench, samples, round(host_ahead_s * 1e9)
        self.epochs = 0
        names = ("IMU_INCREMENTS", "IMU_ODOMETRY", "IMU_MAP_ODOMETRY", "IMU_PROTECTION_LEVEL", "TF", "DIAGNOSTICS")
        self.increments, self.in_odom, self.in_map, self.levels, self.tf, self.diagnostics = (
            bench.listen(getattr(topics, name)) for name in names
        )
        self.imu = bench.node.create_publisher(Imu, topics.IMU.name, topics.IMU.qos)
        self.process = bench.start("imu_mechanization", lever_arm_m=ARM_M.tolist(), **PLACING, **parameters)
        self.estimates, self.protections = bench.speak(topics.ESTIMATE), bench.speak(topics.PROTECTION_LEVEL)
        self.origins = bench.speak(topics.MAP_ORIGIN)
        self.origins.publish(fix_of(Header(frame_id="map"), MAP.origin_ecef_m))
        bench.wait(self.imu.get_subscription_count)
        assert bench.wait_for(self.levels).reason == "no IMU samples yet"
        self.health(lambda _, values: values["subscribers"] == "1")

    def header(self, time_s):
        return Header(stamp=stamp_of((DRIVE.start + time_s).unix_ns() + self.host_ahead_ns), frame_id="antenna")

    def seconds(self, message):
        return (nanoseconds_of(message.header.stamp) - nanoseconds_of(self.header(0).stamp)) / 1e9

    def play(self, start_s, end_s, force=None):
        """The samples after the start, up to the end."""
        for index in range(round(start_s * RATE_HZ) + 1, round(end_s * RATE_HZ) + 1):
            sample = self.samples[index]
            message = Imu(header=self.header(index / RATE_HZ))
            message.linear_acceleration = xyz(Vector3, force or sample.specific_force_body_mps2)
            message.angular_velocity = xyz(Vector3, sample.angular_rate_body_radps)
            self.imu.publish(message)

    def level_after(self, start_s, end_s):
        """Plays, and gives the level of the last pose."""
        self.play(start_s, end_s)
        return self.bench.wait_for(self.levels, lambda level: abs(self.seconds(level) - end_s) < 0.0199)

    def correct(self, time_s, east_error_m=0.0, status=Status.AVAILABLE, valid_s=1000):
        true, time = DRIVE.trajectory.motion(np.array([time_s])), DRIVE.start + time_s
        rotation = rotation_enu_ecef_at(true.position_ecef_m[0])
        estimate = Estimate(
            time,
            "truth",
            Mode.SINGLE,
            true.position_ecef_m[0] + east_error_m * rotation[0],
            np.eye(3),
            rotation @ true.velocity_ecef_mps[0],
            0.02**2 * np.eye(3),
            orientation_enu_body_xyzw=Rotation.from_matrix(rotation @ true.rotation_ecef_body[0]).as_quat(),
            orientation_covariance_enu_rad2=0.005**2 * np.eye(3),
        )
        protection = Protection(time, status, 5.0, 8.0, horizontal_alert_limit_m=50, vertical_alert_limit_m=math.inf)
        header = self.header(time_s)
        self.protections.publish(to_message(protection, LEVEL(header=header, valid_for=Duration(sec=valid_s))))
        self.estimates.publish(to_message(estimate, msg.Estimate(header=header)))
        self.epochs += 1
        self.health(lambda _, values: values.get("epochs") == str(self.epochs))

    def health(self, wanted):
        def matches(array):
            return wanted(array.status[0].message, {each.key: each.value for each in array.status[0].values})

        return self.bench.wait_for(self.diagnostics, matches).status[0]


def matrix(position, rotation):
    result = np.eye(4)
    result[:3, :3] = Rotation.from_quat([rotation.x, rotation.y, rotation.z, rotation.w]).as_matrix()
    result[:3, 3] = position.x, position.y, position.z
    return result


def pose_of(odometry):
    return matrix(odometry.pose.pose.position, odometry.pose.pose.orientation)


def test_offline_increments_a_best_effort_driver_and_a_monitor_that_has_the_tf(bench, samples):
    rig = Rig(bench, samples, publish_odom_tf=True)
    expected = list(ImuFrontEnd(InertialSettings(**PLACING)).apply(samples[30 * RATE_HZ + 1 : 31 * RATE_HZ + 2]))
    rig.play(30, 31.005)
    bench.wait(lambda: len(rig.increments) == len(expected) == 50)
    heard, offline = joined([from_message(each, ImuIncrements) for each in rig.increments]), joined(expected)
    assert abs(heard.time - offline.time) < 1e-8
    np.testing.assert_allclose(heard.delta_velocity_body_mps, offline.delta_velocity_body_mps, atol=1e-8)
    np.testing.assert_allclose(heard.delta_angle_body_rad, offline.delta_angle_body_rad, atol=1e-9)
    assert not rig.in_odom

    best_effort = bench.node.create_publisher(Imu, topics.IMU.name, topics.IMU.sensor_qos)
    bench.wait_for(
        rig.diagnostics, lambda each: "stand still" in each.status[0].message, lambda: best_effort.publish(Imu())
    )

    bench.start("integrity_monitor", publish_tf=True)
    rig.health(lambda text, _: "TF is withheld" in text)


def test_late_corrections_move_the_map_pose_and_not_the_odom_pose(bench, samples):
    rig = Rig(bench, samples, host_ahead_s=1234.5678, publish_odom_tf=True, publish_map_tf=True)
    rig.correct(29.0)  # from which the node learns the host's clock
    rig.play(29.9, 30.3)
    rig.health(lambda _, values: values["samples"] == "80")
    rig.correct(30.0)
    rig.level_after(30.3, 31.3)
    rig.correct(31.0, east_error_m=3.0)
    last = rig.level_after(31.3, 32.3)
    bench.wait(lambda: len(rig.in_odom) == len(rig.in_map) == len(rig.tf) == 100)

    times_s = np.array([rig.seconds(each) for each in rig.in_map])
    assert np.diff(times_s) == pytest.approx(0.02, abs=1e-6)
    true = DRIVE.trajectory.motion(times_s)
    base_ecef_m = true.position_ecef_m - true.rotation_ecef_body @ ARM_M
    in_map, in_odom = (np.array([pose_of(each) for each in heard]) for heard in (rig.in_map, rig.in_odom))
    errors_m = in_map[:, :3, 3] - [MAP.position_m(each) for each in base_ecef_m]
    assert errors_m == pytest.approx(np.outer(times_s > 31.3, [3, 0, 0]), abs=0.02)
    true_steps_m = np.linalg.norm(np.diff(base_ecef_m, axis=0), axis=1)
    assert true_steps_m.min() > 0.05
    assert np.linalg.norm(np.diff(in_odom[:, :3, 3], axis=0), axis=1) == pytest.approx(true_steps_m, abs=0.002)
    twist = rig.in_odom[-1].twist.twist
    assert twist.linear.x == pytest.approx(true_steps_m[-1] / 0.02, abs=0.05)
    assert twist.angular.z == pytest.approx(true.turn_rate_body_radps[-1, 2], abs=0.01)

    vehicle, odom = rig.tf[-1].transforms
    frames = [(each.header.frame_id, each.child_frame_id) for each in (odom, vehicle, rig.in_odom[0], rig.in_map[0])]
    assert frames == [("map", "odom"), ("odom", "base_link"), ("odom", "base_link"), ("map", "base_link")]
    odom, vehicle = (matrix(each.transform.translation, each.transform.rotation) for each in (odom, vehicle))
    assert odom @ vehicle == pytest.approx(in_map[-1])
    levels_m = [each.horizontal_m for each in rig.levels if not each.estimator_silent][-50:]
    assert levels_m[0] > 5
    assert (np.diff(levels_m) > 0).all()
    assert (last.status, last.header.stamp) == (LEVEL.STATUS_AVAILABLE, rig.in_map[-1].header.stamp)


def test_nothing_stale_or_faulty_is_available(bench, samples):
    rig = Rig(bench, samples)
    rig.play(29.9, 30.1)
    rig.health(lambda _, values: values["samples"] == "40")
    rig.correct(30.0)
    assert rig.level_after(30.1, 30.2).status == LEVEL.STATUS_AVAILABLE
    assert (
        bench.wait_for(rig.levels, lambda level: level.reason == "the IMU is silent").status != LEVEL.STATUS_AVAILABLE
    )

    rig.correct(30.2, valid_s=0)
    level = rig.level_after(30.2, 30.4)
    assert (level.status, level.reason) == (LEVEL.STATUS_UNAVAILABLE, "the monitor is silent")
    rig.correct(30.4, status=Status.ALARM)
    assert rig.level_after(30.4, 30.6).status == LEVEL.STATUS_ALARM
    bench.wait(lambda: rig.seconds(rig.in_odom[-1]) > 30.58)
    assert max(map(rig.seconds, rig.in_map)) < 30.21

    rig.correct(30.6)
    poses = len(rig.in_odom)
    rig.play(30.6, 30.7, force=(0.0, 0.0, 19.6))
    rig.health(lambda text, _: "accelerometer is saturated" in text)
    rig.play(31.0, 31.1)
    rig.health(lambda text, _: "gap of 0.3" in text)
    assert len(rig.in_odom) <= poses + 1
    assert any("saturated" in each.fault for each in rig.increments)

    rig.play(20.0, 20.2)
    rig.health(lambda text, values: "jumped back" in text and values["samples"] == "220")
    rig.correct(20.1)
    assert rig.level_after(20.2, 20.4).status == LEVEL.STATUS_AVAILABLE
    settings = bench.speak(topics.MONITOR_SETTINGS)
    for start_s, max_age_s, reason in ((20.4, 0.5, "s old"), (20.6, math.inf, "cross-track")):
        limits = to_message(IntegritySettings(cross_track_alert_limit_m=1.0), msg.MonitorSettings())
        settings.publish(to_message(AgeSettings(max_age_s), limits))
        bench.wait(settings.wait_for_all_acked)
        heard = len(rig.levels)
        bench.wait(lambda heard=heard: len(rig.levels) > heard + 2)  # of silence, half a second apart
        assert reason in rig.level_after(start_s, start_s + 0.2).reason
    rig.process.terminate()
    assert bench.wait_for(rig.levels, lambda level: "stopped" in level.reason).status == LEVEL.STATUS_NO_SOLUTION
