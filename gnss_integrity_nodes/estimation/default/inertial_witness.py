"""What one epoch of GNSS says of the motion by itself, which is how a failing IMU is told from faulty signals."""

from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.rows import Kind, Rows
from gnss_integrity_nodes.estimation.default.state import PLACE, RATE, STEP

_WITNESSES = ((Kind.DOPPLER, RATE), (Kind.CARRIER_STEP, STEP), (Kind.CODE, PLACE))  # the best first
_FEWEST_SATELLITES = 6
_ROUNDS, _WIDTH = 4, 2.5
_PRIOR_REDUNDANCY = 2.0  # the weight of the error model's variances against the scatter that is seen
_DISSENT_SIGMAS = 4.5


@dataclass(frozen=True, eq=False)
class Witness:
    kind: Kind
    states: slice  # the velocity, the displacement or the position
    misfit: Floats  # measured less predicted
    covariance: Floats

    def dissents(self, predicted_covariance: Floats) -> bool:
        spread = self.covariance + predicted_covariance[self.states, self.states]
        return bool(self.misfit @ np.linalg.solve(spread, self.misfit) > _DISSENT_SIGMAS**2)


def witness_of(measured: Rows) -> Witness | None:
    """A robust fit to the best kind of measurement that enough satellites give. Signals that scatter weaken it."""
    for kind, states in _WITNESSES:
        chosen = measured.kind == kind
        design, misfit, variance = measured.design[chosen, states], measured.misfit[chosen], measured.variance[chosen]
        satellites = len(set(map(tuple, design[:, :2].round(3).tolist())))
        if satellites < _FEWEST_SATELLITES:
            continue
        trust = np.ones(len(misfit))
        for _ in range(_ROUNDS):
            weighted = design.T * (trust / variance)
            covariance = np.linalg.inv(weighted @ design + 1e-12 * np.eye(4))
            fit = covariance @ (weighted @ misfit)
            squares = (misfit - design @ fit) ** 2 / variance
            trust = 1 / (1 + squares / _WIDTH**2)
        repeats = len(misfit) / satellites  # a satellite's bands share its reflections
        scale = (trust @ squares / repeats + _PRIOR_REDUNDANCY) / (satellites - 4 + _PRIOR_REDUNDANCY)
        return Witness(kind, slice(states.start, states.stop - 1), fit[:3], scale * repeats * covariance[:3, :3])
    return None
