"""Widens the hypotheses' covariances when their solutions scatter more than those covariances allow.

A solution's separation from the estimate is of the same errors as its own. So where the separations are all too large,
no single fault is to blame: the error model is too hopeful for this street, by about as much.
"""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.integrity.separation import separation_statistics
from gnss_integrity_nodes.solution import Hypotheses

_MEMORY_S = 4.0
_USUAL_MEAN_SQUARE = 1.3  # of the largest of three axes, in sigmas
_POWER = 1.5  # above 1, as errors that all satellites share separate nothing
_LARGEST_FACTOR = 6.25


class VarianceFactor:
    def __init__(self) -> None:
        self._mean_square = 0.0

    def applied(self, hypotheses: Hypotheses, interval_s: float) -> Hypotheses:
        seen = min(float(np.mean(separation_statistics(hypotheses) ** 2)), 10.0)
        self._mean_square += min(interval_s / _MEMORY_S, 1.0) * (seen - self._mean_square)
        if self._mean_square <= _USUAL_MEAN_SQUARE:
            return hypotheses
        factor = min((self._mean_square / _USUAL_MEAN_SQUARE) ** _POWER, _LARGEST_FACTOR)
        return replace(hypotheses, covariance_enu_m2=factor * hypotheses.covariance_enu_m2)
