"""The methods on a simulated road, where the answer is known."""

import math
from itertools import product

import numpy as np
import pytest
from scipy.optimize import least_squares

from gnss_integrity_nodes.estimation.baselines.pseudorange.pseudoranges import Pseudoranges
from gnss_integrity_nodes.estimation.baselines.pseudorange.velocity import doppler_velocity
from gnss_integrity_nodes.estimation.baselines.wen_2021 import methods as wen_2021
from gnss_integrity_nodes.estimation.baselines.wen_2022 import methods as wen_2022
from gnss_integrity_nodes.estimation.baselines.xia_2024 import methods as xia_2024
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.solution import Bound, Status, Use

METHODS = xia_2024.METHODS | wen_2021.METHODS | wen_2022.METHODS
ROBUST_LINKED = ["snapshot-fde-fgo", "window-fde-fgo", "cauchy-fgo", "geman-mcclure-fgo", "gnc-fgo"]
LINKED = ["doppler-fgo", "ekf", *ROBUST_LINKED]
GRAPHS = ["fgo", "raim-fgo", "sw-fgo", "swfde-fgo", *LINKED]


def solver(method, **settings):
    return METHODS[method](EstimatorSettings(method=method, **settings))


def causal(method, history, **settings):
    return list(map(solver(method, **settings).update, history))


def smoothed(method, history, **settings):
    return solver(method, **settings).smooth(history)


def positions(estimates):
    return np.array([estimate.position_ecef_m for estimate in estimates])


def epoch_of(inputs):
    return Pseudoranges.of(inputs.ranges, inputs.near_ecef_m, EstimatorSettings())


@pytest.mark.parametrize("method", METHODS)
def test_exact_ranges_give_the_exact_position(road, method):
    estimates = causal(method, [road.inputs(second, noise_m=0.0) for second in range(13)])
    assert max(map(road.error_m, estimates)) < 0.01


@pytest.mark.parametrize("solve", [causal, smoothed])
@pytest.mark.parametrize("interval_s", [1.0, 0.1])
@pytest.mark.parametrize("method", GRAPHS)
def test_satellites_come_and_go_and_an_outage_outlasts_the_window(road, method, interval_s, solve):
    counts = [1, 0, 2, 12, 12, 9, 3, 1, 12, 8, *[0] * 7, 1, 2, 3, 12, 10, 4, 5, 8, 12, 0, 12, 9, 11]
    random = np.random.default_rng(1)
    history = [road.inputs(at * interval_s, random.permutation(12)[:count]) for at, count in enumerate(counts)]
    for count, estimate in zip(counts, solve(method, history, window_epochs=4), strict=True):
        if count >= 8:
            assert road.error_m(estimate) < 12
            assert ((estimate.signals.switch >= 0) & (estimate.signals.switch <= 1)).all()
        elif count < 4:
            assert estimate.mode is None


@pytest.mark.parametrize("solve", [causal, smoothed])
@pytest.mark.parametrize(
    ("method", "size_m"),
    [("sw-fgo", 60.0), ("swfde-fgo", 60.0), *product(["raim-fgo", *ROBUST_LINKED], [60.0, 3000.0])],
)
def test_a_faulty_satellite_is_switched_off_and_comes_back(road, method, size_m, solve):
    history = [road.inputs(second, faults_m={"G02": size_m * (5 <= second < 15)}) for second in range(22)]
    estimates = solve(method, history)
    assert road.error_m(causal("spp", history)[12]) > 15
    assert road.error_m(estimates[12]) < 6
    assert estimates[12].signals.switch[7] < 0.1
    assert estimates[-1].signals.switch[7] > 0.5


@pytest.mark.parametrize("size_m", [300.0, 3000.0])
@pytest.mark.parametrize("method", ["sw-fgo", "swfde-fgo"])
def test_a_fault_that_closes_every_switch_does_not_mislead(road, method, size_m):
    monitor = Monitor(IntegritySettings())
    estimates = causal(method, [road.inputs(at, faults_m={"G02": size_m * (5 <= at < 15)}) for at in range(22)])
    levels_m = [monitor.assess(estimate).horizontal_m for estimate in estimates]
    errors_m = [
        (road.rotation_enu_ecef @ (each.position_ecef_m - road.position_ecef_m(each.time.tow_s)))[:2]
        for each in estimates
    ]
    assert not (np.linalg.norm(errors_m, axis=1) > levels_m).any()
    assert levels_m[-1] < 50


