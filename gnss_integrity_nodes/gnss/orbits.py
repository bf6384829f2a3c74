"""Satellite positions and clocks from broadcast ephemerides.

The specifications' models are evaluated at nodes 20 s apart, counted from the ephemeris's reference time, and a cubic
through the four nearest nodes gives the state in between. That is within a millimetre of the model, costs the same for
every system, and does not depend on the order of queries.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Table
from gnss_integrity_nodes.gnss.constants import EARTH_ROTATION_RADPS, SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, SECONDS_PER_WEEK, GpsTime

_NODE_SPACING_S = 20.0
_CUBIC_FROM_NODES = np.linalg.inv(np.vander([-1.0, 0.0, 1.0, 2.0], increasing=True))

_GRAVITY_M3PS2 = {"G": 3.986005e14, "J": 3.986005e14, "E": 3.986004418e14, "C": 3.986004418e14, "R": 3.986004418e14}
_CGCS2000_ROTATION_RADPS = _PZ90_ROTATION_RADPS = 7.292115e-5
_PZ90_RADIUS_M = 6_378_136.0
_PZ90_J2 = 1.08262575e-3
_BEIDOU_GEO_TILT_RAD = math.radians(-5.0)

_Node = tuple[float, float, float, float]  # ECEF position and clock bias


@dataclass(frozen=True, eq=False)
class SatelliteStates(Table):
    """Each in the ECEF frame of its own instant. The clock includes relativity, and no group delay."""

    position_ecef_m: Floats
    velocity_ecef_mps: Floats
    clock_bias_s: Floats
    clock_drift_sps: Floats


def satellite_states(ephemerides: Sequence[Ephemeris], time: GpsTime, offsets_s: Floats) -> SatelliteStates:
    """The state that each ephemeris gives at `time` plus its offset."""
    return orbit_states([orbit_of(ephemeris) for ephemeris in ephemerides], time, offsets_s)


def orbit_states(orbits: Sequence["Orbit"], time: GpsTime, offsets_s: Floats) -> SatelliteStates:
    """`satellite_states`, for a caller that keeps the orbits from one epoch to the next."""
    week, tow_s = time.week, time.tow_s
    ages_s = np.array([(week - orbit.toe.week) * SECONDS_PER_WEEK + (tow_s - orbit.toe.tow_s) for orbit in orbits])
    nodes, remainders_s = np.divmod(ages_s + offsets_s, _NODE_SPACING_S)
    cubics = np.array([orbit.cubic(node) for orbit, node in zip(orbits, nodes.astype(int).tolist(), strict=True)])
    c0, c1, c2, c3 = cubics.reshape(-1, 4, 4).transpose(1, 0, 2)
    x = remainders_s[:, None] / _NODE_SPACING_S
    values = c0 + x * (c1 + x * (c2 + x * c3))
    rates = (c1 + x * (2 * c2 + 3 * x * c3)) / _NODE_SPACING_S
    return SatelliteStates(values[:, :3], rates[:, :3], values[:, 3], rates[:, 3])


class Orbit:
    """An ephemeris, with what was last computed from it."""

    def __init__(self, ephemeris: Ephemeris) -> None:
        self.ephemeris = ephemeris
        self.toe = ephemeris.toe
        self._nodes: dict[int, _Node] = {}
        self._cubics: dict[int, Floats] = {}
        self._glonass_states: dict[int, Sequence[float]] = {}

    def cubic(self, node: int) -> Floats:
        """Rows of coefficients for x, y, z and the clock, between that node and the next."""
        cubic = self._cubics.get(node)
        if cubic is None:
            nodes = {index: self._nodes.get(index) or self._evaluate(index) for index in range(node - 1, node + 3)}
            cubic = _CUBIC_FROM_NODES @ np.array(list(nodes.values()))
            self._nodes, self._cubics = nodes, {node: cubic}
        return cubic

    def _evaluate(self, node: int) -> _Node:
        ephemeris, age_s = self.ephemeris, node * _NODE_SPACING_S
        if isinstance(ephemeris, KeplerEphemeris):
            return _kepler(ephemeris, age_s)
        states, step = self._glonass_states, 1 if node > 0 else -1
        states[0] = (*ephemeris.position_ecef_m, *ephemeris.velocity_ecef_mps)
        if node not in states:
            for index in range(max(states) if node > 0 else min(states), node, step):
                states[index + step] = _runge_kutta(ephemeris, states[index], step * _NODE_SPACING_S)
        x, y, z = states[node][:3]
        return x, y, z, ephemeris.clock_bias_s + ephemeris.clock_drift_sps * age_s


@lru_cache(maxsize=256)
def orbit_of(ephemeris: Ephemeris) -> Orbit:
    return Orbit(ephemeris)


def _kepler(e: KeplerEphemeris, age_s: float) -> _Node:
    """IS-GPS-200 table 20-IV, which the other systems share but for constants and BeiDou's geostationary frame."""
    beidou = e.satellite[0] == "C"
    gravity = _GRAVITY_M3PS2[e.satellite[0]]
    rotation_radps = _CGCS2000_ROTATION_RADPS if beidou else EARTH_ROTATION_RADPS
    axis_m = e.sqrt_a_sqrtm**2

    anomaly = mean_anomaly = e.m0_rad + (math.sqrt(gravity / axis_m**3) + e.delta_n_radps) * age_s
    for _ in range(10):
        step = (anomaly - e.eccentricity * math.sin(anomaly) - mean_anomaly) / (1 - e.eccentricity * math.cos(anomaly))
        anomaly -= step
        if abs(step) < 1e-7:  # Newton's next step would be its square
            break
    sin_anomaly, cos_anomaly = math.sin(anomaly), math.cos(anomaly)
    latitude = math.atan2(math.sqrt(1 - e.eccentricity**2) * sin_anomaly, cos_anomaly - e.eccentricity) + e.omega_rad
    sin_twice, cos_twice = math.sin(2 * latitude), math.cos(2 * latitude)
    latitude += e.cus_rad * sin_twice + e.cuc_rad * cos_twice
    radius_m = axis_m * (1 - e.eccentricity * cos_anomaly) + e.crs_m * sin_twice + e.crc_m * cos_twice
    inclination = e.i0_rad + e.idot_radps * age_s + e.cis_rad * sin_twice + e.cic_rad * cos_twice

    toe_s = (e.toe.tow_s - BEIDOU_BEHIND_GPS_S) % SECONDS_PER_WEEK if beidou else e.toe.tow_s
    x, y = radius_m * math.cos(latitude), radius_m * math.sin(latitude)
    y, z = _turned(y, 0.0, inclination)
    x, y = _turned(x, y, e.omega0_rad + e.omega_dot_radps * age_s - rotation_radps * toe_s)
    if beidou and not "C06" <= e.satellite <= "C58":
        y, z = _turned(y, z, -_BEIDOU_GEO_TILT_RAD)
    x, y = _turned(x, y, -rotation_radps * age_s)

    clock_age_s = age_s + (e.toe - e.toc)
    relativity_s = -2 * math.sqrt(gravity * axis_m) * e.eccentricity * sin_anomaly / SPEED_OF_LIGHT_MPS**2
    return x, y, z, e.af0_s + (e.af1_sps + e.af2_sps2 * clock_age_s) * clock_age_s + relativity_s


