"""The filters of the fault hypotheses, their priors, and exclusion."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from gnss_integrity_nodes.estimation.default.hypotheses.bank import Bank
from gnss_integrity_nodes.estimation.default.hypotheses.exclusion import Exclusion
from gnss_integrity_nodes.estimation.default.hypotheses.variance_factor import VarianceFactor
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.sensor import Fault
from gnss_integrity_nodes.estimation.default.state import State, Transition
from gnss_integrity_nodes.integrity.separation import major_sigma_m
from gnss_integrity_nodes.solution import Status, Use


def last_estimate(simulated, bounded_run, **settings):
    return bounded_run(*simulated(**{"scene": "open-sky", "duration_s": 5.0} | settings)).estimates[-1]


@pytest.mark.parametrize("frequencies", [1, 2])
def test_every_satellite_pair_and_system_has_a_hypothesis_of_its_prior(simulated, bounded_run, frequencies):
    estimate = last_estimate(simulated, bounded_run, systems="GC", frequencies=frequencies)
    hypotheses, signals = estimate.hypotheses, estimate.signals
    suspects = [set(label.split()) for label in hypotheses.label]

    def covered(*names):
        return sum(chance for each, chance in zip(suspects, hypotheses.probability, strict=True) if each >= set(names))

    satellites = set(signals.satellite[signals.use != Use.MASKED])
    assert min(map(covered, satellites)) > 4.9e-4
    assert min(covered(*pair) for pair in combinations(satellites, 2)) > 4.9e-4**2
    assert [covered("G"), covered("C"), covered("weak", "rates")] == pytest.approx([1e-6, 1e-6, 1e-5], rel=0.03)
    assert hypotheses.probability.sum() + hypotheses.unmonitored_probability == pytest.approx(1, abs=1e-12)
    assert 1e-8 < hypotheses.unmonitored_probability < 1e-6


def test_a_system_that_nothing_can_check_is_taken_from_the_budget(simulated, bounded_run):
    hypotheses = last_estimate(simulated, bounded_run, systems="G").hypotheses
    assert "G" not in hypotheses.label
    assert hypotheses.unmonitored_probability > 1e-6


def test_the_filter_of_weak_rates_is_less_sure_than_the_estimate(simulated, bounded_run):
    hypotheses = last_estimate(simulated, bounded_run, scene="city", errors="phone", duration_s=40.0).hypotheses
    sigma_m = major_sigma_m(hypotheses.covariance_enu_m2)
    assert sigma_m[hypotheses.label == "weak rates"] > 1.1 * sigma_m[0]


def test_a_filter_owes_nothing_to_the_first_fix_that_its_suspects_helped_with(simulated, bounded_run):
    def five(_, epoch):
        return epoch.select(np.argsort(-epoch.cn0_dbhz)[:5])

    run = bounded_run(*simulated(scene="open-sky", systems="G", duration_s=1.0), change=five)
    assert np.sqrt(np.trace(run.estimates[0].hypotheses.covariance_enu_m2[-2])) > 500


def test_each_filter_is_the_textbook_kalman_filter_without_its_suspects():
    random, size = np.random.default_rng(3), 14
    root = random.normal(size=(size, size))
    state = State(random.normal(size=size), root @ root.T, {"a": slice(12, 13), "b": slice(13, 14)})
    transition = Transition(state, 2.0, np.eye(3))
    transition.matrix[:4] += random.normal(size=(4, size))
    transition.noise += np.eye(size)
    transition.drop(["a"])
    transition.add(["c"], np.ones(1), np.ones(1))
    transition.decay(transition.indices(["b"]), 1.0, 5.0)
    sources, rates = np.array(list("PQR" * 4)), np.pad(random.normal(size=(12, 4)), ((0, 0), (4, 6)))
    codes = Measurements.of(
        Kind.CODE, random.normal(size=(12, size)), random.normal(size=12), 2.0, width=1, source=sources
    )
    dopplers = Measurements.of(Kind.DOPPLER, rates, random.normal(size=12), 0.1, width=1, source=sources)
    measured, switch = Measurements.join([codes, dopplers]), random.uniform(0.2, 1, 24)
    faults = [Fault(name, 1e-3, frozenset(name), common=True) for name in "PQR"]

    bank = Bank(state.mean[None], state.covariance[None]).declared(faults).advanced(transition, measured, switch)
    assert len(bank.hypotheses) == 7
    for hypothesis, mean, covariance in zip(bank.hypotheses, bank.mean, bank.covariance, strict=True):
        weighted = measured.design.T * measured.weights(switch) * ~np.isin(measured.source, list(hypothesis))
        expected = np.linalg.inv(np.linalg.inv(transition.covariance()) + weighted @ measured.design)
        assert covariance == pytest.approx(expected, abs=1e-6)
        assert mean == pytest.approx(transition.predicted + expected @ weighted @ measured.innovation, abs=1e-6)


def test_a_slow_ramp_is_excluded_and_stays_so(simulated, bounded_run):
    records, truth = simulated(scene="open-sky", systems="GE", frequencies=2, duration_s=200.0)
    clean = bounded_run(records, truth)
    signals = clean.estimates[30].signals
    name = signals.satellite[signals.cn0_dbhz.argmax()]
    run = bounded_run(records, truth, f"ramp:satellites={name},rate_mps=-0.08,start_s=20")
    assert run.estimates[-1].extras["exclusions"] == 1
    first = next(number for number, estimate in enumerate(run.estimates) if estimate.extras["exclusions"])
    assert all(name in solution.protection.excluded for solution in run.solutions[first:])
    assert run.solutions[-1].protection.excluded == (name,)  # the others of its set are back
    assert run.error_m[first:].max() < clean.error_m[first:].max() + 0.7
    assert (run.status[first:] == Status.AVAILABLE).all()


def test_solutions_that_scatter_widen_every_covariance(simulated, bounded_run):
    calm = last_estimate(simulated, bounded_run, systems="GC").hypotheses
    sigmas_m = np.sqrt(np.diagonal(calm.separation_covariance_enu_m2, axis1=1, axis2=2))
    scattered = replace(calm, separation_enu_m=2 * sigmas_m)
    assert VarianceFactor().applied(calm, 10.0) is calm
    factor = VarianceFactor()
    assert (factor.applied(scattered, 10.0).covariance_enu_m2 / calm.covariance_enu_m2).min() > 4
    assert (factor.applied(calm, 45.0).covariance_enu_m2 / calm.covariance_enu_m2).min() > 2
    assert factor.applied(calm, 100.0) is calm


def bank_with(offsets_m):
    """Of a position that each of four sources measures with a sigma of 1 m, with these errors to the east."""
    faults = [Fault(name, 1e-3, frozenset(name), common=True) for name in "PQRS"]
    state = State(np.zeros(3), 1e4 * np.eye(3), {})
    errors_m = np.outer(offsets_m, [1, 0, 0]).ravel()
    sources = np.repeat(list("PQRS"), 3)
    measured = Measurements.of(Kind.OTHER, np.tile(np.eye(3), (4, 1)), errors_m, 1.0, width=1, source=sources)
    bank = Bank(state.mean[None], state.covariance[None]).declared(faults)
    return bank.advanced(Transition(state, 1.0, np.eye(3)), measured, np.ones(12))


def test_after_an_exclusion_no_filter_is_sure_of_a_place_that_the_fault_chose():
    excluded = Exclusion().attempt(bank_with([30, 0, 0, 0]), 1e-4)
    assert excluded.sources == {"P"}
    assert excluded.bank.mean[0, 0] == pytest.approx(0, abs=0.01)
    assert (np.abs(excluded.bank.mean[:, 0]) < 2 * np.sqrt(excluded.bank.covariance[:, 0, 0])).all()


def test_nothing_is_excluded_without_a_fault_or_when_two_explanations_are_as_good():
    assert Exclusion().attempt(bank_with([2, 0, -1, 0]), 1e-4) is None
    assert Exclusion().attempt(bank_with([30, 30, 0, 0]), 1e-4) is None


def test_the_level_allows_for_a_wrong_exclusion():
    exclusion, bank = Exclusion(), bank_with([4.4, -3.0, 0, 0])
    assert exclusion.attempt(bank, 1e-4) is None
    bank = bank_with([5.6, -2.6, 0, 0])
    assert exclusion.attempt(bank, 1e-4).sources == {"P"}
    exclusion.fade(1.0)
    assert {fault.name for fault in exclusion.suspected(bank.faults) if fault.probability > 1.1e-3} == {"Q"}
