"""The way out when the prediction and the pseudoranges disagree, and every switch would otherwise stay off."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.rows import Kind, Rows, solve_switches, weighted_median
from gnss_integrity_nodes.estimation.default.state import CLOCK, PLACE, POSITION, Transition
from gnss_integrity_nodes.solution import Hypotheses

_EXCLUDE_BELOW, _READMIT_ABOVE = 0.1, 0.25  # switches, which leave 1 % and 6 % of the weight
_RIVAL_SIGMA_M, _RIVAL_SIGNALS = 1000.0, 6
_LONGEST_REFLECTION_M, _UNSURE_M = 200.0, 25.0
_RIVAL_PROBABILITY = 1e-9  # until its separation speaks for it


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


def with_rival(hypotheses: Hypotheses, rows: Rows, step: Floats, rotation_enu_ecef: Floats) -> Hypotheses:
    """Adds that all the past is wrong, when most pseudoranges reject the estimate and agree on another place."""
    is_code = rows.kind == Kind.CODE
    residual = rows.misfit - rows.design @ step
    support = (rows.switches(residual)[is_code] > 0.5).sum()
    if is_code.sum() < max(2 * support, _RIVAL_SIGNALS):
        return hypotheses
    alone = replace(rows, design=rows.design[:, PLACE], misfit=residual, repeats=np.ones(len(rows))).select(is_code)
    switch, shift_m, covariance_m2 = solve_switches(alone, _RIVAL_SIGMA_M**2 * np.eye(4))
    if (switch > 0.5).sum() < max(2 * support, _RIVAL_SIGNALS):
        return hypotheses
    covariance_m2 = rotation_enu_ecef @ covariance_m2[POSITION, POSITION] @ rotation_enu_ecef.T
    rival = Hypotheses(
        np.array(["the past"]),
        np.array([_RIVAL_PROBABILITY]),
        (rotation_enu_ecef @ shift_m[POSITION])[None],
        covariance_m2[None],
        covariance_m2 + hypotheses.covariance_enu_m2[:1],
        hypotheses.bias_enu_m[:1],
    )
    return Hypotheses.join([hypotheses, rival])


def is_false_start(code_residual_m: Floats, sigma_m: float) -> bool:
    """Whether a position that was never sure misses most pseudoranges by more than a street's reflections explain."""
    missed = (np.abs(code_residual_m) > _LONGEST_REFLECTION_M).sum()
    return bool(sigma_m > _UNSURE_M and _RIVAL_SIGNALS <= len(code_residual_m) < 2 * missed)


def excluded(switch: Floats, was_excluded: Bools) -> Bools:
    """With hysteresis, so that a signal on the edge does not flicker in the messages."""
    return np.asarray(switch < np.where(was_excluded, _READMIT_ABOVE, _EXCLUDE_BELOW))
