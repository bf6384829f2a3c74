"""The estimator's inbox, on a real graph but in this process, with a clock that only its sleeping advances."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from gnss_integrity import msg

from gnss_integrity_nodes.gnss.aiding import SURVEYED, BaseEpoch, ImuIncrements, Survey, WheelSpeed
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.inputs import aiding
from gnss_integrity_nodes.nodes.inputs.source import SourceMessages
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import stamp_of, to_message

NOW = GpsTime(2200, 100.0)
HOST_NS = 5000 * 10**9  # what the host's clock reads at that time


@pytest.fixture
def estimator(bench, monkeypatch):
    state = SimpleNamespace(now_s=0.0, refused=[])
    clock = SimpleNamespace(monotonic=lambda: state.now_s, sleep=lambda s: setattr(state, "now_s", state.now_s + s))
    monkeypatch.setattr(aiding, "time", clock)
    inbox, publishers = aiding.AidingInbox(bench.node, lambda what, _: state.refused.append(what)), {}

    def send(topic, message):
        if topic not in publishers:
            publishers[topic] = bench.speak(topic)
        before = sum(inbox.counts.values()) + len(state.refused)
        publishers[topic].publish(message)
        bench.wait(lambda: sum(inbox.counts.values()) + len(state.refused) > before)

    def epoch(elapsed_s=0.0, promised=0):
        """The records, and how long the epoch waited."""
        message, before_s = msg.Observations(aiding_messages=promised), state.now_s
        message.header.stamp = stamp_of(HOST_NS + round(elapsed_s * 1e9))
        return inbox.take_for(message, NOW + elapsed_s), state.now_s - before_s

    state.send, state.epoch = send, epoch
    return state


def step(elapsed_s):
    increments = ImuIncrements(NOW + elapsed_s, np.array([0.02]), np.zeros((1, 3)), np.zeros((1, 3)))
    return to_message(increments, msg.ImuIncrements())


def test_an_epoch_waits_briefly_and_only_for_a_running_imu_that_is_behind(estimator):
    assert estimator.epoch(-1) == ([], 0)
    estimator.send(topics.IMU_INCREMENTS, step(-0.01))
    (record,), waited_s = estimator.epoch(0)
    assert (record.time, waited_s) == (NOW + -0.01, 0)
    estimator.send(topics.IMU_INCREMENTS, step(0.97))
    assert estimator.epoch(1)[1] == pytest.approx(0.005, abs=0.001)
    estimator.now_s += 1
    assert estimator.epoch(2) == ([], 0)


def test_a_late_base_holds_nothing_back_and_is_passed_on(estimator):
    messages, base = SourceMessages(""), BaseEpoch(ObservationEpoch.of(NOW + -5), ecef_from_geodetic(0.4, 2, 0), "7")
    estimator.send(topics.BASE_OBSERVATIONS, messages.for_sensor(base, NOW)[1])
    estimator.send(topics.BASE_OBSERVATIONS, msg.Observations())  # its position is not known yet
    estimator.send(topics.RECEIVER_SOLUTION, messages.for_sensor(ReceiverFix(NOW, "single"), NOW)[1])
    (passed, fix), waited_s = estimator.epoch()
    assert (passed.station, passed.observations.time, fix.mode, waited_s) == ("7", NOW + -5, "single", 0)
    assert passed.position_ecef_m.tolist() == base.position_ecef_m.tolist()


@pytest.mark.parametrize(
    "survey", [SURVEYED, Survey("a header's", (math.inf,) * 3), Survey("typed", (9.1, 11.17, 1.0))]
)
def test_how_well_a_bases_position_is_known_travels_with_it(estimator, survey):
    base = BaseEpoch(ObservationEpoch.of(NOW), ecef_from_geodetic(0.4, 2, 0), "roof [2]", survey)
    message = SourceMessages("").for_sensor(base, NOW)[1]
    assert (message.station_id == "roof [2]") == (survey == SURVEYED)
    estimator.send(topics.BASE_OBSERVATIONS, message)
    (passed,), _ = estimator.epoch()
    assert (passed.station, passed.survey) == ("roof [2]", survey)


@pytest.mark.parametrize("topic", [topics.WHEEL_TWIST, topics.WHEEL_TWIST_WITH_COVARIANCE, topics.WHEEL_ODOMETRY])
def test_wheel_speed_is_dated_by_the_epoch_and_never_comes_from_the_future(estimator, topic):
    for elapsed_s, speed_mps in ((-0.25, 3.0), (-0.1, math.nan), (0.5, 4.0)):
        message = topic.message()
        message.header.stamp = stamp_of(HOST_NS + round(elapsed_s * 1e9))
        getattr(message.twist, "twist", message.twist).linear.x = speed_mps
        estimator.send(topic, message)
    assert estimator.epoch(0)[0] == [WheelSpeed(NOW + -0.25, 3.0)]
    assert estimator.epoch(1)[0] == [WheelSpeed(NOW + 0.5, 4.0)]
    assert estimator.refused == ["wheel speeds"]


def test_what_a_replay_promises_in_vain_is_waited_for_once(estimator, monkeypatch):
    monkeypatch.setattr(aiding, "_POLL_S", 0.5)
    assert estimator.epoch(0, promised=1) == ([], 5)
    assert estimator.epoch(1, promised=1) == ([], 0)


def test_malformed_aiding_is_refused(estimator):
    estimator.send(topics.IMU_INCREMENTS, msg.ImuIncrements(interval_s=[0.02]))
    estimator.send(topics.RECEIVER_SOLUTION, msg.ReceiverSolution(mode="good"))
    assert estimator.epoch() == ([], 0)
    assert estimator.refused == ["imu increments", "receiver solutions"]
