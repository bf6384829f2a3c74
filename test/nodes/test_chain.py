"""Running nodes under deaths, restarts, pauses and loops."""

import signal
import subprocess
from pathlib import Path

import pytest
import yaml
from gnss_integrity.msg import ProtectionLevel
from std_srvs.srv import SetBool, Trigger

from gnss_integrity_nodes.nodes.outputs.markers import STATUS_COLOURS
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import nanoseconds_of
from gnss_integrity_nodes.solution import Status

WIDE = {"horizontal_alert_limit_m": 1e4}


def available(level):
    return level.status == ProtectionLevel.STATUS_AVAILABLE


def says(node, text):
    return lambda report: report.status[0].name.endswith(node) and text in report.status[0].message


def test_the_chain_withdraws_its_status_and_recovers_when_any_node_is_killed(bench, drive):
    levels, fixes, reports = map(bench.listen, (topics.PROTECTION_LEVEL, topics.AVAILABLE_FIX, topics.DIAGNOSTICS))
    ephemerides, origins = bench.listen(topics.EPHEMERIDES), bench.listen(topics.MAP_ORIGIN)
    source = {"inputs": drive.inputs, "rate": 2, "at_end": "loop"}
    estimator, monitor = bench.start("estimator"), bench.start("integrity_monitor", **WIDE)
    replay = bench.start("replay", **source)
    bench.wait_for(levels, available)

    bench.wait(lambda: len(origins) >= 2)
    estimator.kill()
    assert not available(bench.wait_for(levels, lambda level: level.reason == "the estimator is silent"))
    bench.wait_for(fixes, lambda fix: fix.status.status == -1)
    bench.wait_for(reports, says("integrity_monitor", "silent"))
    estimator = bench.start("estimator")
    bench.wait_for(levels, available)  # from the latched ephemerides

    bench.wait(lambda: len(origins) >= 3)  # the monitor's, and the copy of each estimator
    monitor.kill()
    monitor.wait()
    assert 0 < nanoseconds_of(levels[-1].valid_for) <= 1.6e9
    late_listener = bench.listen(topics.PROTECTION_LEVEL)
    heard_origins = len(origins)
    monitor = bench.start("integrity_monitor", **WIDE)
    bench.wait_for(late_listener, available)
    bench.wait(lambda: len(origins) > heard_origins)
    assert origins[-1] == origins[0]

    replay.kill()
    bench.wait_for(levels, lambda level: level.estimator_silent)
    replay = bench.start("replay", **source)
    bench.wait_for(ephemerides)
    bench.wait_for(levels, available)

    for node in (monitor, estimator, replay):
        node.send_signal(signal.SIGINT)
    bench.wait_for(levels, lambda level: level.reason == "the monitor has stopped" and not available(level))
    assert [node.wait(60) for node in (monitor, estimator, replay)] == [0, 0, 0]


def test_a_loop_with_pause_reset_clock_and_everything_that_rviz_shows(bench, drive):
    rviz = yaml.safe_load((Path(__file__).parents[2] / "rviz/gnss_integrity.rviz").read_text())["Visualization Manager"]
    published = {topic.name: topic for topic in vars(topics).values() if isinstance(topic, topics.Topic)}
    shown = {}
    for display in filter(lambda display: "Topic" in display, rviz["Displays"]):
        topic = published[display["Topic"]["Value"]]
        assert display["Class"] == f"rviz_default_plugins/{topic.message.__name__}"
        shown[topic.name] = bench.listen(topic)
    assert shown.keys() == {"gnss/markers", "gnss/path", "gnss/true_path"}
    epochs, levels, ticks = map(bench.listen, (topics.OBSERVATIONS, topics.PROTECTION_LEVEL, topics.CLOCK))
    reports = bench.listen(topics.DIAGNOSTICS)
    bench.start("estimator")
    bench.start("integrity_monitor", **WIDE)
    bench.start("visualizer")
    span = {"rate": 5, "start_s": 10, "duration_s": 8, "at_end": "loop"}
    bench.start("replay", inputs=drive.inputs, truth=drive.truth, paused=True, **span)

    bench.wait_for(reports, says("replay", "paused"))
    bench.wait_for(reports, says("replay", "paused"))
    assert not epochs
    assert bench.call(SetBool, topics.PAUSE_SERVICE, data=False).success
    bench.wait(lambda: len(epochs) > 17 and all(shown.values()))
    assert [epoch.sequence for epoch in epochs[:17]] == [*range(1, 9), *range(1, 9), 1]
    assert epochs[8].time == epochs[0].time
    first_ns = nanoseconds_of(epochs[0].header.stamp)
    assert all(-1e9 <= nanoseconds_of(tick.clock) - first_ns <= 7.1e9 for tick in ticks)
    assert len({nanoseconds_of(tick.clock) for tick in ticks}) > 8

    assert bench.call(Trigger, topics.RESET_SERVICE).success
    markers = bench.wait_for(shown["gnss/markers"], lambda array: array.markers[0].scale.x).markers
    cylinder, rays = markers[0], markers[3]
    level = bench.wait(lambda: next((each for each in levels if 2 * each.horizontal_m == cylinder.scale.x), None))
    assert level.header.stamp == cylinder.header.stamp
    assert (cylinder.color.r, cylinder.color.g, cylinder.color.b) == pytest.approx(STATUS_COLOURS[Status.AVAILABLE])
    assert all(0 < nanoseconds_of(marker.lifetime) <= 1.6e9 for marker in markers)
    assert len(rays.points) == len(rays.colors) >= 10
    for path in (shown["gnss/path"][-1], shown["gnss/true_path"][-1]):
        assert path.header.frame_id == cylinder.header.frame_id == rviz["Global Options"]["Fixed Frame"]
        stamps = [nanoseconds_of(pose.header.stamp) for pose in path.poses]
        assert stamps == sorted(set(stamps))
    truth_listeners = bench.node.get_subscriptions_info_by_topic(f"{bench.graph.namespace}/{topics.TRUTH.name}")
    assert [listener.node_name for listener in truth_listeners] == ["visualizer"]


@pytest.mark.parametrize(
    ("node", "parameters", "complaint"),
    [
        ("integrity_monitor", {"horizontal_alert_limt_m": 5}, "did you mean horizontal_alert_limit_m?"),
        ("integrity_monitor", {"map_origin": [114.2, 22.3, 0]}, "it must be latitude, longitude and height"),
        ("replay", {"inputs": ["no such.obs"]}, "no such.obs"),
    ],
)
def test_a_bad_parameter_gets_one_line(bench, node, parameters, complaint):
    child = bench.graph.start(node, parameters, stderr=subprocess.PIPE)
    (line,) = child.communicate(timeout=90)[1].decode().splitlines()
    assert child.returncode
    assert complaint in line
