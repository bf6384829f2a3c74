"""Time-differenced carrier phase, which measures the step between two epochs to a centimetre."""

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.gnss.tracks import Tracks
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_LARGEST_SIGMA_CYCLES = 0.1


def carrier_steps_m(ranges: RangeEpoch, range_m: Floats, tracks: Tracks, interval_s: float) -> Floats:
    """The change of carrier less range since the previous epoch. NaN where the receiver admits a possible slip.

    A slip that it does not flag is ten sigmas or more from the other carriers and the Doppler, so its switch goes off.
    """
    continuous = (
        (tracks.unseen_s < 1.5 * interval_s)
        & ~ranges.loss_of_lock
        & ~(ranges.lock_time_s < tracks["lock_time_s"])
        & (ranges.half_cycle_unresolved == tracks["half_cycle_unresolved"])
        & (ranges.ephemeris_tow_s == tracks["ephemeris_tow_s"])
    )
    return np.where(continuous, _sound_carrier_m(ranges) - range_m - tracks["carrier_misfit_m"], np.nan)


def remember_carriers(ranges: RangeEpoch, range_m: Floats, tracks: Tracks) -> None:
    """`range_m` is from the solved position."""
    tracks["carrier_misfit_m"] = _sound_carrier_m(ranges) - range_m
    tracks["lock_time_s"] = ranges.lock_time_s
    tracks["half_cycle_unresolved"] = ranges.half_cycle_unresolved.astype(float)
    tracks["ephemeris_tow_s"] = ranges.ephemeris_tow_s


def _sound_carrier_m(ranges: RangeEpoch) -> Floats:
    return np.where(ranges.carrier_sigma_m > _LARGEST_SIGMA_CYCLES * ranges.wavelength_m, np.nan, ranges.carrier_m)
