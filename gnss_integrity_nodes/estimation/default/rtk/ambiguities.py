"""Fixes an epoch's ambiguities, from what their filter knows and a position that the window gives."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.carrier.fixing import (
    SUSPECT_FADING,
    Fixed,
    Resolution,
    Rules,
    resolve,
    with_integers,
)
from gnss_integrity_nodes.estimation.common.factoring import whitening
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

FREE_M = 300.0  # the sigma of what is not known at all
_WARY_PROBABILITY, _WIDE_PRIOR_M = 1e-10, 3.0
_WARY_ONWARD_PROBABILITY = 1e-6  # a held fix leaves reflections less choice
_MOST_CARRIERS = 36  # for a search from the float solution, which takes the cube of their number
_FAR_M, _MOST_CARRIERS_FROM_AFAR = 10_000.0, 52  # the atmosphere then takes up much of what they say
_AGREEING_SIGMAS, _SAME_PLACE_M = 4.0, 0.04
# The covariance has all of the errors. Over a long baseline only the wide lanes may fix, which gives decimetres.
_RULES = Rules(lasting_share=0.0, largest_sigma_m=0.3)


@dataclass(frozen=True, eq=False)
class Prior:
    position_ecef_m: Floats
    covariance_m2: Floats
    wrong_probability: float | None = None  # of the fix that it rests on, if any

    def agrees_with(self, other: "Prior") -> bool:
        apart_m = self.position_ecef_m - other.position_ecef_m
        return bool(apart_m @ np.linalg.solve(self.covariance_m2 + other.covariance_m2, apart_m) < _AGREEING_SIGMAS**2)


@dataclass(frozen=True, eq=False)
class Ambiguities:
    """Of one epoch's carriers, as the earlier epochs predict them."""

    carriers: Differences
    errors_m2: Floats  # their covariance, had there been no earlier epochs
    predicted_m: Floats
    covariance_m2: Floats
    innovation_m: Floats  # of the carriers at their origin
    spread_m2: Floats  # of that, but for the position and the clocks
    cross_m2: Floats  # between that and the ambiguities

    @property
    def is_far(self) -> bool:
        return self.carriers.baseline_m > _FAR_M

    def fix(self, prior: Prior, doubted: Bools, settings: EstimatorSettings) -> Resolution:
        """The chance that the prior rests on a wrong fix adds to the new one's."""
        inherited, is_afresh = prior.wrong_probability or 0.0, prior.wrong_probability is None
        settings = replace(settings, max_wrong_fix_probability=max(settings.max_wrong_fix_probability - inherited, 0.0))
        usable = self._best() if is_afresh else None
        resolution = resolve(self.carriers, *self._floats(prior), doubted, settings, _RULES, usable)
        total = resolution.wrong_fix_probability + inherited
        if resolution.fixed and self._is_chancy(resolution, resolution.fixed.signals, prior):
            resolution = replace(resolution, fixed=None, refusal="reflections may have chosen the integers")
        return replace(resolution, wrong_fix_probability=total if math.isnan(total) else min(total, 1.0))

    def given(self, earlier: Fixed, prior: Prior) -> Fixed | None:
        """With the integers that were found for an earlier epoch of the same arcs. None if one has slipped."""
        return with_integers(self.carriers, *self._floats(prior), earlier, _RULES)

    def position(self, fixed: Fixed) -> Prior:
        return Prior(self.carriers.origin_ecef_m + fixed.state[:3], fixed.covariance[:3, :3])

    def _best(self) -> Bools:
        """Clean signals before faded ones and GLONASS's, taken from each system in turn and all over the sky."""
        names = self.carriers.ranges.satellite
        known = sorted(set(names.tolist()))
        turn = {name: sum(other[0] == name[0] for other in known[:number]) for number, name in enumerate(known)}
        is_glonass, is_faded = names.astype("U1") == "R", self.carriers.fading >= SUSPECT_FADING
        order = np.lexsort((names, np.array([turn[name] for name in names.tolist()]), is_glonass, is_faded))
        return np.asarray(order.argsort() < (_MOST_CARRIERS_FROM_AFAR if self.is_far else _MOST_CARRIERS))

    def _is_chancy(self, resolution: Resolution, signals: Bools, prior: Prior) -> bool:
        """Reflected carriers and an unsure window are where the error model, and so the probability, are worst."""
        has_faded = bool((self.carriers.fading[signals] >= SUSPECT_FADING).any())
        if prior.wrong_probability is not None:
            doubt = min(resolution.wrong_fix_probability, resolution.chance_of_fit)
            return has_faded and doubt > _WARY_ONWARD_PROBABILITY
        is_wide = bool(np.trace(prior.covariance_m2) > _WIDE_PRIOR_M**2)
        return (has_faded or is_wide) and resolution.wrong_fix_probability > _WARY_PROBABILITY

    def _floats(self, prior: Prior) -> tuple[Floats, Floats]:
        """The position from the carriers' origin, then the ambiguities in cycles, given both; and a covariance."""
        carriers, gradient = self.carriers, self.carriers.gradient_ecef
        step_m = prior.position_ecef_m - carriers.origin_ecef_m
        root = whitening(gradient @ prior.covariance_m2 @ gradient.T + free_clocks_m2(carriers) + self.spread_m2)
        gain = (root @ np.hstack([gradient @ prior.covariance_m2, self.cross_m2])).T
        state_m = np.concatenate([step_m, self.predicted_m]) + gain @ (root @ (self.innovation_m - gradient @ step_m))
        covariance = block_diag(prior.covariance_m2, self.covariance_m2) - gain @ gain.T
        scale = np.concatenate([np.ones(3), 1 / carriers.ranges.wavelength_m])
        return state_m * scale, covariance * np.outer(scale, scale)


def free_clocks_m2(carriers: Differences) -> Floats:
    """Each integer group has its own, which leaves the double differences."""
    return np.asarray(FREE_M**2 * (carriers.integer_group[:, None] == carriers.integer_group))


def surer(onward: Resolution, fresh: Resolution) -> Resolution:
    """Two fixes at one place are both right or both wrong. The one onward from a held fix has the more carriers."""
    if not (onward.fixed and fresh.fixed):
        return fresh if fresh.fixed else onward
    best = min(onward, fresh, key=lambda each: each.wrong_fix_probability)
    if math.dist(onward.fixed.state[:3], fresh.fixed.state[:3]) > _SAME_PLACE_M:
        return best
    return replace(onward, wrong_fix_probability=best.wrong_fix_probability)
