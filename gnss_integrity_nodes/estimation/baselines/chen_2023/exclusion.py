"""Fault detection and exclusion ahead of the loose filter. Equation numbers are those of Chen et al. (2023).

The paper counts GPS and BeiDou satellites. The counts here are the same for those two, and hold for any systems.
"""

import math
from collections import Counter, deque
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
from scipy.special import chndtrinc

from gnss_integrity_nodes.arrays import Bools, Floats, Names
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold

MISSED_DETECTION_RATE = 1e-5
FIRST_SIGMA_M, SMALLEST_SIGMA_M = 2.0, 1.0  # the paper leaves both to experience

_FEWEST_OF_A_SYSTEM, _LEAST_REDUNDANCY = 4, 3  # to test: four satellites of each of the two largest systems
_WINDOW_EPOCHS, _WINDOW_SHARE = 1000, 0.8
_ALPHA, _GAMMA = 4.0, 4.5  # the middles of the paper's ranges
_EPOCHS_TO_LEARN = 30
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True, eq=False)
class Subset:
    """Unweighted least squares on some of an epoch's pseudoranges. Rows that are left out are zero in the matrices."""

    kept: Bools
    gain: Floats  # (9)
    parity: Floats  # (10)
    residual_m: Floats
    sigma_m: Floats

    @classmethod
    def of(cls, design: Floats, misfit_m: Floats, sigma_m: Floats, kept: Bools) -> "Subset":
        gain = np.linalg.pinv(design * kept[:, None])
        parity: Floats = np.diag(kept) - (design * kept[:, None]) @ gain
        return cls(kept, gain, parity, parity @ misfit_m, sigma_m)

    @property
    def redundancy(self) -> int:
        return int(self.kept.sum()) - len(self.gain)

    @property
    def statistic(self) -> float:
        return float(np.linalg.norm(self.residual_m / self.sigma_m))  # (1)

    def without_one(self) -> Floats:
        """The statistic of each single-fault subset (6), by a rank-one update. Infinite where one cannot be formed."""
        visibility = np.diag(self.parity)
        possible = visibility > _NEGLIGIBLE  # not a system's last satellite
        residuals_m = self.residual_m[:, None] - self.parity * self.residual_m / np.maximum(visibility, _NEGLIGIBLE)
        return np.where(possible, np.linalg.norm(residuals_m / self.sigma_m[:, None], axis=0), np.inf)

    def largest_hidden_error_m(self, threshold: float) -> float:
        """The missed-detection check factor (11, 12). The design's first columns must be horizontal."""
        effect = (self.gain[:2] ** 2).sum(axis=0)
        slope = np.sqrt(np.where(effect > _NEGLIGIBLE, effect, 0.0) / np.maximum(np.diag(self.parity), _NEGLIGIBLE))
        return float((self.sigma_m * slope).max()) * _largest_hidden_bias(self.redundancy, threshold)


@lru_cache(maxsize=1024)
def _largest_hidden_bias(redundancy: int, threshold: float) -> float:
    return math.sqrt(chndtrinc(threshold**2, redundancy, MISSED_DETECTION_RATE))  # (7)


@dataclass(frozen=True, eq=False)
class Screening:
    subset: Subset
    threshold: float = math.nan
    refusal: str = ""  # why the filter is not to take the fix
    untested: bool = False  # the false-alarm check decides
    figures: dict[str, float] = field(default_factory=dict)


