"""The monitor's process, fed by hand: what the autonomy stack gets from it."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pymap3d
import pytest
from gnss_integrity import msg

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import header_of, nanoseconds_of, to_message
from gnss_integrity_nodes.solution import Status

AVAILABLE = msg.ProtectionLevel.STATUS_AVAILABLE
ORIGIN = (22.31, 114.19, 12.0)


@pytest.fixture
def good(solutions):
    return next(each.estimate for each in solutions[10:] if each.protection.status is Status.AVAILABLE)


def start(bench, good, **parameters):
    """Gives a function that sends an estimate as the next epoch's, and returns its protection level."""
    levels = bench.listen(topics.PROTECTION_LEVEL)
    bench.start("integrity_monitor", horizontal_alert_limit_m=1e4, **parameters)
    publisher, seconds = bench.speak(topics.ESTIMATE), itertools.count(1)
    assert bench.wait_for(levels).reason == "no estimate yet"

    def send(estimate, time=None):
        time = time or good.time + next(seconds)
        publisher.publish(to_message(replace(estimate, time=time), msg.Estimate(header=header_of(time, "antenna"))))
        return bench.wait_for(levels, lambda level: not level.estimator_silent)

    return send, publisher, levels


def test_the_outputs_for_the_stack(bench, good):
    names = ("FIX", "AVAILABLE_FIX", "ODOMETRY", "POSE", "TWIST", "TIME_REFERENCE", "TF")
    heard = {name: bench.listen(getattr(topics, name)) for name in names}
    send, _, levels = start(bench, good, map_origin=ORIGIN, lever_arm_m=[2, 0, 1], publish_tf=True)
    northwards = replace(
        good,
        velocity_enu_mps=np.array([0.0, 10, 0]),
        velocity_covariance_enu_m2ps2=0.01 * np.eye(3),
        standstill=False,
    )
    bench.wait(lambda: all(heard.values()), lambda: send(northwards))

    def of_epoch(name, level):
        def stamp(message):
            return (message.transforms[0] if name == "TF" else message).header.stamp

        return bench.wait(lambda: next((each for each in heard[name] if stamp(each) == level.header.stamp), None))

    level = send(northwards)
    fix, available_fix, odometry, pose, twist, time, tf = (of_epoch(name, level) for name in names)
    assert level.status == AVAILABLE
    assert fix == available_fix
    assert (fix.latitude, fix.longitude, fix.altitude) == pytest.approx(pymap3d.ecef2geodetic(*good.position_ecef_m))
    assert (fix.status.status, fix.header.frame_id) == (0, "antenna")
    np.testing.assert_array_equal(fix.position_covariance, good.position_covariance_enu_m2.ravel())
    position, orientation = odometry.pose.pose.position, odometry.pose.pose.orientation
    expected_m = np.array(pymap3d.ecef2enu(*good.position_ecef_m, *ORIGIN)) - [0, 2, 1]
    assert [position.x, position.y, position.z] == pytest.approx(expected_m, abs=0.005)
    assert 2 * math.atan2(orientation.z, orientation.w) == pytest.approx(math.pi / 2, abs=1e-3)
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("map", "base_link")
    assert (pose.pose, twist.twist, twist.header.frame_id) == (odometry.pose, odometry.twist, "base_link")
    assert twist.twist.twist.linear.x == pytest.approx(10)
    assert tf.transforms[0].transform.translation.x == position.x
    assert nanoseconds_of(time.time_ref) == GpsTime(level.time.week, level.time.tow_s).unix_ns()

    unbounded = send(replace(good, bound=type(good.bound).NONE))
    assert of_epoch("FIX", unbounded).status.status == 0
    assert of_epoch("AVAILABLE_FIX", unbounded).status.status == -1
    assert math.isnan(of_epoch("AVAILABLE_FIX", unbounded).latitude)
    last = send(good)
    of_epoch("POSE", last)
    assert unbounded.header.stamp not in [each.header.stamp for each in heard["POSE"]]

    # At 1 Hz the missed epoch is due after a second, and the silence is reported at the promised time.
    assert nanoseconds_of(last.valid_for) <= 2e9
    silence = bench.wait_for(levels, lambda level: level.estimator_silent)
    assert silence.status == msg.ProtectionLevel.STATUS_NO_SOLUTION
    assert of_epoch("FIX", silence).status.status == -1


def test_absurd_estimates_are_never_available_and_stop_no_node(bench, good):
    markers = bench.listen(topics.MARKERS)
    bench.start("visualizer")
    send, publisher, levels = start(bench, good, pose_needs_available=False)
    bench.wait(lambda: markers, lambda: send(good))
    for number in (math.nan, math.inf, -math.inf, 1e300, 0.0):

        def filled(record, *names, number=number):
            return replace(record, **{name: np.full_like(getattr(record, name), number) for name in names})

        for estimate in (
            filled(good, "position_ecef_m"),
            filled(good, "position_covariance_enu_m2"),
            replace(
                good,
                signals=filled(good.signals, "direction_enu", "weight_per_m2", "switch", "residual_m"),
                hypotheses=filled(good.hypotheses, "probability", "covariance_enu_m2", "separation_enu_m"),
            ),
        ):
            assert send(estimate).status != AVAILABLE
        send(filled(good, "velocity_enu_mps", "velocity_covariance_enu_m2ps2", "orientation_enu_body_xyzw"))
        send(filled(good, "velocity_covariance_enu_m2ps2", "orientation_covariance_enu_rad2"))
    publisher.publish(msg.Estimate(mode=99))
    assert bench.wait_for(levels, lambda level: "malformed" in level.reason).status != AVAILABLE

    assert send(good, good.time).status == AVAILABLE
    assert send(good, good.time).status != AVAILABLE  # a source that is stuck
    bench.wait_for(markers, lambda array: array.markers[0].scale.x, lambda: send(good))
