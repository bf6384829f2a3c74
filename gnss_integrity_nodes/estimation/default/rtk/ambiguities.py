"""Fixes the carriers' ambiguities against the window's position. No fix is fed back, so a wrong one stays alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.carrier.fixing import CERTAIN, SUSPECT_FADING, Fixed, Resolution, resolve
from gnss_integrity_nodes.estimation.common.sky import clock_groups
from gnss_integrity_nodes.estimation.default.state import DISPLACEMENT, State
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

_CLOCK_SIGMA_M = 10.0  # of the difference between the receivers' clocks, as the codes give it
_WARY_PROBABILITY, _WIDE_PRIOR_M = 1e-10, 3.0
_CARRIED_SIGMA_M, _CARRIED_MARGIN = 0.03, 4.0  # added at a fix, and on the variance of each step since


@dataclass(frozen=True, eq=False)
class Prior:
    """A position that the carriers of this epoch had no part in."""

    position_ecef_m: Floats
    covariance_m2: Floats
    wrong_probability: float = 0.0  # of the fix that it descends from

    @property
    def variance_m2(self) -> float:
        return float(np.trace(self.covariance_m2))


class Ambiguities:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self.carried: Prior | None = None  # the last fix, moved on by the window's steps

    def carry(self, state: State, window: Prior) -> None:
        """Once for each epoch, with a base or without. The fix is let go when the window knows better."""
        if last := self.carried:
            covariance_m2 = last.covariance_m2 + _CARRIED_MARGIN * state.covariance[DISPLACEMENT, DISPLACEMENT]
            moved = Prior(last.position_ecef_m + state.mean[DISPLACEMENT], covariance_m2, last.wrong_probability)
            apart_m = moved.position_ecef_m - window.position_ecef_m
            agrees = apart_m @ np.linalg.solve(covariance_m2 + window.covariance_m2, apart_m) < 4.0**2
            self.carried = moved if agrees and moved.variance_m2 < window.variance_m2 else None

    def resolve(self, carriers: Differences, doubted: Bools, window: Prior) -> Resolution:
        """Afresh from the window, or else from the last fix, whose chance of being wrong then adds to the new one's."""
        best = self._attempt(carriers, doubted, window, window)
        if self.carried and not (best.fixed and best.wrong_fix_probability < CERTAIN):
            other = self._attempt(carriers, doubted, self.carried, window)
            if other.fixed and (not best.fixed or other.wrong_fix_probability < best.wrong_fix_probability):
                best = other
        if best.fixed:
            self.carried = Prior(
                carriers.origin_ecef_m + best.fixed.state[:3],
                best.fixed.covariance[:3, :3] + _CARRIED_SIGMA_M**2 * np.eye(3),
                best.wrong_fix_probability,
            )
        return best

    def _attempt(self, carriers: Differences, doubted: Bools, prior: Prior, window: Prior) -> Resolution:
        allowed = max(self._settings.max_wrong_fix_probability - prior.wrong_probability, 0.0)
        settings = replace(self._settings, max_wrong_fix_probability=allowed)
        resolution = resolve(carriers, *_floats(carriers, prior), doubted, settings)
        total = resolution.wrong_fix_probability + prior.wrong_probability
        if resolution.fixed and total > _WARY_PROBABILITY and _is_chancy(carriers, resolution.fixed, window):
            resolution = replace(resolution, fixed=None, refusal="reflections may have chosen the integers")
        return replace(resolution, wrong_fix_probability=total if math.isnan(total) else min(total, 1.0))


def _is_chancy(carriers: Differences, fixed: Fixed, window: Prior) -> bool:
    """Reflected carriers and an unsure window are where the error model, and so the probability, are least right."""
    return bool((carriers.fading[fixed.signals] >= SUSPECT_FADING).any()) or window.variance_m2 > _WIDE_PRIOR_M**2


def _floats(carriers: Differences, prior: Prior) -> tuple[Floats, Floats]:
    """The position from the carriers' origin, then the ambiguities in cycles that it implies; and their covariance."""
    step_m = prior.position_ecef_m - carriers.origin_ecef_m
    range_m, group = carriers.gradient_ecef @ step_m, clock_groups(carriers.ranges)
    clock_m = np.zeros(len(carriers))
    for member in (group == each for each in np.unique(group)):
        clock_m[member] = np.median((carriers.code_misfit_m - range_m)[member])
    design = np.vstack([np.eye(3), -carriers.gradient_ecef])
    covariance = design @ prior.covariance_m2 @ design.T
    covariance[3:, 3:] += np.diag(carriers.carrier_sigma_m**2) + _CLOCK_SIGMA_M**2 * (group[:, None] == group)
    scale = np.concatenate([np.ones(3), 1 / carriers.ranges.wavelength_m])
    state_m = np.concatenate([step_m, carriers.carrier_misfit_m - range_m - clock_m])
    return state_m * scale, covariance * np.outer(scale, scale)
