"""What can go wrong with the satellites' signals beyond their error model.

Satellites are dealt into a few sets of similar weight, each of which is one fault. With the pairs of sets that covers
any two satellites, and many larger groups, with a number of filters that does not grow with the sky.
"""

from dataclasses import dataclass, field

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Names
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.sensor import Fault
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES

SATELLITE_FAULT_PROBABILITY = 5e-4  # that a satellite's error is outside the error model, and its switch is not off
SYSTEM_FAULT_PROBABILITY = 1e-6
WEAK_RATES_PROBABILITY = 1e-5
_SETS, _SETS_OF_A_RICH_SKY, _RICH_SKY_SIGNALS = 8, 6, 24  # in which fewer filters lose little
_SATELLITES_TO_CHECK_A_SYSTEM = 5  # that the other systems need
_RECENT_S = 30.0
_FORGET_S = 600.0  # after which no trace of a satellite is left in the state


@dataclass(frozen=True, eq=False)
class WeakRates(Fault):
    """NLOS reception shifts the Doppler and the carrier of all weak signals alike."""

    caution: Floats = field(default_factory=lambda: np.zeros(0))  # on the variances of each signal's rates

    def kept(self, measured: Measurements) -> Floats:
        is_rate = (measured.kind == Kind.DOPPLER) | (measured.kind == Kind.TDCP)
        kept = np.where(measured.kind != Kind.CARRIER, 1.0, 0.0)  # an ambiguity would add the shift up over its arc
        kept[is_rate] = 1 / self.caution[measured.signal[is_rate]]
        return kept


@dataclass
class _Member:
    set: int
    seen_s: float
    weight: float  # of its codes, lately


class SatelliteFaults:
    def __init__(self) -> None:
        self._members: dict[str, _Member] = {}
        self._elapsed_s, self._sets = 0.0, _SETS
        self._situation: tuple[object, ...] = ()
        self._faults: list[Fault] = []

    def declared(self, satellite: Names, code_weight: Floats, caution: Floats, interval_s: float) -> list[Fault]:
        """The arrays have a row for each signal of the epoch."""
        self._follow(satellite, code_weight, interval_s)
        recent = [name[0] for name, member in self._members.items() if self._elapsed_s - member.seen_s < _RECENT_S]
        checked = {
            system for system in SYSTEM_NAMES if len(recent) - recent.count(system) >= _SATELLITES_TO_CHECK_A_SYSTEM
        }
        if (situation := (*self._members, checked)) != self._situation:
            self._situation, self._faults = situation, self._of_sets() + self._of_systems(checked)
        weak = WeakRates("weak rates", WEAK_RATES_PROBABILITY, frozenset({"weak rates"}), caution=caution)
        return [*self._faults, weak]

    def _of_sets(self) -> list[Fault]:
        sets = (
            frozenset(name for name, each in self._members.items() if each.set == number) for number in range(_SETS)
        )
        return [
            Fault(f"set {number}", SATELLITE_FAULT_PROBABILITY * len(names), names, common=True)
            for number, names in enumerate(sets)
        ]

    def _of_systems(self, checked: set[str]) -> list[Fault]:
        systems = {system: frozenset(name for name in self._members if name[0] == system) for system in SYSTEM_NAMES}
        return [
            Fault(system, SYSTEM_FAULT_PROBABILITY, names, label=system, monitored=system in checked)
            for system, names in systems.items()
            if names
        ]

    def _follow(self, satellite: Names, code_weight: Floats, interval_s: float) -> None:
        self._elapsed_s += interval_s
        if len(satellite) > _RICH_SKY_SIGNALS:
            self._sets = _SETS_OF_A_RICH_SKY
        weights: dict[str, float] = {}
        for name, weight in zip(satellite.tolist(), code_weight.tolist(), strict=True):
            weights[name] = weights.get(name, 0.0) + weight
        fading = float(np.exp(-interval_s / _RECENT_S))
        for name, member in list(self._members.items()):
            member.weight = max(fading * member.weight, weights.get(name, 0.0))
            if name in weights:
                member.seen_s = self._elapsed_s
            elif self._elapsed_s - member.seen_s > _FORGET_S:
                del self._members[name]
        for name in sorted(weights.keys() - self._members.keys(), key=lambda name: (-weights[name], name)):
            self._members[name] = _Member(self._lightest_set(), self._elapsed_s, weights[name])

    def _lightest_set(self) -> int:
        members = self._members.values()
        # The mean keeps the sets' sizes alike too: a weak satellite may be strong round the next corner.
        mean = sum(member.weight for member in members) / max(len(members), 1) + 1e-12
        return min(
            range(self._sets), key=lambda number: sum(each.weight + mean for each in members if each.set == number)
        )
