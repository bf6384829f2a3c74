"""Safeguards that others stand in for on a whole drive, each by itself."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

from gnss_integrity_nodes.estimation.default.gnss.consistency import is_false_start
from gnss_integrity_nodes.estimation.default.gnss.faults import WeakRates
from gnss_integrity_nodes.estimation.default.gnss.noise import _inflation
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.rtk.carriers import Carriers
from gnss_integrity_nodes.estimation.default.rtk.fixed_bound import Candidate
from gnss_integrity_nodes.estimation.default.sensor import Solved
from gnss_integrity_nodes.estimation.default.start import move_within_reach
from gnss_integrity_nodes.estimation.default.state import COMMON_SIZE, State, Transition
from gnss_integrity_nodes.solution import Hypotheses

AT_REST = State(np.zeros(COMMON_SIZE), np.eye(COMMON_SIZE), {})


def measured(kind, innovation):
    return Measurements.of(kind, np.zeros((len(innovation), COMMON_SIZE)), innovation, 1.0, width=1.0)


@pytest.mark.parametrize("decay", [0.03, 0.3, 3.0])
def test_inflated_white_errors_tell_as_much_as_the_correlated_ones(decay):
    def information(count):
        return np.linalg.solve(toeplitz(np.exp(-decay * np.arange(count))), np.ones(count)).sum()

    assert 1 / _inflation(np.array(decay)) == pytest.approx(information(51) - information(50))


@pytest.mark.parametrize(("away_m", "is_within"), [(2000.0, True), (11_000.0, False)])
def test_a_minutes_reach(away_m, is_within):
    assert move_within_reach(Transition(AT_REST, 60.0, np.eye(3)), np.array([away_m, 0, 0]), True) == is_within


@pytest.mark.parametrize(("missed", "sigma_m", "is_false"), [(6, 40.0, True), (4, 40.0, False), (6, 5.0, False)])
def test_an_unsure_start_that_misses_most_codes_is_false(missed, sigma_m, is_false):
    residual_m = np.where(np.arange(10) < missed, 400.0, 5.0)
    solved = Solved(AT_REST, AT_REST.mean, measured(Kind.CODE, residual_m), residual_m, np.ones(10), np.zeros(10))
    assert is_false_start(solved, sigma_m) == is_false


@pytest.mark.parametrize(("count", "agreeing", "used"), [(12, 7, 7), (12, 6, 0), (8, 5, 0), (5, 5, 5)])
def test_carriers_count_only_when_most_agree(count, agreeing, used):
    carriers, switch = measured(Kind.CARRIER, np.zeros(count)), (np.arange(count) < agreeing).astype(float)
    Carriers(rtk=None).turn_off(carriers, switch)
    assert np.count_nonzero(carriers.weights(switch)) == used


def test_the_filter_that_distrusts_weak_rates_has_no_ambiguities_to_add_them_up():
    rows = Measurements.join([measured(Kind.CODE, np.zeros(1)), measured(Kind.CARRIER, np.zeros(1))])
    assert WeakRates("weak rates", 1e-5).kept(rows).tolist() == [1.0, 0.0]


def fix_of(sigma_m, wrong_probability):
    """Its hypotheses are no fault, a common fault and a rare one."""
    covariance_m2, zeros = np.tile(sigma_m**2 * np.eye(3), (3, 1, 1)), np.zeros((3, 3))
    hypotheses = Hypotheses(
        label=np.array(["", "G01", "G01 G02"]),
        probability=np.array([1.0, 1e-3, 1e-6]),
        separation_enu_m=zeros,
        covariance_enu_m2=covariance_m2,
        separation_covariance_enu_m2=covariance_m2,
        bias_enu_m=zeros,
    )
    return Candidate(np.zeros(3), hypotheses, wrong_probability)


@pytest.mark.parametrize(("doubt", "sigmas_m"), [(1e-14, [0.1] * 3), (1e-8, [1.0, 1.0, 0.1]), (1e-5, [1.0] * 3)])
def test_a_doubtful_fix_stands_in_for_a_sure_one_only_under_rare_faults(doubt, sigmas_m):
    helped = fix_of(1.0, 1e-12).helped_by(fix_of(0.1, doubt), np.eye(3))
    assert np.sqrt(helped.hypotheses.covariance_enu_m2[:, 0, 0]) == pytest.approx(sigmas_m)


def test_the_budget_allows_for_a_stand_in_that_is_wrong():
    helped = fix_of(1.0, 1e-12).helped_by(fix_of(0.1, 1e-8), np.eye(3))
    assert helped.budgets == pytest.approx([1e-6, 1e-6, 1e-4])
    assert fix_of(2.0, 1e-12).helped_by(helped, np.eye(3)).budgets == pytest.approx(helped.budgets)
