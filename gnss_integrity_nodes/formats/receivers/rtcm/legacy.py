"""The observation messages from before MSM that give full ranges: 1002 and 1010 on L1, 1004 and 1012 on L1 and L2."""

import math

import numpy as np

from gnss_integrity_nodes.formats.receivers.rtcm.fields import read_rows
from gnss_integrity_nodes.formats.receivers.rtcm.observations import LIGHT_MILLISECOND_M, Cells, Header, Signals
from gnss_integrity_nodes.formats.receivers.tracking import GLONASS_CHANNELS, SATELLITE_COUNTS

# Satellite, L1 code, pseudorange, phase, lock, ambiguity and C/N0; then L2 code, pseudorange, phase, lock and C/N0.
_FIELDS = {
    system: [f"DF{number:03d}" for number in numbers]
    for system, numbers in {"G": range(9, 21), "R": (38, 39, *range(41, 51))}.items()
}
_L2_SIGNALS = {"G": ("2X", "2P", "2D", "2W"), "R": ("2C", "2P", "2P", "2P")}
_NO_GPS_RANGE = 0x80000


def read_legacy(header: Header, payload: bytes) -> tuple[Cells, int]:
    """With the number of satellites that are not of the message's system."""
    system, names, rows, channels, unused = header.system, [], [], {}, 0
    for fields in read_rows(header.number, payload):
        number, code1, range1, phase1, lock1, ambiguity, cn1, *second = map(fields.get, _FIELDS[system], [0] * 12)
        if not 1 <= number <= SATELLITE_COUNTS[system]:
            unused += 1
            continue
        if system == "G" and round(range1 / 0.02) == _NO_GPS_RANGE:
            continue
        satellite = f"{system}{number:02d}"
        if (channel := fields.get("DF040", -1) - 7) in GLONASS_CHANNELS:
            channels[satellite] = channel
        l1_m = range1 + ambiguity * LIGHT_MILLISECOND_M * (1 if system == "G" else 2)
        bands = [("1P" if code1 else "1C", l1_m, phase1, cn1, lock1)]
        if _FIELDS[system][-1] in fields:
            code2, range2, phase2, lock2, cn2 = second
            bands.append((_L2_SIGNALS[system][code2], l1_m + _valid(range2, -163.84), phase2, cn2, lock2))
        for signal, code_m, phase_m, cn0_dbhz, lock in bands:
            phase_range_m = l1_m + _valid(phase_m, -262.144)
            if not (math.isnan(code_m) and math.isnan(phase_range_m)):
                names.append((satellite, signal))
                rows.append((code_m, phase_range_m, math.nan, cn0_dbhz or math.nan, *_lock_s(lock), 0.0))
    return Cells(Signals.of(names), np.array(rows).reshape(-1, 7).T, channels), unused


def _valid(value: float, lowest: float) -> float:
    """The lowest value of a signed field says that there is no measurement."""
    return math.nan if value <= lowest * (1 - 1e-9) else value


def _lock_s(indicator: int) -> tuple[float, float]:
    """The least lock time that DF013 stands for, and how much more it may be. Its step doubles every 24 counts."""
    if indicator == 127:
        return 937.0, math.inf
    doublings, rest = divmod(indicator, 24)
    step_s = 2.0**doublings
    return 24 * (step_s - 1) + rest * step_s, step_s
