"""Where a base's antenna is, and how far it has gone between two epochs, by its own measurements."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from gnss_integrity_nodes.arrays import Bools, Floats, Ints
from gnss_integrity_nodes.estimation.common.sky import clock_groups, first_frequency, sky_from
from gnss_integrity_nodes.gnss.design import design_matrix
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_LOWEST_SINE = 0.2  # of the elevation
_OUTLIER_SIGMAS = 4.0
_LEAST_SHARE = 0.6  # of the satellites, which must agree
_SECOND_BANDS = {"G": "2", "J": "2", "R": "2", "E": "57", "C": "67"}  # whose group delays are broadcast
_LEAST_WAVELENGTH_RATIO = 1.15  # for an ionosphere-free combination
_UNFLAGGED_REDUNDANCY = 4  # with which carriers that agree show that they have not slipped, whatever their flags say

# Sigmas at the zenith.
_CODE_M = 1.5  # with orbit, clock and ionosphere
_CODE_STEP_M, _CODE_DRIFT_MPS = 0.6, 0.002
_CARRIER_STEP_M, _CARRIER_DRIFT_MPS = 0.005, 0.0005  # ionosphere-free
_IONOSPHERE_DRIFT_MPS = 0.0015
_SKY_TURN_RADPS = 1.5e-4  # by which an error of the position looks like motion


class Offset(NamedTuple):
    """The antenna less the position that it is said to have."""

    enu_m: Floats
    sigma_enu_m: Floats


class Step(NamedTuple):
    enu_m: Floats
    noise_enu_m: Floats  # the sigma that does not add up over consecutive steps
    drift_enu_m: Floats  # and the one that does


class _Fit(NamedTuple):
    enu_m: Floats
    gain: Floats  # with zeros for the outliers
    chi_square: float
    redundancy: int

    def sigma_enu_m(self, sigma_m: Floats) -> Floats:
        return np.asarray(np.sqrt(self.gain**2 @ sigma_m**2))


def code_offset(ranges: RangeEpoch, position_ecef_m: Floats) -> Offset | None:
    """A single-point fix, free of the ionosphere where there are two bands. None unless most satellites agree."""
    bands = [signal[0] in _SECOND_BANDS[satellite[0]] for satellite, signal in ranges.names()]
    first, second = first_frequency(ranges), ranges.select(np.array(bands, bool))
    row_of = {satellite: row for row, satellite in enumerate(second.satellite.tolist())}
    other = np.array([row_of.get(satellite, -1) for satellite in first.satellite.tolist()], int)
    code_m, group, dual = first.pseudorange_m.copy(), clock_groups(first), other >= 0
    second = second.select(other[dual])
    ratio = second.wavelength_m / first.wavelength_m[dual]
    code_m[dual] = _ionosphere_free(code_m[dual], second.pseudorange_m, ratio)
    apart = group.copy()  # each pair of bands has its own bias
    apart[dual] += 100 * clock_groups(second)
    sky = sky_from(position_ecef_m, first)
    sigma_m = _CODE_M * _cosecant(sky.direction_enu)
    fit = _fit(sky.direction_enu, apart, code_m - sky.range_m, sigma_m)
    fit = fit or _fit(sky.direction_enu, group, first.pseudorange_m - sky.range_m, sigma_m)
    return fit and Offset(fit.enu_m, fit.sigma_enu_m(sigma_m))


def carrier_step(before: RangeEpoch, now: RangeEpoch, position_ecef_m: Floats, misplaced_m: float) -> Step | None:
    """From time-differenced carrier phases. Both epochs must have been corrected with the same ephemerides."""
    before, now = _common(before, now)
    direction_enu, step_m = _steps(before, now, position_ecef_m, carrier=True)
    elapsed_s, tracked = now.time - before.time, np.isfinite(step_m)
    unflagged = tracked & ~(now.loss_of_lock | now.half_cycle_unresolved | before.half_cycle_unresolved)
    for usable, redundancy in (unflagged, 1), (tracked, _UNFLAGGED_REDUNDANCY):
        high, low = _outer_bands(now, usable)
        ratio = now.wavelength_m[low] / now.wavelength_m[high]
        dual, combined_m = ratio > _LEAST_WAVELENGTH_RATIO, step_m[high]
        combined_m[dual] = _ionosphere_free(combined_m[dual], step_m[low][dual], ratio[dual])
        cosecant = _cosecant(direction_enu[high])
        noise_m = _CARRIER_STEP_M * cosecant
        drift_mps = np.where(dual, _CARRIER_DRIFT_MPS, _IONOSPHERE_DRIFT_MPS) * np.sqrt(cosecant)
        drift_m = elapsed_s * np.hypot(drift_mps, _SKY_TURN_RADPS * misplaced_m)
        fit = _fit(direction_enu[high], np.zeros(len(high), int), combined_m, np.hypot(noise_m, drift_m), redundancy)
        if fit:
            return Step(fit.enu_m, fit.sigma_enu_m(noise_m), fit.sigma_enu_m(drift_m))
    return None


def code_step(before: RangeEpoch, now: RangeEpoch, position_ecef_m: Floats, misplaced_m: float) -> Step | None:
    """For when the carriers have lost lock. Its sigma is as small as the residuals prove it to be."""
    before, now = _common(first_frequency(before), first_frequency(now))
    direction_enu, step_m = _steps(before, now, position_ecef_m, carrier=False)
    drift_m = (now.time - before.time) * np.hypot(_CODE_DRIFT_MPS, _SKY_TURN_RADPS * misplaced_m)
    sigma_m = np.hypot(_CODE_STEP_M, drift_m) * _cosecant(direction_enu)
    if (fit := _fit(direction_enu, np.zeros(len(now), int), step_m, sigma_m)) is None:
        return None
    scale = np.clip(np.sqrt(fit.chi_square / chdtri(fit.redundancy, 0.99)), 0.2, 1.5)
    noise_m = scale * fit.sigma_enu_m(sigma_m)
    return Step(fit.enu_m, noise_m, noise_m / 2)  # multipath wanders


def _common(before: RangeEpoch, now: RangeEpoch) -> tuple[RangeEpoch, RangeEpoch]:
    row_of = {name: row for row, name in enumerate(before.names())}
    rows = np.array([row_of.get(name, -1) for name in now.names()], int)
    return before.select(rows[rows >= 0]), now.select(rows >= 0)


def _steps(before: RangeEpoch, now: RangeEpoch, position_ecef_m: Floats, *, carrier: bool) -> tuple[Floats, Floats]:
    """Directions, and the change of each residual. The ionosphere's model is left out of it, as it may step."""
    sky = sky_from(position_ecef_m, now)
    range_step_m = sky.range_m - np.linalg.norm(before.satellite_position_ecef_m - position_ecef_m, axis=1)
    model_step_m = now.ionosphere_m - before.ionosphere_m
    if carrier:
        return sky.direction_enu, now.carrier_m - before.carrier_m - model_step_m - range_step_m
    return sky.direction_enu, now.pseudorange_m - before.pseudorange_m + model_step_m - range_step_m


