"""The way out when the prediction and the pseudoranges disagree, and every switch would otherwise stay off."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.measurements import (
    Fit,
    Kind,
    Measurements,
    solve_switches,
    weighted_median,
)
from gnss_integrity_nodes.estimation.default.sensor import Solved
from gnss_integrity_nodes.estimation.default.state import PLACE, POSITION, Transition
from gnss_integrity_nodes.solution import Hypotheses

ALTERNATIVE = "the past"
_ALTERNATIVE_SIGMA_M, _ALTERNATIVE_SIGNALS = 1000.0, 6
_ALTERNATIVE_PROBABILITY = 1e-9  # until its separation speaks for it
_USUAL_SCATTER_SIGMAS = 0.5
_LONGEST_NLOS_M, _UNSURE_M = 200.0, 25.0


def loosen_by_scatter(transition: Transition, code: Measurements, model: Calibration) -> None:
    """Innovations that scatter more than the best signals should may be the position's fault."""
    if len(code) < 4:
        return
    weight = 1 / code.variance
    spread_m = weighted_median(np.abs(code.innovation - weighted_median(code.innovation, weight)), weight)
    excess_m2 = max(spread_m**2 - _USUAL_SCATTER_SIGMAS**2 * len(code) / weight.sum(), 0.0)
    transition.loosen(PLACE, model.scatter_per_s * excess_m2 * transition.interval_s)


def codes_alone(code: Measurements, misfit_m: Floats) -> Fit:
    """The step of position and clock that these pseudoranges ask for, were there no past."""
    alone = replace(code, design=code.design[:, PLACE], innovation=misfit_m, inflation=np.ones(len(code)))
    return solve_switches(alone, _ALTERNATIVE_SIGMA_M**2 * np.eye(4))


def with_alternative_solution(hypotheses: Hypotheses, solved: Solved, rotation_enu_ecef: Floats) -> Hypotheses:
    """Adds that all the past is wrong, when most pseudoranges reject the estimate and agree on another place."""
    measured, is_code = solved.measured, solved.measured.kind == Kind.CODE
    needed = max(2 * (measured.switches(solved.residual)[is_code] > 0.5).sum(), _ALTERNATIVE_SIGNALS)
    if is_code.sum() < needed:
        return hypotheses
    fit = codes_alone(measured.select(is_code), solved.residual[is_code])
    if (fit.switch > 0.5).sum() < needed:
        return hypotheses
    covariance_m2 = rotation_enu_ecef @ fit.covariance[POSITION, POSITION] @ rotation_enu_ecef.T
    alternative = Hypotheses(
        np.array([ALTERNATIVE]),
        np.array([_ALTERNATIVE_PROBABILITY]),
        (rotation_enu_ecef @ fit.step[POSITION])[None],
        covariance_m2[None],
        covariance_m2 + hypotheses.covariance_enu_m2[:1],
        hypotheses.bias_enu_m[:1],
    )
    return Hypotheses.join([hypotheses, alternative])


def is_false_start(solved: Solved, sigma_m: float) -> bool:
    """Whether a position that was never sure misses most pseudoranges by more than a street's reflections explain."""
    if sigma_m < _UNSURE_M:
        return False
    missed = np.abs(solved.residual[solved.measured.kind == Kind.CODE]) > _LONGEST_NLOS_M
    return bool(_ALTERNATIVE_SIGNALS <= len(missed) < 2 * missed.sum())
