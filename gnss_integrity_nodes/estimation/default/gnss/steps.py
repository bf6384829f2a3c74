"""Each signal's steps since the previous epoch. The carrier's (TDCP) measures the antenna's to a centimetre."""

from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.gnss.tracks import Tracks
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_LARGEST_SIGMA_CYCLES = 0.1


@dataclass(frozen=True, eq=False)
class Steps:
    """NaN where a signal was not there, or its ephemeris has changed."""

    code_m: Floats
    doppler_m: Floats  # integrated
    carrier_m: Floats  # also NaN where the receiver admits a possible slip; one that it hides fails its switch


def steps_of(ranges: RangeEpoch, tracks: Tracks, interval_s: float) -> Steps:
    followed = (tracks.unseen_s < 1.5 * interval_s) & (ranges.ephemeris_tow_s == tracks["ephemeris_tow_s"])
    locked = (
        ~ranges.loss_of_lock
        & ~(ranges.lock_time_s < tracks["lock_time_s"])
        & (ranges.half_cycle_unresolved == tracks["half_cycle_unresolved"])
    )
    return Steps(
        np.where(followed, ranges.pseudorange_m - tracks["pseudorange_m"], np.nan),
        (ranges.range_rate_mps + tracks["range_rate_mps"]) * (interval_s / 2),
        np.where(followed & locked, _sound_carrier_m(ranges) - tracks["carrier_m"], np.nan),
    )


def remember(ranges: RangeEpoch, tracks: Tracks) -> None:
    tracks["pseudorange_m"], tracks["range_rate_mps"] = ranges.pseudorange_m, ranges.range_rate_mps
    tracks["carrier_m"], tracks["lock_time_s"] = _sound_carrier_m(ranges), ranges.lock_time_s
    tracks["half_cycle_unresolved"] = ranges.half_cycle_unresolved.astype(float)
    tracks["ephemeris_tow_s"] = ranges.ephemeris_tow_s


def _sound_carrier_m(ranges: RangeEpoch) -> Floats:
    return np.where(ranges.carrier_sigma_m > _LARGEST_SIGMA_CYCLES * ranges.wavelength_m, np.nan, ranges.carrier_m)
