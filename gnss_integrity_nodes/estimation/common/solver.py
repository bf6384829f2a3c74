"""What every method takes and gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.aiding import AidingRecord
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.solution import Estimate


@dataclass(frozen=True, eq=False)
class Inputs:
    ranges: RangeEpoch
    near_ecef_m: Floats  # the last position, or a rough one; the ranges were corrected for this place
    aiding: Sequence[AidingRecord] = ()  # all that arrived since the previous epoch
    navigation: Navigation = field(default_factory=Navigation)


class Solver(Protocol):
    def update(self, inputs: Inputs) -> Estimate:
        """Epochs come in the order of time, empty ones too."""


NOT_CAUSAL = "not causal"


@runtime_checkable
class Smoother(Protocol):
    def smooth(self, history: Sequence[Inputs]) -> list[Estimate]:
        """Solves a whole run at once, on a solver that has seen nothing yet. The estimates have no bound."""
