"""Keeps the bank of filters in step with a window that has changed its mind."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.graph import Node
from gnss_integrity_nodes.estimation.default.hypotheses.bank import Bank
from gnss_integrity_nodes.estimation.default.sensor import Fault
from gnss_integrity_nodes.estimation.default.state import POSITION

_APART_SIGMAS = 0.5  # a smaller distance to the estimate is just added to the levels


class BankHistory:
    def __init__(self, epochs: int) -> None:
        self._epochs: deque[tuple[Node, Sequence[Fault], Bank]] = deque(maxlen=epochs)  # each with the bank before it

    def advanced(self, bank: Bank, node: Node, faults: Sequence[Fault], position_ecef_m: Floats) -> Bank:
        """Through the new node; and again from the oldest revised one, if the estimate has left the bank behind."""
        self._epochs.append((node, faults, bank))
        bank = bank.declared(faults).advanced(node.transition, node.measured, node.switch)
        revised = [index for index, (each, _, _) in enumerate(self._epochs) if each.revised]
        if not revised:
            return bank
        apart_m = bank.mean[0, POSITION] - position_ecef_m
        if apart_m @ np.linalg.solve(bank.covariance[0, POSITION, POSITION], apart_m) < _APART_SIGMAS**2:
            return bank
        bank = self._epochs[revised[0]][2]
        for index in range(revised[0], len(self._epochs)):
            node, faults, _ = self._epochs[index]
            self._epochs[index], node.revised = (node, faults, bank), False
            bank = bank.declared(faults).advanced(node.transition, node.measured, node.switch)
        return bank
