from dataclasses import astuple

import numpy as np
import pytest

from gnss_integrity_nodes.evaluation.mixture import fit_mixture


def test_a_known_mixture_is_recovered():
    parts, random = [(0.6, 0.0, 1.0), (0.3, 2.0, 5.0), (0.1, 30.0, 20.0)], np.random.default_rng(0)
    samples_m = np.concatenate([random.normal(mean, sigma, int(20_000 * share)) for share, mean, sigma in parts])
    fitted = [astuple(component) for component in fit_mixture(np.r_[samples_m, np.nan])]
    np.testing.assert_allclose(fitted, parts, rtol=0.07, atol=0.02)


@pytest.mark.parametrize("samples_m", [np.zeros(50), np.r_[np.zeros(50), 1e6]])
def test_equal_residuals_do_not_collapse_the_fit(samples_m):
    components = fit_mixture(samples_m)
    assert sum(each.share for each in components) == pytest.approx(1)
    assert all(0 < each.sigma_m < np.inf for each in components)


def test_too_few_residuals_give_no_fit():
    assert fit_mixture(np.array([1.0, 2.0, np.nan])) == []
