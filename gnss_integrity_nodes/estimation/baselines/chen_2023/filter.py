"""The 21-state error filter in ECEF, with closed-loop correction (Chen et al. 2023, 21 and 22; Groves 2013, 14.2)."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.inertial.alignment import Attitude
from gnss_integrity_nodes.inertial.increments import last_rate_radps
from gnss_integrity_nodes.inertial.rotations import rotation_by, skew
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import (
    EARTH_RATE_ECEF_RADPS,
    InertialState,
    advance,
    gravity_ecef_mps2,
    without_biases,
)

# Each state is the true value less the estimate. That of the attitude is a small turn in ECEF.
POSITION, VELOCITY, ATTITUDE, GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, ACCEL_SCALE = (
    slice(first, first + 3) for first in range(0, 21, 3)
)
_STEPS_AT_ONCE = 13  # over which the error dynamics count as constant
_IDENTITY = np.eye(21)


class LooseFilter:
    def __init__(
        self,
        settings: InertialSettings,
        antenna: InertialState,
        covariance_ecef: Floats,
        attitude: Attitude,
        rotation_enu_ecef: Floats,
        steps: ImuIncrements,
    ) -> None:
        """From a fix with the covariance of its position and velocity, its alignment, and the steps up to it."""
        self._arm_m = np.array(settings.imu_lever_arm_m)
        self.gyro_bias_radps, self.accel_bias_mps2 = attitude.gyro_bias_body_radps, attitude.accel_bias_body_mps2
        self.gyro_scale, self.accel_scale = np.zeros(3), np.zeros(3)
        self._rate_radps = last_rate_radps(self._corrected(steps))
        self.state = antenna.moved(-self._arm_m, self._rate_radps)
        walks = (
            0.0,
            settings.imu_accel_noise_mps_per_sqrt_s,
            settings.imu_gyro_noise_rad_per_sqrt_s,
            settings.imu_gyro_drift_radps_per_sqrt_s,
            settings.imu_accel_drift_mps2_per_sqrt_s,
            *[settings.imu_scale_error / 1000] * 2,
        )
        self._noise_ps = np.diag(np.repeat(walks, 3) ** 2)

        covariance = _IDENTITY * settings.imu_scale_error**2
        covariance[:6, :6], covariance[6:15, 6:15] = covariance_ecef, attitude.covariance
        transform = _IDENTITY.copy()
        transform[ATTITUDE, ATTITUDE] = rotation_enu_ecef.T
        transform[:6, ATTITUDE] = -self.antenna_jacobian()[:, ATTITUDE] @ rotation_enu_ecef.T
        self.covariance: Floats = transform @ covariance @ transform.T

    def antenna(self) -> InertialState:
        return self.state.moved(self._arm_m, self._rate_radps)

    def antenna_jacobian(self) -> Floats:
        """Of the antenna's position and velocity."""
        rotation, jacobian = self.state.rotation_ecef_body, _IDENTITY[:6].copy()
        jacobian[POSITION, ATTITUDE] = -skew(rotation @ self._arm_m)
        jacobian[VELOCITY, ATTITUDE] = -skew(rotation @ skew(self._rate_radps) @ self._arm_m)
        jacobian[VELOCITY, GYRO_BIAS] = rotation @ skew(self._arm_m)
        jacobian[VELOCITY, GYRO_SCALE] = jacobian[VELOCITY, GYRO_BIAS] * self._rate_radps
        return jacobian

    def predict(self, steps: ImuIncrements) -> None:
        steps = self._corrected(steps)
        for first in range(0, len(steps), _STEPS_AT_ONCE):
            part = steps.select(np.arange(first, min(first + _STEPS_AT_ONCE, len(steps))))
            interval_s = float(part.interval_s.sum())
            before, self.state = self.state, advance(self.state, part)
            change = self._dynamics(before, part, interval_s) * interval_s
            transition = _IDENTITY + change + change @ change / 2
            half_noise = self._noise_ps * interval_s / 2
            self.covariance = transition @ (self.covariance + half_noise) @ transition.T + half_noise
        if len(steps):
            self._rate_radps = last_rate_radps(steps)

    def update(self, innovation: Floats, noise: Floats) -> None:
        """With the antenna's measured position less the predicted one, and the same of its velocity if there is one."""
        jacobian = self.antenna_jacobian()[: len(innovation)]
        gain = np.linalg.solve(jacobian @ self.covariance @ jacobian.T + noise, jacobian @ self.covariance).T
        remaining = _IDENTITY - gain @ jacobian
        self.covariance = remaining @ self.covariance @ remaining.T + gain @ noise @ gain.T
        error, state = gain @ innovation, self.state
        self.state = InertialState(
            state.position_ecef_m + error[POSITION],
            state.velocity_ecef_mps + error[VELOCITY],
            rotation_by(error[ATTITUDE]) @ state.rotation_ecef_body,
        )
        self.gyro_bias_radps = self.gyro_bias_radps + error[GYRO_BIAS]
        self.accel_bias_mps2 = self.accel_bias_mps2 + error[ACCEL_BIAS]
        self.gyro_scale = self.gyro_scale + error[GYRO_SCALE]
        self.accel_scale = self.accel_scale + error[ACCEL_SCALE]

    def _corrected(self, steps: ImuIncrements) -> ImuIncrements:
        steps = without_biases(steps, self.gyro_bias_radps, self.accel_bias_mps2)
        return replace(
            steps,
            delta_angle_body_rad=steps.delta_angle_body_rad / (1 + self.gyro_scale),
            delta_velocity_body_mps=steps.delta_velocity_body_mps / (1 + self.accel_scale),
        )

    def _dynamics(self, before: InertialState, steps: ImuIncrements, interval_s: float) -> Floats:
        rotation = (before.rotation_ecef_body + self.state.rotation_ecef_body) / 2
        force_mps2 = steps.delta_velocity_body_mps.sum(axis=0) / interval_s
        rate_radps = steps.delta_angle_body_rad.sum(axis=0) / interval_s
        radius_m = np.linalg.norm(before.position_ecef_m)
        up = before.position_ecef_m / radius_m
        schuler_ps2 = np.linalg.norm(gravity_ecef_mps2(before.position_ecef_m)) / radius_m
        dynamics = np.zeros((21, 21))
        dynamics[POSITION, VELOCITY] = np.eye(3)
        dynamics[VELOCITY, POSITION] = schuler_ps2 * (3 * np.outer(up, up) - np.eye(3))
        dynamics[VELOCITY, VELOCITY] = -2 * skew(EARTH_RATE_ECEF_RADPS)
        dynamics[VELOCITY, ATTITUDE] = -skew(rotation @ force_mps2)
        dynamics[VELOCITY, ACCEL_BIAS] = dynamics[ATTITUDE, GYRO_BIAS] = -rotation
        dynamics[VELOCITY, ACCEL_SCALE] = -rotation * force_mps2
        dynamics[ATTITUDE, ATTITUDE] = -skew(EARTH_RATE_ECEF_RADPS)
        dynamics[ATTITUDE, GYRO_SCALE] = -rotation * rate_radps
        return dynamics
