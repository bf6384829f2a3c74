"""WGS 84 coordinates and the local east-north-up frame."""

import math

import numpy as np
import pymap3d

from gnss_integrity_nodes.arrays import Floats

CEILING_M = 60e3  # above any balloon

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")


def geodetic_from_ecef(position_ecef_m: Floats) -> tuple[float, float, float]:
    """Latitude and longitude in radians, and ellipsoidal height in metres.

    Bowring's iteration (1976). pymap3d's version works on arrays, and takes fifty times as long for one point.
    """
    x_m, y_m, z_m = map(float, position_ecef_m)
    major_m, minor_m, from_axis_m = _WGS84.semimajor_axis, _WGS84.semiminor_axis, math.hypot(x_m, y_m)
    focal_m2 = major_m**2 - minor_m**2
    reduced_rad = math.atan2(major_m * z_m, minor_m * from_axis_m)
    for _ in range(2):
        north_m = z_m + focal_m2 / minor_m * math.sin(reduced_rad) ** 3
        out_m = max(from_axis_m - focal_m2 / major_m * math.cos(reduced_rad) ** 3, 0.0)
        reduced_rad = math.atan2(minor_m * north_m, major_m * out_m)
    latitude_rad = math.atan2(north_m, out_m)
    sin, cos = math.sin(latitude_rad), math.cos(latitude_rad)
    height_m = from_axis_m * cos + z_m * sin - math.hypot(major_m * cos, minor_m * sin)
    return latitude_rad, math.atan2(y_m, x_m), height_m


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
    return bool(-3e3 < scaled_radius_m - _WGS84.semimajor_axis < CEILING_M)
