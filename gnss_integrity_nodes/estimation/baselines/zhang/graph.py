"""The single-differenced factor graph of Zhang, Zhu and Zhang, with outlier detection over the window."""

from collections import deque
from dataclasses import dataclass

import gtsam
import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.baselines.zhang.model import UNKNOWN_SIGMA_M, Belief, Epoch, Move, Posterior
from gnss_integrity_nodes.estimation.common.window import Factor, Key, Slot, Window, linear_factor
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold

_MOST_OUTLIERS = 6  # in one epoch, after the w-test has taken the gross ones; the others wait for the next


class _CarrierWindow(Window):
    """Factorises by QR, as gtsam's Cholesky takes millimetres beside hundreds of metres for a singular system."""

    def __init__(self, epochs: int) -> None:
        super().__init__(epochs)
        parameters = self._smoother.params()
        parameters.setFactorization("QR")
        parameters.enableRelinearization = False  # every factor is linear
        self._smoother = gtsam.IncrementalFixedLagSmoother(self._smoother.smootherLag(), parameters)


@dataclass(eq=False)
class _Node:
    epoch: Epoch
    key: Key
    ambiguities: list[Key]
    born: list[bool]  # whether the ambiguity starts here

    def __post_init__(self) -> None:
        self.slots: dict[int, Slot] = {}  # by carrier, and -1 for the codes

    def code_factor(self) -> Factor:
        """With the weak prior that keeps a clock determinate when all its codes are excluded."""
        epoch, states = self.epoch, self.epoch.design.shape[1]
        design = np.vstack([epoch.design[epoch.codes][epoch.code_kept], np.eye(states)[3:] / UNKNOWN_SIGMA_M])
        misfit = np.concatenate([epoch.misfit[epoch.codes][epoch.code_kept], np.zeros(states - 3)])
        return linear_factor([(self.key, design)], misfit)

    def carrier_factor(self, carrier: int) -> Factor:
        epoch, row = self.epoch, len(self.epoch.code_kept) + carrier
        terms = [(self.key, epoch.design[row, None]), (self.ambiguities[carrier], 1 / epoch.sigma_m[row, None, None])]
        return linear_factor(terms, epoch.misfit[row, None])


class Graph:
    """An ambiguity is one variable for all the epochs of its arc."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._false_alarm_rate, self._w_test = settings.false_alarm_rate, settings.rtk_w_test
        self._window = _CarrierWindow(settings.window_epochs)
        self._nodes: deque[_Node] = deque(maxlen=settings.window_epochs)

    def update(self, epoch: Epoch, before: Belief, move: Move, filtered: Posterior) -> tuple[Floats, Floats]:
        window = self._window
        node = self._add(epoch, before, move)
        window.solve()
        for _ in range(_MOST_OUTLIERS if self._w_test else len(epoch.misfit)):
            if not self._remove_outlier():
                break
            window.solve()
        keys = [node.key, *node.ambiguities]
        return np.concatenate([window.value(key) for key in keys]), window.joint_covariance(keys)

    def _add(self, epoch: Epoch, before: Belief, move: Move) -> _Node:
        window, states = self._window, epoch.design.shape[1]
        previous = self._nodes[-1] if self._nodes else None
        window.advance()
        key = window.new_variable(np.zeros(states))
        shift_m = before.origin_ecef_m + move.ecef_m - epoch.origin_ecef_m
        covariance_m2 = move.covariance_m2 if previous else move.covariance_m2 + before.covariance[:3, :3]
        whitener = np.linalg.inv(np.linalg.cholesky(covariance_m2))
        terms = [(key, whitener @ np.eye(3, states))]
        if previous:
            terms.append((previous.key, -whitener @ np.eye(3, previous.epoch.design.shape[1])))
        window.add(linear_factor(terms, whitener @ shift_m))

        places = epoch.continued.tolist()
        ambiguities = [previous.ambiguities[place] if previous and place >= 0 else self._new() for place in places]
        node = _Node(epoch, key, ambiguities, [place < 0 for place in places])
        if len(epoch.code_kept):
            node.slots[-1] = window.add(node.code_factor())
        for carrier, ambiguity in enumerate(ambiguities):
            window.keep(ambiguity)
            node.slots[carrier] = window.add(node.carrier_factor(carrier))
        self._nodes.append(node)
        return node

    def _new(self) -> Key:
        key = self._window.new_variable(np.zeros(1))
        self._window.add(linear_factor([(key, np.full((1, 1), 1 / UNKNOWN_SIGMA_M))], np.zeros(1)))
        return key

    def _remove_outlier(self) -> bool:
        """Equation 9 over the window. The w-test adds each residual alone: one slip is lost in a sum of a thousand."""
        window, nodes = self._window, self._nodes
        ambiguity_m = {key: window.value(key).item() for key in {key for node in nodes for key in node.ambiguities}}
        residuals, redundancy = [], -len(ambiguity_m)
        for node in nodes:
            epoch = node.epoch
            residual = epoch.misfit - epoch.design @ window.value(node.key)
            residual[epoch.codes] *= epoch.code_kept
            residual[epoch.carriers] -= [ambiguity_m[key] for key in node.ambiguities] / epoch.sigma_m[epoch.carriers]
            residuals.append(np.abs(residual))
            redundancy += int(epoch.code_kept.sum()) + len(node.ambiguities) - epoch.design.shape[1]
        index = int(np.argmax([residual.max(initial=0.0) for residual in residuals]))
        if not (
            np.linalg.norm(np.concatenate(residuals)) > chi_square_threshold(redundancy, self._false_alarm_rate)
            or (self._w_test and residuals[index].max(initial=0.0) > chi_square_threshold(1, self._false_alarm_rate))
        ):
            return False
        node, row = nodes[index], int(residuals[index].argmax())
        if row < len(node.epoch.code_kept):
            node.epoch.code_kept[row] = False
            node.slots[-1] = window.replace(node.slots[-1], node.code_factor())
        else:
            carrier = row - len(node.epoch.code_kept)
            self._slip(node.ambiguities[carrier], index + node.born[carrier])
        return True

    def _slip(self, ambiguity: Key, start: int) -> None:
        """Gives the arc a new ambiguity from that node of the window on."""
        new = None
        for node in list(self._nodes)[start:]:
            if ambiguity in node.ambiguities:
                carrier = node.ambiguities.index(ambiguity)
                node.born[carrier] = new is None
                node.ambiguities[carrier] = new = self._new() if new is None else new
                node.slots[carrier] = self._window.replace(node.slots[carrier], node.carrier_factor(carrier))
