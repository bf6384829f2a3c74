"""From the float solution to the position that goes out: a new fix, a held one, or the float one itself."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.carrier.fixing import Fixed, Resolution
from gnss_integrity_nodes.estimation.default.hypotheses.separation import Separated
from gnss_integrity_nodes.estimation.default.rtk.ambiguities import Ambiguities, Prior, surer
from gnss_integrity_nodes.estimation.default.rtk.ambiguity_filter import AmbiguityFilter
from gnss_integrity_nodes.estimation.default.rtk.fixed_bound import (
    Candidate,
    carrier_hypotheses,
    is_sure,
    with_wrong_fix,
)
from gnss_integrity_nodes.estimation.default.rtk.held_fix import HeldFix
from gnss_integrity_nodes.estimation.default.rtk.priors import code_variance_factor, float_prior, held_prior
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.monitor import POSITION_JUMP
from gnss_integrity_nodes.integrity.separation import major_sigma_m, separation_statistics
from gnss_integrity_nodes.solution import Estimate, Mode, Use

_LARGEST_SEPARATION_SIGMAS = 4.0
_CHECK_EVERY_S = 5.0  # a fix that is sure, or costly to find as a far base's is, is searched for afresh this often
_USEFUL_SHARE = 0.5  # of the float solution's variance, beyond which a fix is no longer held
_VAGUEST_HELD_M = 1.2  # in three dimensions. Further on, the float solution has the better margins for a bad street
_FIXED_SIGMA_M, _FIXED_UP_SIGMA_M = 0.04, 0.09  # a partial fix that is less precise goes out as a float position
_ANTENNA_SIGMA_M = 0.003  # of phase centres, which are not modelled


class _Start(NamedTuple):
    """A solution that the integers can be searched from."""

    candidate: Candidate
    prior: Prior


class Fixer:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings, self._filter, self.held = settings, AmbiguityFilter(), HeldFix()
        self._checked = GpsTime(0, 0.0)
        self._settled = Resolution()  # the last search's result, if it needs no new search
        self._settled_for: object = None

    def restart(self) -> None:
        """Takes the fix back, with all that descends from it and all that may have misled it."""
        self.held.restart()
        self._filter.restart()
        self._settled = Resolution()

    def refine(
        self,
        estimate: Estimate,
        carriers: Differences | None,
        at_own_time: Differences | None,
        separated: Separated,
        blocks: dict[str, slice],
    ) -> tuple[Estimate, str]:
        """The estimate, and why it has no new fix. `at_own_time` are the carriers of a late base epoch."""
        if len(estimate.hypotheses) > len(separated.keys) or POSITION_JUMP in estimate.extras:
            self.restart()
            return estimate, "the codes agree on another place"
        rotation, floating = separated.rotation_enu_ecef, Candidate(estimate.position_ecef_m, estimate.hypotheses)
        window = float_prior(floating, rotation)
        held = self._still_held(window, separated, blocks)
        best, fixed, refusal = held.candidate if held else None, None, ""
        if carriers:
            ambiguities = self._filter.update(carriers, at_own_time, window)
            resolution = self._search(ambiguities, estimate, window, held)
            if resolution is None:
                self.restart()
                return estimate, "a new fix and the held one disagree"
            estimate, refusal = _with_figures(estimate, resolution), resolution.refusal
            if fixed := resolution.fixed:
                new = _candidate(ambiguities, fixed, resolution.wrong_fix_probability, floating, rotation)
                best = self._joined(new, best, separated)
                estimate, refusal = _at_fix(estimate, ambiguities.position(fixed), rotation)
        if held and not fixed:
            estimate = _at_held(estimate, held.candidate)
        return _bounded(estimate, floating, best, rotation), refusal

    def _still_held(self, window: Prior, separated: Separated, blocks: dict[str, slice]) -> _Start | None:
        """While it agrees with itself and with the float solution, and knows more than that."""
        if (held := self.held.now(separated, blocks)) is None:
            return None
        prior = held_prior(held, separated.rotation_enu_ecef)
        if separation_statistics(held.hypotheses).max() > _LARGEST_SEPARATION_SIGMAS or not prior.agrees_with(window):
            self.restart()
        elif np.trace(prior.covariance_m2) > min(_USEFUL_SHARE * np.trace(window.covariance_m2), _VAGUEST_HELD_M**2):
            self.held.restart()
        else:
            return _Start(held, prior)
        return None

    def _search(
        self, ambiguities: Ambiguities, estimate: Estimate, window: Prior, held: _Start | None
    ) -> Resolution | None:
        """Afresh from the float solution, and onward from the held fix. None if the two disagree."""
        window = replace(window, covariance_m2=code_variance_factor(estimate) * window.covariance_m2)
        signals, carriers, resolution = estimate.signals, ambiguities.carriers, Resolution()
        doubted = np.isin(carriers.ranges.satellite, signals.satellite[signals.use == Use.EXCLUDED])
        situation = carriers.arc.tolist(), doubted.tolist()
        is_checked = 0 <= estimate.time - self._checked < _CHECK_EVERY_S
        if held and is_checked and (held.candidate.is_sure or ambiguities.is_far):
            if self._settled.fixed and self._settled_for == situation:  # the same arcs have the same integers
                kept = ambiguities.given(self._settled.fixed, window)
                if kept and ambiguities.position(kept).agrees_with(held.prior):
                    return replace(self._settled, fixed=kept)
        else:
            self._checked = estimate.time
            resolution = ambiguities.fix(window, doubted, self._settings)
        if held:
            if resolution.fixed and not ambiguities.position(resolution.fixed).agrees_with(held.prior):
                return None
            resolution = surer(ambiguities.fix(held.prior, doubted, self._settings), resolution)
        self._filter.rescale(resolution)
        is_final = held and resolution.fixed and (is_sure(resolution.wrong_fix_probability) or ambiguities.is_far)
        self._settled, self._settled_for = resolution if is_final else Resolution(), situation
        return resolution

    def _joined(self, new: Candidate, held: Candidate | None, separated: Separated) -> Candidate:
        """The new fix leads and is held from now on, unless only the held one is sure."""
        if held and held.is_sure and not new.is_sure:
            return held.helped_by(new, separated.rotation_enu_ecef)
        new = new.helped_by(held, separated.rotation_enu_ecef) if held else new
        self.held.hold(new, separated)
        return new


def _candidate(
    ambiguities: Ambiguities, fixed: Fixed, wrong_probability: float, floating: Candidate, rotation: Floats
) -> Candidate:
    position_ecef_m = ambiguities.position(fixed).position_ecef_m
    floats = floating.seen_from(position_ecef_m, rotation)
    right = carrier_hypotheses(floats, ambiguities.carriers, ambiguities.errors_m2, fixed, rotation)
    return Candidate(position_ecef_m, right, wrong_probability)


def _bounded(estimate: Estimate, floating: Candidate, fix: Candidate | None, rotation: Floats) -> Estimate:
    """By the fix if it is sure, or else by the float solution."""
    hypotheses = floating.seen_from(estimate.position_ecef_m, rotation)
    if fix and fix.is_sure:
        right = fix.seen_from(estimate.position_ecef_m, rotation)
        hypotheses = with_wrong_fix(right, hypotheses, fix.budgets)
    return replace(estimate, hypotheses=hypotheses)


def _at_held(estimate: Estimate, held: Candidate) -> Estimate:
    covariance_m2 = held.hypotheses.covariance_enu_m2[0]
    return replace(estimate, position_ecef_m=held.position_ecef_m, position_covariance_enu_m2=covariance_m2)


def _with_figures(estimate: Estimate, resolution: Resolution) -> Estimate:
    count = {"fixed_ambiguities": float(resolution.fixed.ambiguity_count)} if resolution.fixed else {}
    return replace(
        estimate,
        ambiguity_ratio=resolution.ratio,
        adop_cycles=resolution.adop_cycles,
        wrong_fix_probability=resolution.wrong_fix_probability,
        extras={**estimate.extras, **count},
    )


def _at_fix(estimate: Estimate, fix: Prior, rotation: Floats) -> tuple[Estimate, str]:
    covariance_m2 = rotation @ fix.covariance_m2 @ rotation.T + _ANTENNA_SIGMA_M**2 * np.eye(3)
    estimate = replace(estimate, position_ecef_m=fix.position_ecef_m, position_covariance_enu_m2=covariance_m2)
    if major_sigma_m(covariance_m2) < _FIXED_SIGMA_M and covariance_m2[2, 2] < _FIXED_UP_SIGMA_M**2:
        return replace(estimate, mode=Mode.RTK_FIXED), ""
    return estimate, "too few ambiguities can be fixed"
