"""Builds navigation records from the specifications' symbols, whichever protocol carried them."""

import math
from collections.abc import Mapping

from gnss_integrity_nodes.formats.receivers.tracking import GLONASS_CHANNELS
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime

GALILEO_FIRST_GPS_WEEK = 1024
MOSCOW_AHEAD_OF_UTC_S = 10_800
SECONDS_PER_DAY = 86_400
KLOBUCHAR_FIELDS = "a0:s8:-30 a1:s8:-27 a2:s8:-24 a3:s8:-24 b0:s8:11 b1:s8:14 b2:s8:16 b3:s8:16"

_DEFAULT_ERA_WEEK = 1930 + 512  # the middle of 2017 to 2036


def full_week(week: int, near: GpsTime | None) -> int:
    """The GPS week of a 10-bit week number: the one closest to a known time, or else the one in 2017 to 2036."""
    middle = _DEFAULT_ERA_WEEK if near is None else near.week
    return middle + (week - middle + 512) % 1024 - 512


def beidou_time(week: float, tow_s: float) -> GpsTime:
    return GpsTime(int(week) + BEIDOU_FIRST_GPS_WEEK, 0.0) + (tow_s + BEIDOU_BEHIND_GPS_S)


def beidou_message(satellite: str) -> str:
    """Geostationary satellites send D2."""
    return "D1" if "C06" <= satellite <= "C58" else "D2"


def glonass_time(moscow_time_of_day_s: float, near: GpsTime) -> GpsTime:
    """The instant with that time of day that lies closest to a known time."""
    ahead_s = moscow_time_of_day_s - MOSCOW_AHEAD_OF_UTC_S + near.leap_seconds()
    days = round((near.tow_s - ahead_s) / SECONDS_PER_DAY)
    return GpsTime(near.week, 0.0) + (days * SECONDS_PER_DAY + ahead_s)


def ura_m(index: float) -> float:
    """The nominal accuracy of GPS, QZSS and BeiDou."""
    if index >= 15:
        return math.nan
    return round(math.pow(2, 1 + index / 2 if index <= 6 else index - 2), 1)


def sisa_m(index: float) -> float:
    """Galileo's accuracy, whose step doubles in each of four ranges."""
    for first, start_m, step_m in ((126, math.nan, 0.0), (100, 2.0, 0.16), (75, 1.0, 0.04), (50, 0.5, 0.02)):
        if index >= first:
            return math.nan if math.isnan(start_m) else round(start_m + (index - first) * step_m, 2)
    return index / 100


def galileo_health(values: Mapping[str, float], message: str) -> int:
    """RINEX's bits, for the signals that the message reports on."""
    shifts = {"e1b": 0, "e5b": 6} if message == "INAV" else {"e5a": 3}
    return sum((int(values[f"{band}_hs"]) << 1 | int(values[f"{band}_dvs"])) << at for band, at in shifts.items())


def kepler(
    satellite: str,
    message: str,
    values: Mapping[str, float],
    *,
    toe: GpsTime,
    health: float,
    accuracy_m: float,
    angle_unit_rad: float = math.pi,
) -> KeplerEphemeris:
    """`values` has `toc` in the system's own seconds of week, and angles in semicircles unless told otherwise."""
    if not (all(map(math.isfinite, values.values())) and 4500 < values["sqrt_a"] < 7000 and 0 <= values["e"] < 0.5):
        raise ValueError(f"the ephemeris of {satellite} is not an orbit of a navigation satellite")
    return KeplerEphemeris(
        satellite=satellite,
        message=message,
        issue=int(values["issue"]),
        health=int(health),
        accuracy_m=accuracy_m,
        toe=toe,
        toc=toe.nearest(values["toc"] + (BEIDOU_BEHIND_GPS_S if satellite[0] == "C" else 0)),
        af0_s=values["af0"],
        af1_sps=values["af1"],
        af2_sps2=values["af2"],
        group_delays_s=(values["tgd1"], values.get("tgd2", 0.0)),
        sqrt_a_sqrtm=values["sqrt_a"],
        eccentricity=values["e"],
        i0_rad=values["i0"] * angle_unit_rad,
        idot_radps=values["idot"] * angle_unit_rad,
        omega0_rad=values["omega0"] * angle_unit_rad,
        omega_dot_radps=values["omega_dot"] * angle_unit_rad,
        omega_rad=values["omega"] * angle_unit_rad,
        m0_rad=values["m0"] * angle_unit_rad,
        delta_n_radps=values["delta_n"] * angle_unit_rad,
        cuc_rad=values["cuc"],
        cus_rad=values["cus"],
        crc_m=values["crc"],
        crs_m=values["crs"],
        cic_rad=values["cic"],
        cis_rad=values["cis"],
    )


def glonass(
    satellite: str, values: Mapping[str, float], *, channel: int, toe: GpsTime, healthy: bool, unit_m: float = 1000.0
) -> GlonassEphemeris:
    """`values` has the state vector in kilometres unless told otherwise."""
    position_m, velocity_mps, acceleration_mps2 = (
        (values[f"{rate}x"] * unit_m, values[f"{rate}y"] * unit_m, values[f"{rate}z"] * unit_m)
        for rate in ("", "v", "a")
    )
    if not (all(map(math.isfinite, values.values())) and 25.0e6 < math.hypot(*position_m) < 26.0e6):
        raise ValueError(f"the ephemeris of {satellite} is not a GLONASS orbit")
    if channel not in GLONASS_CHANNELS:
        raise ValueError(f"the ephemeris of {satellite} has frequency channel {channel}")
    return GlonassEphemeris(
        satellite,
        channel,
        int(not healthy),
        toe,
        -values["tau"],
        values["gamma"],
        position_m,
        velocity_mps,
        acceleration_mps2,
    )


def klobuchar(system: str, values: Mapping[str, float], time: GpsTime | None) -> list[Klobuchar]:
    """Nothing for terms that are all zero, as a receiver has them before it has heard any."""
    alpha = values["a0"], values["a1"], values["a2"], values["a3"]
    beta = values["b0"], values["b1"], values["b2"], values["b3"]
    if not all(map(math.isfinite, alpha + beta)):
        raise ValueError("the ionosphere terms are not numbers")
    return [Klobuchar(system, alpha, beta, time)] if any(alpha + beta) else []
