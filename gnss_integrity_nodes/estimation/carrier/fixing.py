"""From float single-difference ambiguities to a fixed position, or to the reason why there is none."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.carrier.integers import Candidates, Decorrelation, decorrelate, search
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold

CERTAIN = 1e-12  # a fix that is less likely to be wrong needs no further effort
_ATTEMPTS = 6  # on different sets of signals, each with its share of the allowed failure rate
_SEARCHED_FAILURE_RATE = 0.02  # of bootstrapping; weaker combinations stay float
SUSPECT_FADING = 2.0
_DROPPED_SHARE = 0.15
_FEWEST_AMBIGUITIES = 6
_AMBIGUITIES_OF_A_MINORITY = 16  # a few satellites picked out of many can agree by chance
_FEWEST_SATELLITE_PAIRS = 5  # three fit any position, so only the others test it
_CHANNEL_BIAS_M = 0.02  # GLONASS, from one channel to the next, between makes
_MODEL_FALSE_ALARM_RATE = 1e-3  # a false alarm costs only a fix


class Rules(NamedTuple):
    lasting_share: float = 0.7  # of a carrier's sigma, which no averaging removes and the covariance lacks
    largest_sigma_m: float = 0.06  # of a fixed position, in three dimensions


_USUAL_RULES = Rules()


@dataclass(frozen=True, eq=False)
class Fixed:
    """The float state, given the integers."""

    state: Floats
    covariance: Floats
    signals: Bools  # the carriers that took part
    combinations: Floats  # a row of whole factors on the ambiguities for each
    integers: Floats  # their values
    residual_cycles: Floats  # float less fixed
    misfit_sigmas: Floats  # of each carrier that took part, at the fixed position

    @property
    def ambiguity_count(self) -> int:
        return len(self.integers)


@dataclass(frozen=True, eq=False)
class Resolution:
    """The figures are those of the accepted fix, or else of the first attempt."""

    fixed: Fixed | None = None
    ratio: float = math.nan
    adop_cycles: float = math.nan
    wrong_fix_probability: float = math.nan
    refusal: str = ""
    variance_factor: float = math.nan  # by which the best integers fit worse than the model says
    chance_of_fit: float = math.nan  # that floats which had nothing to do with integers would lie as near to some


def resolve(
    carriers: Differences,
    state: Floats,
    covariance: Floats,
    doubted: Bools,
    settings: EstimatorSettings,
    rules: Rules = _USUAL_RULES,
    usable: Bools | None = None,
) -> Resolution:
    """Fixes all ambiguities if it can, and otherwise a part of them.

    `state` begins with the position less `carriers.origin_ecef_m`, and ends with each row's ambiguity in cycles.
    Whatever lies in between is conditioned on the integers too. The `doubted` rows and the faded ones are left
    float, unless the others cannot be fixed alone. Rows that are not `usable` always are.
    """
    usable = np.ones(len(carriers), bool) if usable is None else usable
    clean = usable & ~doubted & (carriers.fading < SUSPECT_FADING)
    first = None
    for used in [clean] if (clean == usable).all() else [clean, usable]:
        for _ in range(_ATTEMPTS // 2):
            resolution, suspects = _attempt(carriers, used, state, covariance, settings, rules)
            if resolution.fixed:
                return resolution
            first = first or resolution
            if not suspects.any():
                break
            used = used & ~suspects
    return first or Resolution()


def _attempt(
    carriers: Differences,
    used: Bools,
    state: Floats,
    covariance: Floats,
    settings: EstimatorSettings,
    rules: Rules,
) -> tuple[Resolution, Bools]:
    """The outcome, and the signals to leave out of the next attempt."""
    nobody = np.zeros_like(used)
    ambiguities = slice(len(state) - len(carriers), None)
    between, pairs = _between_satellites(carriers, used, covariance.diagonal()[ambiguities])
    if len(between) < _FEWEST_AMBIGUITIES or pairs < _FEWEST_SATELLITE_PAIRS:
        return Resolution(refusal="too few carriers"), nobody

    spread = covariance[ambiguities, ambiguities] + _lasting(carriers, rules) + channel_bias_cycles2(carriers)
    floats = between @ state[ambiguities]
    whole = decorrelate(between @ spread @ between.T)
    count = int((whole.failure_rates() < _SEARCHED_FAILURE_RATE).sum())
    if count < _FEWEST_AMBIGUITIES:
        failure_rate = float(whole.failure_rates()[-1])
        return Resolution(None, math.nan, whole.adop_cycles, failure_rate, "the float solution is too weak"), nobody

    part, candidates, probability = _surest(whole, count, floats)
    count = len(part.variances)
    figures = Resolution(None, candidates.ratio, part.adop_cycles, min(probability, 1.0))
    distance = candidates.best_distance
    figures = replace(figures, variance_factor=distance / count, chance_of_fit=part.chance_within(distance))

    fixed, bias = _conditioned(carriers, state, covariance, part.transform @ between, candidates.best, rules)
    satellites, misfit = carriers.ranges.satellite, fixed.misfit_sigmas
    is_minority = 2 * len(set(satellites[fixed.signals])) < len(set(satellites))
    is_vague = np.trace(fixed.covariance[:3, :3]) > rules.largest_sigma_m**2
    if is_vague or (is_minority and count < _AMBIGUITIES_OF_A_MINORITY):
        return replace(figures, refusal="too few ambiguities can be fixed"), nobody
    worst = np.maximum(np.abs(misfit), bias)
    if (
        worst.max() > chi_square_threshold(1, _MODEL_FALSE_ALARM_RATE / count)
        or math.sqrt(candidates.best_distance) > chi_square_threshold(count, _MODEL_FALSE_ALARM_RATE)
        or np.linalg.norm(misfit) > chi_square_threshold(count - 3, _MODEL_FALSE_ALARM_RATE)
    ):
        suspects = satellites == satellites[worst.argmax()]
        return replace(figures, refusal="the fixed residuals are too large"), suspects
    if probability >= settings.max_wrong_fix_probability or candidates.ratio < settings.min_ambiguity_ratio:
        doubt = np.where(used, bias + spread.diagonal() / spread.diagonal()[used].max(), -1.0)
        suspects = doubt >= np.quantile(doubt[used], 1 - _DROPPED_SHARE)
        return replace(figures, refusal="other integers fit almost as well"), suspects
    return replace(figures, fixed=fixed), nobody


def _conditioned(
    carriers: Differences, state: Floats, covariance: Floats, combinations: Floats, integers: Floats, rules: Rules
) -> tuple[Fixed, Floats]:
    """The state given those integers, and each ambiguity's own test of them, in sigmas."""
    ambiguities, lasting = slice(len(state) - len(carriers), None), _lasting(carriers, rules)
    spread = covariance[ambiguities, ambiguities] + lasting + channel_bias_cycles2(carriers)
    residual_cycles = combinations @ state[ambiguities] - integers
    weighted = np.linalg.solve(combinations @ spread @ combinations.T, combinations).T
    pull, information = weighted @ residual_cycles, weighted @ combinations
    cross, took_part = covariance[:, ambiguities], np.abs(combinations).sum(axis=0) > 0
    fixed_state, fixed_covariance = state - cross @ pull, covariance - cross @ information @ cross.T
    misfit = _carrier_misfit(carriers, took_part, fixed_state[:3], fixed_state[ambiguities] - lasting @ pull)
    fixed = Fixed(fixed_state, fixed_covariance, took_part, combinations, integers, residual_cycles, misfit)
    return fixed, np.abs(pull) / np.sqrt(np.maximum(information.diagonal(), 1e-12))


