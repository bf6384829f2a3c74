"""Ephemerides and ionosphere terms from NovAtel's logs."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial

from gnss_integrity_nodes.formats.receivers.navigation_bits import lnav, records
from gnss_integrity_nodes.formats.receivers.navigation_bits.assembler import Assembler
from gnss_integrity_nodes.formats.receivers.novatel.logs import Layout, Log
from gnss_integrity_nodes.formats.receivers.novatel.ranges import FIRST_GLONASS_PRN, FIRST_QZSS_PRN
from gnss_integrity_nodes.formats.receivers.tracking import checked_time, satellite_name
from gnss_integrity_nodes.gnss.ephemeris import KeplerEphemeris, NavigationRecord
from gnss_integrity_nodes.gnss.time import GpsTime

_kepler = partial(records.kepler, angle_unit_rad=1.0)

_HARMONICS = "cuc:d cus:d crc:d crs:d cic:d cis:d"
_GALILEO_ORBIT = (
    f"toe:I toc:I m0:d delta_n:d e:d sqrt_a:d i0:d idot:d omega0:d omega:d omega_dot:d {_HARMONICS} "
    "af0:d af1:d af2:d tgd1:d"
)
_KLOBUCHAR = "a0:d a1:d a2:d a3:d b0:d b1:d b2:d b3:d"

_GPSEPHEM = Layout(
    f"prn:I _:d health:I issue:I issue2:I week:I _:I toe:d a:d delta_n:d m0:d e:d omega:d {_HARMONICS} "
    "i0:d idot:d omega0:d omega_dot:d iodc:I toc:d tgd1:d af0:d af1:d af2:d _:e _:d variance:d"
)
_RAWEPHEM = Layout("prn:I week:I _:I 1:30s 2:30s 3:30s")
_SUBFRAMES = {"RAWGPSSUBFRAME": Layout("_:i prn:I _:I bits:30s"), "QZSSRAWSUBFRAME": Layout("prn:I _:I bits:30s")}
_GLOEPHEMERIS = Layout(
    "prn:H slot:H _:B _:B week:H tow_ms:I _:I _:H _:B _:B _:I health:I "
    "x:d y:d z:d vx:d vy:d vz:d ax:d ay:d az:d tau:d _:d gamma:d"
)
_BDSEPHEMERIS = Layout(
    "prn:I week:I ura:d health:I tgd1:d tgd2:d _:I toc:I af0:d af1:d af2:d issue:I toe:I sqrt_a:d e:d omega:d "
    f"delta_n:d m0:d omega0:d omega_dot:d i0:d idot:d {_HARMONICS}"
)
_GALEPHEMERIS = Layout(
    "prn:I FNAV:e INAV:e e1b_hs:B e5a_hs:B e5b_hs:B e1b_dvs:B e5a_dvs:B e5b_dvs:B sisa:B _:B issue:I toe:I "
    f"sqrt_a:d delta_n:d m0:d e:d omega:d {_HARMONICS} i0:d idot:d omega0:d omega_dot:d "
    "FNAV_toc:I FNAV_af0:d FNAV_af1:d FNAV_af2:d INAV_toc:I INAV_af0:d INAV_af1:d INAV_af2:d tgd1:d tgd2:d",
    {"FALSE": 0, "TRUE": 1},
)
_GALINAVEPHEMERIS = Layout(
    f"prn:I e5b_hs:B e5b_dvs:B _:B _:B e1b_hs:B e1b_dvs:B _:B _:B issue:H sisa:B _:B {_GALILEO_ORBIT} tgd2:d"
)
_GALFNAVEPHEMERIS = Layout(f"prn:I e5a_hs:B e5a_dvs:B _:B _:B issue:H sisa:B _:B {_GALILEO_ORBIT}")
_IONUTC = Layout(_KLOBUCHAR)
_BDSIONO = Layout(f"_:I {_KLOBUCHAR}")


def _gps_or_qzss(prn: int) -> str:
    return satellite_name("J", prn - FIRST_QZSS_PRN + 1) if prn >= FIRST_QZSS_PRN else satellite_name("G", prn)


def _parsed_lnav(log: Log) -> Sequence[NavigationRecord]:
    values = _GPSEPHEM.read(log)
    satellite = _gps_or_qzss(values["prn"])
    if not values["issue"] == values["issue2"] == values["iodc"] & 0xFF:
        raise ValueError(f"the subframes of {satellite} are of different issues")
    values["sqrt_a"] = math.sqrt(abs(values["a"]))
    toe, accuracy_m = checked_time(values["week"], values["toe"]), math.sqrt(abs(values["variance"]))
    return [_kepler(satellite, "LNAV", values, toe=toe, health=values["health"], accuracy_m=accuracy_m)]


def _raw_lnav(log: Log) -> Sequence[NavigationRecord]:
    values = _RAWEPHEM.read(log)
    read = (lnav.page_without_parity(int.from_bytes(values[name], "big")) for name in "123")
    pages = {page.number: page for page in read if page is not None}
    if list(pages) != [1, 2, 3]:
        raise ValueError(f"{log.name} does not hold subframes 1 to 3")
    return lnav.decode(_gps_or_qzss(values["prn"]), pages, checked_time(values["week"], 0.0))


def subframe(log: Log, assembler: Assembler) -> Sequence[NavigationRecord]:
    values = _SUBFRAMES[log.name].read(log)
    assembler.time = log.time()
    return assembler.add(
        lnav.LNAV, _gps_or_qzss(values["prn"]), lnav.page_without_parity(int.from_bytes(values["bits"], "big"))
    )


def _glonass(log: Log) -> Sequence[NavigationRecord]:
    values = _GLOEPHEMERIS.read(log)
    satellite = satellite_name("R", values["prn"] - FIRST_GLONASS_PRN + 1)
    toe = checked_time(values["week"], round(values["tow_ms"] / 1000))
    # Values 1 to 3 mean healthy in recent firmware, but 1 means unhealthy in older firmware.
    return [
        records.glonass(
            satellite, values, channel=values["slot"] - 7, toe=toe, healthy=not values["health"], unit_m=1.0
        )
    ]


def _beidou(log: Log) -> Sequence[NavigationRecord]:
    values = _BDSEPHEMERIS.read(log)
    satellite = satellite_name("C", values["prn"])
    checked_time(values["week"], values["toe"])
    toe, message = records.beidou_time(values["week"], values["toe"]), records.beidou_message(satellite)
    return [_kepler(satellite, message, values, toe=toe, health=values["health"], accuracy_m=values["ura"])]


def _galileo(message: str, values: Mapping[str, float], heard: GpsTime | None) -> list[KeplerEphemeris]:
    if heard is None:  # these logs have no week of their own
        return []
    satellite, toe = satellite_name("E", int(values["prn"])), heard.nearest(values["toe"])
    health, accuracy_m = records.galileo_health(values, message), records.sisa_m(values["sisa"])
    return [_kepler(satellite, message, values, toe=toe, health=health, accuracy_m=accuracy_m)]


def _both_galileo(log: Log) -> Sequence[NavigationRecord]:
    values = _GALEPHEMERIS.read(log)
    ephemerides = []
    for message in ("INAV", "FNAV"):
        if values[message] == 1:
            clock = {name: values[f"{message}_{name}"] for name in ("toc", "af0", "af1", "af2")}
            ephemerides += _galileo(message, values | clock | ({"tgd2": 0.0} if message == "FNAV" else {}), log.time())
    return ephemerides


SUBFRAME_LOGS = tuple(_SUBFRAMES)
NAVIGATION_LOGS: dict[str, Callable[[Log], Sequence[NavigationRecord]]] = {
    "GPSEPHEM": _parsed_lnav,
    "QZSSEPHEMERIS": _parsed_lnav,
    "RAWEPHEM": _raw_lnav,
    "QZSSRAWEPHEM": _raw_lnav,
    "GLOEPHEMERIS": _glonass,
    "BDSEPHEMERIS": _beidou,
    "GALEPHEMERIS": _both_galileo,
    "GALINAVEPHEMERIS": lambda log: _galileo("INAV", _GALINAVEPHEMERIS.read(log), log.time()),
    "GALFNAVEPHEMERIS": lambda log: _galileo("FNAV", _GALFNAVEPHEMERIS.read(log), log.time()),
    "IONUTC": lambda log: records.klobuchar("G", _IONUTC.read(log), log.time()),
    "QZSSIONUTC": lambda log: records.klobuchar("J", _IONUTC.read(log), log.time()),
    "BDSIONO": lambda log: records.klobuchar("C", _BDSIONO.read(log), log.time()),
}
