"""The papers' factor graph: a state for each epoch, and a `Weighting` that decides how pseudoranges enter."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.papers.pseudoranges import Pseudoranges
from gnss_integrity_nodes.estimation.papers.single_point import TOO_FEW_SATELLITES, Screen, keep_all
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.estimation.solver import Inputs
from gnss_integrity_nodes.estimation.window import Factor, Key, Window, linear_factor
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold
from gnss_integrity_nodes.solution import Bound, Estimate

_ANCHOR_SIGMA_M = 1e4  # keeps the system determinate when few satellites are left, or all switches are off


@dataclass(eq=False)
class Node:
    """An epoch in the window."""

    pseudoranges: Pseudoranges
    key: Key
    switch: Floats

    def weighted_factor(self) -> Factor:
        design, misfit = self.pseudoranges.design, self.pseudoranges.misfit
        return linear_factor([(self.key, design * self.switch[:, None])], misfit * self.switch)

    def residual(self, window: Window) -> Floats:
        return self.pseudoranges.residual(window.value(self.key))


class Weighting(Protocol):
    def attach(self, window: Window, node: Node) -> None:
        """Adds the pseudorange factors of a new epoch."""

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        """Solves the window, and leaves each node's switches as it found them best."""


@dataclass
class FixedWeights:
    """The a priori weights, of the signals that pass a screen."""

    settings: EstimatorSettings
    screen: Screen = keep_all

    def attach(self, window: Window, node: Node) -> None:
        node.switch = self.screen(node.pseudoranges, self.settings)
        window.add(node.weighted_factor())

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        window.solve()


def window_threshold(nodes: Sequence[Node], false_alarm_rate: float) -> float:
    return chi_square_threshold(sum(max(node.pseudoranges.redundancy, 0) for node in nodes), false_alarm_rate)


class Graph:
    def __init__(self, settings: EstimatorSettings, weighting: Weighting) -> None:
        self._settings = settings
        self._weighting = weighting
        self._window = Window(settings.window_epochs)
        self._nodes: deque[Node] = deque(maxlen=settings.window_epochs)

    def update(self, inputs: Inputs) -> Estimate:
        window, settings = self._window, self._settings
        pseudoranges = Pseudoranges.of(inputs.ranges, inputs.near_ecef_m, settings)
        signals, states = pseudoranges.design.shape
        window.advance()
        node = Node(pseudoranges, window.new_variable(np.zeros(states)), np.ones(signals))
        window.add(linear_factor([(node.key, np.eye(states) / _ANCHOR_SIGMA_M)], np.zeros(states)))
        self._nodes.append(node)
        if signals:
            self._weighting.attach(window, node)
        self._weighting.solve(window, self._nodes)

        if not pseudoranges.solvable:
            return Estimate(inputs.ranges.time, settings.method, note=TOO_FEW_SATELLITES)
        state, covariance = window.value(node.key), window.covariance(node.key)
        switched = np.concatenate([each.switch * each.residual(window) for each in self._nodes])
        return replace(
            pseudoranges.estimate(state, covariance, node.switch, settings, Bound.SLOPE),
            test_statistic=float(np.linalg.norm(switched)),
            test_threshold=window_threshold(self._nodes, settings.false_alarm_rate),
        )
