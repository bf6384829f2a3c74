"""How the antenna moves between epochs when nothing measures it: at a nearly constant velocity."""

import math

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.measurements import Fit, Kind, Measurements
from gnss_integrity_nodes.estimation.default.state import (
    DISPLACEMENT,
    POSITION,
    VELOCITY,
    Transition,
    integrated_noise,
)

_INDICES = np.r_[POSITION, VELOCITY, DISPLACEMENT]
MOTION_STATES = np.ix_(_INDICES, _INDICES)
_STILL_MPS, _STILL_VARIANCE_M2PS2, _WAS_SLOW_MPS, _STILL_SIGMA_MPS = 0.1, 0.05, 0.3, 0.03
_VERTICAL_ACCELERATION_M2PS3, _SLOPE_PERSISTENCE_S = 0.02, 30.0  # at 10 m/s, on grades of up to 12 %
_WANDER_AT_REST, _WANDER_SPEED_MPS = 0.1, 3.0
_MANOEUVRE_MPS2, _LARGEST_MANOEUVRE_SIGMAS = 3.0, 3.0


class ConstantVelocity:
    def __init__(self, calibration: Calibration, road_vehicle: bool) -> None:
        self._calibration = calibration
        self._road_vehicle = road_vehicle

    def predict(self, transition: Transition) -> None:
        model, mean, interval_s = self._calibration, transition.previous.mean, transition.interval_s
        level, vertical = np.eye(3), np.outer(transition.rotation_enu_ecef[2], transition.rotation_enu_ecef[2])
        intensity, keep = model.horizontal_acceleration_m2ps3 * level, level
        if self._road_vehicle:  # a road's slope is small, and changes slowly
            climb = _VERTICAL_ACCELERATION_M2PS3 * (0.1 + math.hypot(*mean[VELOCITY]) / 10)
            intensity = intensity + (climb - model.horizontal_acceleration_m2ps3) * vertical
            keep = level + math.expm1(-interval_s / _SLOPE_PERSISTENCE_S) * vertical
        travel = interval_s * (level + keep) / 2
        transition.matrix[DISPLACEMENT] = 0.0
        transition.matrix[POSITION, VELOCITY] = transition.matrix[DISPLACEMENT, VELOCITY] = travel
        transition.matrix[VELOCITY, VELOCITY] = keep
        transition.predicted[_INDICES] = transition.matrix[_INDICES] @ mean
        transition.noise[MOTION_STATES] = integrated_noise(intensity, interval_s)
        wander(transition, model)


def wander(transition: Transition, model: Calibration) -> None:
    """Unmodelled errors of the rates add up to a drift of the position. Most of them come with speed."""
    share = min(_WANDER_AT_REST + math.hypot(*transition.previous.mean[VELOCITY]) / _WANDER_SPEED_MPS, 1.0)
    transition.loosen(POSITION, share * model.wander_m2ps * transition.interval_s)


def manoeuvre_bias_enu_m(position_enu_m2: Floats, velocity_enu_m2ps2: Floats, model: Calibration) -> Floats:
    """How far hard braking or steering gets beyond the random walk, in the time that the velocity has gone unseen."""
    unseen_s = np.diagonal(velocity_enu_m2ps2) / model.horizontal_acceleration_m2ps3
    largest_m = _LARGEST_MANOEUVRE_SIGMAS * np.sqrt(np.diagonal(position_enu_m2))
    return np.asarray(np.minimum(_MANOEUVRE_MPS2 * unseen_s**2 / 2, largest_m))


def zero_velocity_update(transition: Transition, fit: Fit) -> Measurements | None:
    """A ZUPT, when the new epoch's solution shows that the vehicle was slow and has now stopped."""
    predicted_mps = transition.predicted[VELOCITY]
    if not (
        math.hypot(*predicted_mps) < _WAS_SLOW_MPS
        and math.hypot(*(predicted_mps + fit.step[VELOCITY])) < _STILL_MPS
        and np.trace(fit.covariance[VELOCITY, VELOCITY]) < _STILL_VARIANCE_M2PS2
    ):
        return None
    design = np.eye(len(fit.step))[VELOCITY]
    return Measurements.of(Kind.OTHER, design, -predicted_mps, _STILL_SIGMA_MPS**2, width=math.inf)
