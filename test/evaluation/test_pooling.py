import numpy as np
import pytest
from scipy.stats import binomtest

from gnss_integrity_nodes.evaluation.campaign.pooling import clopper_pearson, pooled_rate
from gnss_integrity_nodes.simulation.faults import FAULTS, parse_fault
from gnss_integrity_nodes.simulation.faults.drawn import drawn_faults


def drives(events, rate_hz=1):
    return [{"events": count, "epochs": 600 * rate_hz, "duration_s": 600.0} for count in events]


@pytest.mark.parametrize("events", [0, 3, 40])
def test_the_interval_is_scipys_for_independent_trials(events):
    assert clopper_pearson(events, 40) == pytest.approx(tuple(binomtest(events, 40).proportion_ci()))


def test_no_event_still_gives_a_bound_and_a_faster_receiver_does_not_tighten_it():
    slow, fast = (pooled_rate(drives([0] * 100, rate_hz), 120.0) for rate_hz in (1, 10))
    assert slow["high"] == fast["high"] == pytest.approx(1 - 0.025 ** (1 / 500))


def test_events_in_one_drive_count_for_less_than_events_in_many():
    assert pooled_rate(drives([500] + [0] * 99), 10.0)["high"] > 3 * pooled_rate(drives([5] * 100), 10.0)["high"]


@pytest.mark.parametrize(("burst_epochs", "bursts_per_drive"), [(100, 0.02), (100, 0.5), (400, 0.15)])
def test_the_interval_covers_the_true_rate_when_events_come_in_bursts(burst_epochs, bursts_per_drive):
    random, true_rate = np.random.default_rng(0), burst_epochs * bursts_per_drive / 600
    rates = [pooled_rate(drives(burst_epochs * (random.random(50) < bursts_per_drive)), 120.0) for _ in range(300)]
    assert np.mean([rate["low"] <= true_rate <= rate["high"] for rate in rates]) > 0.93


def test_drawn_faults_are_of_every_kind_and_spare_some_drives():
    drawn = [drawn_faults(seed, 600.0, "GE") for seed in range(100)]
    assert {parse_fault(text).kind for texts in drawn for text in texts} == set(FAULTS)
    assert 10 < drawn.count(()) < 40
