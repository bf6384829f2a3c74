"""What the default method asks of a sensor. docs/architecture.md has a worked example."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.measurements import Measurements
from gnss_integrity_nodes.estimation.default.state import State, Transition
from gnss_integrity_nodes.solution import Estimate


@dataclass(frozen=True, eq=False)
class Fault:
    """A way in which a sensor can fail. It must be declared from the first epoch at which a suspect measures."""

    name: str
    probability: float  # that it is there at this epoch
    suspects: frozenset[str] = frozenset()  # the sources of the measurements that it would spoil
    label: str = ""  # for the messages; the suspects by default
    common: bool = False  # likely enough to be monitored together with each other common fault
    monitored: bool = True  # otherwise its probability is taken from the integrity risk

    def kept(self, measured: Measurements) -> Floats:
        """The share of each measurement's weight that a solution free of this fault may use."""
        return np.array([source not in self.suspects for source in measured.source.tolist()], float)


@dataclass(frozen=True, eq=False)
class Solved:
    """An epoch's solution, with a row for each of the sensors' measurements."""

    state: State
    step: Floats  # from the predicted state
    measured: Measurements
    residual: Floats
    switch: Floats
    state_variance: Floats
    excluded: frozenset[str] = frozenset()  # sources that the fault hypotheses have just singled out


class Sensor:
    """Each epoch calls these in their order. A sensor overrides only those that it needs."""

    def listen(self, inputs: Inputs) -> None:
        """Takes its records. It is called even while there is no state."""

    def restart(self) -> None:
        """The chain of states has broken, and the next transition may lack its blocks."""

    def predict(self, transition: Transition) -> None:
        """Adds and drops its states, and says how they move."""

    def measure(self, transition: Transition, earlier: Measurements) -> Measurements:
        """`earlier` are those of the sensors before it."""
        return Measurements.none(len(transition.predicted))

    def turn_off(self, measured: Measurements, switch: Floats) -> None:
        """Sets to zero those of its own switches that it will not rely on, before the window is solved."""

    def faults(self) -> Sequence[Fault]:
        return ()

    def learn(self, solved: Solved) -> None:
        """Adapts to the residuals, and stops using what has been excluded."""

    def describe(self, estimate: Estimate, state: State) -> Estimate:
        """Adds its figures and notes."""
        return estimate
