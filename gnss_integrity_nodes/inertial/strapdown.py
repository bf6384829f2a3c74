"""Strapdown mechanization in ECEF (Groves 2013, 5.3), vectorised over the steps."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.constants import EARTH_ROTATION_RADPS
from gnss_integrity_nodes.inertial.rotations import chained, rotation_by, skew, turned

STANDARD_GRAVITY_MPS2 = 9.80665
EARTH_RATE_ECEF_RADPS = np.array([0.0, 0.0, EARTH_ROTATION_RADPS])

_GM_M3PS2, _EQUATOR_M, _J2 = 3.986004418e14, 6_378_137.0, 1.082629821e-3  # WGS 84
_CORIOLIS_PS = -2 * skew(EARTH_RATE_ECEF_RADPS).T
_STEPS_AT_ONCE = 100


@dataclass(frozen=True, eq=False)
class InertialState:
    """Of the IMU's own place, in the vehicle's axes."""

    position_ecef_m: Floats
    velocity_ecef_mps: Floats
    rotation_ecef_body: Floats

    def moved(self, arm_body_m: Floats, rate_body_radps: Floats) -> "InertialState":
        """The state of another point of the vehicle."""
        rotation = self.rotation_ecef_body
        swing_mps = rotation @ skew(rate_body_radps) @ arm_body_m
        return InertialState(self.position_ecef_m + rotation @ arm_body_m, self.velocity_ecef_mps + swing_mps, rotation)


def gravity_ecef_mps2(position_ecef_m: Floats) -> Floats:
    """Gravitation with the Earth's flattening, and the centrifugal term. For one position or a row of each."""
    radius_m2 = (position_ecef_m**2).sum(axis=-1, keepdims=True)
    flattening = np.array([1.0, 1.0, 3.0]) - 5 * position_ecef_m[..., 2:] ** 2 / radius_m2
    attraction_ps2 = _GM_M3PS2 / radius_m2**1.5 * (1 + 1.5 * _J2 * _EQUATOR_M**2 / radius_m2 * flattening)
    gravity_mps2: Floats = (EARTH_ROTATION_RADPS**2 * np.array([1.0, 1.0, 0.0]) - attraction_ps2) * position_ecef_m
    return gravity_mps2


def without_biases(steps: ImuIncrements, gyro_bias_radps: Floats, accel_bias_mps2: Floats) -> ImuIncrements:
    interval_s = steps.interval_s[:, None]
    angle_rad = steps.delta_angle_body_rad - interval_s * gyro_bias_radps
    velocity_mps = steps.delta_velocity_body_mps - interval_s * accel_bias_mps2
    # Each step's force was turned into the axes at its start by gyros that still had their bias.
    misturned_mps = velocity_mps @ skew(gyro_bias_radps).T + angle_rad @ -skew(accel_bias_mps2).T
    return replace(
        steps, delta_angle_body_rad=angle_rad, delta_velocity_body_mps=velocity_mps - interval_s / 2 * misturned_mps
    )


def advance(state: InertialState, steps: ImuIncrements) -> InertialState:
    for first in range(0, len(steps), _STEPS_AT_ONCE):
        rows = slice(first, first + _STEPS_AT_ONCE)
        state = _advance(
            state, steps.interval_s[rows, None], steps.delta_angle_body_rad[rows], steps.delta_velocity_body_mps[rows]
        )
    return state


def _advance(state: InertialState, interval_s: Floats, angle_rad: Floats, velocity_mps: Floats) -> InertialState:
    end_s = np.cumsum(interval_s, axis=0)
    middle_s = end_s - interval_s / 2
    rotations = chained(state.rotation_ecef_body, angle_rad)  # into ECEF as it stood at the start
    earth_turns = rotation_by(-np.vstack([middle_s, end_s[-1:]]) * EARTH_RATE_ECEF_RADPS)
    pushes_mps = turned(earth_turns[:-1] @ rotations[:-1], velocity_mps)

    # Gravity and Coriolis depend so weakly on the path that one rough pass serves to evaluate them.
    mean_mps = state.velocity_ecef_mps
    place_m = state.position_ecef_m
    for _ in range(2):
        changes_mps = pushes_mps + (gravity_ecef_mps2(place_m) + mean_mps @ _CORIOLIS_PS) * interval_s
        end_mps = state.velocity_ecef_mps + np.cumsum(changes_mps, axis=0)
        mean_mps = end_mps - changes_mps / 2
        end_m = state.position_ecef_m + np.cumsum(mean_mps * interval_s, axis=0)
        place_m = end_m - mean_mps * interval_s / 2
    return InertialState(end_m[-1], end_mps[-1], earth_turns[-1] @ rotations[-1])
