"""Widens the hypotheses' covariances when their solutions scatter more than those covariances allow.

A solution's separation from the estimate is of the same errors as its own. So where the separations are all too large,
no single fault is to blame: the error model is too hopeful for this street, by about as much.
"""

import math
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.integrity.separation import separation_statistics
from gnss_integrity_nodes.solution import Hypotheses

_MEMORY_S = 4.0
_FADING_S = 80.0  # once they have all been dragged to one wrong place they agree again, and the error is still there
_USUAL_MEAN_SQUARE = 1.3  # of the largest of three axes, in sigmas
_POWER = 1.5  # above 1, as errors that all satellites share separate nothing
_LARGEST_MEAN_SQUARE = 4.4


class VarianceFactor:
    def __init__(self) -> None:
        self._mean_square = self._peak = 0.0

    def applied(self, hypotheses: Hypotheses, interval_s: float) -> Hypotheses:
        seen = min(float(np.mean(separation_statistics(hypotheses) ** 2)), 10.0)
        self._mean_square += min(interval_s / _MEMORY_S, 1.0) * (seen - self._mean_square)
        self._peak = min(max(self._mean_square, self._peak * math.exp(-interval_s / _FADING_S)), _LARGEST_MEAN_SQUARE)
        if self._peak <= _USUAL_MEAN_SQUARE:
            return hypotheses
        factor = (self._peak / _USUAL_MEAN_SQUARE) ** _POWER
        return replace(hypotheses, covariance_enu_m2=factor * hypotheses.covariance_enu_m2)
