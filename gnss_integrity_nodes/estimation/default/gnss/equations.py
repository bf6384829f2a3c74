"""An epoch's code, Doppler and time-differenced carrier as switchable measurements."""

from functools import lru_cache

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints, Names
from gnss_integrity_nodes.estimation.common.sky import Sky
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.gnss.noise import Noise
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.state import CLOCK_STEP, PLACE, RATE, STEP
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.signals import PREFERRED_BANDS

_FASTEST_MPS = 1e5  # a range rate or a carrier's step beyond this is garbage


def two_bands(ranges: RangeEpoch) -> RangeEpoch:
    """One signal on each of a satellite's two best bands. More would repeat the same reflections."""
    return ranges.select(_best_rows(tuple(ranges.satellite.tolist()), tuple(ranges.signal.tolist())))


@lru_cache(maxsize=16)
def _best_rows(satellites: tuple[str, ...], signals: tuple[str, ...]) -> Ints:
    ranked = sorted(
        (satellite, PREFERRED_BANDS[satellite[0]].find(signal[0]), signal, row)
        for row, (satellite, signal) in enumerate(zip(satellites, signals, strict=True))
    )
    chosen: dict[str, dict[int, int]] = {}
    for satellite, rank, _, row in ranked:
        bands = chosen.setdefault(satellite, {})
        if rank >= 0 and len(bands) < 2:
            bands.setdefault(rank, row)
    return np.array([row for bands in chosen.values() for row in bands.values()], int)


def _design(direction_ecef: Floats, states: slice, size: int) -> Floats:
    design = np.zeros((len(direction_ecef), size))
    design[:, states.start : states.stop - 1] = -direction_ecef
    design[:, states.stop - 1] = 1.0
    return design


def codes(
    satellite: Names, innovation_m: Floats, errors: Floats, sky: Sky, noise: Noise, model: Calibration
) -> Measurements:
    """`errors` is the design over the states of the biases and the lasting errors."""
    return Measurements.of(
        Kind.CODE,
        errors + _design(sky.direction_ecef, PLACE, errors.shape[1]),
        innovation_m,
        noise.code_m2,
        inflation=noise.code_inflation,
        width=model.long_width,
        short_width=model.short_width,
        source=satellite,
        signal=np.arange(len(sky)),
    )


def dopplers(ranges: RangeEpoch, sky: Sky, predicted: Floats, noise: Noise, model: Calibration) -> Measurements:
    signal = np.flatnonzero(np.abs(ranges.range_rate_mps) < _FASTEST_MPS)
    design = _design(sky.direction_ecef[signal], RATE, len(predicted))
    return Measurements.of(
        Kind.DOPPLER,
        design,
        (ranges.range_rate_mps - sky.satellite_range_rate_mps)[signal] - design @ predicted,
        noise.doppler_m2ps2[signal],
        inflation=noise.doppler_inflation[signal],
        width=model.rate_width,
        source=ranges.satellite[signal],
        signal=signal,
    )


def carrier_steps(
    satellite: Names, step_m: Floats, sky: Sky, predicted: Floats, noise: Noise, model: Calibration, interval_s: float
) -> Measurements:
    """`step_m` is the carriers' steps less the ranges', to the predicted position."""
    innovation_m = step_m - predicted[CLOCK_STEP]
    signal = np.flatnonzero(np.abs(innovation_m) < _FASTEST_MPS * interval_s)
    return Measurements.of(
        Kind.TDCP,
        _design(sky.direction_ecef[signal], STEP, len(predicted)),
        innovation_m[signal],
        noise.tdcp_m2[signal],
        inflation=noise.tdcp_inflation[signal],
        width=model.rate_width,
        source=satellite[signal],
        signal=signal,
    )
