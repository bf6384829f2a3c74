"""The ephemeris messages 1019, 1020, 1042, 1044, 1045 and 1046, from pyrtcm's scaled fields."""

from collections.abc import Mapping
from typing import Any

from gnss_integrity_nodes.formats.receivers.navigation_bits import records
from gnss_integrity_nodes.formats.receivers.tracking import checked_time, satellite_name
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris
from gnss_integrity_nodes.gnss.time import GpsTime


def _fields(first: int, names: str, **others: int) -> dict[str, str]:
    """Names for a run of data field numbers, and for some more."""
    numbers = {name: number for number, name in enumerate(names.split(), first) if name != "_"} | others
    return {name: f"DF{number:03d}" for name, number in numbers.items()}


_ORBIT = "crs delta_n m0 cuc e cus sqrt_a toe cic omega0 cis i0 crc omega omega_dot"
_GALILEO = f"week issue sisa idot toc af2 af1 af0 {_ORBIT} tgd1"
KEPLER_MESSAGES = {
    1019: ("G", _fields(76, f"week ura _ idot _ toc af2 af1 af0 iodc {_ORBIT} tgd1 health", number=9, issue=71)),
    1044: ("J", _fields(429, f"number toc af2 af1 af0 issue {_ORBIT} idot _ week ura health tgd1 iodc")),
    1042: ("C", _fields(488, f"number week ura idot issue toc af2 af1 af0 _ {_ORBIT} tgd1 tgd2 health")),
    1045: ("E", _fields(289, f"{_GALILEO} _ e5a_hs e5a_dvs", number=252)),
    1046: ("E", _fields(289, f"{_GALILEO} tgd2 _ _ e5b_hs e5b_dvs", number=252, sisa=286, e1b_hs=287, e1b_dvs=288)),
}
_GLONASS = _fields(
    108, "unhealthy _ tb vx x ax vy y ay vz z az _ gamma _ malfunction tau", number=38, slot=40, day=129, cycle=134
)
_DAYS_PER_CYCLE = 1461


def kepler(number: int, fields: Mapping[str, Any], near: GpsTime | None) -> KeplerEphemeris:
    system, names = KEPLER_MESSAGES[number]
    values = {name: fields[field] for name, field in names.items()}
    satellite = satellite_name(system, values["number"])
    checked_time(values["week"], values["toe"])
    if system == "E":
        message = "FNAV" if number == 1045 else "INAV"
        toe = GpsTime(values["week"] + records.GALILEO_FIRST_GPS_WEEK, 0.0) + values["toe"]
        health, accuracy_m = records.galileo_health(values, message), records.sisa_m(values["sisa"])
    else:
        health, accuracy_m = values["health"], records.ura_m(values["ura"])
        if system == "C":
            message, toe = records.beidou_message(satellite), records.beidou_time(values["week"], values["toe"])
            values["tgd1"] *= 1e-9
            values["tgd2"] *= 1e-9
        else:
            if values["issue"] != values["iodc"] & 0xFF:
                raise ValueError(f"the orbit and the clock of {satellite} are of different issues")
            message, toe = "LNAV", GpsTime(records.full_week(values["week"], near), 0.0) + values["toe"]
    return records.kepler(satellite, message, values, toe=toe, health=health, accuracy_m=accuracy_m)


def glonass(fields: Mapping[str, Any], near: GpsTime | None) -> GlonassEphemeris | None:
    """None while neither the message nor the stream gives the date."""
    values = {name: fields[field] for name, field in _GLONASS.items()}
    values["gamma"] *= 2**-40
    values["tau"] *= 2**-30
    time_of_day_s = values["tb"] * 900
    # The day within the four-year cycle keeps an old ephemeris from passing for today's.
    cycle = values["cycle"] if fields["DF131"] else 0
    if values["day"] and (cycle or near is not None):
        day = GpsTime.from_calendar(1996, 1, 1) + ((values["day"] - 1) * records.SECONDS_PER_DAY)
        cycle_s = _DAYS_PER_CYCLE * records.SECONDS_PER_DAY
        cycles = cycle - 1 if near is None else round((near - day) / cycle_s)
        near = day + (cycles * cycle_s + time_of_day_s - records.MOSCOW_AHEAD_OF_UTC_S)
    if near is None:
        return None
    satellite, toe = satellite_name("R", values["number"]), records.glonass_time(time_of_day_s, near)
    healthy = not (values["unhealthy"] or values["malfunction"])
    return records.glonass(satellite, values, channel=values["slot"] - 7, toe=toe, healthy=healthy)