class Screen:
    """`ins-ekf`: every pseudorange and every fix is taken."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._false_alarm_rate = settings.false_alarm_rate

    def screen(self, satellite: Names, design_enu: Floats, misfit_m: Floats) -> Screening:
        count = len(satellite)
        return Screening(Subset.of(design_enu, misfit_m, np.full(count, FIRST_SIGMA_M), np.ones(count, bool)))

    def agrees_with_imu(self, distance_m: float, untested: bool) -> bool:
        """Asked of each fix, with its distance from the position that the IMU predicts."""
        return True

    def _threshold(self, subset: Subset) -> float:
        return chi_square_threshold(subset.redundancy, self._false_alarm_rate)  # (4)


class LeastSquaresResidual(Screen):
    """`ins-ekf-lsr`: the classical test, which assumes one fault and so excludes one satellite at most."""

    def screen(self, satellite: Names, design_enu: Floats, misfit_m: Floats) -> Screening:
        subset = super().screen(satellite, design_enu, misfit_m).subset
        if subset.redundancy > 1 and subset.statistic > self._threshold(subset):
            subset = _best_smaller(subset, design_enu, misfit_m)
        return Screening(subset, self._threshold(subset))


class FactorSet(Screen):
    """`ins-factor-set`: iterative exclusion, then the missed-detection check or the false-alarm check."""

    def __init__(self, settings: EstimatorSettings) -> None:
        super().__init__(settings)
        self._noise = NoiseWindow()
        self._hidden_limit = Limit(settings.missed_detection_limit_m, _ALPHA)
        self._distance_limit = Limit(settings.false_alarm_limit_m, _GAMMA)

    def screen(self, satellite: Names, design_enu: Floats, misfit_m: Floats) -> Screening:
        subset = Subset.of(design_enu, misfit_m, self._noise.sigma_m(satellite), np.ones(len(satellite), bool))
        fewest = np.sort(np.count_nonzero(design_enu[:, 3:], axis=0))[-2:].min()
        testable, subsets = fewest >= _FEWEST_OF_A_SYSTEM and subset.redundancy >= _LEAST_REDUNDANCY, 0
        while testable and subset.redundancy > 1 and subset.statistic > self._threshold(subset):
            subsets += int(subset.kept.sum())
            subset = _best_smaller(subset, design_enu, misfit_m)
        threshold, figures = self._threshold(subset), {"subsets": float(subsets)}
        if not testable or subset.statistic > threshold:
            self._noise.add({})
            return Screening(subset, threshold, untested=True, figures=figures)

        hidden_m = figures["missed_detection_factor_m"] = subset.largest_hidden_error_m(threshold)
        limit_m = self._hidden_limit.value_m
        self._hidden_limit.learn(hidden_m)
        if hidden_m > limit_m:
            self._noise.add({})
            return Screening(subset, threshold, "the fix fails the missed-detection check", figures=figures)
        seen = np.diag(subset.parity) > _NEGLIGIBLE
        self._noise.add(dict(zip(satellite[seen].tolist(), subset.residual_m[seen].tolist(), strict=True)))
        return Screening(subset, threshold, figures=figures)

    def agrees_with_imu(self, distance_m: float, untested: bool) -> bool:
        agrees = not untested or distance_m <= self._distance_limit.value_m  # (19)
        if agrees:
            self._distance_limit.learn(distance_m)
        return agrees


def _best_smaller(subset: Subset, design: Floats, misfit_m: Floats) -> Subset:
    kept = subset.kept & (np.arange(len(misfit_m)) != subset.without_one().argmin())
    return Subset.of(design, misfit_m, subset.sigma_m, kept)


class NoiseWindow:
    """Each satellite's sigma, from its sound residuals in a sliding window (14, 15)."""

    def __init__(self) -> None:
        self._epochs: deque[dict[str, float]] = deque()
        self._counts: Counter[str] = Counter()
        self._squares_m2: dict[str, float] = {}
        self._sigma_m: dict[str, float] = {}

    def sigma_m(self, satellite: Names) -> Floats:
        return np.array([self._sigma_m.get(name, FIRST_SIGMA_M) for name in satellite.tolist()])

    def add(self, residuals_m: dict[str, float]) -> None:
        self._epochs.append(residuals_m)
        leaving = self._epochs.popleft() if len(self._epochs) > _WINDOW_EPOCHS else {}
        for sign, epoch in ((1, residuals_m), (-1, leaving)):
            for name, residual_m in epoch.items():
                self._counts[name] += sign
                self._squares_m2[name] = self._squares_m2.get(name, 0.0) + sign * residual_m**2
        for name in residuals_m:
            if self._counts[name] > _WINDOW_SHARE * _WINDOW_EPOCHS:
                self._sigma_m[name] = math.sqrt(max(self._squares_m2[name] / self._counts[name], SMALLEST_SIGMA_M**2))


class Limit:
    """A set value, or a factor's mean and so many sigmas (13, 20), of this drive's past instead of an earlier day's."""

    def __init__(self, set_m: float, sigmas: float) -> None:
        self._set_m, self._sigmas = set_m, sigmas
        self._past_m: deque[float] = deque(maxlen=_WINDOW_EPOCHS)

    @property
    def value_m(self) -> float:
        if self._set_m or len(self._past_m) < _EPOCHS_TO_LEARN:
            return self._set_m or math.inf
        past_m = np.array(self._past_m)
        return float(past_m.mean() + self._sigmas * past_m.std())

    def learn(self, factor_m: float) -> None:
        self._past_m.append(factor_m)
