"""The errors of an epoch's carriers against the base's: those that last, as states, and those that do not."""

from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.carrier.differences import AGEING_MPS, WET_SHARE_OF_HEIGHT, Differences
from gnss_integrity_nodes.estimation.default.gnss.range_errors import dispersion, obliquity

# At the zenith, as shares of the baseline: the ionosphere on L1, the wet delay, and each satellite's own part of that.
_IONOSPHERE_SHARE, _WET_SHARE, _OWN_WET_SHARE = 1e-6, 5e-7, 2e-7
_IONOSPHERE_MPS = 3e-4
_SAME_CLOUDS_M = 10_000.0  # two rays that are further apart pass other eddies altogether, and part no further
_QUIET_VERTICAL_M = 4.0  # where the broadcast delay is larger, so are its gradients
_LASTING_SHARE = 0.5  # of the variance of an unfaded carrier's noise and multipath: about the standing base's part
_MULTIPATH_S, _IONOSPHERE_S, _WET_S = 100.0, 600.0, 1200.0


@dataclass(frozen=True, eq=False)
class CarrierErrors:
    """`design @ lasting + passing`, where each lasting error is a Gauss-Markov process with a variance of one."""

    names: list[str]
    design: Floats
    correlation_s: Floats
    passing_m2: Floats
    reflection_m2: Floats  # the part of that diagonal which is due to fading

    @property
    def covariance_m2(self) -> Floats:
        return np.asarray(self.design @ self.design.T + self.passing_m2)


def carrier_errors(carriers: Differences) -> CarrierErrors:
    """A satellite's bands share its atmosphere and clock, which lets two bands fix over a long baseline."""
    sin_elevation, baseline_m = np.maximum(carriers.direction_enu[:, 2], 0.05), carriers.baseline_m
    satellites = np.unique(carriers.ranges.satellite)
    of_satellite = carriers.ranges.satellite[:, None] == satellites
    slant = obliquity(sin_elevation) * dispersion(carriers.ranges)
    slant = np.maximum(slant, carriers.ranges.ionosphere_m / _QUIET_VERTICAL_M)[:, None] * of_satellite
    wet_m = np.hypot(_WET_SHARE * baseline_m, WET_SHARE_OF_HEIGHT * carriers.above_base_m)
    own_wet_m = _OWN_WET_SHARE * min(baseline_m, _SAME_CLOUDS_M)
    multipath_m2 = carriers.carrier_sigma_m**2 - carriers.link_sigma_m**2
    unfaded_m2 = multipath_m2 / carriers.fading
    lasting_m2 = _LASTING_SHARE * unfaded_m2
    parts = (
        ("multipath", carriers.arc.tolist(), np.diag(np.sqrt(lasting_m2)), _MULTIPATH_S),
        ("ionosphere", satellites, _IONOSPHERE_SHARE * baseline_m * slant, _IONOSPHERE_S),
        ("wet", satellites, own_wet_m * of_satellite / sin_elevation[:, None], _WET_S),
        ("wet", ["zenith"], wet_m / sin_elevation[:, None], _WET_S),
    )
    ageing_mps = np.hstack([_IONOSPHERE_MPS * slant, AGEING_MPS * of_satellite])
    return CarrierErrors(
        [f"{kind} {each}" for kind, whose, _, _ in parts for each in whose],
        np.hstack([design for _, _, design, _ in parts]),
        np.concatenate([np.full(len(whose), time_s) for _, whose, _, time_s in parts]),
        np.diag(multipath_m2 - lasting_m2) + carriers.age_s**2 * ageing_mps @ ageing_mps.T,
        multipath_m2 - unfaded_m2,
    )
