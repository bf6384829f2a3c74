"""WGS 84 coordinates and the local east-north-up frame."""

import math
from functools import lru_cache

import numpy as np
import pymap3d

from gnss_integrity_nodes.arrays import Floats

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")


def geodetic_from_ecef(position_ecef_m: Floats) -> tuple[float, float, float]:
    """Latitude and longitude in radians, and ellipsoidal height in metres."""
    return _geodetic(*map(float, position_ecef_m))


@lru_cache(maxsize=8)  # several parts ask about the same place in each epoch
def _geodetic(x_m: float, y_m: float, z_m: float) -> tuple[float, float, float]:
    latitude_rad, longitude_rad, height_m = pymap3d.ecef2geodetic(x_m, y_m, z_m, ell=_WGS84, deg=False)
    return float(latitude_rad), float(longitude_rad), float(height_m)


def ecef_from_geodetic(latitude_rad: float, longitude_rad: float, height_m: float) -> Floats:
    return np.array(pymap3d.geodetic2ecef(latitude_rad, longitude_rad, height_m, ell=_WGS84, deg=False))


def rotation_enu_ecef(latitude_rad: float, longitude_rad: float) -> Floats:
    """Turns an ECEF vector into east, north and up. Its rows are those three directions."""
    sin_lat, cos_lat = math.sin(latitude_rad), math.cos(latitude_rad)
    sin_lon, cos_lon = math.sin(longitude_rad), math.cos(longitude_rad)
    return np.array(
        [
            [-sin_lon, cos_lon, 0.0],
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
        ]
    )


def rotation_enu_ecef_at(position_ecef_m: Floats) -> Floats:
    return rotation_enu_ecef(*geodetic_from_ecef(position_ecef_m)[:2])


def near_the_ground(position_ecef_m: Floats) -> bool:
    """False for NaN, and for a place that no vehicle reaches."""
    x_m, y_m, z_m = position_ecef_m
    scaled_radius_m = math.hypot(x_m, y_m, z_m * _WGS84.semimajor_axis / _WGS84.semiminor_axis)
    return bool(-3e3 < scaled_radius_m - _WGS84.semimajor_axis < 30e3)
