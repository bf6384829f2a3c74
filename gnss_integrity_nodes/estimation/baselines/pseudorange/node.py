"""An epoch of the papers' graph, and the chi-square test over several of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.baselines.pseudorange.pseudoranges import Pseudoranges
from gnss_integrity_nodes.estimation.common.window import Factor, Key, Window, linear_factor
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold


@dataclass(eq=False)
class Node:
    pseudoranges: Pseudoranges
    key: Key
    switch: Floats  # scales each whitened residual, so its square is the weight
    linked: bool = False  # its position is tied to the previous epoch's

    @property
    def spare_signals(self) -> int:
        """Signals in use beyond those that the epoch needs to be solved alone."""
        return int(np.count_nonzero(self.switch)) - int(self.pseudoranges.design.shape[1])

    def weighted_factor(self) -> Factor:
        design, misfit = self.pseudoranges.design, self.pseudoranges.misfit
        return linear_factor([(self.key, design * self.switch[:, None])], misfit * self.switch)

    def residual(self, window: Window) -> Floats:
        return self.pseudoranges.residual(window.value(self.key))


def window_threshold(nodes: Sequence[Node], false_alarm_rate: float) -> float:
    """A link adds three equations, and so three degrees of freedom."""
    return chi_square_threshold(sum(max(node.spare_signals + 3 * node.linked, 0) for node in nodes), false_alarm_rate)


def blocks(nodes: Sequence[Node], epochs: int) -> list[Sequence[Node]]:
    """The spans that are tested. A sliding window is one; a whole drive is cut up, which keeps its cost linear."""
    return [nodes[start : start + epochs] for start in range(0, len(nodes), epochs)]
