"""Observations from RANGE and its compressed forms."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.receivers import tracking
from gnss_integrity_nodes.formats.receivers.novatel.compression import Decompressor
from gnss_integrity_nodes.formats.receivers.novatel.logs import Log
from gnss_integrity_nodes.formats.receivers.tracking import SignalTable, SlipDetector, SystemCodes, measured
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime

RANGE_LOGS = ("RANGE", "RANGECMP", "RANGECMP2", "RANGECMP4")
FIRST_GLONASS_PRN, FIRST_QZSS_PRN = 38, 193

_RANGE = np.dtype([
    ("prn", "<u2"), ("slot", "<u2"), ("psr", "<f8"), ("psr_sigma", "<f4"), ("adr", "<f8"), ("adr_sigma", "<f4"),
    ("doppler", "<f4"), ("cn0", "<f4"), ("lock", "<f4"), ("status", "<u4"),
])  # fmt: skip
# Fields that straddle bytes are read through overlapping words.
_RANGECMP = np.dtype({
    "names": ["status", "doppler", "psr", "adr", "sigmas", "prn", "lock", "tail"],
    "formats": ["<u4", "<i4", "<u8", "<i4", "u1", "u1", "<u4", "<u2"],
    "offsets": [0, 4, 4, 12, 16, 17, 18, 20],
    "itemsize": 24,
})  # fmt: skip
_PSR_SIGMAS_M = np.array(
    [0.05, 0.075, 0.113, 0.169, 0.253, 0.38, 0.57, 0.854, 1.281, 2.375, 4.75, 9.5, 19.0, 38.0, 76.0, 152.0]
)
_ADR_ROLLOVER_CYCLES = 2**23
_GLONASS = 1
_TABLE = SignalTable({
    0: SystemCodes("G", 1, {0: "1C", 5: "2P", 9: "2W", 14: "5Q", 16: "1L", 17: "2S"}),
    _GLONASS: SystemCodes("R", FIRST_GLONASS_PRN, {0: "1C", 1: "2C", 5: "2P", 6: "3Q"}),
    3: SystemCodes("E", 1, {1: "1C", 2: "1C", 6: "6B", 7: "6C", 12: "5Q", 17: "7Q", 20: "8Q"}),
    4: SystemCodes("C", 1, {0: "2I", 1: "7I", 2: "6I", 4: "2I", 5: "7I", 6: "6I", 7: "1P", 9: "5P", 11: "7D"}),
    5: SystemCodes("J", FIRST_QZSS_PRN, {0: "1C", 14: "5Q", 16: "1L", 17: "2S", 27: "6L"}),
})  # fmt: skip
_PHASE_LOCKED, _PARITY_KNOWN, _CODE_LOCKED, _HALF_CYCLE_ADDED = 1 << 10, 1 << 11, 1 << 12, 1 << 28


class RangeDecoder:
    def __init__(self) -> None:
        self._slips = SlipDetector()
        self._decompressor = Decompressor()

    def epoch(self, log: Log, time: GpsTime) -> tuple[ObservationEpoch, int]:
        """The epoch, and how many signals were left out of it."""
        rows = self._rows(log)
        status = rows["status"]
        system = status >> 16 & 7
        satellite, signal, frequency_hz, known = _TABLE.look_up(system, rows["prn"], status >> 21 & 31, rows["slot"])
        # A GLONASS channel cannot be sure of its satellite before it has read the navigation message.
        known &= (system != _GLONASS) | (status & _PARITY_KNOWN > 0)
        left_out = len(rows) - int(np.count_nonzero(known))
        if left_out:
            rows, satellite, signal, frequency_hz = rows[known], satellite[known], signal[known], frequency_hz[known]
            status = rows["status"]

        has_code = (status & _CODE_LOCKED > 0) & tracking.is_pseudorange(rows["psr"])
        has_carrier = status & _PHASE_LOCKED > 0
        pseudorange_m, carrier_cycles = measured(rows["psr"], has_code), -measured(rows["adr"], has_carrier)
        if log.name == "RANGECMP":
            rolls = (pseudorange_m * frequency_hz / SPEED_OF_LIGHT_MPS - carrier_cycles) / _ADR_ROLLOVER_CYCLES
            carrier_cycles += np.rint(rolls) * _ADR_ROLLOVER_CYCLES
        lock_s = measured(rows["lock"], rows["lock"] >= 0)
        epoch = ObservationEpoch.of(
            time,
            satellite,
            signal,
            frequency_hz=frequency_hz,
            pseudorange_m=pseudorange_m,
            carrier_cycles=carrier_cycles,
            doppler_hz=measured(rows["doppler"], has_code | has_carrier),
            cn0_dbhz=measured(rows["cn0"], rows["cn0"] > 0),
            lock_time_s=lock_s,
            loss_of_lock=self._slips.slips(
                time, satellite, signal, carrier_cycles, lock_s, _lock_step_s(log, lock_s), status & _HALF_CYCLE_ADDED
            ),
            half_cycle_unresolved=has_carrier & (status & _PARITY_KNOWN == 0),
            pseudorange_sigma_m=measured(rows["psr_sigma"], has_code),
            carrier_sigma_cycles=measured(rows["adr_sigma"], has_carrier),
        )
        return epoch, left_out

    def _rows(self, log: Log) -> NDArray[Any]:
        if log.name == "RANGE":
            return np.frombuffer(_items(log, _RANGE.itemsize), _RANGE) if log.is_binary else _ascii_rows(log)
        if log.name == "RANGECMP":
            return _unpack(np.frombuffer(_items(log, _RANGECMP.itemsize), _RANGECMP))
        return np.frombuffer(_items(self._decompressor.as_range(log, _items(log, 1)), _RANGE.itemsize), _RANGE)


def _items(log: Log, item_bytes: int) -> bytes:
    """The bytes of a body that is a count and that many items, which ASCII writes in hexadecimal."""
    if log.is_binary:
        (count,), data = struct.unpack_from("<I", log.body), log.body[4:]
    else:
        text, _, digits = log.body.partition(b",")
        count, data = int(text), bytes.fromhex(digits.replace(b",", b"").decode())
    if not 0 <= len(data) - count * item_bytes < 4:  # a binary body is padded to whole words
        raise ValueError(f"{log.name} does not hold the {count} items that it announces")
    return data[: count * item_bytes]


def _ascii_rows(log: Log) -> NDArray[Any]:
    count, *fields = log.body.split(b",")
    if len(fields) != 10 * int(count):
        raise ValueError(f"RANGE does not hold the {int(count)} items that it announces")
    rows = np.empty(int(count), _RANGE)
    for column, name in enumerate(_RANGE.names or ()):
        texts = fields[column::10]
        values = (
            [int(text, 16) for text in texts] if name == "status" else list(map(int if column < 2 else float, texts))
        )
        if any(abs(value) > 1e30 for value in values):
            raise ValueError(f"RANGE holds an impossible {name}")
        rows[name] = values
    return rows


def _unpack(packed: NDArray[Any]) -> NDArray[Any]:
    """RANGECMP's records as those of RANGE, but for the carrier's rollovers."""
    rows = np.empty(len(packed), _RANGE)
    rows["prn"], rows["status"], rows["slot"] = packed["prn"], packed["status"], packed["tail"] >> 10
    rows["psr"] = (packed["psr"] >> np.uint64(28)) / 128
    rows["psr_sigma"] = _PSR_SIGMAS_M[packed["sigmas"] & 15]
    rows["adr"] = packed["adr"] / 256
    rows["adr_sigma"] = ((packed["sigmas"] >> 4) + 1) / 512
    rows["doppler"] = (packed["doppler"] << 4 >> 4) / 256
    rows["cn0"] = (packed["tail"] >> 5 & 31) + 20
    rows["lock"] = (packed["lock"] & 0x1FFFFF) / 32
    return rows


def _lock_step_s(log: Log, lock_s: Floats) -> Floats:
    if log.name == "RANGECMP4":  # it sends the power of two below the lock time, and stops at 262 s
        return np.where(lock_s >= 262, np.inf, lock_s)
    # RANGECMP stops at 65535 s, and so does a RANGE that was converted from it.
    return np.where(lock_s >= (131 if log.name == "RANGECMP2" else 65_535), np.inf, 1 / 32)
