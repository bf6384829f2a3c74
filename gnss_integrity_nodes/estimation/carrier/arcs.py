"""Arcs: the spans over which one receiver's carrier keeps its ambiguity."""

import math
from collections.abc import Iterable
from itertools import combinations, count
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Ints
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.time import GpsTime

NO_ARC = -1

_LONGEST_GAP_S = 65.0
_LOCK_TOLERANCE_S = 0.05
_GEOMETRY_FREE_JUMP_M = 0.04  # a cycle on both L1 and L2 makes 0.054 m
_IONOSPHERE_RATE_MPS = 0.003
_CLOCK_JUMP_M = 1e4  # some receivers step the code by a millisecond and not the carrier


class _Carrier(NamedTuple):
    arc: int
    time: GpsTime
    lock_time_s: float
    carrier_m: float  # with the ionosphere left in, as its model may step
    less_code_m: float


class Arcs:
    """Follows one receiver. It must see every epoch, also those that are not used, as any may report a slip."""

    def __init__(self, max_sigma_cycles: float) -> None:
        self._max_sigma_cycles = max_sigma_cycles
        self._numbers = count()
        self._carriers: dict[tuple[str, str], _Carrier] = {}
        self._time: GpsTime | None = None

    def restart(self, signals: Iterable[tuple[str, str]] | None = None) -> None:
        """Ends the arcs of these satellites and signals, or all."""
        for key in list(self._carriers) if signals is None else signals:
            self._carriers.pop(key, None)

    def follow(self, ranges: RangeEpoch) -> Ints:
        """A number for each row that lasts as long as its ambiguity, or NO_ARC where the carrier is not to be used."""
        poor = ranges.half_cycle_unresolved | (ranges.carrier_sigma_m > self._max_sigma_cycles * ranges.wavelength_m)
        keys = ranges.names()
        self.restart(keys[row] for row in np.flatnonzero(poor | ranges.loss_of_lock))
        rows = np.flatnonzero(np.isfinite(ranges.carrier_m) & ~poor).tolist()
        columns = ranges.lock_time_s, ranges.carrier_m - ranges.ionosphere_m, ranges.carrier_m - ranges.pseudorange_m
        values = np.transpose(columns).tolist()
        now = {keys[row]: _Carrier(NO_ARC, ranges.time, *values[row]) for row in rows}
        self.restart(
            [key for key in now if key in self._carriers and not self._continues(self._carriers[key], now[key])]
        )
        self.restart(self._geometry_free_jumps(now))

        arcs = np.full(len(ranges), NO_ARC)
        for row in rows:
            before = self._carriers.get(keys[row])
            arcs[row] = arc = before.arc if before else next(self._numbers)
            self._carriers[keys[row]] = _Carrier(arc, *now[keys[row]][1:])
        self._time = ranges.time
        return arcs

    def _continues(self, before: _Carrier, now: _Carrier) -> bool:
        """Only a lock time can vouch for a carrier that was missing in between."""
        elapsed_s = now.time - before.time
        if elapsed_s > _LONGEST_GAP_S or abs(now.less_code_m - before.less_code_m) > _CLOCK_JUMP_M:
            return False
        if math.isnan(now.lock_time_s):
            return before.time == self._time
        return not now.lock_time_s < before.lock_time_s and now.lock_time_s + _LOCK_TOLERANCE_S >= elapsed_s

    def _geometry_free_jumps(self, now: dict[tuple[str, str], _Carrier]) -> list[tuple[str, str]]:
        """The signals whose step agrees with that of no other signal of their satellite."""
        steps: dict[tuple[str, float], list[tuple[str, float]]] = {}
        for (satellite, signal), carrier in now.items():
            if before := self._carriers.get((satellite, signal)):
                span = satellite, carrier.time - before.time
                steps.setdefault(span, []).append((signal, carrier.carrier_m - before.carrier_m))
        jumped = []
        for (satellite, elapsed_s), signals in steps.items():
            limit_m = _GEOMETRY_FREE_JUMP_M + _IONOSPHERE_RATE_MPS * elapsed_s
            pairs = [(a, b) for (a, a_m), (b, b_m) in combinations(signals, 2) if abs(a_m - b_m) <= limit_m]
            if len(signals) > 1:
                jumped += [(satellite, name) for name, _ in signals if not any(name in pair for pair in pairs)]
        return jumped
