"""What a base station adds to the default method: corrected ranges before the window, and a fix after it."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Bools
from gnss_integrity_nodes.estimation.carrier.arcs import NO_ARC
from gnss_integrity_nodes.estimation.carrier.differences import Differencer, Differences
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.hypotheses.separation import Separated
from gnss_integrity_nodes.estimation.default.rtk.differential import CodeCorrections
from gnss_integrity_nodes.estimation.default.rtk.fixer import Fixer
from gnss_integrity_nodes.estimation.default.state import PLACE, Transition
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.solution import Estimate, Mode

_FEWEST_SATELLITES = 4
_LEAST_ERROR_SHARE, _ERROR_SHARE_PER_M = 0.05, 3.0
_MISPLACED_M = 200.0  # a base that is further off is never used


class Rtk:
    """Until a base's first epoch it does nothing, and costs nothing."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._differencer: Differencer | None = None
        self._differences: Differences | None = None
        self._corrections = CodeCorrections()
        self._used_site: int | None = None  # of the corrections that the window holds
        self._fixer = Fixer(settings)
        self.held_fix = self._fixer.held

    def restart(self) -> None:
        self._fixer.restart()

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
        return _with_arcs(self._differences)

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

    def refine(self, estimate: Estimate, separated: Separated, blocks: dict[str, slice]) -> Estimate:
        """Names the mode, and moves the position to a new fix or a held one."""
        if self._differencer is None:
            return estimate
        if estimate.mode is None:
            self.restart()
            return estimate
        base, differences, carriers = self._differencer.base, self._differences, self.carriers()
        notes = [estimate.note, base.warning]
        estimate = replace(estimate, correction_age_s=base.age_s(estimate.time))
        if _satellites(carriers) >= _FEWEST_SATELLITES:
            estimate = replace(estimate, mode=Mode.RTK_FLOAT)
        elif _satellites(differences) >= _FEWEST_SATELLITES:
            estimate = replace(estimate, mode=Mode.DIFFERENTIAL)
        elif differences is None:
            notes.append(base.absence(estimate.time))
        else:
            notes.append("too few satellites in common with the base")
        to_fix = carriers if estimate.mode is Mode.RTK_FLOAT else None
        at_own_time = _with_arcs(self._differencer.at_own_time()) if to_fix else None
        estimate, refusal = self._fixer.refine(estimate, to_fix, at_own_time, separated, blocks)
        notes.append(refusal and f"not fixed: {refusal}")
        hypotheses = estimate.hypotheses.widened(base.misplacement_enu_m)
        return replace(estimate, hypotheses=hypotheses, note="; ".join(filter(None, notes)))


def _with_arcs(differences: Differences | None) -> Differences | None:
    return differences.select(differences.arc != NO_ARC) if differences else None


def _satellites(differences: Differences | None) -> int:
    return len(set(differences.ranges.satellite.tolist())) if differences else 0
