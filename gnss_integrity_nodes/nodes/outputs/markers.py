"""An epoch as RViz markers: the protection level, the alert limit, the status, and a ray to each satellite."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Vector3
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.nodes.runtime.conversion import xyz
from gnss_integrity_nodes.solution import Protection, Signals, Status, Use

STATUS_COLOURS = {
    Status.AVAILABLE: (0.1, 0.75, 0.3),
    Status.UNAVAILABLE: (1.0, 0.7, 0.0),
    Status.ALARM: (0.9, 0.1, 0.1),
    Status.NO_SOLUTION: (0.6, 0.6, 0.6),
}
_WHITE = (1.0, 1.0, 1.0)
_LARGEST_M = 1e5
_POSE_LABEL_SCALE_M = 40.0
_ANGLES_RAD = np.linspace(0, math.tau, 65)
_CIRCLE = np.column_stack([np.cos(_ANGLES_RAD), np.sin(_ANGLES_RAD), np.zeros_like(_ANGLES_RAD)])


def epoch_markers(position_m: Floats, protection: Protection, signals: Signals, ray_length_m: float) -> list[Marker]:
    """Always the same markers, with those that do not apply deleted. The caller adds header and lifetime."""
    colour = STATUS_COLOURS[protection.status]
    level_m, limit_m = protection.horizontal_m, protection.horizontal_alert_limit_m
    height_m = 2 * protection.vertical_m if _is_drawable(protection.vertical_m) else 0.2

    def marker(name: str, kind: int, scale: tuple[float, ...], colour: Any, shown: bool, alpha: float = 1.0) -> Marker:
        if not shown:
            return Marker(ns=name, action=Marker.DELETE)
        made = Marker(ns=name, type=kind, scale=xyz(Vector3, scale), color=_rgba(colour, alpha))
        made.pose.position = xyz(Point, position_m)
        return made

    placed = protection.status is not Status.NO_SOLUTION
    size_m = (2 * level_m, 2 * level_m, height_m)
    cylinder = marker("protection_level", Marker.CYLINDER, size_m, colour, placed and _is_drawable(level_m), 0.4)
    # Never so large that it hides an RTK fix's protection level.
    antenna = marker("antenna", Marker.SPHERE, (min(2.0, level_m / 2) if level_m > 0 else 2.0,) * 3, colour, placed)

    def ring(name: str, radius_m: float, colour: Any) -> Marker:
        made = marker(
            name, Marker.LINE_STRIP, (min(radius_m / 15, 0.6), 0.0, 0.0), colour, placed and _is_drawable(radius_m)
        )
        if made.action == Marker.ADD:
            made.points = [xyz(Point, point) for point in radius_m * _CIRCLE]
        return made

    signals = signals.select(np.flatnonzero((np.abs(signals.direction_enu) <= 1).all(axis=1)))
    rays = marker("satellites", Marker.LINE_LIST, (ray_length_m / 150, 0.0, 0.0), _WHITE, placed and len(signals) > 0)
    for direction, use, switch in zip(signals.direction_enu, signals.use, signals.switch, strict=True):
        rays.points += [Point(), xyz(Point, ray_length_m * direction)]
        rays.colors += [_ray_colour(use, switch)] * 2

    label = marker("status", Marker.TEXT_VIEW_FACING, (0.0, 0.0, ray_length_m / 11), colour, True)
    label.pose.position.z += 1.2 * ray_length_m  # clear of the rays
    label.text = str(protection.status)
    if math.isfinite(level_m):
        label.text += f"\nHPL {level_m:.{2 if level_m < 1 else 1}f} m"
    limit, level = ring("alert_limit", limit_m, _WHITE), ring("horizontal_level", level_m, colour)
    return [cylinder, antenna, limit, rays, label, level]


def pose_markers(position_m: Floats, protection: Protection) -> list[Marker]:
    """For the stack's own pose: a ring at its level, the point itself, and its status below ours."""
    _, point, _, _, label, ring = epoch_markers(position_m, protection, Signals(), _POSE_LABEL_SCALE_M)
    label.text = f"pose: {label.text}"
    point.ns, label.ns, ring.ns = "pose", "pose_status", "pose_level"
    return [point, label, ring]


def _is_drawable(length_m: float) -> bool:
    return 0 < length_m < _LARGEST_M


def _ray_colour(use: int, switch: float) -> ColorRGBA:
    """Green at a switch of 1, through yellow, to red at 0 or when excluded. Grey when masked."""
    if use == Use.MASKED:
        return _rgba(STATUS_COLOURS[Status.NO_SOLUTION], 0.5)
    trust = 0.0 if use == Use.EXCLUDED else float(np.clip(np.nan_to_num(switch, nan=1.0), 0, 1))
    return _rgba((min(2 - 2 * trust, 1.0), min(2 * trust, 1.0), 0.1), 1.0)


def _rgba(colour: tuple[float, float, float], alpha: float) -> ColorRGBA:
    return ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=alpha)
