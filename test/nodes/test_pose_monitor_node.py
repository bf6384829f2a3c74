"""A real drive through the monitor and the pose monitor, with the truth as the stack's pose in an MGRS map."""

import math
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import Point, PoseWithCovarianceStamped
from gnss_integrity import msg
from nav_msgs.msg import Odometry
from pyproj import Transformer

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import header_of, nanoseconds_of, to_message, xyz
from gnss_integrity_nodes.pipeline import excerpt, solve
from gnss_integrity_nodes.problems import Skipped

LEVEL = msg.ProtectionLevel
ARM_M = (-0.56, 0.0, -0.07)
CORNER_M = np.array([2e5, 24e5, 0.0])  # of 50QKK


@pytest.fixture(scope="module")
def drive(data):
    """Each solution, with the true position in the map."""
    folder = data / "drives/hk-medium"
    records = read_drive(
        [folder / "UrbanNav-HK-Medium-Urban-1.ublox.f9p.splitter.obs", folder / "hksc137c.nav"], Skipped()
    )
    solutions = list(solve(excerpt(records, 90, 40), EstimatorSettings(), IntegritySettings(1e4)))[10:]
    truth, to_utm = read_truth(folder / "truth.csv", Skipped()), Transformer.from_crs("EPSG:4978", "EPSG:32650")
    return [(each, to_utm.transform(*truth.position_ecef_m(each.estimate.time)) - CORNER_M) for each in solutions]


def test_a_true_a_drifting_a_jumping_and_a_late_pose(bench, drive):
    names = "PROTECTION_LEVEL", "POSE_PROTECTION_LEVEL", "POSE", "MARKERS", "DIAGNOSTICS", "POSE_STOP"
    ours, levels, our_poses, markers, reports, stops = (bench.listen(getattr(topics, name)) for name in names)
    limits = {"horizontal_alert_limit_m": 1e4, "max_age_s": 20, "silence_margin_s": 1000}
    monitor = bench.start("integrity_monitor", map_projection="mgrs", map_zone="50QKK", **limits)
    bench.start("pose_monitor")
    estimates, poses, odometry = map(bench.speak, (topics.ESTIMATE, topics.STACK_POSE, topics.STACK_ODOMETRY))
    bench.wait(lambda: ours and levels and stops and estimates.get_subscription_count() == 2)
    assert levels[0].reason == "no pose yet"

    def epoch(solution):
        estimates.publish(
            to_message(solution.estimate, msg.Estimate(header=header_of(solution.estimate.time, "antenna")))
        )

    def level_of(time, position_m, frame="map", wanted=lambda level: True, publisher=poses):
        """The pose is repeated, as the subscription is best-effort, and as it may overtake our level."""
        message = (PoseWithCovarianceStamped if publisher is poses else Odometry)(header=header_of(time, frame))
        message.pose.pose.position, message.pose.covariance = xyz(Point, position_m), (0.01 * np.eye(6)).ravel()

        def fits(level):
            return (
                0 <= nanoseconds_of(level.header.stamp) - time.unix_ns() <= 1000
                and not level.estimator_silent
                and wanted(level)
            )

        return bench.wait_for(levels, fits, lambda: publisher.publish(message))

    def play(spoil):
        """Each pose's level and ours, once the pose monitor has the epoch of that instant."""
        for index, (solution, true_m) in enumerate(drive):
            epoch(solution)
            pose_m, own_m = spoil(index, true_m), solution.protection.horizontal_m
            level = level_of(
                solution.estimate.time,
                pose_m,
                wanted=lambda level, own_m=own_m: (
                    0 < level.test_threshold - own_m < 1.2 and "s old" not in level.reason
                ),
            )
            assert level.horizontal_m > math.dist(pose_m[:2], true_m[:2])
            yield level, own_m

    first, first_m = drive[0]
    level_of(first.estimate.time + -2, first_m, wanted=lambda level: "no estimate yet" in level.reason)  # connected
    epoch(replace(first, estimate=replace(first.estimate, time=first.estimate.time + -1)))
    missing = level_of(first.estimate.time + -1, first_m, wanted=lambda level: "tf_static" in level.reason)
    assert (missing.status, "from base_link to antenna" in missing.reason) == (LEVEL.STATUS_UNAVAILABLE, True)
    bench.describe([bench.transform("base_link", "antenna", ARM_M)])

    for level, own_m in play(lambda _, true_m: true_m):
        assert (level.status, level.header.frame_id) == (LEVEL.STATUS_AVAILABLE, "base_link")
        assert level.horizontal_m == pytest.approx(level.test_statistic + own_m + 0.58, abs=0.01)
    bench.wait(lambda: our_poses and nanoseconds_of(our_poses[-1].header.stamp) == drive[-1][0].estimate.time.unix_ns())
    place, turn = our_poses[-1].pose.pose.position, our_poses[-1].pose.pose.orientation
    assert math.dist((place.x, place.y), drive[-1][1][:2]) < drive[-1][0].protection.horizontal_m
    road = (drive[-1][1] - drive[-2][1]) / np.linalg.norm(drive[-1][1] - drive[-2][1])
    assert math.cos(2 * math.atan2(turn.z, turn.w) - math.atan2(road[1], road[0])) > 0.98

    far_m = 2 * max(solution.protection.horizontal_m for solution, _ in drive) + 5
    drifting = [level.status for level, _ in play(lambda index, true_m: true_m + np.array([0, far_m * index / 29, 0]))]
    assert (drifting[0], drifting[-1]) == (LEVEL.STATUS_AVAILABLE, LEVEL.STATUS_ALARM)
    jumping = [level for level, _ in play(lambda index, true_m: true_m + far_m * road * (index >= 25))]
    assert [level.status for level in jumping] == [LEVEL.STATUS_AVAILABLE] * 25 + [LEVEL.STATUS_ALARM] * 5
    assert jumping[-1].along_track_m > far_m > jumping[-1].cross_track_m
    bench.wait(lambda: any(report.status[0].message.startswith("alarm: the pose is") for report in reports))
    bench.wait(lambda: any(array.markers[1].text.startswith("pose: alarm") for array in markers))

    # A late pose is held against our position of its own instant, until it is too old.
    late, late_m = drive[-3]
    level = level_of(late.estimate.time, late_m, publisher=odometry)
    assert level.horizontal_m == pytest.approx(level.test_statistic + late.protection.horizontal_m + 0.58, abs=0.01)
    assert "s old" in level_of(first.estimate.time, first_m).reason
    now, now_m = drive[-1][0].estimate.time, drive[-1][1]
    assert "not in 'map'" in level_of(now, now_m, "odom").reason
    assert "impossible" in level_of(now, [math.nan] * 3, wanted=lambda level: "odom" not in level.reason).reason

    assert bench.wait_for(levels, lambda level: level.reason == "the pose is silent").status == LEVEL.STATUS_NO_SOLUTION
    monitor.terminate()
    assert level_of(now, now_m, wanted=lambda level: "has stopped" in level.reason).status == LEVEL.STATUS_UNAVAILABLE
    bench.wait(
        lambda: sum(not stop.data for stop in stops) == sum(level.status == LEVEL.STATUS_AVAILABLE for level in levels)
    )
    assert stops[-1].data
