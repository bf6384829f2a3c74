"""All that happens to a signal above the rooftops. Receivers that share a `Space` see the same errors."""

import copy
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.gnss.atmosphere import klobuchar_delay_m, saastamoinen_delay_m
from gnss_integrity_nodes.gnss.constants import EARTH_ROTATION_RADPS, SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef, rotation_enu_ecef, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.orbits import satellite_states
from gnss_integrity_nodes.gnss.signals import carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.simulation.constellation import ISSUE_INTERVAL_S, ephemeris_issues
from gnss_integrity_nodes.simulation.random_field import RandomField
from gnss_integrity_nodes.simulation.settings import Errors
from gnss_integrity_nodes.simulation.trajectory import Motion

SIGNALS = {"G": ("1C", "2L"), "C": ("2I", "6I"), "E": ("1C", "7Q"), "R": ("1C", "2C"), "J": ("1C", "2L")}
IONOSPHERE = Klobuchar("G", (1.2e-8, 1.5e-8, -6.0e-8, -6.0e-8), (9.8e4, 6.6e4, -1.3e5, -3.3e5))
HORIZON_RAD = np.radians(5.0)
SPAN_S = 60.0  # orbits are interpolated over this, to half a millimetre

_ERROR_TIME_S = 1800.0
_SAME_AIR_M = 2000.0  # the atmosphere's errors are shared within this distance, and part in proportion beyond it
_PARTING_TIME_S = 600.0
_PARTING_CHANNEL = 256  # beyond those of the shared errors
_SHELL_RATIO = 6371 / (6371 + 350)


@dataclass(frozen=True)
class Rays:
    """Direct paths: a row for each time, and a column for each satellite that is up."""

    satellite: Ints  # indices into the space's satellites
    direction_enu: Floats
    range_m: Floats  # with the satellite's clock and the troposphere
    range_rate_mps: Floats
    ionosphere_m: Floats  # at L1
    ionosphere_rate_mps: Floats


