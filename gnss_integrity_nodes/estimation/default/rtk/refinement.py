"""What a base station adds to the default method: corrected ranges before the window, and a fix after it."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.carrier.arcs import NO_ARC
from gnss_integrity_nodes.estimation.carrier.differences import BIASED_BETWEEN_MAKES, Differencer, Differences
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.gnss.consistency import ALTERNATIVE
from gnss_integrity_nodes.estimation.default.rtk.ambiguities import Ambiguities, Prior
from gnss_integrity_nodes.estimation.default.rtk.differential import CodeCorrections
from gnss_integrity_nodes.estimation.default.rtk.fixed_bound import with_fix
from gnss_integrity_nodes.estimation.default.state import PLACE, State, Transition
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.solution import Estimate, Hypotheses, Mode, Signals, Use

_FEWEST_SATELLITES = 4
_VARIANCE_CONFIDENCE, _LEAST_VARIANCE_FACTOR = 0.99, 0.15
_LEAST_ERROR_SHARE, _ERROR_SHARE_PER_M = 0.05, 3.0
_MISPLACED_M = 200.0  # a base that is further off is never used
_ANTENNA_SIGMA_M = 0.003  # of phase centres, which are not modelled


class Rtk:
    """Until a base's first epoch it does nothing, and costs nothing."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._differencer: Differencer | None = None
        self._differences: Differences | None = None
        self._corrections = CodeCorrections()
        self._used_site: int | None = None  # of the corrections that the window holds
        self.restart()

    def restart(self) -> None:
        self._ambiguities = Ambiguities(self._settings)

    def correct(self, inputs: Inputs) -> RangeEpoch:
        if self._differencer is None and any(isinstance(record, BaseEpoch) for record in inputs.aiding):
            self._differencer = Differencer(self._settings)
        self._differences = self._differencer.update(inputs) if self._differencer else None
        return self._corrections.apply(inputs.ranges, self._differences) if self._differences else inputs.ranges

    def corrected(self, ranges: RangeEpoch) -> Bools:
        if not self._differences:
            return np.zeros(len(ranges), bool)
        return np.isin(ranges.satellite, self._differences.ranges.satellite)

    def carriers(self) -> Differences | None:
        return self._differences.select(self._differences.arc != NO_ARC) if self._differences else None

    def error_share(self) -> float:
        """How much of the atmosphere's and the orbits' errors the corrections leave."""
        link_m = self._differences.link_sigma_m.max(initial=0.0) if self._differences else 0.0
        return min(_LEAST_ERROR_SHARE + _ERROR_SHARE_PER_M * float(link_m), 1.0)

    def forget_other_site(self, transition: Transition) -> None:
        """Forgets where corrections have put the antenna, once they turn out to be from another place."""
        site = self._differencer.base.site if self._differencer else None
        if self._used_site not in (None, site):
            transition.loosen(PLACE, _MISPLACED_M**2)
            self._used_site = None
            self.restart()
        if self._differences:
            self._used_site = site

    def refine(self, estimate: Estimate, state: State, rotation_enu_ecef: Floats) -> Estimate:
        """Names the mode, and moves the position to a fix, or to where the last one has been carried."""
        if self._differencer is None:
            return estimate
        if estimate.mode is None:
            self.restart()
            return estimate
        base, window = self._differencer.base, _window_prior(estimate, rotation_enu_ecef)
        if estimate.signals.weighted_satellites() < _FEWEST_SATELLITES:
            self.restart()  # nothing checks this step
        self._ambiguities.carry(state, window)
        notes = [estimate.note, base.warning]
        estimate = replace(estimate, correction_age_s=base.age_s(estimate.time))
        differences = self._differences
        if differences is None:
            notes.append(base.absence(estimate.time))
        elif _satellites(differences) < _FEWEST_SATELLITES:
            notes.append("too few satellites in common with the base")
        else:
            estimate, refusal = self._with_carriers(estimate, differences, window, rotation_enu_ecef)
            notes.append(refusal and f"not fixed: {refusal}")
        hypotheses = estimate.hypotheses.widened(base.misplacement_enu_m)
        return replace(estimate, hypotheses=hypotheses, note="; ".join(filter(None, notes)))

    def _with_carriers(
        self, estimate: Estimate, differences: Differences, window: Prior, rotation: Floats
    ) -> tuple[Estimate, str]:
        carriers, signals = differences.select(differences.arc != NO_ARC), estimate.signals
        if _satellites(carriers) < _FEWEST_SATELLITES:
            return replace(estimate, mode=Mode.DIFFERENTIAL), ""
        doubted = np.isin(carriers.ranges.satellite, signals.satellite[signals.use == Use.EXCLUDED])
        resolution = self._ambiguities.resolve(carriers, doubted, window)
        estimate = replace(
            estimate,
            mode=Mode.RTK_FLOAT,
            ambiguity_ratio=resolution.ratio,
            adop_cycles=resolution.adop_cycles,
            wrong_fix_probability=resolution.wrong_fix_probability,
        )
        if best := self._ambiguities.carried:
            estimate = replace(
                estimate,
                position_ecef_m=best.position_ecef_m,
                position_covariance_enu_m2=rotation @ best.covariance_m2 @ rotation.T,
                hypotheses=estimate.hypotheses.widened(rotation @ (best.position_ecef_m - window.position_ecef_m)),
            )
        if fixed := resolution.fixed:
            shared_m2 = _ANTENNA_SIGMA_M**2 + carriers.link_sigma_m.min() ** 2
            keeps, wrong = _keeps(estimate.hypotheses, carriers), resolution.wrong_fix_probability
            estimate = replace(
                estimate,
                mode=Mode.RTK_FIXED,
                position_covariance_enu_m2=rotation @ fixed.covariance[:3, :3] @ rotation.T + shared_m2 * np.eye(3),
                hypotheses=with_fix(estimate.hypotheses, keeps, carriers, fixed, wrong, rotation),
                extras={**estimate.extras, "fixed_ambiguities": float(fixed.ambiguity_count)},
            )
        return estimate, resolution.refusal


