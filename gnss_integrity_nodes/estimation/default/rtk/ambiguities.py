"""Fixes an epoch's ambiguities, which follow from its carriers and a position that the window gives."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.carrier.fixing import SUSPECT_FADING, Fixed, Resolution, Rules, resolve
from gnss_integrity_nodes.estimation.common.sky import clock_groups
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

_CLOCK_SIGMA_M = 10.0  # of the difference between the receivers' clocks, as the codes give it
_WARY_PROBABILITY, _WIDE_PRIOR_M = 1e-10, 3.0
_MOST_CARRIERS = 36  # for a search from the float solution, which takes the cube of their number
# The covariance has all of the errors. Over a long baseline only the wide lanes may fix, which gives decimetres.
_RULES = Rules(lasting_share=0.0, largest_sigma_m=0.3)


@dataclass(frozen=True, eq=False)
class Prior:
    position_ecef_m: Floats
    covariance_m2: Floats
    wrong_probability: float = 0.0  # of the fix that it rests on
    is_of_a_fix: bool = False

    def sigmas_from(self, other: "Prior") -> float:
        apart_m = self.position_ecef_m - other.position_ecef_m
        return math.sqrt(apart_m @ np.linalg.solve(self.covariance_m2 + other.covariance_m2, apart_m))


def fix_from(
    prior: Prior, carriers: Differences, errors_m2: Floats, doubted: Bools, settings: EstimatorSettings
) -> Resolution:
    """The chance that the prior rests on a wrong fix adds to the new one's."""
    allowed = max(settings.max_wrong_fix_probability - prior.wrong_probability, 0.0)
    settings = replace(settings, max_wrong_fix_probability=allowed)
    floats, usable = _floats(carriers, errors_m2, prior), None if prior.is_of_a_fix else _best(carriers)
    resolution = resolve(carriers, *floats, doubted, settings, _RULES, usable)
    total = resolution.wrong_fix_probability + prior.wrong_probability
    if resolution.fixed and total > _WARY_PROBABILITY and _is_chancy(carriers, resolution.fixed, prior):
        resolution = replace(resolution, fixed=None, refusal="reflections may have chosen the integers")
    return replace(resolution, wrong_fix_probability=total if math.isnan(total) else min(total, 1.0))


def _best(carriers: Differences) -> Bools:
    """Clean signals before faded ones and GLONASS's, taken from each system in turn and all over the sky."""
    names = carriers.ranges.satellite
    satellites = sorted(set(names.tolist()))
    turn = {name: sum(other[0] == name[0] for other in satellites[:number]) for number, name in enumerate(satellites)}
    is_glonass, is_faded = names.astype("U1") == "R", carriers.fading >= SUSPECT_FADING
    order = np.lexsort((names, [turn[name] for name in names.tolist()], is_glonass, is_faded))
    return np.asarray(order.argsort() < _MOST_CARRIERS)


def _is_chancy(carriers: Differences, fixed: Fixed, prior: Prior) -> bool:
    """Reflected carriers and an unsure window are where the error model, and so the probability, are least right."""
    if prior.is_of_a_fix:
        return False
    is_wide = np.trace(prior.covariance_m2) > _WIDE_PRIOR_M**2
    return bool(is_wide or (carriers.fading[fixed.signals] >= SUSPECT_FADING).any())


def _floats(carriers: Differences, errors_m2: Floats, prior: Prior) -> tuple[Floats, Floats]:
    """The position from the carriers' origin, then the ambiguities in cycles that it implies; and their covariance."""
    step_m = prior.position_ecef_m - carriers.origin_ecef_m
    range_m, group = carriers.gradient_ecef @ step_m, clock_groups(carriers.ranges)
    clock_m = np.zeros(len(carriers))
    for member in (group == each for each in np.unique(group)):
        clock_m[member] = np.median((carriers.code_misfit_m - range_m)[member])
    design = np.vstack([np.eye(3), -carriers.gradient_ecef])
    covariance = design @ prior.covariance_m2 @ design.T
    covariance[3:, 3:] += errors_m2 + _CLOCK_SIGMA_M**2 * (group[:, None] == group)
    scale = np.concatenate([np.ones(3), 1 / carriers.ranges.wavelength_m])
    state_m = np.concatenate([step_m, carriers.carrier_misfit_m - range_m - clock_m])
    return state_m * scale, covariance * np.outer(scale, scale)