def with_integers(carriers: Differences, state: Floats, covariance: Floats, known: Fixed, rules: Rules) -> Fixed | None:
    """The fix of another epoch of the same arcs. None if one of them has slipped in between."""
    fixed, bias = _conditioned(carriers, state, covariance, known.combinations, known.integers, rules)
    return fixed if bias.max() < chi_square_threshold(1, _MODEL_FALSE_ALARM_RATE / fixed.ambiguity_count) else None


def _lasting(carriers: Differences, rules: Rules) -> Floats:
    """A float ambiguity takes up its carrier's lasting errors, so those only widen its spread about the integer."""
    return np.diag((rules.lasting_share * carriers.carrier_sigma_m / carriers.ranges.wavelength_m) ** 2)


def channel_bias_cycles2(carriers: Differences) -> Floats:
    slope = _CHANNEL_BIAS_M * carriers.glonass_channel / carriers.ranges.wavelength_m
    return np.asarray(np.outer(slope, slope) * (carriers.integer_group[:, None] == carriers.integer_group))


def _surest(whole: Decorrelation, count: int, floats: Floats) -> tuple[Decorrelation, Candidates, float]:
    """Among many combinations the doubt often lies in the last few, which hardly move the position."""

    def searched(size: int, attempts: int) -> tuple[Decorrelation, Candidates, float]:
        part = whole.leading(size)
        candidates = search(part, floats)
        # Integers that fit worse than the model allows show that it is too hopeful, by about this factor.
        return part, candidates, attempts * candidates.wrong_probability(max(candidates.best_distance / size, 1.0))

    full, fewer = searched(count, _ATTEMPTS), round((1 - _DROPPED_SHARE) * count)
    if not CERTAIN < full[2] < 1 or fewer < _AMBIGUITIES_OF_A_MINORITY:
        return full
    return min(full, searched(fewer, 2 * _ATTEMPTS), key=lambda result: result[2])


def _between_satellites(carriers: Differences, used: Bools, variances: Floats) -> tuple[Floats, int]:
    """Double differences against each group's most precise ambiguity, and how many pairs of satellites they span."""
    identity, blocks = np.eye(len(carriers)), [np.zeros((0, len(carriers)))]
    satellites: dict[str, set[str]] = {}
    for group in np.unique(carriers.integer_group[used]).tolist():
        rows = np.flatnonzero(used & (carriers.integer_group == group))
        reference, *others = rows[variances[rows].argsort()]
        if others:
            blocks.append(identity[others] - identity[reference])
            satellites.setdefault(group[0].replace("J", "G"), set()).update(carriers.ranges.satellite[rows].tolist())
    return np.vstack(blocks), sum(len(names) - 1 for names in satellites.values())


def _carrier_misfit(carriers: Differences, used: Bools, step_m: Floats, ambiguity_cycles: Floats) -> Floats:
    """This epoch's residuals at the fixed position, in sigmas, with each group's clock removed."""
    residual_m = carriers.carrier_misfit_m - carriers.ranges.wavelength_m * ambiguity_cycles
    residual_m = residual_m - carriers.gradient_ecef @ step_m
    _, first, group = np.unique(carriers.integer_group, return_index=True, return_inverse=True)
    residual_m -= residual_m[first][group]
    weight = used / carriers.carrier_sigma_m**2
    clock_m = np.bincount(group, weight * residual_m) / np.maximum(np.bincount(group, weight), 1e-12)
    return np.asarray((residual_m - clock_m[group]) * np.sqrt(weight))
