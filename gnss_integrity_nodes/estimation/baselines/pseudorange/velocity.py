"""The antenna's velocity from one epoch's Doppler, by weighted least squares."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.common.sky import Sky
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.solution import Estimate


@dataclass(frozen=True, eq=False)
class Velocity:
    velocity_ecef_mps: Floats
    covariance_ecef_m2ps2: Floats
    clock_drift_mps: float

    def added_to(self, estimate: Estimate) -> Estimate:
        rotation = rotation_enu_ecef_at(estimate.position_ecef_m)
        return replace(
            estimate,
            velocity_enu_mps=rotation @ self.velocity_ecef_mps,
            velocity_covariance_enu_m2ps2=rotation @ self.covariance_ecef_m2ps2 @ rotation.T,
            clock_drift_mps=self.clock_drift_mps,
        )


def doppler_velocity(ranges: RangeEpoch, sky: Sky, sigma_mps: Floats, usable: Bools) -> Velocity | None:
    """All systems share one clock drift. None when the usable signals that have Doppler do not fix a velocity.

    The covariance grows with residuals that are larger than `sigma_mps` allows, and never shrinks with small ones.
    """
    rows = usable & np.isfinite(ranges.range_rate_mps + sky.satellite_range_rate_mps)
    design = (np.column_stack([-sky.direction_ecef, np.ones(len(ranges))]) / sigma_mps[:, None])[rows]
    misfit = ((ranges.range_rate_mps - sky.satellite_range_rate_mps) / sigma_mps)[rows]
    redundancy = len(misfit) - 4
    if redundancy < 0:
        return None
    state, _, rank, _ = np.linalg.lstsq(design, misfit, rcond=1e-6)
    if rank < 4:
        return None
    scale = max(float(((misfit - design @ state) ** 2).sum()) / max(redundancy, 1), 1.0)
    return Velocity(state[:3], scale * np.linalg.inv(design.T @ design)[:3, :3], float(state[3]))
