import math

import numpy as np
import pytest
from scipy.stats import chi2, ncx2

from gnss_integrity_nodes.estimation.baselines.chen_2023.exclusion import (
    FactorSet,
    LeastSquaresResidual,
    Limit,
    NoiseWindow,
    Subset,
)
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.design import design_matrix

SETTINGS = EstimatorSettings(false_alarm_rate=1e-5)
RANDOM = np.random.default_rng(0)
AZIMUTH_RAD, ELEVATION_RAD = np.arange(16) * 2.4, RANDOM.uniform(0.3, 1.4, 16)
DIRECTION = np.column_stack(
    [np.cos(ELEVATION_RAD) * np.sin(AZIMUTH_RAD), np.cos(ELEVATION_RAD) * np.cos(AZIMUTH_RAD), np.sin(ELEVATION_RAD)]
)
DESIGN = design_matrix(DIRECTION, np.arange(16) % 2)
NAMES = np.array([f"{'GC'[index % 2]}{index + 1:02}" for index in range(16)])
NOISE_M = RANDOM.normal(0, 1, 16)


def with_faults(*rows):
    return NOISE_M + np.isin(np.arange(16), rows) * np.linspace(40, 90, 16)


def test_the_factor_set_excludes_three_faults_where_the_classical_test_stops_at_one():
    screening = FactorSet(SETTINGS).screen(NAMES, DESIGN, with_faults(2, 7, 12))
    assert np.flatnonzero(~screening.subset.kept).tolist() == [2, 7, 12]
    assert screening.figures["subsets"] == 16 + 15 + 14
    assert screening.threshold**2 == pytest.approx(chi2.isf(1e-5, 13 - 5))
    assert not (screening.untested or screening.refusal)
    assert (~LeastSquaresResidual(SETTINGS).screen(NAMES, DESIGN, with_faults(2, 7, 12)).subset.kept).sum() == 1
    assert FactorSet(SETTINGS).screen(NAMES, DESIGN, NOISE_M).subset.kept.all()


def test_subset_statistics_equal_a_new_solution_and_spare_a_systems_last_satellite():
    design, sigma_m = design_matrix(DIRECTION, np.arange(16) == 5), np.linspace(1, 3, 16)
    solved = [Subset.of(design, with_faults(3), sigma_m, np.arange(16) != row).statistic for row in range(16)]
    solved[5] = math.inf
    assert Subset.of(design, with_faults(3), sigma_m, np.ones(16, bool)).without_one() == pytest.approx(solved)


def test_the_missed_detection_factor_is_the_error_of_the_worst_fault_that_may_go_unseen():
    screening = FactorSet(SETTINGS).screen(NAMES, DESIGN, NOISE_M)
    factor_m, misses = screening.figures["missed_detection_factor_m"], []
    for fault_m in np.eye(16):
        state, squares_m2, *_ = np.linalg.lstsq(DESIGN, fault_m, rcond=None)
        size_m = factor_m / math.hypot(*state[:2])
        misses.append(ncx2.cdf(screening.threshold**2, 11, squares_m2[0] * (size_m / 2.0) ** 2))
    assert max(misses) == pytest.approx(1e-5, rel=1e-3)
    strict = FactorSet(EstimatorSettings(false_alarm_rate=1e-5, missed_detection_limit_m=0.99 * factor_m))
    assert "missed-detection" in strict.screen(NAMES, DESIGN, NOISE_M).refusal


def test_few_satellites_or_too_many_faults_leave_it_to_the_imu():
    screen = FactorSet(SETTINGS)
    assert screen.screen(NAMES[:7], DESIGN[:7], NOISE_M[:7]).untested
    for second_system, untested in ((3, True), (4, False)):
        lopsided = design_matrix(DIRECTION, np.arange(16) < second_system)
        assert screen.screen(NAMES, lopsided, NOISE_M).untested == untested
    hopeless = screen.screen(NAMES[:8], DESIGN[:8], 1e4 * NOISE_M[:8])
    assert (hopeless.untested, hopeless.subset.kept.sum()) == (True, 6)
    assert [screen.agrees_with_imu(*case) for case in ((29.0, True), (31.0, True), (31.0, False))] == [
        True,
        False,
        True,
    ]


def test_a_sigma_adapts_once_the_window_is_full_enough_and_forgets():
    window, names = NoiseWindow(), np.array(["G01", "G02", "G03"])
    for index in range(1000):
        window.add({"G01": 3.0, "G02": 0.1} | ({"G03": 5.0} if index % 2 else {}))
        assert index != 799 or window.sigma_m(names).tolist() == [2.0, 2.0, 2.0]
    assert window.sigma_m(names) == pytest.approx([3.0, 1.0, 2.0])
    for _ in range(1000):
        window.add({"G01": -1.5})
    assert window.sigma_m(names) == pytest.approx([1.5, 1.0, 2.0])


def test_a_learnt_limit_is_the_mean_and_so_many_sigmas():
    limit = Limit(0.0, 4.0)
    assert limit.value_m == math.inf
    for factor_m in [4.0, 6.0] * 20:
        limit.learn(factor_m)
    assert limit.value_m == pytest.approx(9.0)
