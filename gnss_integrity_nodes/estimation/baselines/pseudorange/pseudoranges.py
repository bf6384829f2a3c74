"""One epoch's pseudoranges as the Hong Kong papers take them: first frequency, masked, and weighted as goGPS does."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats, Ints
from gnss_integrity_nodes.estimation.baselines.pseudorange.velocity import Velocity
from gnss_integrity_nodes.estimation.common.sky import Sky, above_masks, clock_groups, first_frequency, sky_from
from gnss_integrity_nodes.estimation.common.snapshot import solve_position
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.design import design_matrix
from gnss_integrity_nodes.gnss.geodesy import near_the_ground, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.solution import Bound, Estimate, Mode, Signals, Use

_TOP_DBHZ, _FLOOR_DBHZ, _FLOOR_VARIANCE_M2, _DECADE_DB = 50.0, 10.0, 30.0, 30.0
_ASSUMED_DBHZ = 40.0


def gogps_variance_m2(cn0_dbhz: Floats, sin_elevation: Floats) -> Floats:
    """Herrera et al. 2016, with the constants of the Hong Kong papers."""
    below_top_db = _TOP_DBHZ - np.minimum(np.nan_to_num(cn0_dbhz, nan=_ASSUMED_DBHZ), _TOP_DBHZ)
    span_db = _TOP_DBHZ - _FLOOR_DBHZ
    stretch = (_FLOOR_VARIANCE_M2 / 10 ** (span_db / _DECADE_DB) - 1) * below_top_db / span_db + 1
    return np.asarray(10 ** (below_top_db / _DECADE_DB) * stretch / np.maximum(sin_elevation, 0.01) ** 2)


@dataclass(frozen=True, eq=False)
class Pseudoranges:
    """Linear about the single-point solution, or about the last position where there is none.

    The state is the step from there: the position in ECEF, then the clock of each group that is present.
    `design`, `misfit` and every switch vector have a row for each signal above the masks, and are whitened.
    """

    ranges: RangeEpoch
    sky: Sky
    visible: Bools
    group: Ints
    sigma_m: Floats
    clocks_m: Floats
    design: Floats
    misfit: Floats
    solvable: bool

    @classmethod
    def of(cls, ranges: RangeEpoch, near_ecef_m: Floats, settings: EstimatorSettings) -> "Pseudoranges":
        ranges = first_frequency(ranges)
        rotation = rotation_enu_ecef_at(near_ecef_m)
        sky = sky_from(near_ecef_m, ranges, rotation)
        visible = above_masks(ranges, sky, settings)
        group = clock_groups(ranges)
        sigma_m = np.sqrt(gogps_variance_m2(ranges.cn0_dbhz, sky.sin_elevation))
        fix = solve_position(ranges.select(visible), group[visible], sigma_m[visible], near_ecef_m)
        solvable = fix is not None and near_the_ground(fix.position_ecef_m)
        if fix is not None and solvable:
            sky = sky_from(fix.position_ecef_m, ranges, rotation)
        design = design_matrix(sky.direction_ecef[visible], group[visible]) / sigma_m[visible, None]
        misfit = ((ranges.pseudorange_m - sky.range_m) / sigma_m)[visible]
        clocks_m = misfit @ design[:, 3:] / (design[:, 3:] ** 2).sum(axis=0)
        return cls(ranges, sky, visible, group, sigma_m, clocks_m, design, misfit - design[:, 3:] @ clocks_m, solvable)

    @property
    def redundancy(self) -> int:
        return int(self.design.shape[0] - self.design.shape[1])

    def residual(self, state: Floats) -> Floats:
        return self.misfit - self.design @ state

    def fit(self, switch: Floats) -> tuple[Floats, Floats]:
        """The state and its covariance from this epoch alone, by least squares with the switched weights."""
        gain = np.linalg.pinv(self.design * switch[:, None])
        return gain @ (self.misfit * switch), gain @ gain.T

    def estimate(
        self,
        state: Floats,
        covariance: Floats,
        switch: Floats,
        settings: EstimatorSettings,
        bound: Bound,
        velocity: Velocity | None = None,
    ) -> Estimate:
        """A switch of exactly 0 is reported as an exclusion."""
        position_ecef_m = np.array(self.sky.position_ecef_m) + state[:3]
        rotation = rotation_enu_ecef_at(position_ecef_m)
        switches, residual_m = np.zeros(len(self.ranges)), np.full(len(self.ranges), np.nan)
        switches[self.visible] = switch
        residual_m[self.visible] = self.residual(state) * self.sigma_m[self.visible]
        signals = Signals(
            satellite=self.ranges.satellite,
            signal=self.ranges.signal,
            use=np.where(self.visible, np.where(switches > 0, Use.USED, Use.EXCLUDED), Use.MASKED),
            clock_group=self.group,
            direction_enu=self.sky.direction_enu,
            cn0_dbhz=self.ranges.cn0_dbhz,
            weight_per_m2=self.sigma_m**-2,
            switch=switches,
            residual_m=residual_m,
        )
        estimate = Estimate(
            self.ranges.time,
            settings.method,
            Mode.SINGLE,
            position_ecef_m,
            rotation @ covariance[:3, :3] @ rotation.T,
            clock_bias_m=float(self.clocks_m[0] + state[3]) if len(self.clocks_m) else math.nan,
            bound=bound,
            signals=signals,
            false_alarm_rate=settings.false_alarm_rate,
        )
        return velocity.added_to(estimate) if velocity else estimate
