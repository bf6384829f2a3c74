"""Holds a fix while there is no new one: the window keeps the position of that epoch as a state of its own.

Each filter then knows how far the antenna has gone since, from its carriers, Doppler and IMU, and how well. No filter
is told the fix itself. So the float solution never depends on one, and to take a fix back is to drop that state.
"""

from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.hypotheses.bank import Bank, Hypothesis
from gnss_integrity_nodes.estimation.default.hypotheses.separation import Separated
from gnss_integrity_nodes.estimation.default.rtk.fixed_bound import Candidate
from gnss_integrity_nodes.estimation.default.sensor import Sensor
from gnss_integrity_nodes.estimation.default.state import POSITION, Transition

_BLOCK = "fixed position"
# gtsam fails on a state that is 4096 times less certain than its ties to others.
_FIRST_SIGMA_M, _STEP_SIGMA_M, _VAGUEST_M = 0.01, 0.005, 12.0
_LONGEST_HOLD_S = 60.0


@dataclass(frozen=True, eq=False)
class _Fix:
    candidate: Candidate
    keys: tuple[Hypothesis, ...]  # of its rows


class HeldFix(Sensor):
    def __init__(self) -> None:
        self._fix: _Fix | None = None
        self._age_s = 0.0

    def hold(self, candidate: Candidate, separated: Separated) -> None:
        self._fix, self._age_s = _Fix(candidate, separated.keys), 0.0

    def restart(self) -> None:
        self._fix = None

    def predict(self, transition: Transition) -> None:
        is_new, self._age_s = self._age_s == 0, self._age_s + transition.interval_s
        if self._age_s > _LONGEST_HOLD_S or transition.previous.position_sigma_m > _VAGUEST_M:
            self._fix = None
        if _BLOCK in transition.blocks and self._fix is None:
            transition.drop([_BLOCK])
        if self._fix is None:
            return
        if _BLOCK not in transition.blocks:
            transition.add([_BLOCK], np.zeros(3), np.zeros(3))
        block = transition.blocks[_BLOCK]
        if is_new:
            transition.predicted[block], transition.matrix[block] = transition.previous.mean[POSITION], 0.0
            transition.matrix[block, POSITION] = np.eye(3)
        transition.loosen(block, (_FIRST_SIGMA_M if is_new else _STEP_SIGMA_M) ** 2)

    def now(self, separated: Separated, blocks: dict[str, slice]) -> Candidate | None:
        """Each hypothesis's solution, were its position at the fix what its own carriers made it then."""
        if self._fix is None:
            return None
        then, bank, block = self._fix.candidate, separated.bank, blocks[_BLOCK]
        known, rotation = frozenset().union(*self._fix.keys), separated.rotation_enu_ecef
        row_of = {key: row for row, key in enumerate(self._fix.keys)}
        rows = then.hypotheses.select(np.array([row_of.get(key & known, 0) for key in bank.hypotheses]))
        fixed_m = then.position_ecef_m + rows.separation_enu_m @ rotation
        moved, gain = _given(bank, block, fixed_m, rotation.T @ rows.covariance_enu_m2 @ rotation)
        position_ecef_m = moved.mean[0, POSITION]
        hypotheses = replace(separated, bank=moved).hypotheses(position_ecef_m)
        bias_m = (np.abs(rotation @ gain[:, POSITION] @ rotation.T) @ rows.bias_enu_m[..., None])[..., 0]
        return replace(then, position_ecef_m=position_ecef_m, hypotheses=hypotheses.widened(bias_m[separated.live]))


def _given(bank: Bank, block: slice, mean: Floats, covariance: Floats) -> tuple[Bank, Floats]:
    """With another mean and covariance for these states, which all the others follow by the gain."""
    before = bank.covariance[:, block, block]
    gain = np.linalg.solve(before, bank.covariance[:, block]).transpose(0, 2, 1)
    moved = bank.mean + (gain @ (mean - bank.mean[:, block])[..., None])[..., 0]
    changed = bank.covariance + gain @ (covariance - before) @ gain.transpose(0, 2, 1)
    return replace(bank, mean=moved, covariance=changed), gain
