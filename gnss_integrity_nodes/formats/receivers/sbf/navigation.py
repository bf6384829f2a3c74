"""Ephemerides and ionosphere terms, from the blocks that the receiver has decoded and from its raw bits."""

import math
import struct
from collections.abc import Callable, Sequence
from typing import Any

from gnss_integrity_nodes.formats.receivers.navigation_bits import beidou, galileo, glonass, lnav, records
from gnss_integrity_nodes.formats.receivers.navigation_bits.assembler import Assembler
from gnss_integrity_nodes.formats.receivers.sbf.blocks import BODY_AT, CHANNEL_OFFSET, SATELLITES, Fields, satellite_of
from gnss_integrity_nodes.formats.receivers.tracking import checked_time
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.time import GpsTime

_CLOCK_AND_ORBIT = (
    "toc:I af2:f af1:f af0:f crs:f delta_n:f m0:d cuc:f e:d cus:f sqrt_a:d toe:I cic:f omega0:d cis:f i0:d crc:f "
    "omega:d omega_dot:f idot:f _:2x week:H"
)
_LNAV = Fields(f"_:5x ura:B health:B _:x iodc:H issue:B issue3:B _:2x tgd1:f {_CLOCK_AND_ORBIT}")
_BEIDOU = Fields(f"_:4x ura:B health:B _:x issue:B _:2x tgd1:f tgd2:f {_CLOCK_AND_ORBIT}")
_GALILEO = Fields(
    "_:x source:B sqrt_a:d m0:d e:d i0:d omega:d omega0:d omega_dot:f idot:f delta_n:f cuc:f cus:f crc:f crs:f cic:f "
    "cis:f toe:I toc:I af2:f af1:f af0:d week:H _:2x issue:H health:H _:x FNAV_sisa:B INAV_sisa:B _:x tgd1:f tgd2:f"
)
_GLONASS = Fields(
    "_:x channel:B x:d y:d z:d vx:f vy:f vz:f ax:f ay:f az:f gamma:f tau:f _:4x toe:I week:H _:3x health:B _:4x "
    "malfunction:B"
)
_KLOBUCHAR = Fields("_:2x a0:f a1:f a2:f a3:f b0:f b1:f b2:f b3:f")
_GALILEO_MESSAGES = {2: "INAV", 16: "FNAV"}
_GALILEO_HEALTH_AT = {"e1b": 0, "e5b": 4, "e5a": 8}

RAW_BLOCKS = {"GPSRawCA": "G", "QZSRawL1CA": "J", "GLORawCA": "R", "GALRawINAV": "E", "BDSRaw": "C"}
_RAW_WORDS = {system: struct.Struct(f"<{count}I") for system, count in zip("GJREC", (10, 10, 3, 8, 10), strict=True)}
_BITS_AT = BODY_AT + 6


def _toe(values: dict[str, Any], near: GpsTime) -> GpsTime:
    return checked_time(records.full_week(values["week"] % 1024, near), values["toe"])


def _without_unknown_delays(values: dict[str, Any]) -> dict[str, Any]:
    """A message lacks the group delay of a signal that it does not serve."""
    return values | {name: 0.0 for name in ("tgd1", "tgd2") if math.isnan(values.get(name, 0.0))}


def _lnav(block: bytes, near: GpsTime) -> Sequence[NavigationRecord]:
    satellite, values = satellite_of(block, "GJ"), _without_unknown_delays(_LNAV.read(block))
    if not values["issue"] == values["issue3"] == values["iodc"] & 0xFF:
        raise ValueError(f"the subframes of {satellite} are of different issues")
    toe, accuracy_m = _toe(values, near), records.ura_m(values["ura"])
    return [records.kepler(satellite, "LNAV", values, toe=toe, health=values["health"], accuracy_m=accuracy_m)]


