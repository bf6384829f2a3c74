"""The default method's iSAM2 window: a chain of states, each with one factor of switched measurements."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.factoring import triangle_of, whitening
from gnss_integrity_nodes.estimation.common.window import Factor, Key, Slot, Window, linear_factor
from gnss_integrity_nodes.estimation.default.rows import Kind, Rows
from gnss_integrity_nodes.estimation.default.state import State, Transition
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold

_SMOOTHING_ROUNDS = 4
_NOTABLE_CHANGE = 0.1  # of a switch; replacing an old factor makes iSAM2 eliminate the whole window again


@dataclass(eq=False)
class Node:
    """An epoch in the window. Its variable is the step from `predicted`."""

    key: Key
    link: Factor  # to the epoch before, or the prior of the first
    predicted: Floats
    rows: Rows
    switch: Floats
    step: Floats  # as it was solved when the epoch was the newest
    doubt: Floats = field(default_factory=lambda: np.zeros(0))  # what the state then added to each residual's variance
    slot: Slot | None = None
    squares: float = 0.0  # of the switched pseudorange residuals, in sigmas
    pseudoranges: int = 0

    def factor(self) -> Factor:
        scale = np.sqrt(self.rows.weights(self.switch))
        # iSAM2 eliminates a factor many times, so it gets the triangle that says the same in fewer rows.
        whitened = np.column_stack([self.rows.design, self.rows.misfit]) * scale[:, None]
        triangle = triangle_of(whitened)
        return linear_factor([(self.key, triangle[:, :-1])], triangle[:, -1])

    def switches_at(self, step: Floats) -> Floats:
        rows = self.rows
        return rows.switches(rows.misfit - rows.design @ step, (rows.kind == Kind.CODE) * self.doubt)

    def note_residuals(self, step: Floats) -> None:
        code = self.rows.kind == Kind.CODE
        residual = (self.rows.misfit - self.rows.design @ step)[code]
        self.squares = float(((self.switch[code] * residual) ** 2 / self.rows.variance[code]).sum())
        self.pseudoranges = len(residual)


class SwitchableGraph:
    """A switch is solved twice: when its epoch arrives, and with the window's hindsight before it is marginalised."""

    def __init__(self, epochs: int, false_alarm_rate: float) -> None:
        self.window = Window(epochs, stiff=True)
        self.nodes: deque[Node] = deque(maxlen=epochs)
        self._false_alarm_rate = false_alarm_rate

    def test(self) -> tuple[float, float]:
        """The chi-square statistic of the window's switched pseudoranges, and its threshold."""
        count = sum(node.pseudoranges for node in self.nodes)
        statistic = math.sqrt(sum(node.squares for node in self.nodes))
        return statistic, chi_square_threshold(count - 4, self._false_alarm_rate)

    def add(self, transition: Transition, rows: Rows, switch: Floats, step: Floats) -> Node:
        """Adds an epoch whose switches were found at `step`, and applies the integrity constraint to them."""
        window = self.window
        if len(self.nodes) == self.nodes.maxlen:
            self.reconsider(self.nodes[1])
        window.advance()
        key = window.new_variable(np.zeros(len(step)))
        whiten = whitening(transition.noise)
        if self.nodes:
            last, back = self.nodes[-1], -whiten @ transition.matrix
            link = linear_factor([(last.key, back), (key, whiten)], back @ last.step)
        else:
            link = linear_factor([(key, whiten)], np.zeros(len(step)))
        window.add(link)
        node = Node(key, link, transition.predicted, rows, switch, step)
        self.nodes.append(node)
        node.note_residuals(step)
        self._constrain(node)
        if len(rows):
            node.slot = window.add(node.factor())
        return node

    def _constrain(self, node: Node) -> None:
        """Where the window would fail its test, the newest pseudoranges give way as far as the excess demands."""
        statistic, threshold = self.test()
        if statistic > threshold and node.squares > 0:
            room = max(threshold**2 - (statistic**2 - node.squares), 0.01 * node.squares)
            node.switch = np.where(node.rows.kind == Kind.CODE, math.sqrt(room / node.squares), 1.0) * node.switch
            node.note_residuals(node.step)

    def solve(self, blocks: dict[str, slice]) -> State:
        self.window.solve()
        node = self.nodes[-1]
        node.step = self.window.value(node.key)
        covariance = self.window.covariance(node.key)
        node.doubt = node.rows.doubt(covariance)
        return State(node.predicted + node.step, covariance, blocks)

    def reconsider(self, node: Node) -> None:
        """Hindsight may close a switch further. It opens none, so that an exclusion and the constraint stand."""
        if node.slot is not None:
            step = self.window.value(node.key)
            switch = np.minimum(node.switch, node.switches_at(step))
            if (node.switch - switch).max() > _NOTABLE_CHANGE:
                node.switch = switch
                node.slot = self.window.replace(node.slot, node.factor())
            node.note_residuals(step)


def smooth(nodes: Sequence[Node]) -> None:
    """Solves all the nodes that one graph has had at once, and judges every switch again by the result."""
    for _ in range(_SMOOTHING_ROUNDS):
        window = Window(math.inf, stiff=True)
        for node in nodes:
            window.new_variable(np.zeros(len(node.step)))  # keys are counted, so each gets its own again
            window.add(node.link)
            if len(node.rows):
                window.add(node.factor())
        window.solve()
        for node in nodes:
            node.step = window.value(node.key)
            node.switch = node.switches_at(node.step)
