"""The fault hypotheses of a position that rests on fixed ambiguities."""

import math
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.carrier.fixing import Fixed
from gnss_integrity_nodes.solution import Hypotheses

_LARGEST_BUDGETED_PROBABILITY = 1e-6  # of a wrong fix; above it the level is the float solution's
_LEAST_BUDGETED_PROBABILITY = 1e-9
_SIGMA_MARGIN = 2.0
_REFLECTION_CYCLES = 0.25  # the most that a reflection weaker than the direct signal shifts a carrier
_LINK_SIGMAS = 2.0


def with_fix(
    floats: Hypotheses, keeps: Floats, carriers: Differences, fixed: Fixed, wrong_probability: float, rotation: Floats
) -> Hypotheses:
    """Each fault twice: with right integers, which leaves the other satellites' carriers, and with wrong ones.

    `floats` must already be `widened` by the distance to the fix.
    `keeps` has a row for each subset, and a column for each carrier.
    """
    # The root is about what the probability would be if every variance were twice the model's.
    wrong = max(math.sqrt(wrong_probability), _LEAST_BUDGETED_PROBABILITY)
    disputed = len(keeps) < len(floats)  # a rival position has been added
    if disputed or not wrong <= _LARGEST_BUDGETED_PROBABILITY:
        return floats
    right = _carrier_hypotheses(floats, keeps * fixed.signals, carriers, fixed, rotation)
    label = np.char.strip(np.char.add("wrong fix ", floats.label))
    return Hypotheses.join([right, replace(floats, label=label, probability=floats.probability * wrong)])


def _carrier_hypotheses(
    floats: Hypotheses, keeps: Floats, carriers: Differences, fixed: Fixed, rotation_enu_ecef: Floats
) -> Hypotheses:
    """Least squares on this epoch's kept carriers, with a clock for each group and the float solution as a prior."""
    weight = keeps / carriers.carrier_sigma_m**2
    gradient = carriers.gradient_ecef @ rotation_enu_ecef.T
    alike = weight[:, None, :] * (carriers.integer_group[:, None] == carriers.integer_group)
    centred = gradient - alike @ gradient / np.maximum(alike.sum(axis=2, keepdims=True), 1e-12)
    weighted = (centred * weight[:, :, None]).transpose(0, 2, 1)
    float_information = np.linalg.inv(floats.covariance_enu_m2)
    covariance_m2 = np.linalg.inv(weighted @ centred + float_information)
    gain = covariance_m2 @ weighted
    separation_m = gain @ (fixed.misfit_sigmas * carriers.carrier_sigma_m)

    carrier_bias_m = _REFLECTION_CYCLES * carriers.ranges.wavelength_m + _LINK_SIGMAS * carriers.link_sigma_m
    float_bias_m = floats.bias_enu_m + np.abs(floats.separation_enu_m)
    bias_m = (
        np.abs(gain) @ carrier_bias_m + (np.abs(covariance_m2 @ float_information) @ float_bias_m[..., None])[..., 0]
    )
    # A partial fix knows less than its carriers would with all their integers.
    partial = max(float(np.trace(fixed.covariance[:3, :3]) / np.trace(covariance_m2[0])), 1.0)
    covariance_m2 = _SIGMA_MARGIN**2 * partial * covariance_m2
    spread_m2 = covariance_m2 - 0.9 * covariance_m2[0] + np.outer(separation_m[0], separation_m[0])
    return replace(
        floats,
        separation_enu_m=separation_m,
        covariance_enu_m2=covariance_m2,
        separation_covariance_enu_m2=spread_m2,
        bias_enu_m=bias_m,
    )
