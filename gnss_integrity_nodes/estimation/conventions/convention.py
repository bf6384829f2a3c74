"""What a convention is, and the evidence that it is judged by."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gnss_integrity_nodes.estimation.common.sky import first_frequency
from gnss_integrity_nodes.estimation.common.snapshot import Consensus, consensus
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_OUTLIER_SHARE = 0.2
_STREET_SIGMA_M = 100.0  # the most that reflections leave in a fit; a wrong time or orbit leaves kilometres


@dataclass(frozen=True, eq=False)
class Evidence:
    """An epoch. Nothing is computed from it until a convention asks."""

    epoch: ObservationEpoch
    navigation: Navigation

    @cached_property
    def ranges(self) -> RangeEpoch:
        """One signal of each satellite."""
        ranges = correct_ranges(self.epoch, self.navigation, None)
        preferred = first_frequency(ranges)
        return preferred if len(preferred) >= 4 else ranges.select(np.unique(ranges.satellite, return_index=True)[1])

    @cached_property
    def fit(self) -> Consensus | None:
        return fit_of_most(self.ranges)

    @property
    def agrees(self) -> bool:
        """Whether nothing speaks against the codes as they are."""
        fit = self.fit
        return fit is not None and len(fit.ranges) == len(self.ranges) and fit.sigma_m < _STREET_SIGMA_M

    def later(self, offset_s: float) -> "Evidence":
        return Evidence(replace(self.epoch, time=self.epoch.time + offset_s), self.navigation)


def fit_of_most(ranges: RangeEpoch) -> Consensus | None:
    return consensus(ranges, int(_OUTLIER_SHARE * len(ranges)))


class Convention:
    """It starts from what the formats define."""

    settled = False  # it needs no more evidence
    provisional = False  # it is examined again whenever the satellites or their orbits may have changed
    finding = ""  # what is wrong and what is done about it; empty while nothing is

    def applied(self, epoch: ObservationEpoch) -> ObservationEpoch:
        raise NotImplementedError

    def examine(self, evidence: Evidence) -> None:
        """The epoch is as `applied` would get it."""
        raise NotImplementedError
