"""The GNSS solution of one epoch that the loose filter takes: from screened ranges, or the receiver's own."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.estimation.baselines.chen_2023.exclusion import FIRST_SIGMA_M, Screen
from gnss_integrity_nodes.estimation.baselines.pseudorange.pseudoranges import Pseudoranges
from gnss_integrity_nodes.estimation.baselines.pseudorange.single_point import TOO_FEW_SATELLITES
from gnss_integrity_nodes.estimation.baselines.pseudorange.velocity import doppler_velocity
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, near_the_ground, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.receiver import ReceiverFix
from gnss_integrity_nodes.inertial.alignment import GnssVelocity
from gnss_integrity_nodes.solution import Bound, Estimate, Mode

_DOPPLER_PER_CODE_PS = 0.05  # the ratio of their sigmas
_SAME_EPOCH_S = 0.02
_ASSUMED_SIGMA_M = {Mode.SINGLE: 3.0, Mode.DIFFERENTIAL: 1.0, Mode.RTK_FLOAT: 0.5, Mode.RTK_FIXED: 0.03}
_SMALLEST_SIGMA_M = 0.02
_RECEIVER_VELOCITY_MPS = 0.15  # with the lag of its smoothing
_LARGEST_STEP_ERROR_M, _USUAL_ACCELERATION_MPS2, _LONGEST_STEP_S = 0.15, 0.7, 1.5


@dataclass(frozen=True, eq=False)
class GnssFix:
    estimate: Estimate  # what goes out when there is no IMU to couple it with
    velocity: GnssVelocity | None = None  # for the alignment, so also one that comes from two positions
    refusal: str = ""
    untested: bool = False


class Fixes:
    """Ranges are preferred: once they have come, the receiver's own fixes are ignored."""

    def __init__(self, settings: EstimatorSettings, screen: Screen) -> None:
        self._settings, self._screen = settings, screen
        self._has_ranges = False
        self._last: Estimate | None = None

    def of(self, inputs: Inputs) -> GnssFix:
        self._has_ranges |= len(inputs.ranges) > 0
        fix = self._from_ranges(inputs) if self._has_ranges else self._from_receiver(inputs)
        if fix is None:
            note = TOO_FEW_SATELLITES if self._has_ranges else "the receiver has no fix"
            return GnssFix(Estimate(inputs.ranges.time, self._settings.method, note=note), refusal=note)
        last, self._last = self._last, fix.estimate
        return replace(fix, velocity=_velocity(fix.estimate, last))

    def _from_ranges(self, inputs: Inputs) -> GnssFix | None:
        pseudoranges = Pseudoranges.of(inputs.ranges, inputs.near_ecef_m, self._settings)
        if not pseudoranges.solvable:
            return None
        visible, ranges = pseudoranges.visible, pseudoranges.ranges
        design = pseudoranges.design * pseudoranges.sigma_m[visible, None]  # the paper does not weight
        misfit_m = pseudoranges.misfit * pseudoranges.sigma_m[visible]
        design_enu = np.hstack([-pseudoranges.sky.direction_enu[visible], design[:, 3:]])
        screening = self._screen.screen(ranges.satellite[visible], design_enu, misfit_m)
        subset = screening.subset

        kept, weight_per_m2 = visible.copy(), np.full(len(ranges), FIRST_SIGMA_M**-2)
        kept[visible], weight_per_m2[visible] = subset.kept, subset.sigma_m**-2
        gain = np.linalg.pinv(design * subset.kept[:, None])
        covariance = (gain * subset.sigma_m**2) @ gain.T
        velocity = doppler_velocity(ranges, pseudoranges.sky, _DOPPLER_PER_CODE_PS * pseudoranges.sigma_m, kept)
        estimate = pseudoranges.estimate(
            gain @ misfit_m, covariance, subset.kept.astype(float), self._settings, Bound.NONE, velocity
        )
        estimate = replace(
            estimate,
            signals=replace(estimate.signals, weight_per_m2=weight_per_m2),
            test_statistic=subset.statistic if math.isfinite(screening.threshold) else math.nan,
            test_threshold=screening.threshold,
            extras=screening.figures,
        )
        return GnssFix(estimate, refusal=screening.refusal, untested=screening.untested)

    def _from_receiver(self, inputs: Inputs) -> GnssFix | None:
        time = inputs.ranges.time
        for fix in reversed(inputs.aiding):
            if isinstance(fix, ReceiverFix) and fix.time and abs(fix.time - time) <= _SAME_EPOCH_S:
                break
        else:
            return None
        position_m = ecef_from_geodetic(fix.latitude_rad, fix.longitude_rad, fix.height_m)
        if fix.mode in ("none", "dead_reckoning") or not near_the_ground(position_m):
            return None
        mode, sigma_m, velocity_mps = Mode(fix.mode), np.array(fix.sigma_enu_m), np.array(fix.velocity_enu_mps)
        sigma_m = np.where(sigma_m > 0, np.maximum(sigma_m, _SMALLEST_SIGMA_M), _ASSUMED_SIGMA_M[mode])
        estimate = Estimate(time, self._settings.method, mode, position_m, np.diag(sigma_m**2))
        if np.isfinite(velocity_mps).all():
            covariance = _RECEIVER_VELOCITY_MPS**2 * np.eye(3)
            estimate = replace(estimate, velocity_enu_mps=velocity_mps, velocity_covariance_enu_m2ps2=covariance)
        return GnssFix(estimate, untested=True)


def _velocity(estimate: Estimate, last: Estimate | None) -> GnssVelocity | None:
    if np.isfinite(estimate.velocity_enu_mps).all():
        return GnssVelocity(estimate.velocity_enu_mps, estimate.velocity_covariance_enu_m2ps2)
    if last is None or (step_s := estimate.time - last.time) > _LONGEST_STEP_S:
        return None
    # Consecutive fixes share most of their error.
    moved_m = rotation_enu_ecef_at(estimate.position_ecef_m) @ (estimate.position_ecef_m - last.position_ecef_m)
    error_m2 = np.minimum(2 * np.diag(estimate.position_covariance_enu_m2), _LARGEST_STEP_ERROR_M**2)
    return GnssVelocity(moved_m / step_s, np.diag(error_m2 / step_s**2 + (_USUAL_ACCELERATION_MPS2 * step_s / 2) ** 2))
