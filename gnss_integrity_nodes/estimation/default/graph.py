"""The default method's iSAM2 window: a chain of states, each with one factor of switched measurements.

Later epochs move the earlier ones. Where they have moved one far enough, its switches are judged again, and the IMU's
factor that starts from it is linearised again.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.factoring import whitening
from gnss_integrity_nodes.estimation.common.window import Factor, Key, Slot, Window, linear_factor
from gnss_integrity_nodes.estimation.default.measurements import Fit, Kind, Measurements
from gnss_integrity_nodes.estimation.default.state import POSITION, Transition
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold

_SMOOTHING_ROUNDS, _HINDSIGHT_ROUNDS = 4, 2
_NOTABLE_SIGMAS = 0.3  # by which new switches would move a state; a new factor has iSAM2 eliminate all later ones again


@dataclass(eq=False)
class Node:
    """An epoch in the window. Its variable is the step from the predicted state."""

    key: Key
    transition: Transition
    origin: Floats  # the step of the epoch before, from which the transition starts
    measured: Measurements
    switch: Floats
    step: Floats
    state_variance: Floats  # of each measurement, when the epoch was the newest
    position_variance_m2: float  # then
    link_slot: Slot | None = None
    slot: Slot | None = None
    revised: bool = False  # since the fault hypotheses last took it
    squares: float = 0.0  # of the switched pseudorange residuals, in sigmas
    pseudoranges: int = 0

    def link(self) -> Factor:
        """To the epoch before, or the prior of the first."""
        if self.key == 0:
            return _factor([(self.key, whitening(self.transition.covariance()))], np.zeros(len(self.step)))
        whiten = whitening(self.transition.noise)
        back = -whiten @ self.transition.matrix
        return _factor([(self.key - 1, back), (self.key, whiten)], back @ self.origin + whiten @ self.transition.offset)

    def factor(self) -> Factor:
        scale = np.sqrt(self.measured.weights(self.switch))
        return _factor([(self.key, self.measured.design * scale[:, None])], self.measured.innovation * scale)

    def rejudge(self, position_variance_m2: float, notable_sigmas: float) -> bool:
        """Takes the switches that the node's step now asks for, if they would move it by that much."""
        measured = self.measured
        residual = measured.residual(self.step)
        state_variance = self.state_variance * min(position_variance_m2 / self.position_variance_m2, 1.0)
        switch = measured.switches(residual, (measured.kind == Kind.CODE) * state_variance)
        pull = (measured.weights(switch) - measured.weights(self.switch)) * residual
        if pull**2 @ self.state_variance <= notable_sigmas**2:
            return False
        self.switch = switch
        self.note_residuals()
        return True

    def note_residuals(self) -> None:
        code = self.measured.kind == Kind.CODE
        residual = self.measured.residual(self.step)[code]
        self.squares = float(((self.switch[code] * residual) ** 2 / self.measured.variance[code]).sum())
        self.pseudoranges = len(residual)


def _factor(terms: Sequence[tuple[Key, Floats]], target: Floats) -> Factor:
    """gtsam gets each state back to front. Its Cholesky takes pivots of unlike size for a singular system."""
    return linear_factor([(key, matrix[:, ::-1]) for key, matrix in terms], target)


class SwitchableGraph:
    def __init__(self, epochs: int) -> None:
        self._window = Window(epochs, linear=True)
        self.nodes: deque[Node] = deque(maxlen=epochs)

    def test(self, false_alarm_rate: float) -> tuple[float, float]:
        """The chi-square statistic of the window's switched pseudoranges, and its threshold."""
        count = sum(node.pseudoranges for node in self.nodes)
        statistic = math.sqrt(sum(node.squares for node in self.nodes))
        return statistic, chi_square_threshold(count - 4, false_alarm_rate)

    def add(self, transition: Transition, measured: Measurements, fit: Fit) -> Node:
        window = self._window
        window.advance()
        key = window.new_variable(np.zeros(len(fit.step)))
        origin = self.nodes[-1].step if self.nodes else np.zeros(0)
        variance_m2 = float(np.trace(fit.covariance[POSITION, POSITION]))
        node = Node(key, transition, origin, measured, fit.switch, fit.step, fit.state_variance, variance_m2)
        node.link_slot = window.add(node.link())
        if len(measured):
            node.slot = window.add(node.factor())
        node.note_residuals()
        self.nodes.append(node)
        return node

    def solve(self) -> Floats:
        """Returns the newest state."""
        self._window.solve()
        node = self.nodes[-1]
        for _ in range(_HINDSIGHT_ROUNDS):
            if not self._revise():
                break
            self._window.solve()
        node.step = self._window.value(node.key)[::-1]
        return node.transition.predicted + node.step

    def _revise(self) -> bool:
        revised, window, variance_m2 = False, self._window, self.nodes[-1].position_variance_m2
        for node, later in pairwise(self.nodes):
            node.step = window.value(node.key)[::-1]
            if node.slot and node.rejudge(variance_m2, _NOTABLE_SIGMAS):
                node.slot = window.replace(node.slot, node.factor())
                node.revised = revised = True
            relinearise = later.transition.relinearise
            if later.link_slot and relinearise and relinearise(later.transition, node.transition.predicted + node.step):
                later.link_slot = window.replace(later.link_slot, later.link())
                later.revised = revised = True
        return revised


def smooth(nodes: Sequence[Node]) -> None:
    """Solves all the nodes that one graph has had at once, and judges every switch again by the result."""
    links = [node.link() for node in nodes]
    for _ in range(_SMOOTHING_ROUNDS):
        window = Window(math.inf)
        for node, link in zip(nodes, links, strict=True):
            window.new_variable(np.zeros(len(node.step)))  # keys are counted, so each gets its own again
            window.add(link)
            if len(node.measured):
                window.add(node.factor())
        window.solve()
        for node in nodes:
            node.step = window.value(node.key)[::-1]
            node.rejudge(math.inf, 0.0)
