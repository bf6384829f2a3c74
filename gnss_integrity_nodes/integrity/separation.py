"""Protection levels by multiple-hypothesis solution separation (Pervan et al. 1998; Blanch et al. 2012).

Whichever hypothesis is true, its solution is free of the fault. The estimate's error is then at most the distance
to that solution plus that solution's own error, and a level is where the risk, summed over the hypotheses, meets
its share of the budget. This holds however the estimate itself was found.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import i0e, ndtr, ndtri

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.integrity.levels import Levels, track_axes
from gnss_integrity_nodes.solution import Hypotheses

_HORIZONTAL_SHARE, _AXIS_SHARE = 0.7, 0.1  # of the risk; the three axes are along, across and up
_SMALLEST_SIGMA_M = 1e-4
_STEPS = np.linspace(0.0, 1.0, 17)[1:]


def two_sided_tail(sigmas: Floats) -> Floats:
    """The chance that a normal error is larger than this, either way."""
    return np.asarray(2 * ndtr(-np.maximum(sigmas, 0.0)))


def radial_tail(sigmas: Floats, flattening: Floats | float = 0.0) -> Floats:
    """At least the chance that a normal error in the plane is larger than this many sigmas of its major axis.

    `flattening` is `1 - (minor / major)^2`. The chance is the mean over all angles of
    `exp(-sigmas^2 / 2 / (1 - flattening * sin^2))`, and `1 / (1 - x) >= 1 + x` makes that a Bessel function.
    """
    half_square = 0.5 * np.maximum(sigmas, 0.0) ** 2
    return np.asarray(np.exp(-half_square) * i0e(flattening * half_square / 2))


def protection_level_m(
    probability: Floats, offset_m: Floats, sigma_m: Floats, risk: float, tail: Callable[[Floats], Floats]
) -> float:
    """The least level with `sum(probability * tail((level - offset) / sigma)) <= risk`, rounded up by under 0.1 %."""
    low_m, high_m = 0.0, float((offset_m + 10.0 * sigma_m).max())
    while high_m - low_m > 1e-3 * high_m:
        levels_m = low_m + (high_m - low_m) * _STEPS
        safe = tail((levels_m[:, None] - offset_m) / sigma_m) @ probability <= risk
        if not safe[-1]:
            return math.inf
        first = int(safe.argmax())
        low_m, high_m = levels_m[first - 1] if first else low_m, levels_m[first]
    return float(high_m)


def separation_threshold(false_alarm_rate: float, tests: int) -> float:
    """In sigmas, for each of that many two-sided tests."""
    return float(-ndtri(false_alarm_rate / (2 * max(tests, 1))))


def major_sigma_m(covariance_enu_m2: Floats) -> Floats:
    """Of the horizontal error ellipse."""
    east, north, shared = covariance_enu_m2[..., 0, 0], covariance_enu_m2[..., 1, 1], covariance_enu_m2[..., 0, 1]
    return np.asarray(np.sqrt((east + north) / 2 + np.hypot((east - north) / 2, shared)))


def separation_statistics(hypotheses: Hypotheses, allowance_m: Floats | float = 0.0) -> Floats:
    """Each hypothesis's largest separation along an axis, beyond the allowance and in sigmas."""
    spread_m2 = np.diagonal(hypotheses.separation_covariance_enu_m2, axis1=1, axis2=2)
    excess_m = np.maximum(np.abs(hypotheses.separation_enu_m) - allowance_m, 0.0)
    statistics = (excess_m / np.sqrt(spread_m2 + _SMALLEST_SIGMA_M**2)).max(axis=1)
    statistics[0] = 0.0
    return np.asarray(statistics)


def separation_levels(hypotheses: Hypotheses, risk: float, false_alarm_rate: float, yaw_enu_rad: float) -> Levels:
    if not _sound(hypotheses):
        return Levels(reason="the estimate's fault hypotheses are not sound")
    if hypotheses.unmonitored_probability >= risk:
        return Levels(reason="faults that are not monitored use up the integrity risk")
    budget = risk - hypotheses.unmonitored_probability

    axes = track_axes(yaw_enu_rad)
    separation_m = np.abs(hypotheses.separation_enu_m @ axes.T)
    sigma_m = np.sqrt(np.einsum("ai,hij,aj->ha", axes, hypotheses.covariance_enu_m2, axes))
    threshold = separation_threshold(false_alarm_rate, 3 * (len(hypotheses) - 1))
    # A fault that the separation speaks for is no longer rare. At the threshold it is taken as certain.
    evidence = np.minimum(separation_statistics(hypotheses) / threshold, 1.0) ** 2
    probability = hypotheses.probability ** (1.0 - evidence)

    offset_m = separation_m + hypotheses.bias_enu_m @ np.abs(axes.T)
    major_m = major_sigma_m(hypotheses.covariance_enu_m2)
    flattening = 2 - (sigma_m[:, :2] ** 2).sum(axis=1) / major_m**2
    horizontal_m = protection_level_m(
        probability,
        np.hypot(separation_m[:, 0], separation_m[:, 1]) + np.hypot(*hypotheses.bias_enu_m[:, :2].T),
        major_m,
        budget * _HORIZONTAL_SHARE,
        partial(radial_tail, flattening=flattening),
    )
    along_m, cross_m, vertical_m = (
        protection_level_m(probability, offset_m[:, axis], sigma_m[:, axis], budget * _AXIS_SHARE, two_sided_tail)
        for axis in range(3)
    )
    # Separations that the nominal biases can explain have widened the levels. They are the street's, and no alarm.
    statistics = separation_statistics(hypotheses, hypotheses.bias_enu_m)
    return Levels(
        horizontal_m,
        vertical_m,
        min(along_m, horizontal_m),
        min(cross_m, horizontal_m),
        risk,
        float(statistics.max()),
        threshold,
    )


def _sound(hypotheses: Hypotheses) -> bool:
    """The estimate may come from another process, so nothing in it is taken on trust."""
    numbers = (
        hypotheses.separation_enu_m,
        hypotheses.covariance_enu_m2,
        hypotheses.separation_covariance_enu_m2,
        hypotheses.bias_enu_m,
    )
    probability = hypotheses.probability
    return bool(
        len(probability) > 1
        and all(len(array) == len(probability) and np.abs(array).max() < 1e30 for array in numbers)
        and ((probability >= 0) & (probability <= 1)).all()
        and hypotheses.unmonitored_probability >= 0
        and probability.sum() + hypotheses.unmonitored_probability > 0.99
        and (hypotheses.bias_enu_m >= 0).all()
        and (np.diagonal(hypotheses.separation_covariance_enu_m2, axis1=1, axis2=2) >= 0).all()
        and _positive_definite(hypotheses.covariance_enu_m2 - _SMALLEST_SIGMA_M**2 * np.eye(3))
    )


def _positive_definite(matrices: Floats) -> bool:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True
