from itertools import product

import numpy as np
import pyrtklib as rtk
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_integrity_nodes.estimation.carrier.integers import decorrelate, search


def gnss_like(random, size, position_sigma=3.0, noise=0.05):
    geometry = random.standard_normal((size, 3))
    return position_sigma**2 * geometry @ geometry.T + noise**2 * (np.eye(size) + 1)


def original(decorrelation, integers):
    return np.round(np.linalg.solve(decorrelation.transform, integers))


@given(st.integers(0, 10**6), st.integers(1, 4))
def test_the_best_two_are_those_of_an_exhaustive_search(seed, size):
    random = np.random.default_rng(seed)
    covariance, floats = gnss_like(random, size, 0.6, 0.15), random.uniform(-1e6, 1e6, size)
    decorrelation = decorrelate(covariance)
    found = search(decorrelation, floats)
    reach = np.sqrt(found.second_distance * covariance.diagonal()) + 1  # the box round the ellipsoid
    grid = np.array(list(product(*(range(int(a - r), int(a + r) + 2) for a, r in zip(floats, reach, strict=True)))))
    distances = np.einsum("ij,ij->i", (grid - floats) @ np.linalg.inv(covariance), grid - floats)
    first, second = distances.argsort()[:2]
    assert (original(decorrelation, found.best) == grid[first]).all()
    assert (original(decorrelation, found.second) == grid[second]).all()
    assert [found.best_distance, found.second_distance] == pytest.approx(distances[[first, second]], abs=1e-5)


@pytest.mark.parametrize("size", [8, 12, 16])
def test_larger_problems_agree_with_rtklib(size):
    random = np.random.default_rng(size)
    covariance = gnss_like(random, size)
    floats = random.integers(-99, 99, size) + random.multivariate_normal(np.zeros(size), covariance)
    arrays = [rtk.Arr1Ddouble(length) for length in (size, size * size, 2 * size, 2)]
    for array, values in zip(arrays, (floats, covariance.ravel()), strict=False):
        for index, value in enumerate(values):
            array[index] = value
    assert getattr(rtk, "lambda")(size, 2, *arrays) == 0
    decorrelation = decorrelate(covariance)
    found = search(decorrelation, floats)
    assert original(decorrelation, found.best) == pytest.approx([arrays[2][index] for index in range(size)], abs=1e-6)
    assert [found.best_distance, found.second_distance] == pytest.approx([arrays[3][0], arrays[3][1]], rel=1e-6)


@given(st.integers(0, 10**6), st.integers(2, 30))
def test_decorrelation_keeps_the_lattice_and_the_volume(seed, size):
    covariance = gnss_like(np.random.default_rng(seed), size)
    result = decorrelate(covariance)
    assert (result.transform == np.round(result.transform)).all()
    assert abs(np.linalg.det(result.transform)) == pytest.approx(1, abs=1e-5)
    product = result.lower * result.variances @ result.lower.T
    assert result.transform @ covariance @ result.transform.T == pytest.approx(product, rel=1e-6, abs=1e-6)
    assert result.adop_cycles == pytest.approx(np.exp(np.linalg.slogdet(covariance)[1] / (2 * size)))


def test_the_stated_failure_rates_hold_by_monte_carlo():
    random = np.random.default_rng(1)
    covariance = gnss_like(random, 7, 1.0, 0.06)
    whole = decorrelate(covariance)
    draws = random.multivariate_normal(np.zeros(7), covariance, 600)
    found = [search(whole, floats) for floats in draws]
    wrong = np.array([each.best.any() for each in found])
    probability = np.array([each.wrong_probability() for each in found])
    assert 0.03 < wrong.mean() <= whole.failure_rates()[-1] + 0.025
    assert probability.mean() == pytest.approx(wrong.mean(), rel=0.3)
    assert (probability < 0.05).sum() > 30
    assert wrong[probability < 0.05].mean() < 0.05
    assert (
        np.mean([search(whole.leading(2), floats).best.any() for floats in draws]) <= whole.failure_rates()[1] + 0.025
    )


def test_seventy_ambiguities_are_recovered():
    random = np.random.default_rng(2)
    covariance, truth = gnss_like(random, 70), random.integers(-99, 99, 70)
    decorrelation = decorrelate(covariance)
    found = search(decorrelation, random.multivariate_normal(truth, covariance))
    assert (original(decorrelation, found.best) == truth).all()
    assert found.wrong_probability() < 1e-6


def test_a_search_that_is_cut_short_claims_no_lead():
    found = search(decorrelate(0.01 * np.eye(80)), np.random.default_rng(0).uniform(0, 1, 80))
    assert found.ratio < 1.01
    assert found.wrong_probability() >= 0.5
