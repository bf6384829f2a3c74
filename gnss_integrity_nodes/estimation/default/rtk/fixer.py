"""From the float solution to the position that goes out: a new fix, a held one, or the float one itself."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Names
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.carrier.fixing import Resolution
from gnss_integrity_nodes.estimation.default.hypotheses.separation import Separated
from gnss_integrity_nodes.estimation.default.rtk.ambiguities import Ambiguities, Prior, surer
from gnss_integrity_nodes.estimation.default.rtk.carrier_errors import CarrierErrors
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
_CHECK_EVERY_S = 5.0  # a sure fix is searched for afresh this often
_USEFUL_SHARE = 0.5  # of the float solution's variance, beyond which a fix is no longer held
_VAGUEST_M = 1.2  # in three dimensions. Further on, the float solution has the better margins for a bad street
_FIXED_SIGMA_M, _FIXED_UP_SIGMA_M = 0.04, 0.09  # a partial fix that is less precise goes out as a float position
_ANTENNA_SIGMA_M = 0.003  # of phase centres, which are not modelled
_DISAGREEMENT = "a new fix and the held one disagree"


class _Known(NamedTuple):
    """Where the antenna was at an epoch, before its carriers were fixed."""

    window: Prior
    held: Prior | None
    is_sure: bool
    excluded: Names


class Fixer:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings, self._errors, self.held = settings, CarrierErrors(), HeldFix()
        self._known: dict[GpsTime, _Known] = {}  # of the epochs that a base epoch may still come for
        self._checked = GpsTime(0, 0.0)
        self._sure: tuple[object, Resolution] | None = None  # the last search's result, and what it was for

    def restart(self) -> None:
        """Takes the fix back, and all that descends from it."""
        self.held.restart()
        self._known, self._sure = {}, None

    def refine(
        self,
        estimate: Estimate,
        carriers: Differences | None,
        earlier: Differences | None,
        separated: Separated,
        blocks: dict[str, slice],
    ) -> tuple[Estimate, str]:
        """The estimate, and why it has no new fix. `earlier` are the carriers at a late base epoch's own time."""
        if len(estimate.hypotheses) > len(separated.keys) or POSITION_JUMP in estimate.extras:
            self.restart()
            return estimate, "the codes agree on another place"
        rotation, floating = separated.rotation_enu_ecef, Candidate(estimate.position_ecef_m, estimate.hypotheses)
        held, new, refusal = self._still_held(floating, separated, blocks), None, ""
        self._remember(estimate, floating, held, rotation)
        if carriers:
            ambiguities, resolution = self._resolve(carriers, earlier)
            if resolution.refusal == _DISAGREEMENT:
                self.restart()
                held = None
            estimate, refusal = _with_figures(estimate, resolution), resolution.refusal
            if fixed := resolution.fixed:
                position = ambiguities.position(fixed)
                floats = floating.seen_from(position.position_ecef_m, rotation)
                right = carrier_hypotheses(floats, ambiguities.carriers, ambiguities.errors_m2, fixed, rotation)
                new = Candidate(position.position_ecef_m, right, resolution.wrong_fix_probability)
                new = new.helped_by(held, rotation) if held else new
                if new.is_sure or not (held and held.is_sure):
                    self.held.hold(new, separated)
                estimate, refusal = _at_fix(estimate, position, rotation)
        if held and not new:
            covariance_m2 = held.hypotheses.covariance_enu_m2[0]
            estimate = replace(estimate, position_ecef_m=held.position_ecef_m, position_covariance_enu_m2=covariance_m2)

        hypotheses = floating.seen_from(estimate.position_ecef_m, rotation)
        if sure := next((each for each in (new, held) if each and each.is_sure), None):
            right = sure.seen_from(estimate.position_ecef_m, rotation)
            hypotheses = with_wrong_fix(right, hypotheses, sure.budgeted_probability)
        return replace(estimate, hypotheses=hypotheses), refusal

    def _still_held(self, floating: Candidate, separated: Separated, blocks: dict[str, slice]) -> Candidate | None:
        """While it agrees with itself and with the float solution, and knows more than that."""
        if (held := self.held.now(separated, blocks)) is None:
            return None
        ours, theirs = held_prior(held, separated.rotation_enu_ecef), float_prior(floating, separated.rotation_enu_ecef)
        if separation_statistics(held.hypotheses).max() > _LARGEST_SEPARATION_SIGMAS or not ours.agrees_with(theirs):
            self.restart()
        elif np.trace(ours.covariance_m2) > min(_USEFUL_SHARE * np.trace(theirs.covariance_m2), _VAGUEST_M**2):
            self.held.restart()
        else:
            return held
        return None

    def _remember(self, estimate: Estimate, floating: Candidate, held: Candidate | None, rotation: Floats) -> None:
        oldest_s, signals = self._settings.max_correction_age_s + 1, estimate.signals
        self._known = {time: known for time, known in self._known.items() if 0 < estimate.time - time <= oldest_s}
        self._known[estimate.time] = _Known(
            float_prior(floating, rotation, code_variance_factor(estimate)),
            held_prior(held, rotation) if held else None,
            bool(held and held.is_sure),
            signals.satellite[signals.use == Use.EXCLUDED],
        )

    def _resolve(self, carriers: Differences, earlier: Differences | None) -> tuple[Ambiguities, Resolution]:
        """A late base epoch is fixed at its own time, where it has not aged. The integers hold while the arcs do."""
        now = self._known[carriers.ranges.time]
        if earlier and (then := self._known.get(earlier.ranges.time)):
            _, rows, earlier_rows = np.intersect1d(carriers.arc, earlier.arc, return_indices=True)
            if 2 * len(rows) > len(carriers):
                resolution = self._search(self._errors.of(earlier.select(earlier_rows)), then)
                ambiguities = self._errors.of(carriers.select(rows))
                resolution = _checked(ambiguities, ambiguities.given(resolution, now.window), now.held)
                if resolution.fixed or resolution.refusal == _DISAGREEMENT:
                    return ambiguities, resolution
        ambiguities = self._errors.of(carriers)
        return ambiguities, self._search(ambiguities, now)

    def _search(self, ambiguities: Ambiguities, known: _Known) -> Resolution:
        """Afresh from the float solution, and onward from the held fix."""
        ranges, resolution = ambiguities.carriers.ranges, Resolution()
        doubted = np.isin(ranges.satellite, known.excluded)
        situation = ambiguities.carriers.arc.tolist(), doubted.tolist()
        if known.is_sure and 0 <= ranges.time - self._checked < _CHECK_EVERY_S:
            if self._sure and self._sure[0] == situation:  # the same arcs have the same integers
                kept = _checked(ambiguities, ambiguities.given(self._sure[1], known.window), known.held)
                if kept.fixed:
                    return kept
        else:
            self._checked = ranges.time
            resolution = _checked(ambiguities, ambiguities.fix(known.window, doubted, self._settings), known.held)
        if known.held and resolution.refusal != _DISAGREEMENT:
            resolution = surer(ambiguities.fix(known.held, doubted, self._settings), resolution)
        self._errors.learn(resolution)
        is_final = known.held and resolution.fixed and is_sure(resolution.wrong_fix_probability)
        self._sure = (situation, resolution) if is_final else None
        return resolution


def _checked(ambiguities: Ambiguities, resolution: Resolution, held: Prior | None) -> Resolution:
    if held and resolution.fixed and not ambiguities.position(resolution.fixed).agrees_with(held):
        return replace(resolution, fixed=None, refusal=_DISAGREEMENT)
    return resolution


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