class Space:
    """Times are seconds from `first_hour`."""

    def __init__(self, systems: str, first_hour: GpsTime, errors: Errors, random: np.random.Generator) -> None:
        self._first_hour, self._errors = first_hour, errors
        self._parted_km = 0.0
        self._upload, self._orbit, self._ionosphere, self._troposphere = (RandomField(random) for _ in range(4))
        self._coming_issues = ephemeris_issues(systems, first_hour, random)
        self._issues = [next(self._coming_issues)]
        ephemerides = self._issues[0]
        self.satellites = np.array([ephemeris.satellite for ephemeris in ephemerides])
        self.glonass_channels = {e.satellite: e.channel for e in ephemerides if isinstance(e, GlonassEphemeris)}
        # These have a column for each of a satellite's two signals.
        self.signals = np.array([SIGNALS[name[0]] for name in self.satellites])
        self.frequency_hz = np.array(
            [
                [carrier_frequency_hz(name[0], signal[0], self.glonass_channels.get(name)) for signal in signals]
                for name, signals in zip(self.satellites.tolist(), self.signals.tolist(), strict=True)
            ]
        )
        self.group_delay_m = SPEED_OF_LIGHT_MPS * np.array(list(map(_group_delays_s, ephemerides, self.frequency_hz)))
        self._sigma_m = errors.satellite_error_m * np.where(np.char.startswith(self.satellites, "R"), 3.0, 1.0)

    def seen_from_afar(self, distance_m: float) -> "Space":
        """For a base. A difference with the rover's measurements leaves some of the atmosphere."""
        space = copy.copy(self)
        space._parted_km = max(distance_m - _SAME_AIR_M, 0.0) / 1000
        return space

    def broadcast(self, time_s: float) -> list[Ephemeris]:
        """The ephemerides on the air. Each has a clock error of its own, so ranges step when they change."""
        records: list[Ephemeris] = []
        for index, ephemeris in enumerate(self._true_ephemerides(time_s)):
            draw = self._upload.stepped((ephemeris.toe - self._first_hour) / ISSUE_INTERVAL_S, index)
            error_s = float(0.5 * self._sigma_m[index] * draw / SPEED_OF_LIGHT_MPS)
            if isinstance(ephemeris, GlonassEphemeris):
                records.append(replace(ephemeris, clock_bias_s=ephemeris.clock_bias_s + error_s))
            else:
                records.append(replace(ephemeris, af0_s=ephemeris.af0_s + error_s))
        return records

    def rays(self, start_s: float, times_s: Floats, motion: Motion, ends_ecef_m: Floats) -> Rays:
        """For reception within the span from `start_s`, at whose two ends the antenna is at `ends_ecef_m`."""
        ephemerides = self._true_ephemerides(start_s)
        ends = [
            satellite_states(ephemerides, self._first_hour + time_s, np.zeros(len(ephemerides)))
            for time_s in (start_s, start_s + SPAN_S)
        ]
        elevation_rad, ionosphere_m, troposphere_m = np.stack(
            [self._atmosphere(start_s + SPAN_S * end, ends_ecef_m[end], ends[end].position_ecef_m) for end in range(2)],
            axis=1,
        )
        up = np.flatnonzero(elevation_rad.max(0) > HORIZON_RAD)
        share = (times_s[:, None] - start_s) / SPAN_S
        orbit = [(end.position_ecef_m[up], end.velocity_ecef_mps[up]) for end in ends]
        direction, distance_m, rate_mps = _line_of_sight(orbit, share, motion)

        clock_m = SPEED_OF_LIGHT_MPS * np.array([end.clock_bias_s for end in ends])
        delay_m, ionosphere_m = (troposphere_m - clock_m)[:, up], ionosphere_m[:, up]
        delay_change_m, ionosphere_change_m = delay_m[1] - delay_m[0], ionosphere_m[1] - ionosphere_m[0]
        orbit_error, orbit_slope = self._orbit.smooth(times_s[:, None] / _ERROR_TIME_S, up)
        return Rays(
            satellite=up,
            direction_enu=direction @ rotation_enu_ecef_at(ends_ecef_m[0]).T,
            range_m=distance_m + delay_m[0] + share * delay_change_m + self._sigma_m[up] * orbit_error,
            range_rate_mps=rate_mps + delay_change_m / SPAN_S + self._sigma_m[up] * orbit_slope / _ERROR_TIME_S,
            ionosphere_m=ionosphere_m[0] + share * ionosphere_change_m,
            ionosphere_rate_mps=np.broadcast_to(ionosphere_change_m / SPAN_S, distance_m.shape),
        )

    def _true_ephemerides(self, time_s: float) -> list[Ephemeris]:
        issue = int(time_s // ISSUE_INTERVAL_S)
        while len(self._issues) <= issue:
            self._issues.append(next(self._coming_issues))
        return self._issues[issue]

    def _atmosphere(self, time_s: float, antenna_ecef_m: Floats, satellites_ecef_m: Floats) -> Floats:
        """Elevation, and the true delays: the models' own, wrong by a share that is partly common to the sky."""
        latitude_rad, longitude_rad, height_m = geodetic_from_ecef(antenna_ecef_m)
        east_m, north_m, up_m = rotation_enu_ecef(latitude_rad, longitude_rad) @ (satellites_ecef_m - antenna_ecef_m).T
        elevation_rad = np.arctan2(up_m, np.hypot(east_m, north_m))
        above_rad = np.maximum(elevation_rad, HORIZON_RAD / 2)
        ionosphere_m = klobuchar_delay_m(
            IONOSPHERE, self._first_hour + time_s, latitude_rad, longitude_rad, np.arctan2(east_m, north_m), above_rad
        )
        draws, _ = self._ionosphere.smooth(time_s / _ERROR_TIME_S, np.arange(len(up_m) + 1))
        ionosphere_m = ionosphere_m * np.exp(self._errors.ionosphere_error_share * (0.9 * draws[-1] + 0.4 * draws[:-1]))
        wet, _ = self._troposphere.smooth(time_s / (4 * _ERROR_TIME_S), 0)
        troposphere_m = saastamoinen_delay_m(latitude_rad, height_m, above_rad)
        troposphere_m = troposphere_m * (1 + self._errors.troposphere_error_share * wet)
        if self._parted_km:
            draws, _ = self._ionosphere.smooth(time_s / _PARTING_TIME_S, _PARTING_CHANNEL + np.arange(len(up_m) + 1))
            parted_m_per_mmpkm = draws * self._parted_km / 1000
            obliquity = 1 / np.sqrt(1 - (_SHELL_RATIO * np.cos(above_rad)) ** 2)
            ionosphere_m += self._errors.ionosphere_mmpkm * parted_m_per_mmpkm[:-1] * obliquity
            troposphere_m += self._errors.wet_delay_mmpkm * parted_m_per_mmpkm[-1] / np.sin(above_rad)
        return np.array([elevation_rad, ionosphere_m, troposphere_m])


def _group_delays_s(ephemeris: Ephemeris, frequency_hz: Floats) -> tuple[float, float]:
    if isinstance(ephemeris, GlonassEphemeris):
        return 0.0, 0.0
    if ephemeris.satellite[0] == "C":
        return ephemeris.group_delays_s[0], 0.0  # the clock is that of B3I
    delay_s = ephemeris.group_delays_s[ephemeris.satellite[0] == "E"]
    return delay_s, delay_s * float(frequency_hz[0] / frequency_hz[1]) ** 2


def _line_of_sight(orbit: list[tuple[Floats, Floats]], share: Floats, motion: Motion) -> tuple[Floats, Floats, Floats]:
    """Direction, length and rate of the path, with the time of flight and the Earth's turn during it."""
    (first_m, first_mps), (last_m, last_mps) = orbit
    square_m = 3 * (last_m - first_m) - SPAN_S * (2 * first_mps + last_mps)
    cube_m = 2 * (first_m - last_m) + SPAN_S * (first_mps + last_mps)
    flight_s = np.full((len(share), len(first_m)), 0.08)
    for _ in range(3):
        sent = (share - flight_s / SPAN_S)[..., None]
        satellite_m = _turned(first_m + sent * (SPAN_S * first_mps + sent * (square_m + sent * cube_m)), flight_s)
        path_m = satellite_m - motion.position_ecef_m[:, None]
        distance_m = np.sqrt(np.einsum("tsk,tsk->ts", path_m, path_m))
        flight_s = distance_m / SPEED_OF_LIGHT_MPS
    direction = path_m / distance_m[..., None]
    satellite_mps = _turned(first_mps + sent * (2 * square_m + 3 * sent * cube_m) / SPAN_S, flight_s)
    receding_mps = np.einsum("tsk,tsk->ts", direction, satellite_mps)
    spin_mps = EARTH_ROTATION_RADPS * (
        direction[..., 1] * satellite_m[..., 0] - direction[..., 0] * satellite_m[..., 1]
    )
    rate_mps = receding_mps - np.einsum("tsk,tk->ts", direction, motion.velocity_ecef_mps)
    return direction, distance_m, rate_mps / (1 + (receding_mps + spin_mps) / SPEED_OF_LIGHT_MPS)


def _turned(vectors: Floats, flight_s: Floats) -> Floats:
    angle_rad = EARTH_ROTATION_RADPS * flight_s
    cosine, x, y = 1 - angle_rad**2 / 2, vectors[..., 0], vectors[..., 1]
    return np.stack([cosine * x + angle_rad * y, cosine * y - angle_rad * x, vectors[..., 2]], -1)
