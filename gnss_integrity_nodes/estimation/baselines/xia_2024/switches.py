"""Switch variables and the chi-square test factor of Xia, Wen and Hsu 2024, with one switch vector for each epoch."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.baselines.pseudorange.node import Node
from gnss_integrity_nodes.estimation.baselines.pseudorange.pseudoranges import Pseudoranges
from gnss_integrity_nodes.estimation.common.window import Factor, Key, Slot, Window, linear_factor, nonlinear_factor
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold

_ITERATIONS = 5  # for each new epoch, which then stays in the window for more
_WHOLE_DRIVE_ITERATIONS = 20
_SMALLEST_SCALE = 0.01  # clean ranges ask for none at all, which would leave the positions free


def clamped(variable: Floats) -> tuple[Floats, Floats]:
    """The switches within [0, 1], and their derivative by the variable.

    A step past 0 is mirrored. Cutting it off would leave only the prior, which throws the switch back to 1.
    """
    size = np.abs(variable)
    return np.minimum(size, 1.0), np.where(size <= 1.0, np.sign(variable), 0.0)


def switchable_pseudoranges(
    pseudoranges: Pseudoranges, scale: float, state: Floats, variable: Floats
) -> tuple[Floats, list[Floats]]:
    """Equation 5, with its cost multiplied by `scale`."""
    switch, slope = (math.sqrt(scale) * part for part in clamped(variable))
    residual = pseudoranges.residual(state)
    return switch * residual, [-switch[:, None] * pseudoranges.design, np.diag(slope * residual)]


def next_scale(scale: float, statistic: float, threshold: float, hinge: bool) -> float:
    """The chi-square test factor (equations 13 and 27), as a scale on the cost of all pseudoranges.

    That cost is `statistic^2`, and the factor adds `(statistic - threshold)^2`. The sum has the gradient of the cost
    times `2 - threshold / statistic`, so that scale gives the same minimum with no factor that joins all switches.
    This is a damped step towards it: the statistic falls as the scale rises, and whole steps would swing.
    """
    return max(2 * scale * statistic / (scale * statistic + threshold), 1.0 if hinge else _SMALLEST_SCALE)


class Switches:
    """As in the paper the test spans all epochs from the first. Those that left the window keep their last share."""

    def __init__(self, settings: EstimatorSettings, *, chi_square: bool) -> None:
        self._settings = settings
        self._chi_square = chi_square
        self._keys: dict[Node, Key] = {}  # of the epochs that have signals
        self._slots: dict[Node, Slot] = {}
        self._scale = 1.0
        self._past_squares, self._degrees_of_freedom = 0.0, 0

    def attach(self, window: Window, node: Node, previous: Node | None) -> None:
        count = len(node.switch)
        same = np.zeros((count, 0), bool) if previous is None else _same_satellite(node, previous)
        now, before = np.nonzero(same)
        if previous is not None:
            node.switch[now] = previous.switch[before]
        key = self._keys[node] = window.new_variable(node.switch)
        self._slots[node] = window.add(self._pseudorange_factor(node))
        self._degrees_of_freedom += max(node.pseudoranges.redundancy, 0)
        prior = np.eye(count) / self._settings.switch_prior_sigma
        window.add(linear_factor([(key, prior)], prior.diagonal()))
        if previous is not None and len(now):
            terms = [(self._keys[previous], -np.eye(len(previous.switch))[before]), (key, np.eye(count)[now])]
            window.add(linear_factor(terms, np.zeros(len(now))))

    def solve(self, window: Window, nodes: Sequence[Node]) -> None:
        for node in self._keys.keys() - set(nodes):
            self._past_squares += _squares(node)
            del self._keys[node], self._slots[node]
        for iteration in range(_ITERATIONS if len(nodes) <= self._settings.window_epochs else _WHOLE_DRIVE_ITERATIONS):
            if iteration and self._chi_square and self._degrees_of_freedom:
                self._rescale(window)
            window.solve()
            for node, key in self._keys.items():
                node.switch = clamped(window.value(key))[0]

    def _rescale(self, window: Window) -> None:
        statistic = math.sqrt(self._past_squares + sum(map(_squares, self._keys)))
        threshold = chi_square_threshold(self._degrees_of_freedom, self._settings.false_alarm_rate)
        self._scale = next_scale(self._scale, statistic, threshold, self._settings.chi_square_hinge)
        for node, slot in self._slots.items():
            self._slots[node] = window.replace(slot, self._pseudorange_factor(node))

    def _pseudorange_factor(self, node: Node) -> Factor:
        error = partial(switchable_pseudoranges, node.pseudoranges, self._scale)
        return nonlinear_factor([node.key, self._keys[node]], len(node.switch), error)


def _squares(node: Node) -> float:
    """Equation 20. At the epoch's own fit, as one state that a step has thrown off would disturb every epoch."""
    switched = node.switch * node.pseudoranges.residual(node.pseudoranges.fit(node.switch)[0])
    return float(switched @ switched)


def _same_satellite(node: Node, previous: Node) -> Bools:
    now, before = (each.pseudoranges.ranges.satellite[each.pseudoranges.visible] for each in (node, previous))
    return np.asarray(now[:, None] == before)
