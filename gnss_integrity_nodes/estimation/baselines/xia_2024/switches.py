"""Switch variables and the chi-square test factor of Xia, Wen and Hsu 2024, with one switch vector for each epoch."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.baselines.pseudorange.node import Node, blocks, window_threshold
from gnss_integrity_nodes.estimation.baselines.pseudorange.pseudoranges import Pseudoranges
from gnss_integrity_nodes.estimation.common.window import Key, Slot, Window, linear_factor, nonlinear_factor
from gnss_integrity_nodes.estimation.settings import EstimatorSettings

_ITERATIONS = 5  # for each new epoch, which then stays in the window for more
_WHOLE_DRIVE_ITERATIONS = 20


def clamped(variable: Floats) -> tuple[Floats, Floats]:
    """The switches within [0, 1], and their derivative by the variable.

    A step past 0 is mirrored. Cutting it off would leave only the prior, which throws the switch back to 1.
    """
    size = np.abs(variable)
    return np.minimum(size, 1.0), np.where(size <= 1.0, np.sign(variable), 0.0)


def switchable_pseudoranges(pseudoranges: Pseudoranges, state: Floats, variable: Floats) -> tuple[Floats, list[Floats]]:
    """Equation 5."""
    switch, slope = clamped(variable)
    residual = pseudoranges.residual(state)
    return switch * residual, [-switch[:, None] * pseudoranges.design, np.diag(slope * residual)]


def chi_square_test(residual: Floats, threshold: float, hinge: bool, *variables: Floats) -> tuple[Floats, list[Floats]]:
    """Equations 13 and 27. As in the paper's figure 2 it joins the switches alone, so it cannot push a position."""
    switch, slope = clamped(np.concatenate(variables))
    statistic = max(float(np.linalg.norm(switch * residual)), 1e-9)
    active = float(statistic > threshold or not hinge)
    gradient = (active * slope * switch * residual**2 / statistic)[None]
    ends = np.cumsum([len(variable) for variable in variables]).tolist()
    jacobians = [gradient[:, end - len(variable) : end] for end, variable in zip(ends, variables, strict=True)]
    return np.array([active * (statistic - threshold)]), jacobians


class Switches:
    def __init__(self, settings: EstimatorSettings, *, chi_square: bool) -> None:
        self._settings = settings
        self._chi_square = chi_square
        self._keys: dict[Node, Key] = {}  # of the epochs that have signals
        self._tests: list[Slot] = []

    def attach(self, window: Window, node: Node, previous: Node | None) -> None:
        count = len(node.switch)
        same = np.zeros((count, 0), bool) if previous is None else _same_satellite(node, previous)
        now, before = np.nonzero(same)
        if previous is not None:
            node.switch[now] = previous.switch[before]
        key = self._keys[node] = window.new_variable(node.switch)
        window.add(nonlinear_factor([node.key, key], count, partial(switchable_pseudoranges, node.pseudoranges)))
        prior = np.eye(count) / self._settings.switch_prior_sigma
        window.add(linear_factor([(key, prior)], prior.diagonal()))
        if previous is not None and len(now):
            terms = [(self._keys[previous], -np.eye(len(previous.switch))[before]), (key, np.eye(count)[now])]
            window.add(linear_factor(terms, np.zeros(len(now))))

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        self._keys = {node: self._keys[node] for node in nodes if node in self._keys}
        spans = blocks(nodes, self._settings.window_epochs)
        # The test spans the window, so it has to go before the oldest epoch is marginalised.
        self._remove_tests(window)
        window.solve()
        for _ in range((_ITERATIONS if len(spans) == 1 else _WHOLE_DRIVE_ITERATIONS) - 1):
            if self._chi_square:
                self._remove_tests(window)
                for span in spans:
                    self._add_test(window, [node for node in span if node in self._keys])
            window.solve()
        for node, key in self._keys.items():
            node.switch = clamped(window.value(key))[0]

    def _remove_tests(self, window: Window) -> None:
        while self._tests:
            window.remove(self._tests.pop())

    def _add_test(self, window: Window, nodes: Sequence[Node]) -> None:
        threshold = window_threshold(nodes, self._settings.false_alarm_rate)
        if not math.isnan(threshold):
            residual = np.concatenate([node.residual(window) for node in nodes])
            error = partial(chi_square_test, residual, threshold, self._settings.chi_square_hinge)
            self._tests.append(window.add(nonlinear_factor([self._keys[node] for node in nodes], 1, error)))


def _same_satellite(node: Node, previous: Node) -> Bools:
    now, before = (each.pseudoranges.ranges.satellite[each.pseudoranges.visible] for each in (node, previous))
    return np.asarray(now[:, None] == before)