def _turned(x: float, y: float, angle_rad: float) -> tuple[float, float]:
    sin, cos = math.sin(angle_rad), math.cos(angle_rad)
    return x * cos - y * sin, x * sin + y * cos


def _runge_kutta(ephemeris: GlonassEphemeris, state: Sequence[float], step_s: float) -> Sequence[float]:
    slopes = [_glonass_motion(ephemeris, state)]
    for part_s in (step_s / 2, step_s / 2, step_s):
        slopes.append(_glonass_motion(ephemeris, [s + part_s * k for s, k in zip(state, slopes[-1], strict=True)]))
    return [s + step_s / 6 * (k1 + 2 * k2 + 2 * k3 + k4) for s, k1, k2, k3, k4 in zip(state, *slopes, strict=True)]


def _glonass_motion(ephemeris: GlonassEphemeris, state: Sequence[float]) -> Sequence[float]:
    """The equations of motion in the rotating frame, from the GLONASS ICD's appendix 3."""
    x, y, z, vx, vy, vz = state
    ax, ay, az = ephemeris.acceleration_ecef_mps2
    radius_m2 = x * x + y * y + z * z
    central = _GRAVITY_M3PS2["R"] / radius_m2**1.5
    oblate = 1.5 * _PZ90_J2 * central * _PZ90_RADIUS_M**2 / radius_m2
    pull = -central - oblate * (1 - 5 * z * z / radius_m2)
    spin = _PZ90_ROTATION_RADPS
    ax += (pull + spin * spin) * x + 2 * spin * vy
    ay += (pull + spin * spin) * y - 2 * spin * vx
    return vx, vy, vz, ax, ay, az + (pull - 2 * oblate) * z
