"""Broadcast and standard models of the signal's delay in the atmosphere, vectorised over satellites."""

import math

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.ephemeris import Klobuchar
from gnss_integrity_nodes.gnss.signals import L1_HZ, carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, GpsTime

# What GPS broadcast on 2004-01-01, a day of middling solar activity. RTKLIB falls back on the same terms.
DEFAULT_KLOBUCHAR = Klobuchar(
    "G", (0.1118e-7, -0.7451e-8, -0.5961e-7, 0.1192e-6), (0.1167e6, -0.2294e6, -0.1311e6, 0.1049e7)
)

_NIGHT_DELAY_S = 5e-9
_PEAK_LOCAL_TIME_S = 50_400
_BEIDOU_SHELL_RATIO = 6378 / (6378 + 375)
_RELATIVE_HUMIDITY = 0.7
_LOWEST_MAPPED_RAD = math.radians(3.0)  # the cosecant grows without limit below this, and the real delay does not


def klobuchar_delay_m(
    terms: Klobuchar | None,
    time: GpsTime,
    latitude_rad: float,
    longitude_rad: float,
    azimuth_rad: Floats,
    elevation_rad: Floats,
) -> Floats:
    """The ionosphere's delay at L1 (IS-GPS-200 figure 20-4). Below the horizon it is the horizon's."""
    terms = terms or DEFAULT_KLOBUCHAR
    elevation_rad = np.maximum(elevation_rad, 0.0)
    if terms.system == "C":
        return _beidou_delay_m(terms, time, latitude_rad, longitude_rad, azimuth_rad, elevation_rad)
    elevation = elevation_rad / math.pi  # angles are in semicircles from here on
    arc = 0.0137 / (elevation + 0.11) - 0.022
    latitude = np.minimum(np.maximum(latitude_rad / math.pi + arc * np.cos(azimuth_rad), -0.416), 0.416)
    longitude = longitude_rad / math.pi + arc * np.sin(azimuth_rad) / np.cos(latitude * math.pi)
    magnetic_latitude = latitude + 0.064 * np.cos((longitude - 1.617) * math.pi)
    amplitude_s, period_s = _amplitude_and_period_s(terms, magnetic_latitude)
    squared_phase = _phase_rad(time.tow_s + 43_200 * longitude, period_s) ** 2
    day_s = amplitude_s * (1 + squared_phase * (squared_phase / 24 - 0.5)) * (squared_phase < 1.57**2)
    delay_m: Floats = SPEED_OF_LIGHT_MPS * (1 + 16 * (0.53 - elevation) ** 3) * (_NIGHT_DELAY_S + day_s)
    return delay_m


def _beidou_delay_m(
    terms: Klobuchar, time: GpsTime, latitude_rad: float, longitude_rad: float, azimuth: Floats, elevation: Floats
) -> Floats:
    """BeiDou's terms belong to a variant in geographic latitude, at B1I (BDS-SIS-ICD-B1I section 5.2.4.7)."""
    sin_zenith = _BEIDOU_SHELL_RATIO * np.cos(elevation)
    arc = math.pi / 2 - elevation - np.arcsin(sin_zenith)
    sin_latitude = math.sin(latitude_rad) * np.cos(arc) + math.cos(latitude_rad) * np.sin(arc) * np.cos(azimuth)
    latitude = np.arcsin(np.clip(sin_latitude, -1, 1))
    longitude = longitude_rad + np.arcsin(np.clip(np.sin(arc) * np.sin(azimuth) / np.cos(latitude), -1, 1))
    amplitude_s, period_s = _amplitude_and_period_s(terms, np.abs(latitude) / math.pi)
    local_time_s = time.tow_s - BEIDOU_BEHIND_GPS_S + 43_200 * longitude / math.pi
    phase = _phase_rad(local_time_s, np.minimum(period_s, 172_800))
    zenith_s = _NIGHT_DELAY_S + amplitude_s * np.cos(phase) * (np.abs(phase) < math.pi / 2)
    to_l1 = (carrier_frequency_hz("C", "2") / L1_HZ) ** 2
    delay_m: Floats = SPEED_OF_LIGHT_MPS * to_l1 * zenith_s / np.sqrt(1 - sin_zenith**2)
    return delay_m


def _amplitude_and_period_s(terms: Klobuchar, latitude: Floats) -> tuple[Floats, Floats]:
    amplitude_s, period_s = np.array([terms.alpha, terms.beta]) @ np.vander(np.ravel(latitude), 4, increasing=True).T
    shape = np.shape(latitude)
    return np.maximum(amplitude_s, 0.0).reshape(shape), np.maximum(period_s, 72_000.0).reshape(shape)


def _phase_rad(local_time_s: Floats, period_s: Floats) -> Floats:
    return 2 * math.pi * (local_time_s % 86_400 - _PEAK_LOCAL_TIME_S) / period_s


def saastamoinen_delay_m(latitude_rad: float, height_m: float, elevation_rad: Floats) -> Floats:
    """The troposphere's delay in a standard atmosphere, mapped by the cosecant of the elevation."""
    height_m = min(max(height_m, 0.0), 20_000.0)
    pressure_hpa = 1013.25 * (1 - 2.2557e-5 * height_m) ** 5.2568
    temperature_k = 288.15 - 6.5e-3 * height_m
    vapour_hpa = 6.108 * _RELATIVE_HUMIDITY * math.exp((17.15 * temperature_k - 4684) / (temperature_k - 38.45))
    dry_m = 0.0022768 * pressure_hpa / (1 - 0.00266 * math.cos(2 * latitude_rad) - 0.00028e-3 * height_m)
    wet_m = 0.002277 * (1255 / temperature_k + 0.05) * vapour_hpa
    delay_m: Floats = (dry_m + wet_m) / np.sin(np.maximum(elevation_rad, _LOWEST_MAPPED_RAD))
    return delay_m
