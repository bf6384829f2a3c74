"""From the float solution to the position that goes out: a new fix, a held one, or the float one itself."""

import math
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.carrier.differences import BIASED_BETWEEN_MAKES, Differences
from gnss_integrity_nodes.estimation.carrier.fixing import Fixed, Resolution
from gnss_integrity_nodes.estimation.default.hypotheses.separation import Separated
from gnss_integrity_nodes.estimation.default.rtk.ambiguities import Prior, fix_from
from gnss_integrity_nodes.estimation.default.rtk.carrier_errors import CarrierErrors
from gnss_integrity_nodes.estimation.default.rtk.fixed_bound import (
    Candidate,
    carrier_hypotheses,
    with_wrong_fix,
)
from gnss_integrity_nodes.estimation.default.rtk.held_fix import HeldFix
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.monitor import POSITION_JUMP
from gnss_integrity_nodes.integrity.separation import major_sigma_m, separation_statistics
from gnss_integrity_nodes.solution import Estimate, Mode, Signals, Use

_AGREEING_SIGMAS = 4.0
_CHECK_EVERY_S = 5.0  # a sure fix is searched for afresh this often
_SAME_PLACE_M = 0.04
_USEFUL_SHARE = 0.5  # of the float solution's variance, beyond which a fix is no longer held
_VARIANCE_CONFIDENCE, _LEAST_VARIANCE_FACTOR = 0.99, 0.15
_FIXED_SIGMA_M, _FIXED_UP_SIGMA_M = 0.04, 0.09  # a partial fix that is less precise goes out as a float position
_ANTENNA_SIGMA_M = 0.003  # of phase centres, which are not modelled


class Fixer:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings, self._errors, self.held = settings, CarrierErrors(), HeldFix()
        self._checked = GpsTime(0, 0.0)

    def refine(
        self, estimate: Estimate, carriers: Differences | None, separated: Separated, blocks: dict[str, slice]
    ) -> tuple[Estimate, str]:
        """The estimate, and why there is no new fix."""
        rotation, floating = separated.rotation_enu_ecef, Candidate(estimate.position_ecef_m, estimate.hypotheses)
        is_disputed = len(estimate.hypotheses) > len(separated.keys) or POSITION_JUMP in estimate.extras
        window = _float_prior(floating, rotation, _code_variance_factor(estimate))
        held = None if is_disputed else self.held.now(separated, blocks)
        if held is None or not _still_holds(held, floating, rotation):
            self.held.restart()
            held = None
        new, refusal = None, "the codes agree on another place" * is_disputed
        if held:
            estimate = _moved(estimate, held.position_ecef_m, held.hypotheses.covariance_enu_m2[0])
        if carriers and not is_disputed:
            errors_m2 = self._errors.covariance_m2(carriers)
            carriers = replace(carriers, carrier_sigma_m=np.sqrt(errors_m2.diagonal()))
            resolution, held = self._resolve(estimate, carriers, errors_m2, window, held, rotation)
            self._errors.learn(resolution)
            estimate, refusal = _with_figures(estimate, carriers, resolution, rotation), resolution.refusal
            if resolution.fixed and estimate.mode is not Mode.RTK_FIXED:
                refusal = "too few ambiguities can be fixed"
            if resolution.fixed:
                position_ecef_m = estimate.position_ecef_m
                floats = floating.seen_from(position_ecef_m, rotation)
                right = carrier_hypotheses(floats, carriers, errors_m2, resolution.fixed, rotation)
                new = Candidate(position_ecef_m, right, resolution.wrong_fix_probability)
                new = new.helped_by(held, rotation) if held else new
                if new.is_sure or not (held and held.is_sure):
                    self.held.hold(new, separated)

        hypotheses = floating.seen_from(estimate.position_ecef_m, rotation)
        if sure := next((each for each in (new, held) if each and each.is_sure), None):
            right = sure.seen_from(estimate.position_ecef_m, rotation)
            hypotheses = with_wrong_fix(right, hypotheses, sure.budgeted_probability)
        return replace(estimate, hypotheses=hypotheses), refusal

    def _resolve(
        self,
        estimate: Estimate,
        carriers: Differences,
        errors_m2: Floats,
        window: Prior,
        held: Candidate | None,
        rotation: Floats,
    ) -> tuple[Resolution, Candidate | None]:
        """From the held fix, and afresh from the float solution. Returns the held fix too, unless that refutes it."""
        signals, settings = estimate.signals, self._settings
        doubted = np.isin(carriers.ranges.satellite, signals.satellite[signals.use == Use.EXCLUDED])
        fresh = Resolution()
        if not (held and held.is_sure and 0 <= estimate.time - self._checked < _CHECK_EVERY_S):
            self._checked, fresh = estimate.time, fix_from(window, carriers, errors_m2, doubted, settings)
        if held is None:
            return fresh, None
        prior = _held_prior(held, rotation)
        if fresh.fixed and _fixed_prior(fresh.fixed, carriers).sigmas_from(prior) > _AGREEING_SIGMAS:
            self.held.restart()
            return replace(fresh, fixed=None, refusal="a new fix and the held one disagree"), None
        return _surer(fix_from(prior, carriers, errors_m2, doubted, settings), fresh), held


