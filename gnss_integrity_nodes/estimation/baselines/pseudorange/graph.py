"""The papers' factor graph: a state for each epoch, a `Weighting` of its pseudoranges, and perhaps a `Link`."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from gnss_integrity_nodes.estimation.baselines.pseudorange.node import Node, blocks, window_threshold
from gnss_integrity_nodes.estimation.baselines.pseudorange.pseudoranges import Pseudoranges
from gnss_integrity_nodes.estimation.baselines.pseudorange.single_point import TOO_FEW_SATELLITES
from gnss_integrity_nodes.estimation.baselines.pseudorange.velocity import Velocity
from gnss_integrity_nodes.estimation.common.solver import NOT_CAUSAL, Inputs
from gnss_integrity_nodes.estimation.common.window import Window, linear_factor
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.solution import Bound, Estimate

# Keeps the system determinate when few satellites are left, or all switches are off. At ten times this, gtsam's
# Cholesky finds the pivots of an epoch with one satellite too small.
_ANCHOR_SIGMA_M = 1e3
_LARGEST_CARRIED_SIGMA_M = 100.0  # of a position that only the link makes solvable


class Weighting(Protocol):
    def attach(self, window: Window, node: Node, previous: Node | None) -> None:
        """Adds the pseudorange factors of a new epoch that has signals."""

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        """Solves the window or the whole drive, and leaves each node's switches as it found them best."""


class Link(Protocol):
    def attach(self, window: Window, node: Node, previous: Node | None) -> bool:
        """Ties a new epoch to the previous one, and says whether it could."""

    def velocity(self, window: Window, node: Node) -> Velocity | None:
        """Of a solved epoch."""


class _GraphWindow(Window):
    def __init__(self, epochs: float, *, linked: bool) -> None:
        super().__init__(epochs, stiff=linked)  # few satellites may hold a tight chain of positions
        # Unless Python already holds them, gtsam copies all values for each call of a Python factor: quadratic time.
        # Its 4.3a1 does not offer them.
        self._held_values = getattr(self._smoother, "getLinearizationPoint", lambda: None)()


class Graph:
    def __init__(
        self, settings: EstimatorSettings, weighting: Weighting, link: Link | None = None, *, as_filter: bool = False
    ) -> None:
        """A filter keeps the newest epoch alone, and all the past in its prior."""
        epochs = 1 if as_filter else settings.window_epochs
        self._settings = settings
        self._weighting = weighting
        self._link = link
        self._window = _GraphWindow(epochs, linked=link is not None)
        self._nodes: deque[Node] = deque(maxlen=epochs)

    def update(self, inputs: Inputs) -> Estimate:
        self._add(inputs)
        nodes = list(self._nodes)
        self._weighting.solve(self._window, nodes)
        return self._estimate(nodes[-1], self._test(nodes))

    def smooth(self, history: Sequence[Inputs]) -> list[Estimate]:
        """An estimate for each epoch of one continuous run, solved all at once. It uses the solver up."""
        if not history:
            return []
        self._window, self._nodes = _GraphWindow(math.inf, linked=self._link is not None), deque()
        for inputs in history:
            self._add(inputs)
        nodes = list(self._nodes)
        self._weighting.solve(self._window, nodes)
        estimates = []
        for block in blocks(nodes, self._settings.window_epochs):
            test = self._test(block)
            estimates += [replace(self._estimate(node, test), bound=Bound.NONE, note=NOT_CAUSAL) for node in block]
        return estimates

    def _add(self, inputs: Inputs) -> None:
        window = self._window
        pseudoranges = Pseudoranges.of(inputs.ranges, inputs.near_ecef_m, self._settings)
        signals, states = pseudoranges.design.shape
        window.advance()
        node = Node(pseudoranges, window.new_variable(np.zeros(states)), np.ones(signals))
        window.add(linear_factor([(node.key, np.eye(states) / _ANCHOR_SIGMA_M)], np.zeros(states)))
        previous = self._nodes[-1] if self._nodes else None
        node.linked = self._link is not None and self._link.attach(window, node, previous)
        if signals:
            self._weighting.attach(window, node, previous)
        self._nodes.append(node)

    def _test(self, nodes: Sequence[Node]) -> tuple[float, float]:
        switched = np.concatenate([node.switch * node.residual(self._window) for node in nodes])
        return float(np.linalg.norm(switched)), window_threshold(nodes, self._settings.false_alarm_rate)

    def _estimate(self, node: Node, test: tuple[float, float]) -> Estimate:
        pseudoranges, window, settings = node.pseudoranges, self._window, self._settings
        unsolved = Estimate(pseudoranges.ranges.time, settings.method, note=TOO_FEW_SATELLITES)
        if not (pseudoranges.solvable or (node.linked and len(node.switch) >= 4)):
            return unsolved
        if self._link is None:
            # The slope bounds this very fit (Xia, Wen and Hsu 2024, equations 17 and 23). The graph's own state only
            # tends to it, and may still be tens of metres away while the switches move.
            (state, covariance), bound, velocity = pseudoranges.fit(node.switch), Bound.SLOPE, None
        else:
            state, covariance = window.value(node.key), window.covariance(node.key)
            if not pseudoranges.solvable and np.trace(covariance[:3, :3]) > _LARGEST_CARRIED_SIGMA_M**2:
                return unsolved
            bound, velocity = Bound.NONE, self._link.velocity(window, node)
        estimate = pseudoranges.estimate(state, covariance, node.switch, settings, bound, velocity)
        return replace(estimate, test_statistic=test[0], test_threshold=test[1])
