"""Notices when all the satellites agree on a place that the vehicle cannot have reached, as under a spoofer.

Nothing says which of the two places is true. So the alarm stands for a while, with a level that covers both.
"""

import math
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.estimation.default.gnss.consistency import codes_alone
from gnss_integrity_nodes.estimation.default.measurements import Measurements
from gnss_integrity_nodes.estimation.default.state import PLACE, POSITION, Transition
from gnss_integrity_nodes.integrity.monitor import POSITION_JUMP
from gnss_integrity_nodes.solution import Estimate

_JUMP_SIGMAS, _STANDS_S = 6.0, 25.0
_AGREEING_SIGMAS, _AGREEING_SHARE, _FEWEST_SATELLITES = 2.5, 0.85, 7
# Reflections alone can agree on the vehicle's image in a wall. They are weaker than the signals that they replace.
_STRONG_SHARE, _WEIGHT_MEMORY_S = 0.5, 300.0
_TELLING_RATIO = 5.0  # of a sigma to the best one; a vaguer code agrees with any place
_DISAGREEING_SHARE = 0.5  # of the codes, with the prediction; a few reflections can be fitted by a jump too


class PositionJump:
    def __init__(self) -> None:
        self._jump_enu_m, self._age_s = np.zeros(3), math.inf
        self._best_weight = 0.0  # of all the codes together, lately

    def test(self, transition: Transition, code: Measurements, street_inflation: float) -> None:
        """Call it before the codes have loosened the prediction."""
        self._age_s += transition.interval_s
        code = code.select(code.variance < _TELLING_RATIO**2 * code.variance.min(initial=math.inf))
        limit_m, weight = _AGREEING_SIGMAS * np.sqrt(code.variance), float((1 / code.variance).sum())
        self._best_weight = max(weight, self._best_weight * math.exp(-transition.interval_s / _WEIGHT_MEMORY_S))
        if len(code) < _FEWEST_SATELLITES or weight < _STRONG_SHARE * self._best_weight:
            return
        if np.mean(np.abs(code.innovation - np.median(code.innovation)) > limit_m) <= _DISAGREEING_SHARE:
            return
        fit = codes_alone(code, code.innovation)
        agree = np.abs(code.innovation - code.design[:, PLACE] @ fit.step) < limit_m
        if agree.mean() < _AGREEING_SHARE or len(set(code.source[agree].tolist())) < _FEWEST_SATELLITES:
            return
        jump_m, covariance_m2 = fit.step[POSITION], (transition.covariance()[PLACE, PLACE] + fit.covariance)[:3, :3]
        if jump_m @ np.linalg.solve(covariance_m2, jump_m) > _JUMP_SIGMAS**2 * street_inflation:
            earlier_m = self._jump_enu_m * (self._age_s < _STANDS_S)
            self._jump_enu_m, self._age_s = np.maximum(np.abs(transition.rotation_enu_ecef @ jump_m), earlier_m), 0.0

    def describe(self, estimate: Estimate) -> Estimate:
        if self._age_s >= _STANDS_S:
            return estimate
        extras = {**estimate.extras, POSITION_JUMP: math.hypot(*self._jump_enu_m)}
        return replace(estimate, hypotheses=estimate.hypotheses.widened(self._jump_enu_m), extras=extras)
