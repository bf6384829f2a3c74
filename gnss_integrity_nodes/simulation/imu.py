"""What an IMU and a wheel sensor read along a simulated drive."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.aiding import WheelSpeed
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.inertial.rotations import mounting_rotation, skew, turned
from gnss_integrity_nodes.inertial.strapdown import EARTH_RATE_ECEF_RADPS, gravity_ecef_mps2
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.trajectory import Trajectory

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)
_BLOCK = 1000
_WHEEL_RATE_HZ = 10
_IMU_STREAM, _WHEEL_STREAM = 101, 102  # random numbers apart from the drive's own


@dataclass(frozen=True)
class SensorErrors:
    """Sigmas. Pairs are of the accelerometers, then of the gyros."""

    noise_per_sqrt_hz: tuple[float, float] = (0.0, 0.0)
    bias: tuple[float, float] = (0.0, 0.0)
    drift_per_sqrt_s: tuple[float, float] = (0.0, 0.0)
    scale: float = 0.0  # of the wheels too
    wheel_noise_mps: float = 0.0


ERROR_FREE = SensorErrors()
MEMS = SensorErrors((0.01, 3e-4), (0.1, 0.003), (5e-4, 2e-5), scale=0.005, wheel_noise_mps=0.03)


def simulate_imu(
    drive: SimulatedDrive,
    errors: SensorErrors = MEMS,
    rate_hz: float = 100.0,
    *,
    lever_arm_m: tuple[float, ...] = (0.0, 0.0, 0.0),
    mounting_deg: tuple[float, ...] = (0.0, 0.0, 0.0),
) -> Iterator[ImuSample]:
    """From the drive's start to its end. The lever arm and the mounting are as the settings `imu_*` define them."""
    random = np.random.default_rng([drive.seed, _IMU_STREAM])
    bias, scale = random.normal(0, np.repeat(errors.bias, 3)), random.normal(1, errors.scale, 6)
    rotation_body_imu = mounting_rotation(mounting_deg)
    count = math.floor(drive.settings.duration_s * rate_hz) + 1
    for first in range(0, count, _BLOCK):
        times_s = np.arange(first, first + _BLOCK) / rate_hz
        force_mps2, rate_radps = _means(drive.trajectory, times_s, 1 / rate_hz, -np.array(lever_arm_m))
        drift = random.normal(0, np.repeat(errors.drift_per_sqrt_s, 3) / math.sqrt(rate_hz), (_BLOCK, 6))
        noise = random.normal(0, np.repeat(errors.noise_per_sqrt_hz, 3) * math.sqrt(rate_hz), (_BLOCK, 6))
        biases = bias + np.cumsum(drift, axis=0)
        bias = biases[-1]
        readings = scale * np.hstack([force_mps2 @ rotation_body_imu, rate_radps @ rotation_body_imu]) + biases + noise
        for time_s, reading in zip(times_s[: count - first].tolist(), readings.tolist(), strict=False):
            yield ImuSample(drive.start + time_s, tuple(reading[:3]), tuple(reading[3:]))


def simulate_wheel_speed(drive: SimulatedDrive, errors: SensorErrors = MEMS) -> Iterator[WheelSpeed]:
    """Wheels that stand read exactly zero."""
    random = np.random.default_rng([drive.seed, _WHEEL_STREAM])
    scale = random.normal(1, errors.scale)
    count = math.floor(drive.settings.duration_s * _WHEEL_RATE_HZ) + 1
    for first in range(0, count, _BLOCK):
        times_s = np.arange(first, min(first + _BLOCK, count)) / _WHEEL_RATE_HZ
        speed_mps = np.linalg.norm(drive.trajectory.motion(times_s).velocity_ecef_mps, axis=1)
        read_mps = (speed_mps > 0) * random.normal(scale * speed_mps, errors.wheel_noise_mps)
        for time_s, forward_mps in zip(times_s.tolist(), read_mps.tolist(), strict=True):
            yield WheelSpeed(drive.start + time_s, forward_mps)


def simulate_sensors(drive: SimulatedDrive) -> Iterator[ImuSample | WheelSpeed]:
    """The IMU and the wheels that `simulate --imu` writes, in the order of time."""
    errors = sensor_errors(drive)
    streams: tuple[Iterator[ImuSample | WheelSpeed], ...] = (
        simulate_imu(drive, errors),
        simulate_wheel_speed(drive, errors),
    )
    return iter(heapq.merge(*streams, key=lambda each: each.time))


def sensor_errors(drive: SimulatedDrive) -> SensorErrors:
    return ERROR_FREE if drive.settings.errors == "none" else MEMS


def _means(trajectory: Trajectory, ends_s: Floats, interval_s: float, place_body_m: Floats) -> tuple[Floats, Floats]:
    """Specific force and turn rate over each interval, at a place that is given from the antenna."""
    motion = trajectory.motion((ends_s[:, None] + (_NODES - 1) * interval_s / 2).ravel())
    rotation_body_ecef, turning = motion.rotation_ecef_body.transpose(0, 2, 1), skew(motion.turn_rate_body_radps)
    velocity_mps = motion.velocity_ecef_mps + motion.rotation_ecef_body @ turning @ place_body_m
    force_ecef_mps2 = motion.acceleration_ecef_mps2 + 2 * np.cross(EARTH_RATE_ECEF_RADPS, velocity_mps)
    force_ecef_mps2 -= gravity_ecef_mps2(motion.position_ecef_m + motion.rotation_ecef_body @ place_body_m)
    force_mps2 = turned(rotation_body_ecef, force_ecef_mps2) + turning @ turning @ place_body_m
    rate_radps = motion.turn_rate_body_radps + rotation_body_ecef @ EARTH_RATE_ECEF_RADPS

    edges_radps = trajectory.motion(np.append(ends_s[0] - interval_s, ends_s)).turn_rate_body_radps
    tangential_mps2 = np.cross(np.diff(edges_radps, axis=0) / interval_s, place_body_m)
    shape = (len(ends_s), len(_NODES), 3)
    return _WEIGHTS / 2 @ force_mps2.reshape(shape) + tangential_mps2, _WEIGHTS / 2 @ rate_radps.reshape(shape)
