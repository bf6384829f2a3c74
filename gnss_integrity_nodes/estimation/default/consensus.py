"""The way out when the prediction and the pseudoranges disagree, and every switch would otherwise stay off."""

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.rows import Rows, weighted_median
from gnss_integrity_nodes.estimation.default.state import CLOCK, PLACE, Transition

_EXCLUDE_BELOW, _READMIT_ABOVE = 0.1, 0.25  # switches, which leave 1 % and 6 % of the weight


def heed_dissent(transition: Transition, code: Rows, model: Calibration, interval_s: float) -> None:
    """Loosens the clock by a misfit that the best signals share, and the position by one that they scatter around."""
    if not len(code):
        return
    weight = 1 / code.variance
    usual_m2 = len(code) / weight.sum()
    common_m = weighted_median(code.misfit, weight)
    spread_m = weighted_median(np.abs(code.misfit - common_m), weight)
    jump_m2 = common_m**2 - model.clock_jump_sigmas**2 * usual_m2 - (model.clock_jump_spreads * spread_m) ** 2
    transition.noise[CLOCK, CLOCK] += max(jump_m2, 0.0) * (1.0 if len(code) >= 3 else 0.1)
    if len(code) >= 4:
        dissent_m2 = max(spread_m**2 - model.dissent_sigmas**2 * usual_m2, 0.0)
        transition.loosen(PLACE, model.dissent_per_s * dissent_m2 * interval_s)


def excluded(switch: Floats, was_excluded: Bools) -> Bools:
    """With hysteresis, so that a signal on the edge does not flicker in the messages."""
    return np.asarray(switch < np.where(was_excluded, _READMIT_ABOVE, _EXCLUDE_BELOW))
