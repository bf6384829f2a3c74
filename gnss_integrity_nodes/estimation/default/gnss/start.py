"""The first state, from one epoch and no prior knowledge."""

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.sky import clock_groups, sky_from
from gnss_integrity_nodes.estimation.common.snapshot import rough_position
from gnss_integrity_nodes.estimation.default.state import CLOCK, COMMON_SIZE, DRIFT, PLACE, POSITION, Transition
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_PLACE_SIGMA_M, _RATE_SIGMA_MPS, _UNKNOWN_DRIFT_MPS = 200.0, 20.0, 1000.0


def cold_start(ranges: RangeEpoch) -> Transition | None:
    """None until there are enough satellites for a position and a check of it."""
    satellites = set(ranges.satellite.tolist())
    if len(satellites) < 4 + len({name[0].replace("J", "G") for name in satellites}):
        return None
    position_ecef_m = rough_position(ranges)
    if position_ecef_m is None:
        return None
    sky, group = sky_from(position_ecef_m, ranges), clock_groups(ranges)
    mean, sigma = np.zeros(COMMON_SIZE), np.full(COMMON_SIZE, _RATE_SIGMA_MPS)
    mean[POSITION], sigma[PLACE] = position_ecef_m, _PLACE_SIGMA_M
    mean[CLOCK] = np.median((ranges.pseudorange_m - sky.range_m)[group == np.bincount(group).argmax()])
    drift_mps: Floats = (ranges.range_rate_mps - sky.satellite_range_rate_mps)[np.isfinite(ranges.range_rate_mps)]
    if len(drift_mps):
        mean[DRIFT] = np.median(drift_mps)
    else:
        sigma[DRIFT] = _UNKNOWN_DRIFT_MPS
    return Transition.from_nothing(mean, sigma)
