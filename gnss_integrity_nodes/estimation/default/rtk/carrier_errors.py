"""The errors of one epoch's carriers against the base's, and how much larger than that they have lately been."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.estimation.carrier.differences import AGEING_MPS, WET_SHARE_OF_HEIGHT, Differences
from gnss_integrity_nodes.estimation.carrier.fixing import Resolution
from gnss_integrity_nodes.estimation.default.gnss.range_errors import dispersion, obliquity
from gnss_integrity_nodes.estimation.default.rtk.ambiguities import Ambiguities

# At the zenith, as shares of the baseline: the ionosphere on L1, the wet delay, and each satellite's own part of that.
_IONOSPHERE_SHARE, _WET_SHARE, _OWN_WET_SHARE = 1e-6, 5e-7, 2e-7
_IONOSPHERE_MPS = 3e-4
_QUIET_VERTICAL_M = 4.0  # where the broadcast delay is larger, so are its gradients
_LARGEST_SCALE, _LEARNING_SHARE = 9.0, 0.2
_UNMISTAKABLE = 1e-6  # the chance that other integers would fit as well, below which the residuals are believed


class CarrierErrors:
    def __init__(self) -> None:
        self._scale = 1.0

    def of(self, carriers: Differences) -> Ambiguities:
        """A satellite's bands share its atmosphere and clock, which lets two bands fix over a long baseline."""
        sin_elevation, satellite = np.maximum(carriers.direction_enu[:, 2], 0.05), carriers.ranges.satellite
        baseline_m, age_s = carriers.baseline_m, carriers.age_s
        vertical_m = np.hypot(_IONOSPHERE_SHARE * baseline_m, _IONOSPHERE_MPS * age_s)
        slant = obliquity(sin_elevation) * dispersion(carriers.ranges)
        ionosphere_m = vertical_m * np.maximum(slant, carriers.ranges.ionosphere_m / _QUIET_VERTICAL_M)
        own_m = np.hypot(_OWN_WET_SHARE * baseline_m / sin_elevation, AGEING_MPS * age_s)
        wet_m = np.hypot(_WET_SHARE * baseline_m, WET_SHARE_OF_HEIGHT * carriers.above_base_m) / sin_elevation
        of_satellite_m2 = np.outer(ionosphere_m, ionosphere_m) + np.outer(own_m, own_m)
        multipath_m2 = np.diag(carriers.carrier_sigma_m**2 - carriers.link_sigma_m**2)
        shared_m2 = of_satellite_m2 * (satellite[:, None] == satellite) + np.outer(wet_m, wet_m)
        errors_m2 = self._scale * (multipath_m2 + shared_m2)
        return Ambiguities(replace(carriers, carrier_sigma_m=np.sqrt(errors_m2.diagonal())), errors_m2)

    def learn(self, resolution: Resolution) -> None:
        """It follows larger residuals at once, and smaller ones slowly."""
        if resolution.chance_of_fit < _UNMISTAKABLE:
            seen = self._scale * resolution.variance_factor
            self._scale = min(max(seen, self._scale + _LEARNING_SHARE * (seen - self._scale), 1.0), _LARGEST_SCALE)
