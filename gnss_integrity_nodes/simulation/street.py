"""What the buildings beside the car do to each signal: pass it, disturb it, reflect it or block it."""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats, Ints
from gnss_integrity_nodes.simulation.random_field import RandomField
from gnss_integrity_nodes.simulation.settings import Errors, Scene
from gnss_integrity_nodes.simulation.space import HORIZON_RAD, Rays
from gnss_integrity_nodes.simulation.trajectory import Motion

DIRECT, LOST = -1, -2

_BUILDING_LENGTH_M = 45.0
_STREET_LENGTH_M = 250.0  # to the buildings at its end
_TUNNEL_SPACING_M = 1000.0
_REFLECTOR_LENGTH_M = 70.0
_MULTIPATH_LENGTH_M = 6.0
# The satellites move too, which changes a reflection as this speed would. At a standstill one lasts for minutes.
_SKY_SPEED_MPS = 0.25


@dataclass(frozen=True)
class Paths:
    """A row for each time and a column for each ray. The last two have a third axis, for the two signals."""

    route: Ints  # DIRECT, LOST, or the number of the reflector
    extra_m: Floats
    extra_rate_mps: Floats
    loss_db: Floats
    code_multipath_m: Floats
    carrier_multipath_m: Floats


class Street:
    def __init__(self, scene: Scene, tunnel_length_m: float, errors: Errors, random: np.random.Generator) -> None:
        self._scene, self._tunnel_length_m, self._errors = scene, tunnel_length_m, errors
        self._built, self._height, self._reflects, self._far, self._slant, self._loss, self._multipath, self._phase = (
            RandomField(random) for _ in range(8)
        )
        self._left_share = random.uniform(0.3, 0.7)  # of the street's width

    def mask_tangent(self, distance_m: Floats, bearing_rad: Floats) -> Floats:
        """Of the skyline's elevation, at a bearing counter-clockwise from the street's direction."""
        across, along = np.sin(bearing_rad), np.cos(bearing_rad)
        wall_m = self._wall_m(across > 0)
        reach_m = np.minimum(wall_m / np.maximum(np.abs(across), 1e-6), _STREET_LENGTH_M)
        building, side = (distance_m + reach_m * along) / _BUILDING_LENGTH_M, (across > 0).astype(int)
        height_m = self._scene.building_height_m * np.exp(0.5 * self._height.stepped(building, side))
        built = _with_chance(self._built.stepped(building, side), self._scene.built_share)
        return np.where(built, height_m / reach_m, 0.0)

    def paths(self, times_s: Floats, motion: Motion, rays: Rays) -> Paths:
        errors, satellite = self._errors, rays.satellite
        east, north, up = np.moveaxis(rays.direction_enu, -1, 0)
        level = np.hypot(east, north)
        bearing_rad = np.arctan2(north, east) - motion.yaw_rad[:, None]
        distance_m = motion.distance_m[:, None]
        blocked = up < level * self.mask_tangent(distance_m, bearing_rad)
        in_tunnel = distance_m % (_TUNNEL_SPACING_M + self._tunnel_length_m) > _TUNNEL_SPACING_M

        exposure_m = distance_m + _SKY_SPEED_MPS * times_s[:, None]
        reflector, along = np.divmod(exposure_m / _REFLECTOR_LENGTH_M + 0.618 * satellite, 1.0)
        reflected = blocked & _with_chance(self._reflects.stepped(reflector, satellite), errors.reflected_share)
        lost = (blocked & ~reflected) | in_tunnel | (up < np.sin(HORIZON_RAD))

        # The opposite wall, and then a reflector that is not parallel to the street, so that Doppler is wrong too.
        across = np.sin(bearing_rad)
        image_m = 2 * self._wall_m(across <= 0) * level * np.sign(across)
        far_m = errors.far_reflection_m * np.exp(errors.far_reflection_spread * self._far.stepped(reflector, satellite))
        change_m = np.clip(0.2 * _REFLECTOR_LENGTH_M * self._slant.stepped(reflector, satellite), -2 * far_m, 2 * far_m)
        yaw_rate_radps = np.hypot(*motion.turn_rate_body_radps.T[::2]) * np.sign(motion.turn_rate_body_radps[:, 2])
        extra_rate_mps = change_m / _REFLECTOR_LENGTH_M * (motion.speed_mps[:, None] + _SKY_SPEED_MPS)
        extra_rate_mps -= image_m * np.cos(bearing_rad) * yaw_rate_radps[:, None]

        channel, place = 2 * satellite[:, None] + np.arange(2), exposure_m[..., None] / _MULTIPATH_LENGTH_M
        strength = errors.multipath_m * (0.2 + 0.8 * self._scene.built_share) * (0.4 + level**2)[..., None]
        return Paths(
            route=np.where(lost, LOST, np.where(reflected, reflector.astype(int), DIRECT)),
            extra_m=reflected * (image_m * across + far_m + change_m * (along - 0.5)),
            extra_rate_mps=reflected * extra_rate_mps,
            loss_db=reflected * np.maximum(errors.reflection_loss_db + 4 * self._loss.stepped(reflector, satellite), 0),
            code_multipath_m=strength * self._multipath.smooth(place, channel)[0],
            carrier_multipath_m=0.005 * strength * self._phase.smooth(place, channel)[0],
        )

    def _wall_m(self, left: Bools) -> Floats:
        return self._scene.street_width_m * np.where(left, self._left_share, 1 - self._left_share)


def _with_chance(draws: Floats, probability: float) -> Bools:
    return draws < NormalDist().inv_cdf(probability) if probability else np.zeros(draws.shape, bool)
