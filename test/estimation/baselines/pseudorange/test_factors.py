from functools import partial

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize_scalar

from gnss_integrity_nodes.estimation.baselines.pseudorange.pseudoranges import Pseudoranges, gogps_variance_m2
from gnss_integrity_nodes.estimation.baselines.pseudorange.velocity import doppler_velocity
from gnss_integrity_nodes.estimation.baselines.pseudorange.weightings import cauchy_switch, geman_mcclure_switch
from gnss_integrity_nodes.estimation.baselines.xia_2024.switches import (
    clamped,
    next_scale,
    switchable_pseudoranges,
)
from gnss_integrity_nodes.estimation.common.sky import sky_from
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

SWITCHES = np.array([0.9, 0.5, 0.1, 1.3, -0.2, -1.4, 0.7, 0.3, 0.99, 0.6, 0.8, 0.02])


def assert_jacobians(error, *variables):
    _, jacobians = error(*variables)
    for at, (variable, jacobian) in enumerate(zip(variables, jacobians, strict=True)):
        numerical = approx_fprime(variable, lambda x, at=at: error(*variables[:at], x, *variables[at + 1 :])[0], 1e-7)
        np.testing.assert_allclose(jacobian, np.atleast_2d(numerical), atol=1e-4)


def test_switchable_pseudorange_jacobians(road):
    inputs = road.inputs(0, faults_m={"G02": 30.0})
    epoch = Pseudoranges.of(inputs.ranges, inputs.near_ecef_m, EstimatorSettings())
    assert_jacobians(partial(switchable_pseudoranges, epoch, 0.3), np.array([1.0, -2.0, 3.0, 0.5, -0.5]), SWITCHES)


@pytest.mark.parametrize(
    ("threshold", "hinge", "settled"),
    [(2, False, 1.6), (2, True, 1.6), (7, False, 0.6), (7, True, 1), (99, False, 0.01)],
)
def test_the_scale_settles_at_the_test_factors_gradient_and_the_hinge_only_raises_it(threshold, hinge, settled):
    scale = 1.0
    for _ in range(60):
        scale = next_scale(scale, 5.0, threshold, hinge)
    assert scale == pytest.approx(settled)


def test_switches_stay_between_0_and_1():
    assert clamped(np.array([-3.0, -0.2, 0.0, 0.4, 1.5]))[0].tolist() == [1.0, 0.2, 0.0, 0.4, 1.0]


def test_gogps_variances():
    cn0_dbhz, at_zenith_m2 = np.array([55.0, 50.0, 40.0, 30.0, 10.0]), np.array([1, 1, 2.3658, 5.5524, 30])
    assert gogps_variance_m2(cn0_dbhz, np.ones(5)) == pytest.approx(at_zenith_m2, abs=1e-4)
    assert gogps_variance_m2(cn0_dbhz, np.full(5, 0.5)) == pytest.approx(4 * at_zenith_m2, abs=4e-4)


def test_gogps_variance_is_finite_with_no_cn0_and_at_the_horizon():
    variance_m2 = gogps_variance_m2(np.array([np.nan, 0.0, 40.0]), np.array([1.0, 1.0, 0.0]))
    assert (np.isfinite(variance_m2) & (variance_m2 > 1)).all()


@pytest.mark.parametrize("residual", [0.3, 2.0, 11.0])
def test_the_gnc_weight_minimises_the_papers_objective(residual):
    """Equations 19 and 20, with theta c^2 = 9."""
    best = minimize_scalar(lambda w: w * residual**2 + 9 * (w**0.5 - 1) ** 2, bounds=(0, 1), options={"xatol": 1e-9})
    assert geman_mcclure_switch(np.array(residual), 3.0) ** 2 == pytest.approx(best.x, rel=1e-4)


@pytest.mark.parametrize(
    ("switch", "loss"),
    [(cauchy_switch, lambda r: 4 * np.log1p(r**2 / 4)), (geman_mcclure_switch, lambda r: 4 * r**2 / (4 + r**2))],
)
def test_a_robust_weight_has_the_gradient_of_its_loss(switch, loss):
    residual = np.array([-20.0, -1.0, 0.5, 3.0])
    gradient = (loss(residual + 1e-6) - loss(residual - 1e-6)) / 2e-6
    assert 2 * switch(residual, 2.0) ** 2 * residual == pytest.approx(gradient, rel=1e-5)


def velocity_of(road, ranges):
    sky = sky_from(road.start_ecef_m, ranges)
    return doppler_velocity(ranges, sky, np.full(len(ranges), 0.1), np.ones(len(ranges), bool))


def test_doppler_gives_the_velocity_and_the_drift(road):
    ranges = road.inputs(0, noise_m=0.0).ranges
    ranges.range_rate_mps[3] = np.nan
    velocity = velocity_of(road, ranges)
    assert road.rotation_enu_ecef @ velocity.velocity_ecef_mps == pytest.approx(road.velocity_enu_mps, abs=1e-6)
    assert velocity.clock_drift_mps == pytest.approx(50)


def test_a_wrong_doppler_widens_the_covariance(road):
    ranges = road.inputs(0).ranges
    clean = velocity_of(road, ranges)
    ranges.range_rate_mps[3] += 5.0
    assert np.trace(velocity_of(road, ranges).covariance_ecef_m2ps2) > 50 * np.trace(clean.covariance_ecef_m2ps2)


@pytest.mark.parametrize("sky", [{"rows": []}, {"rows": [0, 1, 2]}, {"rows": [0, 0, 1, 1, 2]}, {"doppler": False}])
def test_too_little_doppler_gives_no_velocity(road, sky):
    assert velocity_of(road, road.inputs(0, **sky).ranges) is None
