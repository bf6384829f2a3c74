"""gtsam's preintegrated IMU factor (Forster et al. 2017), linearised and solved for the later state.

In that form the window and the filter of every fault hypothesis share it. It gives the Jacobian and the noise; the
state itself comes from the strapdown mechanization that the IMU node runs too.
"""

from dataclasses import replace

import gtsam
import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.imu.state import (
    ACCEL_BIAS,
    ATTITUDE,
    BIASES,
    FORWARD_SCALE,
    GYRO_BIAS,
    NAVIGATION,
    POSITION,
    SIZE,
    VELOCITY,
    YAW_SCALE,
    Body,
    Reading,
    walks_per_sqrt_s,
)
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import (
    EARTH_RATE_ECEF_RADPS,
    InertialState,
    advance,
    gravity_ecef_mps2,
    without_biases,
)

_STEPS_AT_ONCE = 60  # over which gravity and the effect of a scale error count as constant
_INTEGRATION_M2PS = 1e-5
_MANOEUVRE_S = 2.0  # for which the error of an axis without a scale state repeats itself
_EARLIER, _LATER, _BIAS = range(3)


def preintegrate(body: Body, steps: ImuIncrements, settings: InertialSettings) -> tuple[Body, Floats, Floats]:
    """The body after the steps, its Jacobian by the earlier states, and the covariance that the steps add."""
    corrected = without_biases(steps, body.mean[GYRO_BIAS], body.mean[ACCEL_BIAS])
    corrected = replace(
        corrected,
        delta_angle_body_rad=corrected.delta_angle_body_rad / [1.0, 1.0, 1 + body.mean[YAW_SCALE]],
        delta_velocity_body_mps=corrected.delta_velocity_body_mps / [1 + body.mean[FORWARD_SCALE], 1.0, 1.0],
    )
    imu, matrix, noise = body.imu, body.to_imu, np.zeros((SIZE, SIZE))
    for rows in np.array_split(np.arange(len(steps)), -(-len(steps) // _STEPS_AT_ONCE)):
        imu, part_matrix, part_noise = _linearised(imu, corrected.select(rows), settings)
        matrix, noise = part_matrix @ matrix, part_matrix @ noise @ part_matrix.T + part_noise
    later = Body.around(imu, body.mean, Reading.last_of(steps))
    return later, later.from_imu @ matrix, later.from_imu @ noise @ later.from_imu.T


def _linearised(
    imu: InertialState, steps: ImuIncrements, settings: InertialSettings
) -> tuple[InertialState, Floats, Floats]:
    """gtsam's navigation frame has ECEF's axes here, and its origin at the IMU."""
    span_s = float(steps.interval_s.sum())
    forces_mps2 = steps.delta_velocity_body_mps / steps.interval_s[:, None]
    rates_radps = steps.delta_angle_body_rad / steps.interval_s[:, None]
    force_mps2, rate_radps = steps.interval_s @ forces_mps2 / span_s, steps.interval_s @ rates_radps / span_s
    gravity_mps2 = gravity_ecef_mps2(imu.position_ecef_m + imu.velocity_ecef_mps * span_s / 2)
    acceleration_mps2 = force_mps2 + gravity_mps2 @ imu.rotation_ecef_body

    # Scale errors and cross-coupling: the forward and yaw axes' own scales are states, and the rest is noise.
    unmodelled_s = settings.imu_scale_error**2 * _MANOEUVRE_S
    accel_m2ps3 = settings.imu_accel_noise_mps_per_sqrt_s**2 + unmodelled_s * acceleration_mps2 @ acceleration_mps2
    gyro_rad2ps = settings.imu_gyro_noise_rad_per_sqrt_s**2 + unmodelled_s * np.array(
        [rate_radps @ rate_radps] * 2 + [rate_radps[:2] @ rate_radps[:2]]
    )
    parameters = gtsam.PreintegrationParams(gravity_mps2)
    parameters.setOmegaCoriolis(EARTH_RATE_ECEF_RADPS)
    parameters.setAccelerometerCovariance(accel_m2ps3 * np.eye(3))
    parameters.setGyroscopeCovariance(np.diag(gyro_rad2ps))
    parameters.setIntegrationCovariance(_INTEGRATION_M2PS * np.eye(3))
    no_bias = gtsam.imuBias.ConstantBias()
    summed = gtsam.PreintegratedImuMeasurements(parameters, no_bias)
    for force, rate, interval_s in zip(forces_mps2, rates_radps, steps.interval_s.tolist(), strict=True):
        summed.integrateMeasurement(force, rate, interval_s)

    earlier = gtsam.NavState(gtsam.Rot3(imu.rotation_ecef_body), np.zeros(3), imu.velocity_ecef_mps)
    later = summed.predict(earlier, no_bias)
    values = gtsam.Values()
    for key, value in ((_EARLIER, earlier), (_LATER, later), (_BIAS, no_bias)):
        values.insert(key, value)
    whitened, _ = gtsam.ImuFactor2(_EARLIER, _LATER, _BIAS, summed).linearize(values).jacobian()
    rotation = later.attitude().matrix()
    root = _from_tangent(rotation) @ np.linalg.inv(whitened[:, 9:18])

    matrix, noise = np.eye(SIZE), np.diag(walks_per_sqrt_s(settings) ** 2 * span_s)
    matrix[NAVIGATION, NAVIGATION] = -root @ whitened[:, :9] @ _from_tangent(imu.rotation_ecef_body).T
    matrix[NAVIGATION, BIASES] = -root @ whitened[:, 18:]
    matrix[NAVIGATION, FORWARD_SCALE] = matrix[NAVIGATION, ACCEL_BIAS.start] * force_mps2[0]
    matrix[NAVIGATION, YAW_SCALE] = matrix[NAVIGATION, GYRO_BIAS.stop - 1] * rate_radps[2]
    noise[NAVIGATION, NAVIGATION] = root @ root.T
    return advance(imu, steps), matrix, noise


def _from_tangent(rotation_ecef_body: Floats) -> Floats:
    """gtsam's small changes are of attitude, position and velocity, in that order and in the body's axes."""
    change = np.zeros((9, 9))
    change[ATTITUDE, :3] = change[POSITION, 3:6] = change[VELOCITY, 6:] = rotation_ecef_body
    return change
