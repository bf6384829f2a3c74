"""The nodes, fed as a driver feeds them, through stalls, gaps and restarts."""

import math
import signal
import subprocess
import time
from itertools import takewhile

import numpy as np
import pytest
from gnss_integrity.msg import ProtectionLevel

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.tables.imu import interleave
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.inputs.source import SourceMessages
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import nanoseconds_of, stamp_of
from gnss_integrity_nodes.pipeline import solve
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.imu import simulate_imu
from gnss_integrity_nodes.simulation.settings import SimulationSettings

WIDE = {"horizontal_alert_limit_m": 1e4}


def available(level):
    return level.status == ProtectionLevel.STATUS_AVAILABLE


def stamps_ns(messages):
    return [nanoseconds_of(message.header.stamp) for message in messages]


def figure(reports, node, key):
    statuses = (report.status[0] for report in reversed(reports) if report.status[0].name.endswith(node))
    return next((float(each.value) for status in statuses for each in status.values if each.key == key), 0)


def test_a_stalled_estimators_position_is_not_available_and_no_stamp_goes_back(bench, records):
    """The host's clock is an hour off, as well."""
    heard = levels, _, fixes = list(map(bench.listen, (topics.PROTECTION_LEVEL, topics.FIX, topics.AVAILABLE_FIX)))
    reports = bench.listen(topics.DIAGNOSTICS)
    estimator = bench.start("estimator")
    bench.start("integrity_monitor", **WIDE)
    observations, navigation = bench.speak(topics.OBSERVATIONS), bench.speak(topics.EPHEMERIDES)
    bench.wait(lambda: all(heard) and figure(reports, "estimator", "subscribers"))
    source, first_ns = SourceMessages("antenna"), time.time_ns() - 3600 * 10**9
    for record in records:
        if not isinstance(record, ObservationEpoch):
            source.add_navigation(record)
    epochs = enumerate(each for each in records if isinstance(each, ObservationEpoch))

    def send():
        second, epoch = next(epochs)
        ephemerides, message = source.for_epoch(epoch, stamp_of(first_ns + second * 10**9))
        if ephemerides:
            navigation.publish(ephemerides)
        observations.publish(message)

    def result():
        return bench.wait_for(levels, lambda level: not level.estimator_silent)

    bench.wait(lambda: send() or available(result()))
    estimator.send_signal(signal.SIGSTOP)
    before = len(levels)
    send()
    bench.wait(lambda: len(levels) >= before + 5)  # of silence, which take 3.5 s at the least
    estimator.send_signal(signal.SIGCONT)
    late = result()
    assert (late.status, late.horizontal_m > 0) == (ProtectionLevel.STATUS_UNAVAILABLE, True)
    assert "s old" in late.reason
    bench.wait(lambda: send() or available(result()))  # the backlog is worked off
    bench.wait(lambda: fixes[-1].status.status >= 0 and stamps_ns(fixes)[-1] > stamps_ns([late])[0])
    assert [fix.status.status for fix in fixes if fix.header.stamp == late.header.stamp] == [-1]
    assert all(stamps_ns(messages) == sorted(stamps_ns(messages)) for messages in heard)