@pytest.mark.parametrize("method", ["raim-spp", "raim-fgo", "snapshot-fde-fgo", "window-fde-fgo"])
def test_exclusion_takes_the_faulty_satellites_and_no_others(road, method):
    history = [road.inputs(second, faults_m={"G02": 80.0, "C04": 50.0} if second > 3 else {}) for second in range(8)]
    signals = causal(method, history)[-1].signals
    assert signals.satellite[signals.use == Use.EXCLUDED].tolist() == ["C04", "G02"]


def test_excluded_signals_are_no_degrees_of_freedom(road):
    (estimate,) = causal("raim-fgo", [road.inputs(0, faults_m={"G02": 80.0})])
    assert estimate.test_threshold == chi_square_threshold(11 - 5, 1e-4)


def test_the_window_finds_a_fault_too_small_for_one_epoch(road):
    history = [road.inputs(second, faults_m={"G02": 7.0}, noise_m=0.0) for second in range(10)]
    excluded = {
        method: sum(np.count_nonzero(each.signals.use == Use.EXCLUDED) for each in smoothed(method, history))
        for method in ("snapshot-fde-fgo", "window-fde-fgo")
    }
    assert excluded["snapshot-fde-fgo"] == 0 < excluded["window-fde-fgo"]


@pytest.mark.parametrize("method", ["sw-fgo", "swfde-fgo"])
def test_the_position_is_the_fit_that_the_protection_level_bounds(road, method):
    """Also in the first epoch of a fault, when the switches have not settled."""
    history = [road.inputs(second, faults_m={"G02": 90.0 * second, "C01": 70.0 * second}) for second in range(2)]
    signals, design = causal(method, history)[-1].signals, epoch_of(history[-1]).design
    gradient = design.T @ (signals.switch**2 * signals.residual_m * np.sqrt(signals.weight_per_m2))
    assert np.abs(gradient).max() < 1e-6


@pytest.mark.parametrize("method", ["sw-fgo", "swfde-fgo"])
@pytest.mark.parametrize("prior_sigma", [0.5, 1.0])
def test_the_switches_reach_the_minimum_of_the_papers_cost(road, method, prior_sigma):
    """Equation 14. The test is one over all epochs, which shows where the later ones are noisier."""
    tested = method == "swfde-fgo"
    history = [
        road.inputs(second, faults_m={"G02": 25.0}, noise_m=1.0 + 2 * tested * (second > 1)) for second in range(4)
    ]
    epochs, threshold = list(map(epoch_of, history)), chi_square_threshold(4 * (12 - 5), 1e-4)

    def errors(unknowns):
        states, switches = unknowns[:20].reshape(4, 5), unknowns[20:].reshape(4, 12)
        residuals = np.array([epoch.residual(state) for epoch, state in zip(epochs, states, strict=True)])
        test = (np.linalg.norm(switches * residuals) - threshold) * tested
        return np.append([*switches * residuals, *(switches - 1) / prior_sigma, *np.diff(switches, axis=0)], test)

    best = least_squares(errors, np.r_[np.zeros(20), np.ones(48)]).x[20:].reshape(4, 12)
    estimates = smoothed(method, history, switch_prior_sigma=prior_sigma, window_epochs=2)
    np.testing.assert_allclose([estimate.signals.switch for estimate in estimates], best, atol=0.02)


def test_the_test_factor_remembers_the_epochs_that_left_the_window(road):
    history = [road.inputs(second, noise_m=4.0 if second < 12 else 1.5) for second in range(20)]
    whole, recent = (
        smoothed("swfde-fgo", part, window_epochs=2)[-1].signals.switch for part in (history, history[-4:])
    )
    live = causal("swfde-fgo", history, window_epochs=4)[-1].signals.switch
    assert np.abs(live - whole).max() < 0.03 < 0.1 < np.abs(live - recent).max()


def test_the_test_factor_raises_the_switches_and_the_hinge_does_not(road):
    history = [road.inputs(second, faults_m={"G02": 25.0}, noise_m=2.0) for second in range(12)]
    plain = causal("sw-fgo", history)[-1]
    tested, hinged = (causal("swfde-fgo", history, chi_square_hinge=hinge)[-1] for hinge in (False, True))
    assert plain.test_statistic < tested.test_statistic < tested.test_threshold
    assert tested.signals.switch.mean() > plain.signals.switch.mean() + 0.05
    np.testing.assert_allclose(hinged.signals.switch, plain.signals.switch, atol=0.01)


