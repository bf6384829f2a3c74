"""Ages on made-up clocks."""

from types import SimpleNamespace

import pytest
from gnss_integrity import msg

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.inputs import freshness
from gnss_integrity_nodes.nodes.runtime.conversion import stamp_of, to_message
from gnss_integrity_nodes.nodes.runtime.settings import AgeSettings

START = GpsTime(2300, 1000.0)
YEAR_S = 3e7


@pytest.fixture
def ages(monkeypatch):
    def run(arrivals_s, host_ahead_s=0.0, stamp_ahead_s=0.0, reference="auto", replay=None, simulated=None):
        """Of an epoch each second. The offsets are from UTC. `replay` and `simulated` give a clock for an arrival."""
        now = SimpleNamespace(s=0.0)

        def ros_time():
            seconds = simulated(now.s) if simulated else now.s + host_ahead_s
            return SimpleNamespace(nanoseconds=START.unix_ns() + round(1e9 * seconds))

        node = SimpleNamespace(
            get_parameter=lambda _: SimpleNamespace(value=bool(simulated)),
            get_clock=lambda: SimpleNamespace(now=ros_time),
            subscribe=lambda *_: None,
        )
        monkeypatch.setattr(freshness, "time", SimpleNamespace(monotonic=lambda: now.s))
        monkeypatch.setattr(freshness, "take_message", lambda _: replay and replay(now.s))
        judge, found = freshness.Freshness(node, AgeSettings(age_reference=reference)), []
        for second, now.s in enumerate(arrivals_s):
            judge.add(START + second, stamp_of((START + second + stamp_ahead_s).unix_ns()))
            found.append(judge.age_s(START + second))
        return found

    return run


@pytest.mark.parametrize(("host_s", "stamp_s"), [(0, 0), (5, 0), (-YEAR_S, 0), (YEAR_S, 0), (YEAR_S, YEAR_S), (40, 1)])
@pytest.mark.parametrize(
    "delays_s",
    [
        [0] * 10 + [7, 6, 5, 4, 3, 2, 1, 0],
        [0] * 10 + [7] * 100,
        [0] * 10 + [0.2 * n for n in range(60)],
        [0, 7, 6, 5, 4],
    ],
    ids=["burst", "lasting", "growing", "at once"],
)
def test_a_delay_shows_whatever_the_clocks_say(ages, host_s, stamp_s, delays_s):
    arrivals_s = [second + delay_s for second, delay_s in enumerate(delays_s)]
    assert ages(arrivals_s, host_s, stamp_s) == pytest.approx(delays_s, abs=0.05)


def test_a_delay_from_the_start_shows_by_a_stamp_that_can_be_trusted(ages):
    late_s = [7 + second for second in range(20)]
    assert ages(late_s, YEAR_S, YEAR_S) == pytest.approx([7] * 20, abs=0.01)
    assert ages(late_s, reference="ros_clock") == pytest.approx([7] * 20, abs=0.01)
    assert max(ages(late_s, YEAR_S, YEAR_S, reference="least_delay")) == 0


def test_a_crystal_that_runs_fast_ages_nothing(ages):
    assert max(ages([1.0001 * second for second in range(30_000)])) < 0.01


@pytest.mark.parametrize("rate", [0.1, 0.5, 0.9, 1, 20])
def test_replays_at_any_rate_are_new_and_a_stall_in_them_is_not(ages, rate):
    def told(now_s):
        return msg.ReplayClock(time=to_message(START + now_s * rate, msg.GpsTime()), rate=float(rate))

    arrivals_s = [second / rate for second in range(40)] + [40 / rate + 7 / min(rate, 1)]
    for clock in ({"replay": told}, {"simulated": lambda now_s: now_s * rate}, {}):
        found = ages(arrivals_s, YEAR_S, **clock)
        assert max(found[0 if clock else 3 : -1]) < 0.5
        assert found[-1] > 5


def test_a_live_link_that_is_too_slow_is_no_replay(ages):
    assert ages([1.5 * second for second in range(20)])[-1] == pytest.approx(9.5, abs=0.01)
