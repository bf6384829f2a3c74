"""From what the receiver measured to ranges free of the satellite's clock, group delay and the atmosphere."""

import math
from functools import lru_cache

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints, unknown
from gnss_integrity_nodes.gnss.atmosphere import klobuchar_delay_m, saastamoinen_delay_m
from gnss_integrity_nodes.gnss.broadcast import group_delay_s, is_healthy
from gnss_integrity_nodes.gnss.constants import EARTH_ROTATION_RADPS, SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef, rotation_enu_ecef
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.orbits import Orbit, orbit_states
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.signals import L1_HZ, carrier_frequency_hz

# From the nearest orbit to the farthest, with some 30 ms of receiver clock on either side.
_PSEUDORANGE_LIMITS_M = (1e7, 5.5e7)
_TRAVEL_LIMITS_S = (0.06, 0.15)
_GLONASS_BAND_WIDTH_HZ = 1.2e7


def correct_ranges(epoch: ObservationEpoch, navigation: Navigation, receiver_ecef_m: Floats | None) -> RangeEpoch:
    """The rows that have a plausible pseudorange and a healthy orbit, at any elevation.

    Without the receiver's position no atmosphere is removed, and the pseudorange stands in for the travel time.
    """
    shortest_m, longest_m = _PSEUDORANGE_LIMITS_M
    rows: Ints = np.flatnonzero((epoch.pseudorange_m > shortest_m) & (epoch.pseudorange_m < longest_m))
    if epoch.satellite_position_ecef_m is not None:
        return _already_corrected(epoch, rows, epoch.satellite_position_ecef_m)

    rows, orbits, terms = _usable_signals(epoch, rows, navigation)
    frequency_hz, group_delay_m, rough_clock_s, toe_tow_s = terms.T
    wavelength_m = SPEED_OF_LIGHT_MPS / frequency_hz
    pseudorange_m = epoch.pseudorange_m[rows]
    travel_s = pseudorange_m / SPEED_OF_LIGHT_MPS + rough_clock_s
    states = orbit_states(orbits, epoch.time, -travel_s)

    if receiver_ecef_m is not None:
        travel_s = np.sqrt(((states.position_ecef_m - receiver_ecef_m) ** 2).sum(axis=1)) / SPEED_OF_LIGHT_MPS
    turn_rad = EARTH_ROTATION_RADPS * np.clip(travel_s, *_TRAVEL_LIMITS_S)
    position_m, velocity_mps = _in_turned_frame(np.array([states.position_ecef_m, states.velocity_ecef_mps]), turn_rad)

    ionosphere_m: Floats = np.zeros(len(rows))
    troposphere_m: Floats = np.zeros(len(rows))
    if receiver_ecef_m is not None:
        latitude_rad, longitude_rad, height_m = geodetic_from_ecef(receiver_ecef_m)
        east, north, up = rotation_enu_ecef(latitude_rad, longitude_rad) @ (position_m - receiver_ecef_m).T
        azimuth_rad, elevation_rad = np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))
        ionosphere_m = (L1_HZ / frequency_hz) ** 2 * klobuchar_delay_m(
            navigation.klobuchar(epoch.time), epoch.time, latitude_rad, longitude_rad, azimuth_rad, elevation_rad
        )
        troposphere_m = saastamoinen_delay_m(latitude_rad, height_m, elevation_rad)

    common_m = SPEED_OF_LIGHT_MPS * states.clock_bias_s - troposphere_m
    return _ranges(
        epoch,
        rows,
        wavelength_m,
        pseudorange_m=pseudorange_m + common_m - group_delay_m - ionosphere_m,
        carrier_m=epoch.carrier_cycles[rows] * wavelength_m + common_m + ionosphere_m,
        range_rate_mps=SPEED_OF_LIGHT_MPS * states.clock_drift_sps - epoch.doppler_hz[rows] * wavelength_m,
        satellite_position_ecef_m=position_m,
        satellite_velocity_ecef_mps=velocity_mps,
        ionosphere_m=ionosphere_m,
        troposphere_m=troposphere_m,
        ephemeris_tow_s=toe_tow_s,
    )