@pytest.mark.parametrize("method", ["spp", "fgo", "swfde-fgo"])
def test_no_redundancy_gives_a_position_and_no_level(road, method):
    estimates = causal(method, [road.inputs(0), road.inputs(1, rows=[0, 1, 2, 6, 7])])
    full, bare = map(Monitor(IntegritySettings()).assess, estimates)
    assert full.status is Status.AVAILABLE
    assert bare.status is Status.UNAVAILABLE
    assert math.isnan(bare.horizontal_m)


@pytest.mark.parametrize("method", LINKED)
def test_a_linked_method_gives_a_velocity_and_no_level(road, method):
    estimate = causal(method, [road.inputs(second) for second in range(3)])[-1]
    assert estimate.bound is Bound.NONE
    assert estimate.velocity_enu_mps == pytest.approx(road.velocity_enu_mps, abs=0.3)


def test_the_link_carries_an_epoch_that_cannot_be_solved_alone(road):
    history = [road.inputs(0), road.inputs(1, rows=[0, 1, 6, 7])]
    assert causal("fgo", history)[-1].mode is None
    assert road.error_m(causal("doppler-fgo", history)[-1]) < 5


def test_without_doppler_the_graph_is_single_point_positioning(road):
    history = [road.inputs(second, doppler=False) for second in range(4)]
    np.testing.assert_allclose(
        *(positions(causal(name, history)) for name in ("doppler-fgo", "spp")), rtol=0, atol=1e-3
    )


def test_ekf_is_a_textbook_kalman_filter(road):
    history = [road.inputs(time_s, noise_m=2.0) for time_s in (0, 1, 2, 2.5, 4, 5, 6)]
    state, covariance, time_s = np.r_[road.start_ecef_m, 0, 0, 0], np.diag([1e6] * 3 + [1e4] * 3), 0
    for inputs, fix, estimate in zip(history, causal("spp", history), causal("ekf", history), strict=True):
        dt, time_s = inputs.ranges.time.tow_s - time_s, inputs.ranges.time.tow_s
        transition = np.kron([[1, dt], [0, 1]], np.eye(3))
        noise = 4.0 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(3))
        state, covariance = transition @ state, transition @ covariance @ transition.T + noise
        epoch, measured = epoch_of(inputs), np.zeros((6, 6))
        velocity = doppler_velocity(epoch.ranges, epoch.sky, 0.1 * epoch.sigma_m, epoch.visible)
        measured[:3, :3], measured[3:, 3:] = epoch.fit(np.ones(12))[1][:3, :3], velocity.covariance_ecef_m2ps2
        gain = covariance @ np.linalg.inv(covariance + measured)
        state = state + gain @ (np.r_[fix.position_ecef_m, velocity.velocity_ecef_mps] - state)
        covariance = covariance - gain @ covariance
        assert math.dist(estimate.position_ecef_m, state[:3]) < 2e-3
        assert np.trace(estimate.position_covariance_enu_m2) == pytest.approx(np.trace(covariance[:3, :3]), rel=1e-3)


@pytest.mark.parametrize("method", ["doppler-fgo", "ekf"])
def test_smoothing_ends_where_the_window_does_and_is_better_before(road, method):
    history = [road.inputs(second, noise_m=2.0) for second in range(40)]
    forward, whole = causal(method, history, window_epochs=3), smoothed(method, history)
    assert math.dist(forward[-1].position_ecef_m, whole[-1].position_ecef_m) < 1e-4
    assert np.mean(list(map(road.error_m, whole))) < 0.9 * np.mean(list(map(road.error_m, forward)))


@pytest.mark.parametrize("method", GRAPHS)
def test_smoothed_estimates_are_labelled_and_unbounded(road, method):
    history = [road.inputs(0), road.inputs(1, rows=[]), road.inputs(2)]
    estimates = smoothed(method, history)
    assert [each.time for each in estimates] == [each.ranges.time for each in history]
    assert {(each.bound, each.note) for each in estimates} == {(Bound.NONE, "not causal")}
    assert smoothed(method, []) == []


@pytest.mark.parametrize("method", ["spp", "swfde-fgo", "gnc-fgo"])
def test_masks(road, method):
    inputs = road.inputs(0)
    inputs.ranges.cn0_dbhz[[2, 3]] = 19.0, np.nan
    signals = causal(method, [inputs], elevation_mask_deg=32.0, cn0_mask_dbhz=20.0)[0].signals
    assert signals.satellite[signals.use == Use.MASKED].tolist() == ["C01", "C03", "C06"]
