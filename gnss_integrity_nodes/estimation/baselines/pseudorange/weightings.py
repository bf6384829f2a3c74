"""Weightings that set the switches from outside the graph: fixed, by exclusion, or by a robust loss."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.baselines.pseudorange.node import Node, blocks, window_threshold
from gnss_integrity_nodes.estimation.baselines.pseudorange.single_point import Screen, keep_all
from gnss_integrity_nodes.estimation.common.window import Slot, Window
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

_SETTLED = 0.01  # a switch that changes by a smaller share is left alone
_MOST_REWEIGHTINGS = 20
_GNC_STEP = 1.4


@dataclass
class FixedWeights:
    """The a priori weights, of the signals that pass a screen."""

    settings: EstimatorSettings
    screen: Screen = keep_all
    _slots: WeakKeyDictionary[Node, Slot] = field(default_factory=WeakKeyDictionary, init=False)

    def attach(self, window: Window, node: Node, previous: Node | None) -> None:
        node.switch = self.screen(node.pseudoranges, self.settings)
        self._slots[node] = window.add(node.weighted_factor())

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        window.solve()

    def _reweight(self, window: Window, switches: dict[Node, Floats]) -> bool:
        """Solves with the new switches, and says whether any differed."""
        changed = [
            node for node, switch in switches.items() if (np.abs(switch - node.switch) > _SETTLED * switch).any()
        ]
        for node in changed:
            node.switch = switches[node]
            self._slots[node] = window.replace(self._slots[node], node.weighted_factor())
        if changed:
            window.solve()
        return bool(changed)

    def _solve_with_all(self, window: Window, nodes: Sequence[Node]) -> None:
        window.solve()
        self._reweight(window, {node: np.ones(len(node.switch)) for node in nodes})


class WindowExclusion(FixedWeights):
    """Wen, Meng and Hsu 2021: the largest residual goes until the window passes. Each epoch decides all anew."""

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        self._solve_with_all(window, nodes)
        self._exclude(window, blocks(nodes, self.settings.window_epochs))

    def _exclude(self, window: Window, spans: Sequence[Sequence[Node]]) -> None:
        while self._reweight(window, dict(filter(None, (self._without_worst(window, span) for span in spans)))):
            pass

    def _without_worst(self, window: Window, span: Sequence[Node]) -> tuple[Node, Floats] | None:
        # Every epoch stays solvable alone, or a wrong track could exclude all that contradicts it, for ever.
        sizes = {node: np.abs(node.switch * node.residual(window)) for node in span if node.spare_signals > 0}
        threshold = window_threshold(list(sizes), self.settings.false_alarm_rate)
        if not sizes or np.linalg.norm(np.concatenate(list(sizes.values()))) <= threshold:
            return None
        worst = max(sizes, key=lambda node: sizes[node].max())
        switch = worst.switch.copy()
        switch[sizes[worst].argmax()] = 0.0
        return worst, switch


@dataclass
class SnapshotExclusion(WindowExclusion):
    """The same test for each epoch by itself, once."""

    _untested: list[Node] = field(default_factory=list, init=False)

    def attach(self, window: Window, node: Node, previous: Node | None) -> None:
        super().attach(window, node, previous)
        self._untested.append(node)

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        window.solve()
        self._exclude(window, blocks(self._untested, 1))
        self._untested.clear()


def cauchy_switch(residual: Floats, kernel: float) -> Floats:
    """For the loss c^2 log(1 + r^2 / c^2)."""
    return np.asarray(kernel / np.hypot(kernel, residual))


def geman_mcclure_switch(residual: Floats, kernel: float) -> Floats:
    """For the loss c^2 r^2 / (c^2 + r^2). The weight w that minimises w r^2 + c^2 (sqrt(w) - 1)^2 is its square.

    Equation 22 of Wen, Zhang and Hsu 2022 gives this as the weight itself. That is Cauchy's weight, and not the
    root of their equation 21.
    """
    return kernel**2 / (kernel**2 + residual**2)


class RobustLoss(FixedWeights):
    """Iteratively reweighted least squares from the single-point solution, so it finds the nearest minimum."""

    def __init__(self, settings: EstimatorSettings, switch: Callable[[Floats, float], Floats]) -> None:
        super().__init__(settings, lambda epoch, _: switch(epoch.misfit, settings.robust_kernel_sigmas))
        self._switch = switch

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        window.solve()
        kernel = self.settings.robust_kernel_sigmas
        for _ in range(_MOST_REWEIGHTINGS):
            if not self._reweight(window, {node: self._switch(node.residual(window), kernel) for node in nodes}):
                break


class GraduatedNonConvexity(FixedWeights):
    """Algorithm 1 of Wen, Zhang and Hsu 2022: Geman-McClure's kernel starts wide enough to be convex, and narrows."""

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        self._solve_with_all(window, nodes)
        kernel = self.settings.robust_kernel_sigmas
        largest = max(float(np.abs(node.residual(window)).max(initial=0.0)) for node in nodes)
        theta = 3 * (largest / kernel) ** 2
        while theta >= 1:
            width = kernel * theta**0.5
            self._reweight(window, {node: geman_mcclure_switch(node.residual(window), width) for node in nodes})
            theta /= _GNC_STEP
