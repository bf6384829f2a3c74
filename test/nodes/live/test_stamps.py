"""Stamps from GNSS time, on simulated clocks."""

import numpy as np
import pytest

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links.clock import StampClock

START = GpsTime(2333, 604_790.0)  # ten seconds before the week's end
LEAST_DELAY_S = 0.02


class Host:
    """Its clock is years off, and its crystal is wrong by `drift`."""

    def __init__(self, drift=0.0):
        self.drift, self.set_s, self.steady_s = drift, 1e9, 0.0
        self.clock = StampClock(lambda: round(1e9 * (self.steady_s + self.set_s)), lambda: round(1e9 * self.steady_s))

    def error_s(self, time_s, extra_delay_s=0.0):
        """Of a message's stamp, from the host's time of the measurement plus the least delay."""
        ideal_s = (time_s + LEAST_DELAY_S) * (1 + self.drift)
        self.steady_s = max(self.steady_s, ideal_s + extra_delay_s)
        return self.clock.stamp_ns(START + time_s) / 1e9 - self.set_s - ideal_s


@pytest.mark.parametrize("drift", [-1e-4, 0.0, 1e-4])
def test_jitter_does_not_reach_the_stamps_and_drift_is_followed(drift):
    host, delays_s = Host(drift), np.random.default_rng(0).exponential(0.015, 6000)
    errors_s = np.array([host.error_s(index / 10, delay_s) for index, delay_s in enumerate(delays_s)])
    assert np.abs(errors_s[600:]).max() < 0.003
    assert np.abs(np.diff(errors_s)).max() < 0.0011
    assert host.clock.steps == 0


def test_a_backlog_keeps_the_time_of_its_measurements_and_is_seen():
    host = Host()
    host.error_s(0)
    assert host.error_s(1, 5.0) == pytest.approx(0, abs=0.002)
    assert host.clock.lateness_s == pytest.approx(5.0, abs=0.01)


@pytest.mark.parametrize("step_s", [3600.0, -3600.0, 0.5])
def test_a_step_of_the_hosts_clock_is_followed_at_the_next_second(step_s):
    host = Host()
    host.error_s(0)
    host.set_s += step_s
    assert host.error_s(1) == pytest.approx(0, abs=1e-3)
    assert host.clock.steps == 1


def test_messages_of_one_second_share_an_offset_in_any_order():
    host = Host()
    first_s = host.error_s(0.5, 0.05)
    host.error_s(1.2)
    assert host.error_s(0.25, 1.0) == pytest.approx(first_s, abs=1e-6)


def test_the_receivers_time_may_jump_back():
    host = Host()
    host.error_s(100)
    assert host.clock.stamp_ns(START) / 1e9 == pytest.approx(host.steady_s + host.set_s, abs=1e-3)
