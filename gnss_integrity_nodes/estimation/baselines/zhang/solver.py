"""rtk-fgo and rtk-ekf: all but the float solver is common to the two."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.baselines.pseudorange.single_point import SinglePoint, greedy_exclusion
from gnss_integrity_nodes.estimation.baselines.pseudorange.velocity import Velocity, doppler_velocity
from gnss_integrity_nodes.estimation.baselines.zhang.model import Belief, Epoch, FloatSolver, Move
from gnss_integrity_nodes.estimation.carrier.differences import Differencer, Differences
from gnss_integrity_nodes.estimation.carrier.fixing import resolve
from gnss_integrity_nodes.estimation.common.sky import above_masks, clock_groups, sky_from
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.solution import Bound, Estimate, Mode, Signals, Use

_DOPPLER_SIGMA_MPS = 0.1  # at the zenith
_SPEED_SIGMA_MPS = 50.0  # of a vehicle with no Doppler
_ACCELERATION_SIGMA_MPS2 = (3.0, 0.5)  # that a velocity at one end of the interval misses, and one at each
_FEWEST_SATELLITES = 4
_LARGEST_SIGMA_M = 50.0  # of a position that is given out
_LINEAR_WITHIN_M = 300.0  # a range then bends by 2 mm
_MOST_DISPUTED_EPOCHS = 5
_LARGEST_COUNTED_SIGMAS = 5.0


class Rtk:
    def __init__(self, settings: EstimatorSettings, float_solver: Callable[[], FloatSolver]) -> None:
        self._settings, self._new_float_solver = settings, float_solver
        self._differencer = Differencer(settings)
        self._single_point = SinglePoint(settings, greedy_exclusion)
        self._float_solver = float_solver()
        self._belief: Belief | None = None
        self._previous: tuple[GpsTime, Velocity | None] | None = None
        self._disputed_epochs = 0

    def update(self, inputs: Inputs) -> Estimate:
        time, base = inputs.ranges.time, self._differencer.base
        differences = self._differencer.update(inputs)
        velocity = self._velocity(inputs)
        move = _move(time - self._previous[0], self._previous[1], velocity) if self._previous else _move(0, None, None)
        self._previous = time, velocity

        estimate = None
        if differences is None or not len(differences):
            self._belief = None
        else:
            estimate = self._solve(differences, move)
        if estimate is None:
            estimate = self._single_point.update(inputs)
            cause = "too few satellites in common with the base"
            if differences is None:
                cause = base.absence(time)
            estimate = replace(estimate, bound=Bound.NONE, clock_bias_m=math.nan, note=estimate.note or cause)
        if velocity and estimate.mode:
            estimate = velocity.added_to(estimate)
        note = "; ".join(filter(None, (estimate.note, base.warning)))
        return replace(estimate, correction_age_s=base.age_s(time), note=note)

    def _velocity(self, inputs: Inputs) -> Velocity | None:
        sky = sky_from(inputs.near_ecef_m, inputs.ranges)
        usable = above_masks(inputs.ranges, sky, self._settings)
        if len(set(inputs.ranges.satellite[usable])) <= _FEWEST_SATELLITES:  # nothing would show a reflection
            return None
        return doppler_velocity(inputs.ranges, sky, _DOPPLER_SIGMA_MPS / np.maximum(sky.sin_elevation, 0.05), usable)

    def _solve(self, differences: Differences, move: Move) -> Estimate | None:
        before = self._belief
        if before is None:
            self._float_solver, self._disputed_epochs = self._new_float_solver(), 0
            before = Belief.vague(np.array(differences.origin_ecef_m))
        epoch = Epoch.of(differences, before)
        if self._settings.rtk_w_test:
            filtered = epoch.screen(before, move, self._settings.false_alarm_rate)
        else:
            filtered = epoch.posterior(before, move)
        mean, covariance = self._float_solver.update(epoch, before, move, filtered)

        # A belief that keeps rejecting most codes is more likely wrong than they are.
        self._disputed_epochs = self._disputed_epochs + 1 if epoch.code_kept.mean() < 0.5 else 0
        is_linear = math.hypot(*mean[:3]) < _LINEAR_WITHIN_M
        sound = is_linear and self._disputed_epochs < _MOST_DISPUTED_EPOCHS
        self._belief = epoch.belief(mean, covariance, filtered) if sound else None
        covariance = covariance + _code_variance_factor(epoch, mean) * filtered.lasting @ filtered.lasting.T
        if len(set(differences.ranges.satellite)) < _FEWEST_SATELLITES:
            return None
        if np.trace(covariance[:3, :3]) > _LARGEST_SIGMA_M**2:
            return None
        return self._estimate(epoch, mean, covariance, may_fix=is_linear)

    def _estimate(self, epoch: Epoch, mean: Floats, covariance: Floats, *, may_fix: bool) -> Estimate:
        differences, states = epoch.differences, epoch.design.shape[1]
        carriers = differences.select(epoch.carrier_rows)
        scale = np.concatenate([np.ones(states), 1 / carriers.ranges.wavelength_m])
        state = mean * scale + np.concatenate([np.zeros(states), epoch.whole_cycles])
        reflected = differences.ranges.satellite[~epoch.code_kept]
        doubted = np.isin(carriers.ranges.satellite, reflected)
        resolution = resolve(carriers, state, covariance * np.outer(scale, scale), doubted, self._settings)
        mode = Mode.RTK_FLOAT if len(set(carriers.ranges.satellite)) >= _FEWEST_SATELLITES else Mode.DIFFERENTIAL
        extras = {"fixed_ambiguities": 0.0}
        if may_fix and (fixed := resolution.fixed):
            mode, state, covariance = Mode.RTK_FIXED, fixed.state, fixed.covariance
            extras = {
                "fixed_ambiguities": float(fixed.ambiguity_count),
                "ambiguity_residual_cycles": float(np.abs(fixed.residual_cycles).mean()),
            }
        position_ecef_m = epoch.origin_ecef_m + state[:3]
        rotation = rotation_enu_ecef_at(position_ecef_m)
        return Estimate(
            differences.ranges.time,
            self._settings.method,
            mode,
            position_ecef_m,
            rotation @ covariance[:3, :3] @ rotation.T,
            ambiguity_ratio=resolution.ratio,
            adop_cycles=resolution.adop_cycles,
            wrong_fix_probability=resolution.wrong_fix_probability,
            signals=_signals(epoch, state[:states]),
            false_alarm_rate=self._settings.false_alarm_rate,
            note=resolution.refusal and f"not fixed: {resolution.refusal}",
            extras=extras,
        )


def _move(interval_s: float, *ends: Velocity | None) -> Move:
    """The velocity factor: the mean Doppler velocity over the interval, or with none, any speed."""
    known = [velocity for velocity in ends if velocity]
    if not known:
        return Move(np.zeros(3), (_SPEED_SIGMA_MPS * interval_s) ** 2 * np.eye(3))
    unseen_m = _ACCELERATION_SIGMA_MPS2[len(known) - 1] * interval_s**2 / 2
    # The mean and not half of it, as each velocity serves two intervals.
    covariance_m2ps2 = np.mean([velocity.covariance_ecef_m2ps2 for velocity in known], axis=0)
    velocity_mps = np.mean([velocity.velocity_ecef_mps for velocity in known], axis=0)
    return Move(interval_s * velocity_mps, interval_s**2 * covariance_m2ps2 + unseen_m**2 * np.eye(3))


def _code_variance_factor(epoch: Epoch, mean: Floats) -> float:
    """Where some codes are far off, those that passed are worse than the model too, so the excluded ones count."""
    residual = (epoch.misfit - epoch.design @ mean[: epoch.design.shape[1]])[epoch.codes]
    return max(float(np.minimum(residual**2, _LARGEST_COUNTED_SIGMAS**2).mean()), 1.0)


def _signals(epoch: Epoch, state: Floats) -> Signals:
    differences = epoch.differences
    return Signals(
        satellite=differences.ranges.satellite,
        signal=differences.ranges.signal,
        use=np.where(epoch.code_kept, Use.USED, Use.EXCLUDED),
        clock_group=clock_groups(differences.ranges),
        direction_enu=differences.direction_enu,
        cn0_dbhz=differences.ranges.cn0_dbhz,
        weight_per_m2=differences.code_sigma_m**-2,
        switch=epoch.code_kept.astype(float),
        residual_m=((epoch.misfit - epoch.design @ state) * epoch.sigma_m)[epoch.codes],
    )