def _window_prior(estimate: Estimate, rotation_enu_ecef: Floats) -> Prior:
    """Widened by the separations and the bias, so that a faulty satellite does not make wrong integers look sure."""
    hypotheses = estimate.hypotheses
    covariance_m2 = hypotheses.covariance_enu_m2[0] + hypotheses.scatter_enu_m2()
    covariance_m2 += np.diag(np.minimum((hypotheses.bias_enu_m[0] / 2) ** 2, covariance_m2.diagonal()))
    least = _LEAST_VARIANCE_FACTOR / max(estimate.extras["street_scale"], 1.0)
    covariance_m2 *= _variance_factor(estimate.signals, least)
    return Prior(estimate.position_ecef_m, rotation_enu_ecef.T @ covariance_m2 @ rotation_enu_ecef)


def _variance_factor(signals: Signals, least: float) -> float:
    """Below 1 where the residuals, excluded ones too, prove the codes better than a city's error model takes them."""
    unbiased = ~np.isin(signals.satellite.astype("U1"), BIASED_BETWEEN_MAKES)
    seen = signals.select((signals.use != Use.MASKED) & unbiased)
    satellites = set(seen.satellite.tolist())
    redundancy = len(satellites) - 3 - len({name[0] for name in satellites})
    if redundancy < 1:
        return 1.0
    squares = len(satellites) * np.mean(seen.residual_m**2 * seen.weight_per_m2)
    return float(np.clip(squares / chdtri(redundancy, _VARIANCE_CONFIDENCE), least, 1.0))


def _keeps(hypotheses: Hypotheses, carriers: Differences) -> Floats:
    names = carriers.ranges.satellite.tolist()
    suspects = [set(label.split()) for label in hypotheses.label.tolist() if label != ALTERNATIVE]
    return np.array([[name not in each and name[0] not in each for name in names] for each in suspects], float)


def _satellites(differences: Differences) -> int:
    return len(set(differences.ranges.satellite.tolist()))
