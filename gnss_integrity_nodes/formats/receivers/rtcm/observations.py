"""What all observation messages have: a header, and cells of one signal each."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Names
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import low_bits
from gnss_integrity_nodes.formats.receivers.navigation_bits.records import MOSCOW_AHEAD_OF_UTC_S, SECONDS_PER_DAY
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.receiver import BasePosition
from gnss_integrity_nodes.gnss.signals import carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, SECONDS_PER_WEEK

LIGHT_MILLISECOND_M = SPEED_OF_LIGHT_MPS / 1000

_MSM_SYSTEMS = {107: "G", 108: "R", 109: "E", 110: "S", 111: "J", 112: "C", 113: "I"}
_LEGACY_SYSTEMS = dict.fromkeys(range(1001, 1005), "G") | dict.fromkeys(range(1009, 1013), "R")


class Header(NamedTuple):
    """What every observation message starts with, whether or not its content is used."""

    number: int
    station: int
    system: str
    time_s: float  # GPS time of week, or for GLONASS the time of day in Moscow
    utc_tow_s: float | None  # where GLONASS gives the day of the week
    is_last: bool  # of its epoch
    gps_tow_s: float | None = None  # for GLONASS, once it is known
    position: BasePosition | None = None  # the latest that this station had announced

    @property
    def is_legacy(self) -> bool:
        return self.number in _LEGACY_SYSTEMS

    @property
    def is_supported(self) -> bool:
        """The others lack the ranges' whole milliseconds, or are of other systems."""
        return self.number % 2 == 0 if self.is_legacy else self.number % 10 >= 4 and self.system in "GREJC"


class Signals(NamedTuple):
    names: list[tuple[str, str]]
    satellite: Names
    signal: Names
    frequency_hz: Floats  # NaN for GLONASS

    @classmethod
    def of(cls, names: list[tuple[str, str]]) -> "Signals":
        frequency_hz = np.array([carrier_frequency_hz(satellite[0], signal[0]) for satellite, signal in names], float)
        satellites, signals = [name[0] for name in names], [name[1] for name in names]
        return cls(names, np.array(satellites, "U3"), np.array(signals, "U2"), frequency_hz)


class Cells(NamedTuple):
    """The carrier is in metres, as GLONASS's frequency may only be known from another message.

    The rows of `values`: pseudorange and phase range in metres, range rate, C/N0, the least lock time and how much
    more it may be, and the half-cycle flag.
    """

    signals: Signals
    values: Floats
    channels: Mapping[str, int]


NO_CELLS = Cells(Signals.of([]), np.zeros((7, 0)), {})


def read_header(number: int, payload: bytes) -> Header | None:
    """None for a message that has no observations."""
    system = _LEGACY_SYSTEMS.get(number) or (_MSM_SYSTEMS.get(number // 10) if 1 <= number % 10 <= 7 else None)
    if system is None:
        return None
    if len(payload) < 7:
        raise ValueError(f"message {number} is shorter than its header")
    bits = int.from_bytes(payload[:7], "big")
    station, epoch, more = bits >> 32 & 0xFFF, low_bits(bits >> 2, 30), bits >> 1 & 1
    if system != "R":
        if epoch >= SECONDS_PER_WEEK * 1000:
            raise ValueError(f"the time of message {number} is past the end of the week")
        tow_ms = (epoch + (BEIDOU_BEHIND_GPS_S * 1000 if system == "C" else 0)) % (SECONDS_PER_WEEK * 1000)
        return Header(number, station, system, tow_ms / 1000, None, not more, tow_ms / 1000)
    if number in _LEGACY_SYSTEMS:
        return Header(number, station, system, (epoch >> 3) / 1000, None, not epoch >> 2 & 1)
    day, time_s = epoch >> 27, low_bits(epoch, 27) / 1000
    utc_tow_s = (day * SECONDS_PER_DAY + time_s - MOSCOW_AHEAD_OF_UTC_S) % SECONDS_PER_WEEK if day < 7 else None
    return Header(number, station, system, time_s, utc_tow_s, not more)
