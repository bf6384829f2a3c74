"""The bank's solutions as the monitor takes them: how likely each is needed, and how far it lies from the estimate."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.estimation.default.hypotheses.bank import Bank, Hypothesis
from gnss_integrity_nodes.estimation.default.sensor import Fault
from gnss_integrity_nodes.estimation.default.state import POSITION
from gnss_integrity_nodes.solution import Hypotheses

MODEL_SLACK = 0.05  # of the fault-free covariance: the filters share switches that each would have set otherwise


def priors(bank: Bank, faults: Sequence[Fault]) -> tuple[Floats, float]:
    """Of each hypothesis, and of all that none of them covers. Faults are independent of each other."""
    monitored = np.array([fault.probability * fault.monitored for fault in bank.faults])
    probability = np.where(bank.assumes, monitored, 1 - monitored).prod(axis=1)
    unmonitored = sum(fault.probability for fault in faults if not fault.monitored)
    return probability, max(1 - float(probability.sum()), 0.0) + unmonitored


@dataclass(frozen=True, eq=False)
class Separated:
    """`nominal_bias` is how far each state's true value may lie from its prior, beyond its variance of one.

    An error `b` in such a prior moves a filter's position by `covariance[position, state] * b`. They all count with
    their worst signs, as ARAIM's nominal biases do (Blanch et al. 2012).
    """

    bank: Bank
    faults: Sequence[Fault]
    rotation_enu_ecef: Floats
    nominal_bias: Floats
    common_bias_enu_m: Floats  # of every solution

    @cached_property
    def _priors(self) -> tuple[Floats, float]:
        return priors(self.bank, self.faults)

    @property
    def live(self) -> Ints:
        """The bank's rows that the monitor gets."""
        return np.flatnonzero(self._priors[0])

    @property
    def keys(self) -> tuple[Hypothesis, ...]:
        return tuple(self.bank.hypotheses[row] for row in self.live.tolist())

    def hypotheses(self, position_ecef_m: Floats) -> Hypotheses:
        bank, rotation_enu_ecef = self.bank, self.rotation_enu_ecef
        (probability, unmonitored), live = self._priors, self.live
        rows = rotation_enu_ecef @ bank.covariance[live, POSITION]
        covariance_m2 = rows[:, :, POSITION] @ rotation_enu_ecef.T
        covariance_m2 = (covariance_m2 + covariance_m2.transpose(0, 2, 1)) / 2
        separation_m = (bank.mean[live, POSITION] - position_ecef_m) @ rotation_enu_ecef.T
        # The estimate is not quite the first filter, as the window revises its switches.
        slack_m2 = np.outer(separation_m[0], separation_m[0]) + MODEL_SLACK * covariance_m2[0]
        spread_m2 = covariance_m2 - covariance_m2[0]
        diagonal = np.arange(3)
        spread_m2[:, diagonal, diagonal] = np.abs(spread_m2[:, diagonal, diagonal])
        label = {fault.name: fault.label or " ".join(sorted(fault.suspects)) for fault in bank.faults}
        return Hypotheses(
            label=np.array([" ".join(map(label.__getitem__, sorted(bank.hypotheses[row]))) for row in live.tolist()]),
            probability=probability[live],
            separation_enu_m=separation_m,
            covariance_enu_m2=covariance_m2,
            separation_covariance_enu_m2=spread_m2 + slack_m2,
            bias_enu_m=np.abs(rows) @ self.nominal_bias + self.common_bias_enu_m,
            unmonitored_probability=unmonitored,
        )
