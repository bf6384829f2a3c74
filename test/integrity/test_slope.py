import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import chi2

from gnss_integrity_nodes.integrity.slope import slope_levels
from gnss_integrity_nodes.solution import Signals, Use

RATE = 1e-4


def sky(groups, seed=0):
    count, random = len(groups), np.random.default_rng(seed)
    azimuth, elevation = random.uniform(0, 2 * np.pi, count), random.uniform(0.3, 1.5, count)
    direction = np.stack([np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)])
    return Signals(
        satellite=np.array([f"G{number + 1:02}" for number in range(count)]),
        signal=np.full(count, "1C"),
        use=np.full(count, Use.USED),
        clock_group=np.array(groups, int),
        direction_enu=direction.T,
        cn0_dbhz=np.full(count, 40.0),
        weight_per_m2=random.uniform(0.05, 1, count),
        switch=random.uniform(0.2, 1, count),
        residual_m=np.zeros(count),
    )


def fit(signals, error_m):
    """The position error and the test statistic that range errors cause."""
    scale = signals.switch * np.sqrt(signals.weight_per_m2)
    design = np.column_stack([-signals.direction_enu, signals.clock_group == 0, signals.clock_group == 1])
    state = np.linalg.lstsq(design * scale[:, None], error_m * scale, rcond=None)[0]
    return state[:3], np.linalg.norm(scale * (error_m - design @ state))


@pytest.mark.parametrize("seed", range(5))
def test_levels_are_the_worst_undetected_bias_plus_three_sigma(seed):
    signals, yaw_rad = sky([0] * 6 + [1] * 4, seed), 0.7
    threshold = math.sqrt(chi2.isf(RATE, 5))
    biased_m, noisy_m = [], []
    for unit, sigma_m in zip(np.eye(10), 1 / (signals.switch * np.sqrt(signals.weight_per_m2)), strict=True):
        bias_m = brentq(lambda size_m, unit=unit: fit(signals, size_m * unit)[1] - threshold, 0, 1e5)
        biased_m.append(fit(signals, bias_m * unit)[0])
        noisy_m.append(fit(signals, sigma_m * unit)[0])

    def level_m(*axes):
        along = np.transpose(axes)
        return np.linalg.norm(biased_m @ along, axis=1).max() + 3 * np.linalg.norm(noisy_m @ along)

    levels = slope_levels(signals, RATE, yaw_rad)
    assert levels.test_threshold == pytest.approx(threshold)
    assert levels.horizontal_m == pytest.approx(level_m([1, 0, 0], [0, 1, 0]))
    assert levels.vertical_m == pytest.approx(level_m([0, 0, 1]))
    assert levels.along_track_m == pytest.approx(level_m([math.cos(yaw_rad), math.sin(yaw_rad), 0]))
    assert levels.cross_track_m == pytest.approx(level_m([-math.sin(yaw_rad), math.cos(yaw_rad), 0]))


def test_the_statistic_is_that_of_the_weighted_fit():
    signals = replace(sky([0] * 6 + [1] * 4), residual_m=np.linspace(-9, 20, 10))
    assert slope_levels(signals, RATE, 0.0).test_statistic == pytest.approx(fit(signals, signals.residual_m)[1])


@pytest.mark.parametrize("groups", [[], [0] * 3, [0] * 4, [0] * 3 + [1] * 2, [0] * 4 + [1]])
def test_no_redundancy_gives_no_level(groups):
    levels = slope_levels(sky(groups), RATE, 0.0)
    assert math.isnan(levels.horizontal_m)
    assert math.isnan(levels.vertical_m)
    assert levels.reason


def test_excluded_masked_and_switched_off_signals_are_no_redundancy():
    signals = sky([0] * 7)
    signals.use[:2], signals.switch[2] = (Use.EXCLUDED, Use.MASKED), 0.0
    assert math.isnan(slope_levels(signals, RATE, 0.0).horizontal_m)


def test_a_level_grows_without_limit_as_the_only_spare_switch_closes():
    signals, levels_m = sky([0] * 5), []
    for switch in (1.0, 1e-1, 1e-2, 1e-3, 1e-7):
        signals.switch[0] = switch
        levels_m.append(slope_levels(signals, RATE, 0.0).horizontal_m)
    assert levels_m[0] < levels_m[1] < levels_m[2] / 5 < levels_m[3] / 25
    assert math.isnan(levels_m[4])


def test_a_satellite_alone_on_its_clock_changes_nothing():
    signals = sky([0] * 7 + [1])
    without = slope_levels(signals.select(np.arange(7)), RATE, 0.0)
    assert slope_levels(signals, RATE, 0.0).horizontal_m == pytest.approx(without.horizontal_m)


def test_redundancy_that_leaves_a_satellite_unchecked_gives_no_level():
    signals = sky([0] * 6)
    signals.direction_enu[4:] = signals.direction_enu[0]
    assert math.isnan(slope_levels(signals, RATE, 0.0).horizontal_m)
