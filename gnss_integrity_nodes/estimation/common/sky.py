"""An epoch's signals as seen from one place, which is where every method linearises them."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats, Ints, Table
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES


@dataclass(frozen=True, eq=False)
class Sky(Table):
    position_ecef_m: tuple[float, ...]
    range_m: Floats
    direction_ecef: Floats
    direction_enu: Floats
    satellite_range_rate_mps: Floats  # for an antenna at rest

    @property
    def sin_elevation(self) -> Floats:
        return self.direction_enu[:, 2]


def sky_from(position_ecef_m: Floats, ranges: RangeEpoch, rotation_enu_ecef: Floats | None = None) -> Sky:
    if rotation_enu_ecef is None:
        rotation_enu_ecef = rotation_enu_ecef_at(position_ecef_m)
    offset_m = ranges.satellite_position_ecef_m - position_ecef_m
    range_m = np.sqrt(np.einsum("ij,ij->i", offset_m, offset_m))
    direction = offset_m / range_m[:, None]
    rate_mps = np.einsum("ij,ij->i", direction, ranges.satellite_velocity_ecef_mps)
    return Sky(tuple(position_ecef_m), range_m, direction, direction @ rotation_enu_ecef.T, rate_mps)


def above_masks(ranges: RangeEpoch, sky: Sky, settings: EstimatorSettings) -> Bools:
    """A signal with no C/N0 passes that mask."""
    high = sky.sin_elevation >= math.sin(math.radians(settings.elevation_mask_deg))
    return high & ~(ranges.cn0_dbhz < settings.cn0_mask_dbhz)


def clock_groups(ranges: RangeEpoch) -> Ints:
    """A number for each system and band, as a receiver delays each differently. QZSS keeps GPS time."""
    return np.array([_clock_group(satellite[0], signal[0]) for satellite, signal in ranges.names()], int)


@lru_cache
def _clock_group(system: str, band: str) -> int:
    return 10 * list(SYSTEM_NAMES).index("G" if system == "J" else system) + int(band)


def first_frequency(ranges: RangeEpoch) -> RangeEpoch:
    """One signal of each satellite, on L1, E1, G1 or B1I."""
    band = ranges.signal.astype("U1")
    rows = np.flatnonzero(band == np.where(ranges.satellite.astype("U1") == "C", "2", "1"))
    _, first = np.unique(ranges.satellite[rows], return_index=True)
    return ranges.select(rows[first])
