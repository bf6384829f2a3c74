"""Single-point positioning, alone or with residual-based exclusion."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.baselines.pseudorange.pseudoranges import Pseudoranges
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold
from gnss_integrity_nodes.solution import Bound, Estimate

Screen: TypeAlias = Callable[[Pseudoranges, EstimatorSettings], Floats]  # gives 1 to keep a signal, 0 to exclude it
TOO_FEW_SATELLITES = "too few satellites above the masks"


def keep_all(pseudoranges: Pseudoranges, settings: EstimatorSettings) -> Floats:
    return np.ones(len(pseudoranges.misfit))


def greedy_exclusion(pseudoranges: Pseudoranges, settings: EstimatorSettings) -> Floats:
    """Drops the signal that lowers the statistic most, until the test passes (Blanch, Walter and Enge 2015).

    One redundant signal always stays, so that the result can still be tested.
    """
    switch = keep_all(pseudoranges, settings)
    for redundancy in range(pseudoranges.redundancy, 1, -1):
        design = pseudoranges.design * switch[:, None]
        parity = np.diag(switch) - design @ np.linalg.pinv(design)
        residual = parity @ pseudoranges.misfit
        if np.linalg.norm(residual) <= chi_square_threshold(redundancy, settings.false_alarm_rate):
            break
        switch[np.argmax(residual**2 / np.maximum(np.diag(parity), 1e-9))] = 0.0
    return switch


@dataclass
class SinglePoint:
    settings: EstimatorSettings
    screen: Screen = keep_all

    def update(self, inputs: Inputs) -> Estimate:
        pseudoranges = Pseudoranges.of(inputs.ranges, inputs.near_ecef_m, self.settings)
        if not pseudoranges.solvable:
            return Estimate(inputs.ranges.time, self.settings.method, note=TOO_FEW_SATELLITES)
        switch = self.screen(pseudoranges, self.settings)
        state, covariance = pseudoranges.fit(switch)
        return pseudoranges.estimate(state, covariance, switch, self.settings, Bound.SLOPE)