def _usable_signals(epoch: ObservationEpoch, rows: Ints, navigation: Navigation) -> tuple[Ints, list[Orbit], Floats]:
    """The rows that can be corrected, with the orbit and the `_signal_terms` of each."""
    kept_rows, kept_orbits, kept_terms = [], [], []
    orbits = navigation.orbits(epoch.satellite[rows].tolist(), epoch.time)
    signals, frequencies_hz = epoch.signal[rows].tolist(), epoch.frequency_hz[rows].tolist()
    for row, orbit, signal, frequency_hz in zip(rows.tolist(), orbits, signals, frequencies_hz, strict=True):
        terms = orbit and _signal_terms(orbit, signal, frequency_hz if frequency_hz > 0 else None)
        if orbit and terms:
            kept_rows.append(row)
            kept_orbits.append(orbit)
            kept_terms.append(terms)
    return np.array(kept_rows, int), kept_orbits, np.array(kept_terms).reshape(-1, 4)


@lru_cache(maxsize=1024)
def _signal_terms(orbit: Orbit, signal: str, frequency_hz: float | None) -> tuple[float, float, float, float] | None:
    """Frequency, group delay in metres, clock bias at the reference time, and that time; None if it is unusable."""
    ephemeris, band = orbit.ephemeris, signal[:1]
    if isinstance(ephemeris, GlonassEphemeris):
        channel, clock_s = ephemeris.channel, ephemeris.clock_bias_s
    else:
        channel, clock_s = None, ephemeris.af0_s
    nominal_hz = carrier_frequency_hz(ephemeris.satellite[0], band, channel)
    if math.isnan(nominal_hz) or not is_healthy(ephemeris, signal):
        return None
    # For GLONASS the receiver knows best which channel it tracks: some navigation files have zeros there.
    if channel is None or frequency_hz is None or abs(frequency_hz - nominal_hz) > _GLONASS_BAND_WIDTH_HZ:
        frequency_hz = nominal_hz
    return frequency_hz, SPEED_OF_LIGHT_MPS * group_delay_s(ephemeris, signal), clock_s, ephemeris.toe.tow_s


def _in_turned_frame(vectors: Floats, turn_rad: Floats) -> Floats:
    """ECEF vectors, in the frame of a moment when the Earth has turned further by each one's angle."""
    sin, cos, x, y = np.sin(turn_rad), np.cos(turn_rad), vectors[..., 0], vectors[..., 1]
    turned = vectors.copy()
    turned[..., 0], turned[..., 1] = cos * x + sin * y, cos * y - sin * x
    return turned


def _already_corrected(epoch: ObservationEpoch, rows: Ints, positions_m: Floats) -> RangeEpoch:
    radii_m = np.linalg.norm(positions_m[rows], axis=1)
    rows = rows[(radii_m > 2e7) & (radii_m < 5e7)]
    wavelength_m = SPEED_OF_LIGHT_MPS / np.where(epoch.frequency_hz[rows] > 0, epoch.frequency_hz[rows], L1_HZ)
    velocities_mps = epoch.satellite_velocity_ecef_mps
    velocity_mps = unknown(len(rows), 3) if velocities_mps is None else velocities_mps[rows]
    return _ranges(
        epoch,
        rows,
        wavelength_m,
        pseudorange_m=epoch.pseudorange_m[rows],
        carrier_m=epoch.carrier_cycles[rows] * wavelength_m,
        range_rate_mps=np.where(np.isfinite(velocity_mps).all(axis=1), -epoch.doppler_hz[rows] * wavelength_m, np.nan),
        satellite_position_ecef_m=positions_m[rows],
        satellite_velocity_ecef_mps=velocity_mps,
        ionosphere_m=np.zeros(len(rows)),
        troposphere_m=np.zeros(len(rows)),
        ephemeris_tow_s=np.zeros(len(rows)),  # not NaN, which would read as a change at every epoch
    )


def _ranges(epoch: ObservationEpoch, rows: Ints, wavelength_m: Floats, **corrected: Floats) -> RangeEpoch:
    return RangeEpoch(
        time=epoch.time,
        satellite=epoch.satellite[rows],
        signal=epoch.signal[rows],
        wavelength_m=wavelength_m,
        cn0_dbhz=epoch.cn0_dbhz[rows],
        lock_time_s=epoch.lock_time_s[rows],
        loss_of_lock=epoch.loss_of_lock[rows],
        half_cycle_unresolved=epoch.half_cycle_unresolved[rows],
        carrier_sigma_m=epoch.carrier_sigma_cycles[rows] * wavelength_m,
        **corrected,
    )
