"""The positions from which the integers are searched for."""

import numpy as np
from scipy.special import chdtri

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.carrier.differences import BIASED_BETWEEN_MAKES
from gnss_integrity_nodes.estimation.default.rtk.ambiguities import Prior
from gnss_integrity_nodes.estimation.default.rtk.fixed_bound import Candidate
from gnss_integrity_nodes.solution import Estimate, Use

_VARIANCE_CONFIDENCE, _LEAST_VARIANCE_FACTOR = 0.99, 0.15


def float_prior(floating: Candidate, rotation_enu_ecef: Floats) -> Prior:
    """Widened by the separations and the bias, so that a faulty satellite does not make wrong integers look sure."""
    hypotheses = floating.hypotheses
    covariance_m2 = hypotheses.covariance_enu_m2[0] + hypotheses.scatter_enu_m2()
    covariance_m2 += np.diag(np.minimum((hypotheses.bias_enu_m[0] / 2) ** 2, covariance_m2.diagonal()))
    return Prior(floating.position_ecef_m, rotation_enu_ecef.T @ covariance_m2 @ rotation_enu_ecef)


def held_prior(held: Candidate, rotation_enu_ecef: Floats) -> Prior:
    covariance_m2 = held.hypotheses.covariance_enu_m2[0] + held.hypotheses.scatter_enu_m2()
    covariance_m2 = rotation_enu_ecef.T @ covariance_m2 @ rotation_enu_ecef
    return Prior(held.position_ecef_m, covariance_m2, held.wrong_probability)


def code_variance_factor(estimate: Estimate) -> float:
    """Below 1 where the residuals, excluded ones too, prove the codes better than a city's error model takes them."""
    signals = estimate.signals
    unbiased = ~np.isin(signals.satellite.astype("U1"), BIASED_BETWEEN_MAKES)
    seen = signals.select((signals.use != Use.MASKED) & unbiased)
    satellites = set(seen.satellite.tolist())
    redundancy = len(satellites) - 3 - len({name[0] for name in satellites})
    if redundancy < 1:
        return 1.0
    squares = len(satellites) * np.mean(seen.residual_m**2 * seen.weight_per_m2)
    least = _LEAST_VARIANCE_FACTOR / max(estimate.extras["street_scale"], 1.0)
    return float(np.clip(squares / chdtri(redundancy, _VARIANCE_CONFIDENCE), least, 1.0))
