"""Epochs that are labelled in another time scale than GPS time. UTC's 18 s put the position kilometres off."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.estimation.common.sky import clock_groups, sky_from
from gnss_integrity_nodes.estimation.common.snapshot import consensus, solve_position
from gnss_integrity_nodes.estimation.conventions.convention import Convention, Evidence
from gnss_integrity_nodes.gnss.design import design_matrix
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_LARGEST_OFFSET_S = 60
_SMALLEST_SIGMA_M = 5.0  # the atmosphere is still in these ranges
_SIGMA_OF_A_SECOND_M = 150.0  # what the smallest offset leaves
_CERTAIN, _SUSPICIOUS = 1e-5, 1e-2  # chances that errors of the codes mimic an offset
_PLENTY_OF_SATELLITES = 12  # if these do not settle it, nor will the next epoch's


class TimeScale(Convention):
    """Time scales differ by whole seconds. Another is taken when the codes fit it too well for chance."""

    provisional = True
    offset_s = 0  # GPS time less the label
    _in_doubt = False

    def applied(self, epoch: ObservationEpoch) -> ObservationEpoch:
        if self._in_doubt:
            return ObservationEpoch.of(epoch.time + self.offset_s)
        return replace(epoch, time=epoch.time + self.offset_s) if self.offset_s else epoch

    def examine(self, evidence: Evidence) -> None:
        present = evidence.later(self.offset_s) if self.offset_s else evidence
        if len(present.ranges) < 5:
            return
        redundancy = present.fit.redundancy if present.fit and present.agrees else 0
        offset_s, chance = (self.offset_s, 1.0) if present.agrees else self._best_other(evidence, present)
        if chance < _CERTAIN:
            self.offset_s = offset_s
        self.settled |= chance < _CERTAIN or redundancy >= 3 or len(present.ranges) >= _PLENTY_OF_SATELLITES
        self._in_doubt = not self.settled and (chance < _SUSPICIOUS or (self._in_doubt and not redundancy))
        if not self._in_doubt:
            self.finding = f"the time tags are {_named(self.offset_s, evidence)}, so they are moved" * bool(
                self.offset_s
            )
        elif chance < _SUSPICIOUS:
            self.finding = f"the time tags may be {_named(offset_s, evidence)}; more satellites are needed to tell"

    def _best_other(self, evidence: Evidence, present: Evidence) -> tuple[int, float]:
        # An offset that is fitted to these ranges has used up one of their degrees of freedom.
        spent = {self.offset_s + _fitted_offset_s(present.ranges): 1, 0: 0, evidence.epoch.time.leap_seconds(): 0}
        chances = {s: _chance(evidence.later(s), present, spent[s]) for s in spent if s != self.offset_s}
        return min(chances.items(), key=lambda each: each[1], default=(self.offset_s, 1.0))


def _named(offset_s: int, evidence: Evidence) -> str:
    scale = "in UTC, " * (offset_s == evidence.epoch.time.leap_seconds())
    return f"{scale}{abs(offset_s)} s {'behind' if offset_s > 0 else 'ahead of'} GPS time"


def _fitted_offset_s(ranges: RangeEpoch) -> int:
    """Coarse-time navigation: an error of the time adds each satellite's range rate times that error."""
    group = clock_groups(ranges)
    fix = solve_position(ranges, group, np.ones(len(ranges)), np.zeros(3))
    if fix is None:
        return 0
    sky = sky_from(fix.position_ecef_m, ranges)
    design = np.column_stack([design_matrix(sky.direction_ecef, group), np.nan_to_num(sky.satellite_range_rate_mps)])
    offset_s = float(np.linalg.lstsq(design, fix.residual_m, rcond=1e-9)[0][-1])
    return round(offset_s) if abs(offset_s) <= _LARGEST_OFFSET_S else 0


def _chance(other: Evidence, present: Evidence, spent: int) -> float:
    """That errors as large as the present ones fall, in every redundant direction, within the other fit's."""
    if (fit := other.fit) is None:
        return 1.0
    same = present.ranges.select(np.isin(present.ranges.satellite, fit.ranges.satellite))
    worse = consensus(same, 0, gross_error_m=np.inf)
    if worse is None or worse.sigma_m < _SIGMA_OF_A_SECOND_M:
        return 1.0
    return float(min(max(fit.sigma_m, _SMALLEST_SIGMA_M) / worse.sigma_m, 1.0) ** max(fit.redundancy - spent, 0))
