"""Nominal constellations of the five systems, as ephemerides that continue each other exactly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.constants import EARTH_ROTATION_RADPS
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Vector
from gnss_integrity_nodes.gnss.orbits import satellite_states
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, GpsTime

ISSUE_INTERVAL_S = 1800  # of GLONASS; the others change at every second issue

_GM_M3PS2 = {"G": 3.986005e14, "J": 3.986005e14, "E": 3.986004418e14, "C": 3.986004418e14, "R": 3.986004418e14}
_BEIDOU_EARTH_ROTATION_RADPS = 7.292115e-5
_GEOSYNCHRONOUS_M = 42_164_170.0
_GLONASS_CHANNELS = (1, -4, 5, 6) * 2 + (-2, -7, 0, -1) * 2 + (4, -3, 3, 2) * 2  # opposite satellites share one


@dataclass(frozen=True)
class _Orbit:
    satellite: str
    semi_major_axis_m: float
    inclination_deg: float
    node_longitude_rad: float  # at the constellation's reference time, as is the next
    mean_anomaly_rad: float
    eccentricity: float = 0.0
    perigee_rad: float = 0.0


def ephemeris_issues(systems: str, first_hour: GpsTime, random: np.random.Generator) -> Iterator[list[Ephemeris]]:
    """The error-free ephemerides of all satellites, for each half hour from a whole hour on."""
    orbits = [orbit for orbit in _orbits(random) if orbit.satellite[0] in systems]
    clocks = random.normal(0, [2e-4, 5e-12, 4e-9], (len(orbits), 3)).tolist()  # bias, drift and group delay
    glonass = [
        _glonass(orbit, clock, first_hour + (ISSUE_INTERVAL_S / 2 + first_hour.leap_seconds()))
        for orbit, clock in zip(orbits, clocks, strict=True)
        if orbit.satellite[0] == "R"
    ]
    hour = first_hour
    while True:
        kepler = [
            _kepler(orbit, clock, first_hour, hour)
            for orbit, clock in zip(orbits, clocks, strict=True)
            if orbit.satellite[0] != "R"
        ]
        for _ in range(2):
            yield [*kepler, *glonass]
            glonass = _next_glonass(glonass)
        hour += 2 * ISSUE_INTERVAL_S


def _orbits(random: np.random.Generator) -> Iterator[_Orbit]:
    for system, first, planes, slots, axis_m, inclination_deg in (
        ("G", 1, 6, 5, 26_559_700.0, 55.0),
        ("E", 1, 3, 8, 29_599_800.0, 56.0),
        ("C", 19, 3, 8, 27_906_100.0, 55.0),
        ("R", 1, 3, 8, 25_508_000.0, 64.8),
    ):
        node_rad, phase_rad = random.uniform(0, math.tau, 2)
        for index in range(planes * slots):
            plane, slot = divmod(index, slots)
            latitude_argument_rad = phase_rad + math.tau * (slot + plane / planes) / slots + random.normal(0, 0.05)
            eccentricity, perigee_rad = random.uniform(0, [0.015 if system == "G" else 0.001, math.tau]).tolist()
            yield _Orbit(
                f"{system}{first + index:02d}",
                axis_m,
                inclination_deg,
                node_rad + math.tau * plane / planes,
                latitude_argument_rad - (0 if system == "R" else perigee_rad),
                eccentricity,
                perigee_rad,
            )
    for number, longitude_deg in enumerate((140.0, 80.0, 110.5), 1):
        # BeiDou describes these in a frame that is tilted by 5 degrees.
        yield _Orbit(f"C{number:02d}", _GEOSYNCHRONOUS_M, 5.0, math.pi, math.radians(longitude_deg) - math.pi)
    for system, first, longitude_deg, inclination_deg, eccentricity in (
        ("C", 6, 118.0, 55.0, 0.003),
        ("J", 2, 139.0, 41.0, 0.075),
    ):
        perigee_rad, phase_rad = -math.pi / 2, random.uniform(0, math.tau)
        for index in range(3):
            anomaly_rad = phase_rad + math.tau * index / 3
            node_rad = math.radians(longitude_deg) - anomaly_rad - perigee_rad
            name = f"{system}{first + index:02d}"
            yield _Orbit(name, _GEOSYNCHRONOUS_M, inclination_deg, node_rad, anomaly_rad, eccentricity, perigee_rad)


def _kepler(orbit: _Orbit, clock: list[float], reference: GpsTime, hour: GpsTime) -> KeplerEphemeris:
    system = orbit.satellite[0]
    geostationary = system == "C" and orbit.satellite <= "C05"
    behind_s = BEIDOU_BEHIND_GPS_S if system == "C" else 0
    earth_radps = _BEIDOU_EARTH_ROTATION_RADPS if system == "C" else EARTH_ROTATION_RADPS
    toe, elapsed_s = hour + behind_s, hour - reference
    node_rate_radps = 0.0 if geostationary else -6e-9
    anomaly_rad = orbit.mean_anomaly_rad + math.sqrt(_GM_M3PS2[system] / orbit.semi_major_axis_m**3) * elapsed_s
    node_rad = orbit.node_longitude_rad + earth_radps * hour.tow_s
    if geostationary:  # the tilted frame is tied to the Earth anew at each reference time
        anomaly_rad -= earth_radps * elapsed_s
    else:
        node_rad += (node_rate_radps - earth_radps) * elapsed_s
    bias_s, drift_sps, group_delay_s = clock
    return KeplerEphemeris(
        satellite=orbit.satellite,
        message="D2" if geostationary else {"E": "INAV", "C": "D1"}.get(system, "LNAV"),
        issue=round(elapsed_s / 3600) % 31 + 1,
        health=0,
        accuracy_m=3.12 if system == "E" else 2.0,
        toe=toe,
        toc=toe,
        af0_s=bias_s + drift_sps * elapsed_s,
        af1_sps=drift_sps,
        af2_sps2=0.0,
        group_delays_s=(group_delay_s, group_delay_s if system in "EC" else 0.0),
        sqrt_a_sqrtm=math.sqrt(orbit.semi_major_axis_m),
        eccentricity=orbit.eccentricity,
        i0_rad=math.radians(orbit.inclination_deg),
        idot_radps=0.0,
        omega0_rad=math.remainder(node_rad, math.tau),
        omega_dot_radps=node_rate_radps,
        omega_rad=math.remainder(orbit.perigee_rad, math.tau),
        m0_rad=math.remainder(anomaly_rad, math.tau),
        delta_n_radps=0.0,
        cuc_rad=0.0,
        cus_rad=0.0,
        crc_m=0.0,
        crs_m=0.0,
        cic_rad=0.0,
        cis_rad=0.0,
    )


def _glonass(orbit: _Orbit, clock: list[float], toe: GpsTime) -> GlonassEphemeris:
    node_rad, inclination_rad = orbit.node_longitude_rad, math.radians(orbit.inclination_deg)
    to_node = np.array([math.cos(node_rad), math.sin(node_rad), 0.0])
    to_apex = math.cos(inclination_rad) * np.cross([0, 0, 1], to_node) + [0, 0, math.sin(inclination_rad)]
    cosine, sine = math.cos(orbit.mean_anomaly_rad), math.sin(orbit.mean_anomaly_rad)
    position_m = orbit.semi_major_axis_m * (cosine * to_node + sine * to_apex)
    inertial_mps = math.sqrt(_GM_M3PS2["R"] / orbit.semi_major_axis_m) * (cosine * to_apex - sine * to_node)
    return GlonassEphemeris(
        satellite=orbit.satellite,
        channel=_GLONASS_CHANNELS[int(orbit.satellite[1:]) - 1],
        health=0,
        toe=toe,
        clock_bias_s=clock[0],
        clock_drift_sps=clock[1],
        position_ecef_m=_vector(position_m),
        velocity_ecef_mps=_vector(inertial_mps - np.cross([0, 0, EARTH_ROTATION_RADPS], position_m)),
        acceleration_ecef_mps2=(0.0, 0.0, 0.0),
    )


def _next_glonass(ephemerides: list[GlonassEphemeris]) -> list[GlonassEphemeris]:
    if not ephemerides:
        return []
    toe = ephemerides[0].toe + ISSUE_INTERVAL_S
    states = satellite_states(ephemerides, toe, np.zeros(len(ephemerides)))
    return [
        replace(
            ephemeris,
            toe=toe,
            clock_bias_s=float(states.clock_bias_s[row]),
            position_ecef_m=_vector(states.position_ecef_m[row]),
            velocity_ecef_mps=_vector(states.velocity_ecef_mps[row]),
        )
        for row, ephemeris in enumerate(ephemerides)
    ]


def _vector(values: Floats) -> Vector:
    x, y, z = values.tolist()
    return x, y, z