def _beidou(block: bytes, near: GpsTime) -> Sequence[NavigationRecord]:
    satellite, values = satellite_of(block, "C"), _without_unknown_delays(_BEIDOU.read(block))
    checked_time(values["week"], values["toe"])
    toe, accuracy_m = records.beidou_time(values["week"], values["toe"]), records.ura_m(values["ura"])
    message = records.beidou_message(satellite)
    return [records.kepler(satellite, message, values, toe=toe, health=values["health"], accuracy_m=accuracy_m)]


def _galileo(block: bytes, near: GpsTime) -> Sequence[NavigationRecord]:
    satellite, values = satellite_of(block, "E"), _without_unknown_delays(_GALILEO.read(block))
    if (message := _GALILEO_MESSAGES.get(values["source"])) is None:
        raise ValueError(f"the ephemeris of {satellite} is of neither I/NAV nor F/NAV")
    for band, at in _GALILEO_HEALTH_AT.items():
        bits = values["health"] >> at
        is_known = bits & 1  # a signal whose state is not known is not to be trusted
        values[f"{band}_dvs"], values[f"{band}_hs"] = (bits >> 1 & 1, bits >> 2 & 3) if is_known else (1, 0)
    if message == "FNAV":
        values["tgd2"] = 0.0
    health, accuracy_m = records.galileo_health(values, message), records.sisa_m(values[f"{message}_sisa"])
    return [records.kepler(satellite, message, values, toe=_toe(values, near), health=health, accuracy_m=accuracy_m)]


def _glonass(block: bytes, near: GpsTime) -> Sequence[NavigationRecord]:
    satellite, values = satellite_of(block, "R"), _GLONASS.read(block)
    healthy, channel = not (values["health"] & 4 or values["malfunction"]), values["channel"] - CHANNEL_OFFSET
    return [records.glonass(satellite, values, channel=channel, toe=_toe(values, near), healthy=healthy)]


DECODED_BLOCKS: dict[str, Callable[[bytes, GpsTime], Sequence[NavigationRecord]]] = {
    "GPSNav": _lnav,
    "QZSNav": _lnav,
    "BDSNav": _beidou,
    "GALNav": _galileo,
    "GLONav": _glonass,
    "GPSIon": lambda block, time: records.klobuchar("G", _KLOBUCHAR.read(block), time),
    "BDSIon": lambda block, time: records.klobuchar("C", _KLOBUCHAR.read(block), time),
}


def is_usable_page(block: bytes) -> bool:
    """Whether it passed the receiver's check, and its satellite is known."""
    return bool(block[BODY_AT + 1]) and block[BODY_AT] in SATELLITES


def raw_page(block: bytes, system: str, sent: GpsTime, assembler: Assembler) -> Sequence[NavigationRecord]:
    """The new records that the page completes. `sent` is the time of its last bit."""
    satellite, words = satellite_of(block, system), _RAW_WORDS[system].unpack_from(block, _BITS_AT)
    assembler.time, bits = sent, 0
    if system == "R":
        frame = int(sent.tow_s - sent.leap_seconds()) // 30
        channel = block[BODY_AT + 4] - CHANNEL_OFFSET
        return assembler.add(glonass.STRINGS, satellite, glonass.read_page([*words, frame]), channel)
    if system == "E":  # the odd half follows the even one's 114 bits at once
        odd = [(words[at - 1] << 18 | words[at] >> 14) & 0xFFFFFFFF for at in range(4, 8)]
        return assembler.add(galileo.INAV, satellite, galileo.read_page([*words[:4], *odd]))
    if system == "C":
        bits = int.from_bytes(struct.pack(">10I", *words), "big")
        message = beidou.D1 if records.beidou_message(satellite) == "D1" else beidou.D2
        page = message.read_page([bits >> shift & 0x3FFFFFFF for shift in range(290, 0, -30)])
        return assembler.add(message, satellite, page)
    for word in words:
        bits = bits << 24 | word >> 6 & 0xFFFFFF
    return assembler.add(lnav.LNAV, satellite, lnav.page_without_parity(bits))