def test_with_an_imu_the_nodes_coast_as_solve_does_and_odom_runs_on_through_a_restart(bench):
    """The geometry comes from /tf_static, and `solve` has it as settings."""
    placing = {"lever_arm_m": (0.5, -0.25, 1.0), "mounting_deg": (0.0, 0.0, -90.0)}
    transforms = [
        bench.transform("base_link", "rack", (1.0, 0.0, 0.5), yaw_deg=-90),
        bench.transform("rack", "imu_link", (0.0, 0.0, 0.0)),
        bench.transform("base_link", "antenna", (1.5, -0.25, 1.5)),
    ]
    bench.describe(transforms)
    drive = SimulatedDrive(SimulationSettings(duration_s=75.0, scene="suburb", systems="GC", frequencies=1), 0)
    gap, down = range(30, 45), range(50, 56)

    def second_of(record):
        return round(record.time - drive.start)

    stream = [
        ObservationEpoch.of(each.time) if isinstance(each, ObservationEpoch) and second_of(each) in gap else each
        for each in interleave(drive, simulate_imu(drive, rate_hz=50.0, **placing), 0.0)
    ]
    first = next(each for each in stream if isinstance(each, ObservationEpoch))  # after it the antenna's frame is known
    offline = solve(
        (each for each in stream if each is not first),
        EstimatorSettings(**{f"imu_{name}": value for name, value in placing.items()}),
        IntegritySettings(**WIDE),
    )
    expected_m = [
        each.protection.horizontal_m for each in takewhile(lambda s: second_of(s.estimate) < gap.stop, offline)
    ]

    names = "PROTECTION_LEVEL", "IMU_PROTECTION_LEVEL", "IMU_ODOMETRY", "IMU_INCREMENTS", "DIAGNOSTICS"
    levels, imu_levels, odometry, increments, reports = (bench.listen(getattr(topics, name)) for name in names)
    placings = bench.listen(topics.IMU_PLACING)
    imu = bench.node.create_publisher(topics.IMU.message, topics.IMU.name, topics.IMU.qos)
    estimator = bench.start("estimator")
    bench.start("integrity_monitor", max_age_s=1e4, **WIDE)
    bench.start("imu_mechanization", odometry_rate_hz=5)
    observations, navigation = bench.speak(topics.OBSERVATIONS), bench.speak(topics.EPHEMERIDES)
    bench.wait(lambda: levels and imu.get_subscription_count() and figure(reports, "estimator", "subscribers") == 2)
    bench.wait(lambda: figure(reports, "imu_mechanization", "subscribers") == 2)
    bench.wait(lambda: figure(reports, "imu_mechanization", "static_transforms") == len(transforms))

    def level_of(second):
        sound = (level for level in reversed(levels) if not level.estimator_silent)
        return next((each for each in sound if abs(each.time.tow_s - (drive.start + second).tow_s) < 0.1), None)

    source, samples, promised = SourceMessages("antenna"), 0, 0
    for record in stream:
        if samples == 1:  # its frame has been named
            bench.wait(lambda: placings)
        if isinstance(record, ImuSample):
            imu.publish(source.for_sensor(record, record.time)[1])
            samples += 1
            continue
        if not isinstance(record, ObservationEpoch):
            source.add_navigation(record)
            continue
        bench.wait(lambda samples=samples: len(increments) >= samples - 1)
        second = second_of(record)
        if second == down.start:
            estimator.terminate()
            bench.wait(lambda: not observations.get_subscription_count())
        if second == down.stop - 1:
            bench.start("estimator")
            bench.wait(observations.get_subscription_count)
            bench.wait(
                lambda: figure(reports, "estimator", "epochs") == 0 < figure(reports, "estimator", "subscribers") - 1
            )
            promised = len(increments)
        if second in gap or second == gap.stop:
            bench.wait(lambda second=second: level_of(second - 1))
        if second in gap or second in down:
            continue
        ephemerides, message = source.for_epoch(record)
        if second == gap.start - 1:  # as a driver's: it promises nothing, so wait until the increments are there
            bench.wait(lambda: figure(reports, "estimator", "imu_increments") == len(increments))
        else:
            message.aiding_messages = len(increments) - promised if second != gap.stop else 1
        promised = len(increments)
        if ephemerides:
            navigation.publish(ephemerides)
        observations.publish(message)
        bench.wait(lambda second=second: level_of(second))
        if second == 0:
            bench.wait(lambda: any("[0.5, -0.25, 1.0]" in str(report.status[0].values) for report in reports[-5:]))

    coasted_m = [level_of(second).horizontal_m for second in gap]
    assert coasted_m == pytest.approx(expected_m[-len(gap) :], rel=0.05)
    assert coasted_m[0] < coasted_m[-1] < math.inf

    start_ns = drive.start.unix_ns()
    bench.wait(lambda: stamps_ns(odometry)[-1] > start_ns + 73e9)
    late_in_gap = [each for each in imu_levels if 40e9 < nanoseconds_of(each.header.stamp) - start_ns < 44e9]
    assert any(level.horizontal_m > 0 for level in late_in_gap)
    seconds = (np.array(stamps_ns(odometry)) - start_ns) / 1e9
    after = seconds > down.start - 1
    places_m = np.array([[each.pose.pose.position.x, each.pose.pose.position.y] for each in odometry])[after]
    driven_m = np.ptp(drive.trajectory.motion(seconds[after]).distance_m)
    assert driven_m > 60
    assert np.linalg.norm(np.diff(places_m, axis=0), axis=1).sum() == pytest.approx(driven_m, rel=0.05)
    assert np.diff(seconds[after]).max() < 0.25
    assert all(stamps_ns(messages) == sorted(stamps_ns(messages)) for messages in (levels, imu_levels, odometry))


@pytest.mark.parametrize("text", ["/**/integrity_monitr: {ros__parameters: {horizontal_alert_limit_m: 20}}", None])
def test_settings_that_would_have_no_effect_stop_the_node(bench, tmp_path, text):
    path = tmp_path / "car.yaml"
    if text:
        path.write_text(text)
    child = bench.graph.start("integrity_monitor", {}, ["--params-file", str(path)], stderr=subprocess.PIPE)
    last_line = child.communicate(timeout=90)[1].decode().splitlines()[-1]
    assert child.returncode == 65
    assert str(path) in last_line
    assert not text or "'integrity_monitr'; did you mean integrity_monitor?" in last_line
