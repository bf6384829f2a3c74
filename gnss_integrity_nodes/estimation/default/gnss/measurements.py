"""An epoch's code, Doppler and carrier as switchable rows."""

from functools import lru_cache

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.estimation.common.sky import Sky
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.gnss.error_model import Errors
from gnss_integrity_nodes.estimation.default.rows import Kind, Rows
from gnss_integrity_nodes.estimation.default.state import CLOCK, CLOCK_STEP, PLACE, RATE, STEP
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


def _design(sky: Sky, states: slice, size: int) -> Floats:
    design = np.zeros((len(sky), size))
    design[:, states.start : states.stop - 1] = -sky.direction_ecef
    design[:, states.stop - 1] = 1.0
    return design


def code_rows(code_m: Floats, bias: Ints, sky: Sky, predicted: Floats, errors: Errors, model: Calibration) -> Rows:
    """`code_m` is the pseudoranges less the ranges from the predicted position."""
    design, signal = _design(sky, PLACE, len(predicted)), np.arange(len(sky))
    design[signal, bias] = 1.0
    return Rows.of(
        Kind.CODE,
        design,
        code_m - predicted[CLOCK] - predicted[bias],
        errors.code_variance_m2,
        repeats=errors.code_repeats,
        width=model.long_width,
        short_width=model.short_width,
        signal=signal,
    )


def doppler_rows(ranges: RangeEpoch, sky: Sky, predicted: Floats, errors: Errors, model: Calibration) -> Rows:
    signal = np.flatnonzero(np.abs(ranges.range_rate_mps) < _FASTEST_MPS)
    design = _design(sky, RATE, len(predicted))[signal]
    return Rows.of(
        Kind.DOPPLER,
        design,
        (ranges.range_rate_mps - sky.satellite_range_rate_mps)[signal] - design @ predicted,
        errors.doppler_variance_m2ps2[signal],
        repeats=errors.doppler_repeats[signal],
        width=model.rate_width,
        signal=signal,
    )


def carrier_rows(
    step_m: Floats, sky: Sky, predicted: Floats, errors: Errors, model: Calibration, interval_s: float
) -> Rows:
    """`step_m` already allows for the predicted displacement, as its ranges are from the predicted position."""
    misfit_m = step_m - predicted[CLOCK_STEP]
    signal = np.flatnonzero(np.abs(misfit_m) < _FASTEST_MPS * interval_s)
    return Rows.of(
        Kind.CARRIER_STEP,
        _design(sky, STEP, len(predicted))[signal],
        misfit_m[signal],
        errors.carrier_variance_m2[signal],
        repeats=errors.band_repeats[signal],
        width=model.rate_width,
        signal=signal,
    )
