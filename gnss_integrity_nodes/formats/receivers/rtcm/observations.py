"""The observation messages: MSM4 to MSM7, 1004 and 1012. Fields go by the standard's data field numbers."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import low_bits
from gnss_integrity_nodes.formats.receivers.navigation_bits.records import MOSCOW_AHEAD_OF_UTC_S, SECONDS_PER_DAY
from gnss_integrity_nodes.formats.receivers.tracking import SATELLITE_COUNTS
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, SECONDS_PER_WEEK

_LIGHT_MILLISECOND_M = SPEED_OF_LIGHT_MPS / 1000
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

    @property
    def is_legacy(self) -> bool:
        return self.number in _LEGACY_SYSTEMS

    @property
    def is_supported(self) -> bool:
        return self.number in (1004, 1012) if self.is_legacy else self.number % 10 >= 4 and self.system in "GREJC"


class Cell(NamedTuple):
    """One signal. The carrier is in metres, as GLONASS's frequency may only be known from another message."""

    satellite: str
    signal: str
    channel: int | None
    pseudorange_m: float
    phase_range_m: float
    range_rate_mps: float
    cn0_dbhz: float
    lock_s: float
    lock_step_s: float
    half_cycle_unresolved: bool = False


def read_header(number: int, payload: bytes) -> Header | None:
    """None for a message that has no observations."""
    system = _LEGACY_SYSTEMS.get(number) or (_MSM_SYSTEMS.get(number // 10) if 1 <= number % 10 <= 7 else None)
    if system is None:
        return None
    if len(payload) < 7:
        raise ValueError(f"message {number} is shorter than its header")
    bits = int.from_bytes(payload[:7])
    station, epoch, more = bits >> 32 & 0xFFF, low_bits(bits >> 2, 30), bits >> 1 & 1
    if system != "R":
        if epoch >= SECONDS_PER_WEEK * 1000:
            raise ValueError(f"the time of message {number} is past the end of the week")
        tow_ms = (epoch + (BEIDOU_BEHIND_GPS_S * 1000 if system == "C" else 0)) % (SECONDS_PER_WEEK * 1000)
        return Header(number, station, system, tow_ms / 1000, None, not more)
    if number in _LEGACY_SYSTEMS:
        return Header(number, station, system, (epoch >> 3) / 1000, None, not epoch >> 2 & 1)
    day, time_s = epoch >> 27, low_bits(epoch, 27) / 1000
    utc_tow_s = (day * SECONDS_PER_DAY + time_s - MOSCOW_AHEAD_OF_UTC_S) % SECONDS_PER_WEEK if day < 7 else None
    return Header(number, station, system, time_s, utc_tow_s, not more)


def read_cells(header: Header, fields: Mapping[str, Any]) -> list[Cell | None]:
    """None stands for a signal that has no RINEX name here."""
    return list(_legacy_cells(header.system, fields) if header.is_legacy else _msm_cells(header, fields))


def _valid(value: float, lowest: float) -> float:
    """The lowest value of a signed field says that there is no measurement."""
    return math.nan if value <= lowest * (1 - 1e-9) else value


def _satellite(system: str, number: int) -> str | None:
    return f"{system}{number:02d}" if 1 <= number <= SATELLITE_COUNTS[system] else None


def _msm_cells(header: Header, fields: Mapping[str, Any]) -> Iterator[Cell | None]:
    is_fine = header.number % 10 >= 6
    code, phase, lock, cn0 = ("DF405", "DF406", "DF407", "DF408") if is_fine else ("DF400", "DF401", "DF402", "DF403")
    numbers = [number for number in range(1, 65) if fields["DF394"] >> 64 - number & 1]
    signal_count, cell = fields["NSig"], 0
    mask_bits = len(numbers) * signal_count
    for bit in range(mask_bits):
        if not fields["DF396"] >> mask_bits - 1 - bit & 1:
            continue
        cell += 1
        row, at = f"_{bit // signal_count + 1:02d}", f"_{cell:02d}"
        satellite, signal = _satellite(header.system, numbers[bit // signal_count]), fields["CELLSIG" + at]
        if satellite is None or len(signal) != 2 or not signal[0].isdigit():
            yield None
            continue
        rough_ms = math.nan if fields["DF397" + row] == 255 else fields["DF397" + row] + fields["DF398" + row]
        slot = fields.get("DF419" + row, 15)
        yield Cell(
            satellite,
            signal,
            slot - 7 if slot <= 13 else None,
            (rough_ms + _valid(fields[code + at], -(2**-10))) * _LIGHT_MILLISECOND_M,
            (rough_ms + _valid(fields[phase + at], -(2**-8))) * _LIGHT_MILLISECOND_M,
            _valid(fields.get("DF399" + row, math.nan), -8192) + _valid(fields.get("DF404" + at, math.nan), -1.6384),
            fields[cn0 + at] or math.nan,
            *(_fine_lock_s if is_fine else _coarse_lock_s)(fields[lock + at]),
            bool(fields["DF420" + at]),
        )


# Per system: satellite, L1 code, pseudorange, phase, lock, ambiguity and C/N0; then L2 code, pseudorange, phase, lock
# and C/N0.
_LEGACY_FIELDS = {"G": range(9, 21), "R": (38, 39, *range(41, 51))}
_LEGACY_L2_SIGNALS = {"G": ("2X", "2P", "2D", "2W"), "R": ("2C", "2P", "2P", "2P")}


def _legacy_cells(system: str, fields: Mapping[str, Any]) -> Iterator[Cell | None]:
    for row in range(1, fields["DF006" if system == "G" else "DF035"] + 1):
        number, code1, range1, phase1, lock1, ambiguity, cn1, code2, range2, phase2, lock2, cn2 = (
            fields[f"DF{field:03d}_{row:02d}"] for field in _LEGACY_FIELDS[system]
        )
        satellite = _satellite(system, number)
        if satellite is None:
            yield None
            continue
        slot = fields.get(f"DF040_{row:02d}", 15)
        channel = slot - 7 if slot <= 13 else None
        l1_m = range1 + ambiguity * _LIGHT_MILLISECOND_M * (1 if system == "G" else 2)
        if system == "G" and round(range1 / 0.02) == 0x80000:  # no valid measurement
            continue
        for signal, pseudorange_m, phase_m, cn0_dbhz, lock in (
            ("1P" if code1 else "1C", l1_m, phase1, cn1, lock1),
            (_LEGACY_L2_SIGNALS[system][code2], l1_m + _valid(range2, -163.84), phase2, cn2, lock2),
        ):
            phase_range_m = l1_m + _valid(phase_m, -262.144)
            if not (math.isnan(pseudorange_m) and math.isnan(phase_range_m)):
                cn0_dbhz = cn0_dbhz or math.nan
                yield Cell(
                    satellite, signal, channel, pseudorange_m, phase_range_m, math.nan, cn0_dbhz, *_legacy_lock_s(lock)
                )


def _coarse_lock_s(indicator: int) -> tuple[float, float]:
    """The least lock time that DF402 stands for, and how much more it may be."""
    if indicator == 0:
        return 0.0, 0.032
    lock_s = 2 ** (indicator + 4) / 1000
    return lock_s, math.inf if indicator == 15 else lock_s


def _fine_lock_s(indicator: int) -> tuple[float, float]:
    """The same for DF407, whose step doubles every 32 counts."""
    doublings = max(indicator // 32 - 1, 0)
    step_s = 2**doublings / 1000
    return (indicator - 32 * doublings) * step_s, math.inf if indicator >= 704 else step_s


def _legacy_lock_s(indicator: int) -> tuple[float, float]:
    """The same for DF013, whose step doubles every 24 counts."""
    if indicator == 127:
        return 937.0, math.inf
    doublings, rest = divmod(indicator, 24)
    step_s = 2.0**doublings
    return 24 * (step_s - 1) + rest * step_s, step_s
