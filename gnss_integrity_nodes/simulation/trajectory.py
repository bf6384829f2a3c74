"""A car on a grid of streets over low hills. It turns and stops, and every derivative is exact."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Table
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at

_HILL_RADPM = 2 * math.pi / 900
_TURNING_SPEED_MPS = 4.0
_FARTHEST_M = 1000.0  # beyond this the car turns towards its start
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)  # integrates a manoeuvre to rounding error


@dataclass(frozen=True, eq=False)
class Motion(Table):
    """A row for each time. All is relative to the Earth, and the body is forward, left, up."""

    position_ecef_m: Floats
    velocity_ecef_mps: Floats
    acceleration_ecef_mps2: Floats
    rotation_ecef_body: Floats
    turn_rate_body_radps: Floats
    distance_m: Floats  # on the map
    speed_mps: Floats
    yaw_rad: Floats  # counter-clockwise from the start's east


class Trajectory:
    """A chain of manoeuvres, each a smooth change of speed or of yaw. Times are seconds from the start."""

    def __init__(self, origin_ecef_m: Floats, duration_s: float, hill_m: float, random: np.random.Generator) -> None:
        self._origin_ecef_m = origin_ecef_m
        self._swing_m = hill_m / 2
        self._rotation_ecef_map = rotation_enu_ecef_at(origin_ecef_m).T
        self._manoeuvres = _route(duration_s, random)

    def scale_speeds(self, factor: float) -> None:
        """The same turns at the same times. With a negative factor the car drives its route in reverse gear."""
        self._manoeuvres[:, [2, 3, 6, 7, 8]] *= factor

    def position_ecef_m(self, times_s: Floats) -> Floats:
        return self._position_ecef_m(*_travel(self._under_way(times_s), times_s))

    def motion(self, times_s: Floats) -> Motion:
        manoeuvres = self._under_way(times_s)
        place_m, distance_m = _travel(manoeuvres, times_s)
        _, length_s, speed_mps, speed_change_mps, yaw_rad, turn_rad = manoeuvres.T[:6]
        progress = np.clip((times_s - manoeuvres[:, 0]) / length_s, 0, 1)
        done, pace = _ease(progress), 30 * (progress * (1 - progress)) ** 2 / length_s
        speed_mps, speed_rate_mps2 = speed_mps + speed_change_mps * done, speed_change_mps * pace
        yaw_rad, yaw_rate_radps = yaw_rad + turn_rad * done, turn_rad * pace

        grade = self._swing_m * _HILL_RADPM * np.sin(_HILL_RADPM * distance_m)
        grade_rate_ps = self._swing_m * _HILL_RADPM**2 * np.cos(_HILL_RADPM * distance_m) * speed_mps
        secant = np.hypot(1, grade)
        tangent = np.stack([np.cos(yaw_rad), np.sin(yaw_rad), grade], -1)
        left = np.stack([-np.sin(yaw_rad), np.cos(yaw_rad), np.zeros_like(grade)], -1)
        forward = tangent / secant[:, None]
        acceleration_mps2 = speed_rate_mps2[:, None] * tangent + (speed_mps * yaw_rate_radps)[:, None] * left
        acceleration_mps2[:, 2] += speed_mps * grade_rate_ps
        return Motion(
            position_ecef_m=self._position_ecef_m(place_m, distance_m),
            velocity_ecef_mps=speed_mps[:, None] * tangent @ self._rotation_ecef_map.T,
            acceleration_ecef_mps2=acceleration_mps2 @ self._rotation_ecef_map.T,
            rotation_ecef_body=self._rotation_ecef_map @ np.stack([forward, left, np.cross(forward, left)], -1),
            turn_rate_body_radps=np.stack(
                [yaw_rate_radps * grade / secant, -grade_rate_ps / secant**2, yaw_rate_radps / secant], -1
            ),
            distance_m=distance_m,
            speed_mps=speed_mps,
            yaw_rad=yaw_rad,
        )

    def _under_way(self, times_s: Floats) -> Floats:
        return self._manoeuvres[np.searchsorted(self._manoeuvres[1:, 0], times_s, "right")]

    def _position_ecef_m(self, place_m: Floats, distance_m: Floats) -> Floats:
        height_m = self._swing_m * (1 - np.cos(_HILL_RADPM * distance_m))
        position_m: Floats = self._origin_ecef_m + np.column_stack([place_m, height_m]) @ self._rotation_ecef_map.T
        return position_m


def _ease(progress: Floats) -> Floats:
    """From 0 to 1, with no first or second derivative at either end."""
    return progress**3 * (10 + progress * (6 * progress - 15))


def _travel(manoeuvres: Floats, times_s: Floats) -> tuple[Floats, Floats]:
    """East and north, and the distance driven, at a time within each manoeuvre."""
    start_s, length_s, speed_mps, speed_change_mps, yaw_rad, turn_rad = manoeuvres.T[:6, :, None]
    half_s = np.clip(times_s[:, None] - start_s, 0, length_s) / 2
    done = _ease(half_s * (_NODES + 1) / length_s)
    steps_m, yaws_rad = (speed_mps + speed_change_mps * done) * half_s * _WEIGHTS, yaw_rad + turn_rad * done
    moved_m = np.column_stack([(steps_m * np.cos(yaws_rad)).sum(1), (steps_m * np.sin(yaws_rad)).sum(1)])
    return manoeuvres[:, 6:8] + moved_m, manoeuvres[:, 8] + steps_m.sum(1)


def _route(duration_s: float, random: np.random.Generator) -> Floats:
    """A row for each manoeuvre: start, length, speed and its change, yaw and its change, east, north, distance."""
    rows = []
    time_s = speed_mps = distance_m = 0.0
    yaw_rad, place_m = random.uniform(-math.pi, math.pi), np.zeros(2)

    def drive(length_s: float, new_speed_mps: float, turn_rad: float = 0.0) -> None:
        nonlocal time_s, speed_mps, yaw_rad, place_m, distance_m
        rows.append([time_s, length_s, speed_mps, new_speed_mps - speed_mps, yaw_rad, turn_rad, *place_m, distance_m])
        time_s, speed_mps, yaw_rad = time_s + length_s, new_speed_mps, yaw_rad + turn_rad
        (place_m,), (distance_m,) = _travel(np.array(rows[-1:]), np.array([time_s]))

    def reach(new_speed_mps: float) -> None:
        drive(2 + abs(new_speed_mps - speed_mps) / random.uniform(0.9, 1.8), new_speed_mps)

    drive(10.0, 0.0)
    while time_s < duration_s + 1:
        reach(random.uniform(7, 15))
        drive(random.uniform(8, 25), speed_mps, random.normal(0, 0.08))
        if random.random() < 0.4:
            reach(0.0)
            drive(random.uniform(5, 45), 0.0)
        far = math.hypot(*place_m) > _FARTHEST_M
        if far or random.random() < 0.6:
            start_is_left = place_m[0] * math.sin(yaw_rad) - place_m[1] * math.cos(yaw_rad) > 0
            reach(_TURNING_SPEED_MPS)
            left = start_is_left if far else random.random() < 0.5
            drive(random.uniform(5, 7), speed_mps, math.pi / 2 if left else -math.pi / 2)
    return np.array(rows)