def _outer_bands(ranges: RangeEpoch, usable: Bools) -> tuple[Ints, Ints]:
    """Each satellite's rows of the highest and of the lowest frequency."""
    rows = np.flatnonzero(usable)
    rows = rows[np.lexsort((ranges.wavelength_m[rows], ranges.satellite[rows]))]
    _, first, count = np.unique(ranges.satellite[rows], return_index=True, return_counts=True)
    return rows[first], rows[first + count - 1]


def _ionosphere_free(high_m: Floats, low_m: Floats, wavelength_ratio: Floats) -> Floats:
    return high_m - (low_m - high_m) / (wavelength_ratio**2 - 1)


def _cosecant(direction_enu: Floats) -> Floats:
    return 1 / np.maximum(direction_enu[:, 2], _LOWEST_SINE)


def _fit(direction_enu: Floats, group: Ints, residual_m: Floats, sigma_m: Floats, redundancy: int = 1) -> _Fit | None:
    """Least squares with a clock for each group, which drops the worst satellite until the rest agree."""
    kept = direction_enu[:, 2] > _LOWEST_SINE
    fewest = max(_LEAST_SHARE * kept.sum(), 4)
    while kept.sum() >= fewest:
        design = design_matrix(direction_enu[kept], group[kept]) / sigma_m[kept, None]
        spare = design.shape[0] - design.shape[1]
        if spare < redundancy:
            break
        inverse = np.linalg.solve(design.T @ design + 1e-12 * np.eye(design.shape[1]), design.T)
        measured = (residual_m[kept] - np.median(residual_m[kept])) / sigma_m[kept]  # the clock may be milliseconds
        solution = inverse @ measured
        left = measured - design @ solution
        normalised = np.abs(left) / np.sqrt(np.maximum(1 - np.einsum("ij,ji->i", design, inverse), 1e-3))
        if normalised.max() < _OUTLIER_SIGMAS:
            gain = np.zeros((3, len(kept)))
            gain[:, kept] = inverse[:3] / sigma_m[kept]
            return _Fit(solution[:3], gain, float(left @ left), spare)
        kept[np.flatnonzero(kept)[normalised.argmax()]] = False
    return None
