"""A mixture of Gaussians fitted to residuals, which shows how heavy their tails are (Wen, Zhang and Hsu 2022)."""

from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats

_SMALLEST_SIGMA_M = 0.01  # an epoch with no redundancy has residuals of 0, on which a component would collapse
_CONVERGED = 1e-8  # gain in the mean log-likelihood
_MOST_ITERATIONS = 2000


@dataclass(frozen=True)
class Component:
    share: float
    mean_m: float
    sigma_m: float


def fit_mixture(residual_m: Floats, components: int = 3) -> list[Component]:
    """By expectation-maximisation, the narrowest component first. NaN is ignored, and too few residuals give none."""
    samples_m = residual_m[np.isfinite(residual_m)][:, None]
    if len(samples_m) < 3 * components:
        return []
    # Nested bells about the median suit a core with tails, and need no random start.
    share, mean_m = np.full(components, 1 / components), np.full(components, np.median(samples_m))
    spread_m = np.quantile(np.abs(samples_m - mean_m[0]), np.linspace(0.3, 0.95, components))
    sigma_m, previous = np.maximum(spread_m, _SMALLEST_SIGMA_M), -np.inf
    for _ in range(_MOST_ITERATIONS):
        log_density = np.log(share / sigma_m) - 0.5 * ((samples_m - mean_m) / sigma_m) ** 2
        log_total = np.logaddexp.reduce(log_density, axis=1, keepdims=True)
        if log_total.mean() - previous < _CONVERGED:
            break
        previous = log_total.mean()
        membership = np.exp(log_density - log_total) + 1e-300
        count = membership.sum(axis=0)
        share, mean_m = count / len(samples_m), (membership * samples_m).sum(axis=0) / count
        variance_m2 = (membership * (samples_m - mean_m) ** 2).sum(axis=0) / count
        sigma_m = np.maximum(np.sqrt(variance_m2), _SMALLEST_SIGMA_M)
    return [Component(float(share[k]), float(mean_m[k]), float(sigma_m[k])) for k in np.argsort(sigma_m)]
