"""Broadcast navigation records. Every time is GPS time, whatever the system, and every angle is in radians."""

from dataclasses import dataclass
from typing import TypeAlias

from gnss_integrity_nodes.gnss.time import GpsTime

Vector: TypeAlias = tuple[float, float, float]


@dataclass(frozen=True)
class KeplerEphemeris:
    """Orbit and clock of a GPS, QZSS, Galileo or BeiDou satellite, with the interface specifications' symbols."""

    satellite: str
    message: str  # as RINEX 4 names it: LNAV, INAV, FNAV, D1 or D2
    issue: int  # IODE, IODnav or AODE
    health: int  # the system's own bits, as RINEX has them; 0 is healthy
    accuracy_m: float  # URA or SISA; NaN when none is predicted
    toe: GpsTime
    toc: GpsTime
    af0_s: float
    af1_sps: float
    af2_sps2: float
    # GPS and QZSS: TGD and 0. Galileo: BGD E5a/E1 and E5b/E1. BeiDou: TGD1 and TGD2.
    group_delays_s: tuple[float, float]
    sqrt_a_sqrtm: float
    eccentricity: float
    i0_rad: float
    idot_radps: float
    omega0_rad: float
    omega_dot_radps: float
    omega_rad: float
    m0_rad: float
    delta_n_radps: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float


@dataclass(frozen=True)
class GlonassEphemeris:
    """State vector and clock of a GLONASS satellite, in PZ-90."""

    satellite: str
    channel: int
    health: int  # 0 is healthy
    toe: GpsTime
    clock_bias_s: float  # -TauN, as RINEX has it
    clock_drift_sps: float  # GammaN
    position_ecef_m: Vector
    velocity_ecef_mps: Vector
    acceleration_ecef_mps2: Vector  # from the Sun and the Moon


@dataclass(frozen=True)
class Klobuchar:
    """Broadcast ionosphere terms, in the specification's seconds and semicircles."""

    system: str  # G, J or C
    alpha: tuple[float, float, float, float]
    beta: tuple[float, float, float, float]
    time: GpsTime | None = None  # of the broadcast, where the source gives it


Ephemeris: TypeAlias = KeplerEphemeris | GlonassEphemeris
NavigationRecord: TypeAlias = KeplerEphemeris | GlonassEphemeris | Klobuchar
