"""Tells a jump that a receiver gave all its signals from what chance and the street do to them."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.measurements import weighted_median
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS

_MILLISECOND_M = SPEED_OF_LIGHT_MPS / 1000
_MEMORY_S = 30.0
_LARGEST_HABIT_M = 100.0


@dataclass(frozen=True)
class Shared:
    """What some signals have in common, and how large chance would let that be."""

    size_m: float
    chance_m: float

    @classmethod
    def of(cls, values_m: Floats, variance_m2: Floats, sigmas: float, spreads: float) -> "Shared":
        """Chance is that many sigmas of their weighted mean, and that many times their own spread."""
        weight = 1 / variance_m2
        size_m = weighted_median(values_m, weight)
        spread_m = weighted_median(np.abs(values_m - size_m), weight)
        return cls(size_m, math.hypot(sigmas / math.sqrt(weight.sum()), spreads * spread_m))

    @property
    def is_real(self) -> bool:
        return abs(self.size_m) > self.chance_m


@dataclass(frozen=True)
class Jump:
    exact_m: float  # whole milliseconds, and what shows in the time tags; it costs no information
    size_m: float  # with the rest
    variance_m2: float


class Jumps:
    """Of one kind of measurement against the oscillator."""

    def __init__(self) -> None:
        self._follows_tags = True
        self._habit_m2ps = 0.0  # how much it usually jumps, for the epochs that cannot show it
        self._creep_mps = self._chance_m2ps2 = 0.0

    def follow(self, seen: Shared | None, interval_s: float, *, by_steps: bool) -> Jump:
        """`by_steps` says that `seen` is from each signal's own step, and so owes nothing to the prediction."""
        tag_m = SPEED_OF_LIGHT_MPS * (interval_s - round(interval_s, 3))
        if seen is None:
            return Jump(tag_m * self._follows_tags, tag_m * self._follows_tags, self._habit_m2ps * interval_s)
        if abs(tag_m) > seen.chance_m:
            self._follows_tags = abs(_within_millisecond(seen.size_m - tag_m)) < abs(_within_millisecond(seen.size_m))
        rest_m = _within_millisecond(seen.size_m - tag_m * self._follows_tags)
        exact_m, real_m = seen.size_m - rest_m, rest_m * (abs(rest_m) > seen.chance_m)
        if not by_steps:
            return Jump(exact_m, exact_m + real_m, real_m**2 + self._habit_m2ps * interval_s)
        share = min(interval_s / _MEMORY_S, 0.5)
        self._habit_m2ps += share * (min(abs(real_m), _LARGEST_HABIT_M) ** 2 / interval_s - self._habit_m2ps)
        # A drift too slow to show in one step adds up over many, while the noise of the steps cancels.
        self._creep_mps += share * ((rest_m - real_m) / interval_s - self._creep_mps)
        self._chance_m2ps2 += share * (share / 2 * (seen.chance_m / interval_s) ** 2 - self._chance_m2ps2)
        creep_m2 = max(self._creep_mps**2 - self._chance_m2ps2, 0.0) * _MEMORY_S * interval_s
        return Jump(exact_m, exact_m + real_m, real_m**2 + creep_m2)


def _within_millisecond(distance_m: float) -> float:
    return float(distance_m - round(distance_m / _MILLISECOND_M) * _MILLISECOND_M)
