"""Some converters write Doppler with the opposite sign, and some write zero for none."""

import logging
from dataclasses import replace
from statistics import median

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.sky import sky_from
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_log = logging.getLogger(__name__)
_FEWEST_SATELLITES = 5
_BEYOND_A_VEHICLE_MPS, _CLEARLY_BETTER = 50.0, 4.0


class DopplerSign:
    """The satellites' own motion tells the sign, as their range rates differ by hundreds of metres a second."""

    def __init__(self) -> None:
        self._sign = 1.0
        self._settled = False

    def applied(self, epoch: ObservationEpoch) -> ObservationEpoch:
        if self._sign > 0 and epoch.doppler_hz.all():
            return epoch
        return replace(epoch, doppler_hz=np.where(epoch.doppler_hz == 0, np.nan, self._sign * epoch.doppler_hz))

    def turns(self, ranges: RangeEpoch, near_ecef_m: Floats) -> bool:
        """Whether these ranges show that the sign was wrong. The first epoch that is clear settles it."""
        if self._settled:
            return False
        ranges = ranges.select(np.isfinite(ranges.range_rate_mps))
        if len(set(ranges.satellite.tolist())) < _FEWEST_SATELLITES:
            return False
        expected_mps = sky_from(near_ecef_m, ranges).satellite_range_rate_mps
        given_mps, turned_mps = (_spread(sign * ranges.range_rate_mps - expected_mps) for sign in (1, -1))
        if given_mps > max(_CLEARLY_BETTER * turned_mps, _BEYOND_A_VEHICLE_MPS):
            _log.warning("the Doppler is negative for satellites that approach, so its sign is turned")
            self._sign = -1.0
        self._settled = self._sign < 0 or turned_mps > max(_CLEARLY_BETTER * given_mps, _BEYOND_A_VEHICLE_MPS)
        return self._sign < 0


def _spread(values: Floats) -> float:
    """About their median, which is the clock's drift."""
    return float(median(np.abs(values - median(values))))
