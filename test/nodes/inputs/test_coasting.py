import pytest

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.inputs.coasting import Coasting

START = GpsTime(2300, 1000.0)


def estimates(delay_s, imu_ahead_s=lambda _: 0.0):
    """The seconds that are solved, and the coasted ones among them. An epoch's delay is None where it is lost."""
    coasting, solved, coasted = Coasting(0.3), [], []
    due = [second for second in range(30) if delay_s(second) is not None]
    for tenth in range(300):
        coasting.add_imu_time(START + (tenth / 10 + imu_ahead_s(tenth / 10)))
        while due and due[0] + delay_s(due[0]) <= tenth / 10:
            if coasting.admit(START + (second := due.pop(0))):
                solved.append(second)
        while time := coasting.missing():
            coasting.fill(time)
            solved.append(round(time - START))
            coasted.append(solved[-1])
    return solved, coasted


@pytest.mark.parametrize("latency_s", [0.0, 0.8])
def test_a_gap_is_filled_and_a_slow_receiver_is_waited_for(latency_s):
    assert estimates(lambda s: None if 10 <= s < 25 else latency_s) == (list(range(30)), list(range(10, 25)))


def test_epochs_that_were_held_up_do_not_take_time_back():
    assert estimates(lambda s: 17 - s if 10 <= s < 17 else 0) == (list(range(30)), list(range(10, 17)))


def test_a_latency_that_has_grown_is_learnt():
    solved, coasted = estimates(lambda s: 0.8 * (s >= 10))
    assert solved == list(range(30))
    assert 0 < len(coasted) <= 5


@pytest.mark.parametrize("imu_ahead_s", [lambda _: 18.0, lambda s: 3600.0 * (s > 10.5)], ids=["wrong", "jumping"])
def test_an_imu_with_a_wrong_time_displaces_no_epoch(imu_ahead_s):
    assert estimates(lambda _: 0, imu_ahead_s) == (list(range(30)), [])
