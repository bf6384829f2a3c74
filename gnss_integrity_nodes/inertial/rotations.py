"""Rotation matrices, for one vector or a row of each. SciPy's class costs too much for each step of an IMU."""

import math

import numpy as np

from gnss_integrity_nodes.arrays import Floats

_GENERATORS = np.cross(np.eye(3)[:, None], np.eye(3)).transpose(0, 2, 1).reshape(3, 9)
_IDENTITY = np.eye(3)


def skew(vector: Floats) -> Floats:
    """`skew(a) @ b` is the cross product of a and b."""
    return (vector @ _GENERATORS).reshape(*vector.shape[:-1], 3, 3)


def rotation_by(vector_rad: Floats) -> Floats:
    """From a rotation vector, by Rodrigues's formula."""
    angle_rad = np.sqrt((vector_rad**2).sum(axis=-1) + 1e-60)[..., None, None]
    axis = skew(vector_rad) / angle_rad
    rotation: Floats = _IDENTITY + np.sin(angle_rad) * axis + 2 * np.sin(angle_rad / 2) ** 2 * axis @ axis
    return rotation


def chained(start: Floats, turns_rad: Floats) -> Floats:
    """The rotation before each turn, and after the last. Each turn is about the body's own axes."""
    rotations = [start]
    for turn in rotation_by(turns_rad):
        rotations.append(rotations[-1] @ turn)
    return np.array(rotations)


def turned(rotations: Floats, vectors: Floats) -> Floats:
    """Each vector times its own matrix."""
    return (rotations @ vectors[..., None])[..., 0]


def rotation_between(vector: Floats, target: Floats) -> Floats:
    """The least rotation that turns one direction into the other; about x where they are opposite along z."""
    axis = skew(vector) @ target
    sine = np.linalg.norm(axis)
    return rotation_by(np.arctan2(sine, vector @ target) * (axis / sine if sine > 1e-12 else _IDENTITY[0]))


def yaw_of(rotation_enu_body: Floats) -> float:
    return math.atan2(rotation_enu_body[1, 0], rotation_enu_body[0, 0])


def mounting_rotation(roll_pitch_yaw_deg: tuple[float, ...]) -> Floats:
    """Turns a vector in the IMU's axes into the vehicle's."""
    roll, pitch, yaw = rotation_by(np.diag(np.radians(roll_pitch_yaw_deg)))
    rotation: Floats = yaw @ pitch @ roll
    return rotation
