"""Finds a truth that cannot be right, from the way in which all positions miss it. The figures stay as they are."""

import math
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.evaluation.history import History
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, geodetic_from_ecef

_FAR_M = 2000.0  # no street puts every position this far off
_FOOT_M = 0.3048
_LARGEST_UNDULATION_M = 110.0
_NOTABLE_HEIGHT_M = 15.0  # where the vertical level still covers the offset
_EXPLAINED = 0.25  # the most that a cause may leave of the miss


class Doubts(NamedTuple):
    """A sentence for the user, or nothing."""

    of_place: str = ""
    of_heights: str = ""


def truth_doubts(history: History) -> Doubts:
    east_m, north_m, up_m = history["error_east_m"], history["error_north_m"], history["error_up_m"]
    scored = np.isfinite(up_m)
    if not scored.any():
        return Doubts()
    horizontal_m = np.hypot(east_m, north_m)[scored]
    if far := _far_away(history, np.hypot(horizontal_m, up_m[scored]), horizontal_m):
        return Doubts(far)
    usual_m = float(np.median(horizontal_m))
    heights = _heights(up_m[scored], history["truth_height_m"][scored], history["vpl_m"][scored], usual_m)
    return Doubts(_leap_seconds(history, usual_m), heights)


def _far_away(history: History, distance_m: Floats, horizontal_m: Floats) -> str:
    usual_m = float(np.median(distance_m))
    if distance_m.min() < _FAR_M or np.median(horizontal_m) < _FAR_M / 2:
        return ""
    position_m, truth_m = history.last_scored_ecef_m
    latitude_rad, longitude_rad, height_m = geodetic_from_ecef(truth_m)
    slips = {
        "its longitude has the wrong sign": (latitude_rad, -longitude_rad),
        "its latitude has the wrong sign": (-latitude_rad, longitude_rad),
        "its latitude and longitude have the wrong signs": (-latitude_rad, -longitude_rad),
        "its latitude and longitude are swapped": (longitude_rad, latitude_rad),
        "its angles are in radians": (math.degrees(latitude_rad), math.degrees(longitude_rad)),
    }
    fits = (
        f"they would agree if {slip}"
        for slip, angles_rad in slips.items()
        if math.dist(ecef_from_geodetic(*angles_rad, height_m), position_m) < min(_EXPLAINED * usual_m, 10 * _FAR_M)
    )
    cause = next(fits, "it is of another drive or has wrong columns, or else the receiver was spoofed")
    return f"The truth is far away from every position, by about {usual_m / 1000:,.0f} km: {cause}."


def _leap_seconds(history: History, usual_m: float) -> str:
    known = np.isfinite(history["truth_east_m"])
    times_s, leap_s = history["time_s"], history.first_time.leap_seconds() if history.first_time else 0
    for shift_s, cause in (
        (-leap_s, "are UTC and were read as GPS time"),
        (leap_s, "are GPS time and were read as UTC"),
    ):
        east_m, north_m = (
            history[axis]
            - np.interp(times_s + shift_s, times_s[known], history[f"truth_{axis}"][known], np.nan, np.nan)
            for axis in ("east_m", "north_m")
        )
        left_m = np.hypot(east_m, north_m)[np.isfinite(east_m)]
        if len(left_m) >= leap_s > 0 and np.median(left_m) < _EXPLAINED * usual_m and usual_m > _NOTABLE_HEIGHT_M:
            return f"The truth fits the positions when it is moved by {leap_s} s, as it would if its times {cause}."
    return ""


def _heights(up_m: Floats, truth_height_m: Floats, vpl_m: Floats, horizontal_m: float) -> str:
    """Multipath lifts positions too, but unevenly, and it spoils them horizontally as well."""
    offset_m = float(np.median(up_m))
    is_notable = abs(offset_m) > _NOTABLE_HEIGHT_M or np.mean(np.abs(up_m) > vpl_m) > 0.5
    if not is_notable or abs(offset_m) < 5 * horizontal_m:
        return ""
    if np.median(np.abs(up_m + (1 - _FOOT_M) * truth_height_m)) < _EXPLAINED / 2 * abs(offset_m):
        cause = "in feet; if so, name their column height_ft"
    elif np.median(np.abs(up_m - offset_m)) > _EXPLAINED / 2 * abs(offset_m):
        return ""
    elif abs(offset_m) < _LARGEST_UNDULATION_M:
        cause = "above the geoid (sea level) and not the ellipsoid, or of another point than the antenna"
    else:
        cause = "in another unit, or from another origin"
    return (
        f"The truth's heights are all about {abs(offset_m):.1f} m {'below' if offset_m > 0 else 'above'} the "
        f"positions', as they would be if they were {cause}. If they are right, the vertical errors are real."
    )