def _surer(onward: Resolution, fresh: Resolution) -> Resolution:
    """Two fixes at one place are both right or both wrong. The one from the held fix has the more carriers."""
    if not (onward.fixed and fresh.fixed):
        return fresh if fresh.fixed else onward
    surer = min(onward, fresh, key=lambda each: each.wrong_fix_probability)
    if math.dist(onward.fixed.state[:3], fresh.fixed.state[:3]) > _SAME_PLACE_M:
        return surer
    return replace(onward, wrong_fix_probability=surer.wrong_fix_probability)


def _fixed_prior(fixed: Fixed, carriers: Differences) -> Prior:
    return Prior(carriers.origin_ecef_m + fixed.state[:3], fixed.covariance[:3, :3])


def _still_holds(held: Candidate, floating: Candidate, rotation: Floats) -> bool:
    """Whether it agrees with itself and with the float solution, and still knows more than that."""
    ours, theirs = _held_prior(held, rotation), _float_prior(floating, rotation)
    return bool(
        separation_statistics(held.hypotheses).max() < _AGREEING_SIGMAS
        and ours.sigmas_from(theirs) < _AGREEING_SIGMAS
        and np.trace(ours.covariance_m2) < _USEFUL_SHARE * np.trace(theirs.covariance_m2)
    )


def _moved(estimate: Estimate, position_ecef_m: Floats, covariance_enu_m2: Floats) -> Estimate:
    return replace(estimate, position_ecef_m=position_ecef_m, position_covariance_enu_m2=covariance_enu_m2)


def _with_figures(estimate: Estimate, carriers: Differences, resolution: Resolution, rotation: Floats) -> Estimate:
    estimate = replace(
        estimate,
        ambiguity_ratio=resolution.ratio,
        adop_cycles=resolution.adop_cycles,
        wrong_fix_probability=resolution.wrong_fix_probability,
    )
    if (fixed := resolution.fixed) is None:
        return estimate
    covariance_m2 = rotation @ fixed.covariance[:3, :3] @ rotation.T + _ANTENNA_SIGMA_M**2 * np.eye(3)
    extras = {**estimate.extras, "fixed_ambiguities": float(fixed.ambiguity_count)}
    estimate = _moved(estimate, carriers.origin_ecef_m + fixed.state[:3], covariance_m2)
    is_precise = major_sigma_m(covariance_m2) < _FIXED_SIGMA_M and covariance_m2[2, 2] < _FIXED_UP_SIGMA_M**2
    return replace(estimate, mode=Mode.RTK_FIXED if is_precise else Mode.RTK_FLOAT, extras=extras)


def _float_prior(floating: Candidate, rotation_enu_ecef: Floats, factor: float = 1.0) -> Prior:
    """Widened by the separations and the bias, so that a faulty satellite does not make wrong integers look sure."""
    hypotheses = floating.hypotheses
    covariance_m2 = hypotheses.covariance_enu_m2[0] + hypotheses.scatter_enu_m2()
    covariance_m2 += np.diag(np.minimum((hypotheses.bias_enu_m[0] / 2) ** 2, covariance_m2.diagonal()))
    return Prior(floating.position_ecef_m, factor * rotation_enu_ecef.T @ covariance_m2 @ rotation_enu_ecef)


def _held_prior(held: Candidate, rotation_enu_ecef: Floats) -> Prior:
    covariance_m2 = held.hypotheses.covariance_enu_m2[0] + held.hypotheses.scatter_enu_m2()
    covariance_m2 = rotation_enu_ecef.T @ covariance_m2 @ rotation_enu_ecef
    return Prior(held.position_ecef_m, covariance_m2, held.wrong_probability, is_of_a_fix=True)


def _code_variance_factor(estimate: Estimate) -> float:
    """Below 1 where the residuals, excluded ones too, prove the codes better than a city's error model takes them."""
    signals: Signals = estimate.signals
    unbiased = ~np.isin(signals.satellite.astype("U1"), BIASED_BETWEEN_MAKES)
    seen = signals.select((signals.use != Use.MASKED) & unbiased)
    satellites = set(seen.satellite.tolist())
    redundancy = len(satellites) - 3 - len({name[0] for name in satellites})
    if redundancy < 1:
        return 1.0
    squares = len(satellites) * np.mean(seen.residual_m**2 * seen.weight_per_m2)
    least = _LEAST_VARIANCE_FACTOR / max(estimate.extras["street_scale"], 1.0)
    return float(np.clip(squares / chdtri(redundancy, _VARIANCE_CONFIDENCE), least, 1.0))
