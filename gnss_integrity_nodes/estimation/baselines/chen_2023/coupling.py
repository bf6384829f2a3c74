"""Loose coupling: the IMU predicts, and each GNSS fix that passes the screen corrects.

There is no protection level. The filter remembers faults that slipped through, and nothing here bounds their sum.
"""

import logging
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.baselines.chen_2023.exclusion import Screen
from gnss_integrity_nodes.estimation.baselines.chen_2023.filter import ATTITUDE, POSITION, VELOCITY, LooseFilter
from gnss_integrity_nodes.estimation.baselines.chen_2023.fixes import Fixes, GnssFix
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.feed import ImuFeed
from gnss_integrity_nodes.inertial.strapdown import InertialState, gravity_ecef_mps2
from gnss_integrity_nodes.solution import Estimate, Mode

_log = logging.getLogger(__name__)
_CODE_MEMORY_S = 10.0  # a code fix repeats its error for about this long, so closer ones count for less
_LOST_M = 300.0  # of sigma, beyond which the errors are no longer small
_DISAGREEING_SIGMAS, _DISAGREEING_S = 7.0, 4.0
_REFUSED_S = 30.0  # of fixes refused in a row, after which it is the IMU that is doubted


class LooseCoupling:
    def __init__(self, settings: EstimatorSettings, screen: Screen) -> None:
        self._settings, self._screen = settings, screen
        self._fixes = Fixes(settings, screen)
        self._imu = ImuFeed(settings, settings.road_vehicle)
        self._filter: LooseFilter | None = None
        self._updated = GpsTime(0, 0.0)
        self._disagreeing_s = self._refused_s = 0.0

    def update(self, inputs: Inputs) -> Estimate:
        fix = self._fixes.of(inputs)
        steps = self._imu.steps_to(inputs.ranges.time, inputs.aiding, fix.velocity)
        if steps.fault:
            self._filter = None
        if self._filter:
            self._filter.predict(steps)
            fix = self._correct(self._filter, fix, float(steps.interval_s.sum()))
            if cause := self._why_lost(self._filter):
                _log.warning("at %s, %s; aligning the IMU again", steps.time, cause)
                self._filter = None
        elif not fix.refusal:
            self._filter = self._started(fix, steps)
        if self._filter:
            return _coupled(self._filter, fix)
        if fix.estimate.mode is None:
            return fix.estimate
        return replace(fix.estimate, note=f"GNSS alone: {steps.fault or 'the IMU is not aligned yet'}")

    def _started(self, fix: GnssFix, steps: ImuIncrements) -> LooseFilter | None:
        attitude = self._imu.attitude()
        if attitude is None or not attitude.heading_known or fix.velocity is None:
            return None
        position_m = fix.estimate.position_ecef_m
        rotation = rotation_enu_ecef_at(position_m)
        antenna = InertialState(position_m, rotation.T @ fix.velocity.enu_mps, rotation.T @ attitude.rotation_enu_body)
        covariance = _in_ecef(rotation, fix.estimate.position_covariance_enu_m2, fix.velocity.covariance_enu_m2ps2)
        self._updated, self._disagreeing_s, self._refused_s = steps.time, 0.0, 0.0
        return LooseFilter(self._settings, antenna, covariance, attitude, rotation, steps)

    def _correct(self, ekf: LooseFilter, fix: GnssFix, interval_s: float) -> GnssFix:
        """The fix, with the false-alarm check's figure and verdict."""
        measured, antenna = fix.estimate, ekf.antenna()
        if fix.refusal:
            return fix
        innovation = measured.position_ecef_m - antenna.position_ecef_m
        distance_m = float(np.linalg.norm(innovation))
        fix = replace(fix, estimate=replace(measured, extras={**measured.extras, "false_alarm_factor_m": distance_m}))
        if not self._screen.agrees_with_imu(distance_m, fix.untested):
            self._refused_s += interval_s
            return replace(fix, refusal="the fix fails the false-alarm check")

        rotation = rotation_enu_ecef_at(measured.position_ecef_m)
        memory_s = 0.0 if measured.mode is Mode.RTK_FIXED else _CODE_MEMORY_S
        repeats = max(memory_s / (measured.time - self._updated), 1.0)
        noise = _in_ecef(
            rotation, repeats * measured.position_covariance_enu_m2, measured.velocity_covariance_enu_m2ps2
        )
        if np.isfinite(measured.velocity_enu_mps).all():
            innovation = np.append(innovation, rotation.T @ measured.velocity_enu_mps - antenna.velocity_ecef_mps)
        noise, jacobian = noise[: len(innovation), : len(innovation)], ekf.antenna_jacobian()[: len(innovation)]

        # The velocity, where there is one, tells a failing IMU from faulty ranges.
        spread = (jacobian @ ekf.covariance @ jacobian.T + noise)[-3:, -3:]
        disagrees = innovation[-3:] @ np.linalg.solve(spread, innovation[-3:]) > _DISAGREEING_SIGMAS**2
        self._disagreeing_s = self._disagreeing_s + interval_s if disagrees else 0.0
        self._updated, self._refused_s = measured.time, 0.0
        ekf.update(innovation, noise)
        return fix

    def _why_lost(self, ekf: LooseFilter) -> str:
        if not np.trace(ekf.covariance[POSITION, POSITION]) < _LOST_M**2:
            return "dead reckoning has gone on for too long"
        if self._disagreeing_s > _DISAGREEING_S or self._refused_s > _REFUSED_S:
            return "the IMU and GNSS keep disagreeing"
        return ""


def _coupled(ekf: LooseFilter, fix: GnssFix) -> Estimate:
    antenna = ekf.antenna()
    rotation = rotation_enu_ecef_at(antenna.position_ecef_m)
    jacobian = np.kron(np.eye(2), rotation) @ ekf.antenna_jacobian()
    covariance = jacobian @ ekf.covariance @ jacobian.T
    # The record has no scale factors, and on a level vehicle that of the upward axis acts as a bias.
    up_mps2 = antenna.rotation_ecef_body.T @ -gravity_ecef_mps2(antenna.position_ecef_m)
    return replace(
        fix.estimate,
        mode=Mode.DEAD_RECKONING if fix.refusal else fix.estimate.mode,
        position_ecef_m=antenna.position_ecef_m,
        position_covariance_enu_m2=covariance[POSITION, POSITION],
        velocity_enu_mps=rotation @ antenna.velocity_ecef_mps,
        velocity_covariance_enu_m2ps2=covariance[VELOCITY, VELOCITY],
        orientation_enu_body_xyzw=Rotation.from_matrix(rotation @ antenna.rotation_ecef_body).as_quat(),
        orientation_covariance_enu_rad2=rotation @ ekf.covariance[ATTITUDE, ATTITUDE] @ rotation.T,
        accel_bias_body_mps2=ekf.accel_bias_mps2 + ekf.accel_scale * up_mps2,
        gyro_bias_body_radps=ekf.gyro_bias_radps,
        note=fix.refusal,
    )


def _in_ecef(rotation_enu_ecef: Floats, position_enu_m2: Floats, velocity_enu_m2ps2: Floats) -> Floats:
    covariance = np.zeros((6, 6))
    covariance[POSITION, POSITION] = rotation_enu_ecef.T @ position_enu_m2 @ rotation_enu_ecef
    covariance[VELOCITY, VELOCITY] = rotation_enu_ecef.T @ velocity_enu_m2ps2 @ rotation_enu_ecef
    return covariance
