"""MeasEpoch, and the variances and slip counters that MeasExtra adds to it."""

import math
import struct
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_integrity_nodes.arrays import Bools, Ints, unknown
from gnss_integrity_nodes.formats.receivers import tracking
from gnss_integrity_nodes.formats.receivers.sbf.blocks import BODY_AT, CHANNEL_OFFSET, SATELLITES
from gnss_integrity_nodes.formats.receivers.tracking import SignalTable, SlipDetector, SystemCodes, measured
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime

_SIGNALS = {
    "G": {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"},
    "R": {8: "1C", 9: "1P", 10: "2P", 11: "2C", 12: "3Q"},
    "E": {17: "1C", 19: "6C", 20: "5Q", 21: "7Q", 22: "8Q"},
    "C": {13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I", 34: "7D"},
    "J": {6: "1C", 7: "2L", 26: "5Q", 27: "6L", 32: "1L", 33: "1Z", 38: "1E", 39: "5P"},
}
_TABLE = SignalTable({code: SystemCodes(system, 1, _SIGNALS[system]) for code, system in enumerate(_SIGNALS, 1)})
_SYSTEM_CODES, _NUMBERS = np.array(  # by SVID
    [([" ", *_SIGNALS].index(name[0]), int(name[1:])) for name in (SATELLITES.get(svid, " 0") for svid in range(256))]
).T
_GLONASS_FDMA, _GPS_P_CODE = (8, 11), (1, 2)
_SIGNAL_NUMBERS = 64
_EXTENDED = 31  # the signal's number is then in the upper bits of another byte, less 32
_E6B_USED, _SCRAMBLED = 0x40, 0x80
_HALF_CYCLE = 4
_NO_DOPPLER, _NO_CARRIER, _NO_CODE_OFFSET, _NO_DOPPLER_OFFSET = -(2**31), -128 << 16, -4 << 16, -16 << 16
_LONGEST_LOCK_S = 254  # of a secondary signal; held for all, as a signal may change its role

_HEAD = struct.Struct("<4B2x")
_MASTER = np.dtype([
    ("channel", "u1"), ("kind", "u1"), ("svid", "u1"), ("code_high", "u1"), ("code_low", "<u4"), ("doppler", "<i4"),
    ("carrier_low", "<u2"), ("carrier_high", "i1"), ("cn0", "u1"), ("lock_s", "<u2"), ("info", "u1"), ("others", "u1"),
])  # fmt: skip
_SECONDARY = np.dtype([
    ("kind", "u1"), ("lock_s", "u1"), ("cn0", "u1"), ("highs", "i1"), ("carrier_high", "i1"), ("info", "u1"),
    ("code_low", "<u2"), ("carrier_low", "<u2"), ("doppler_low", "<u2"),
])  # fmt: skip
_SHARED = ("kind", "info", "cn0", "lock_s", "carrier_high", "carrier_low")
_EXTRA_HEAD = struct.Struct("<BBf")
_EXTRA = np.dtype([
    ("channel", "u1"), ("kind", "u1"), ("corrections", "<i4"), ("variances", "<u2", 2), ("lock_s", "<u2"),
    ("losses", "u1"), ("reserved", "<u2"), ("info", "u1"),
])  # fmt: skip
_FIRST_EXTRA_BYTES = 12  # later revisions have the counter of losses


def is_scrambled(block: bytes) -> bool:
    return bool(_HEAD.unpack_from(block, BODY_AT)[3] & _SCRAMBLED)


class MeasurementDecoder:
    """Both methods raise ValueError or struct.error for a damaged block."""

    def __init__(self) -> None:
        self._slips = SlipDetector()
        # Of the last epoch's rows, the channel and the SVID, each with the signal's number.
        self._channels = self._carriers = np.zeros(0, int)
        self._losses = np.full(256 * _SIGNAL_NUMBERS, -1)  # the receiver's count of each carrier's interruptions

    def epoch(self, block: bytes, time: GpsTime) -> tuple[ObservationEpoch, int]:
        """Of the main antenna, with the count of the signals that are left out.

        Each satellite has a master signal, and gives its others as offsets from that.
        """
        starts, parents = _sub_blocks(block)
        master, own = _gathered(block, starts[parents], _MASTER), _gathered(block, starts, _SECONDARY)
        is_master = parents == np.arange(len(starts))
        kind, info, cn0, lock, carrier_high, carrier_low = np.where(
            is_master, np.array([master[name] for name in _SHARED], int), np.array([own[name] for name in _SHARED])
        )
        number, svid = _signal_numbers(kind, info), master["svid"].astype(int)
        slot = (info[parents] >> 3) - CHANNEL_OFFSET - tracking.GLONASS_CHANNELS.start
        has_slot = _within(number[parents], _GLONASS_FDMA) & (slot >= 0)
        satellite, signal, frequency_hz, known = _TABLE.look_up(
            _SYSTEM_CODES[svid], _NUMBERS[svid], number, np.where(has_slot, slot, len(tracking.GLONASS_CHANNELS))
        )
        if _HEAD.unpack_from(block, BODY_AT)[3] & _E6B_USED:
            signal[signal == "6C"] = "6B"

        highs = own["highs"].astype(int)
        code_offset = np.where(is_master, 0, ((highs & 7 ^ 4) - 4) << 16 | own["code_low"])
        code_m = (((master["code_high"].astype(np.int64) & 15) << 32 | master["code_low"]) + code_offset) / 1000
        code_m = measured(code_m, (code_offset != _NO_CODE_OFFSET) & tracking.is_pseudorange(code_m))
        doppler_offset = np.where(is_master, 0, highs >> 3 << 16 | own["doppler_low"])
        doppler_hz = master["doppler"] * np.where(is_master, 1.0, frequency_hz / frequency_hz[parents]) + doppler_offset
        has_doppler = (master["doppler"] != _NO_DOPPLER) & (doppler_offset != _NO_DOPPLER_OFFSET)
        has_lock, carrier_offset = lock != np.where(is_master, 0xFFFF, 0xFF), carrier_high << 16 | carrier_low
        has_carrier = has_lock & (carrier_offset != _NO_CARRIER)
        cycles = measured(code_m * frequency_hz / SPEED_OF_LIGHT_MPS + carrier_offset / 1000, has_carrier)

        used = known & (kind >> 5 == 0)
        satellite, signal, cycles, half_cycle = satellite[used], signal[used], cycles[used], info[used] & _HALF_CYCLE
        lock_s = measured(lock, has_lock)[used]
        step_s = np.where(lock_s >= _LONGEST_LOCK_S, np.inf, 1.0)
        self._channels = (master["channel"].astype(int) * _SIGNAL_NUMBERS + number)[used]
        self._carriers = (svid * _SIGNAL_NUMBERS + number)[used]
        epoch = ObservationEpoch.of(
            time,
            satellite,
            signal,
            frequency_hz=frequency_hz[used],
            pseudorange_m=code_m[used],
            carrier_cycles=cycles,
            doppler_hz=measured(doppler_hz / 1e4, has_doppler)[used],
            cn0_dbhz=measured(cn0 / 4 + 10 * ~_within(number, _GPS_P_CODE), cn0 != 255)[used],
            lock_time_s=lock_s,
            loss_of_lock=self._slips.slips(
                time, satellite, signal, cycles, np.minimum(lock_s, _LONGEST_LOCK_S), step_s, half_cycle
            ),
            half_cycle_unresolved=has_carrier[used] & (half_cycle > 0),
        )
        return epoch, len(used) - len(satellite)

    def with_extra(self, epoch: ObservationEpoch, block: bytes) -> ObservationEpoch:
        """For the last epoch, from the MeasExtra of its time."""
        count, length, doppler_factor = _EXTRA_HEAD.unpack_from(block, BODY_AT)
        first = BODY_AT + _EXTRA_HEAD.size
        if length < _FIRST_EXTRA_BYTES or first + count * length > len(block):
            raise ValueError(f"MeasExtra does not hold the {count} sub-blocks that it announces")
        count += ((len(block) - first) // length - count) // 256 * 256  # one byte cannot count them all
        extra = _gathered(block, first + length * np.arange(count), _EXTRA)
        extra = extra[extra["kind"] >> 5 == 0]
        row_of = np.full(256 * _SIGNAL_NUMBERS, -1, np.int16)
        row_of[self._channels] = np.arange(len(epoch))
        rows = row_of[extra["channel"].astype(int) * _SIGNAL_NUMBERS + _signal_numbers(extra["kind"], extra["info"])]
        extra, rows = extra[rows >= 0], rows[rows >= 0]
        sigmas, slips = unknown(2, len(epoch)), epoch.loss_of_lock.copy()
        sigmas[:, rows] = np.sqrt(measured(extra["variances"], extra["variances"] != 0xFFFF)).T * [[1e-2], [1e-3]]
        if length > _FIRST_EXTRA_BYTES:
            before = self._losses[self._carriers[rows]]
            slips[rows] |= (before >= 0) & (before != extra["losses"])
            self._losses[self._carriers[rows]] = extra["losses"]
        doppler_scale = math.sqrt(doppler_factor) if 0 <= doppler_factor < math.inf else math.nan
        return replace(
            epoch,
            loss_of_lock=slips,
            pseudorange_sigma_m=sigmas[0],
            carrier_sigma_cycles=sigmas[1],
            doppler_sigma_hz=sigmas[1] * doppler_scale,
        )


def _sub_blocks(block: bytes) -> tuple[Ints, Ints]:
    """For each signal of MeasEpoch: where it starts, and the index of its satellite's master signal."""
    count, master_bytes, secondary_bytes, _ = _HEAD.unpack_from(block, BODY_AT)
    if count and (master_bytes < _MASTER.itemsize or secondary_bytes < _SECONDARY.itemsize):
        raise ValueError("the sub-blocks of MeasEpoch are too short")
    at = BODY_AT + _HEAD.size
    starts: list[int] = []
    parents: list[int] = []
    for _ in range(count):
        others = block[at + _MASTER.itemsize - 1]
        end = at + master_bytes + others * secondary_bytes
        parents += [len(starts)] * (1 + others)
        starts += (at, *range(at + master_bytes, end, secondary_bytes))
        at = end
    if at > len(block):
        raise ValueError(f"MeasEpoch does not hold the {count} satellites that it announces")
    return np.array(starts, int), np.array(parents, int)


def _gathered(block: bytes, starts: Ints, layout: np.dtype[Any]) -> NDArray[Any]:
    """A record from each start. An early revision's last one may reach past the end."""
    padded = block + bytes(layout.itemsize)
    return np.ndarray(len(block), f"V{layout.itemsize}", padded, strides=1)[starts].view(layout)


def _signal_numbers(kind: Ints, info: Ints) -> Ints:
    return np.where(kind & 31 == _EXTENDED, 32 + (info >> 3), kind & 31)


def _within(numbers: Ints, span: tuple[int, int]) -> Bools:
    return (numbers >= span[0]) & (numbers <= span[1])
