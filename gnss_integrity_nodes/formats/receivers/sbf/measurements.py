"""MeasEpoch, and the variances and slip counters that MeasExtra adds to it."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.formats.receivers import tracking
from gnss_integrity_nodes.formats.receivers.sbf.blocks import BODY_AT, CHANNEL_OFFSET, SATELLITES
from gnss_integrity_nodes.formats.receivers.tracking import SlipDetector, measured
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import GpsTime

_SIGNALS = {
    "G": {0: "1C", 1: "1W", 2: "2W", 3: "2L", 4: "5Q", 5: "1L"},
    "R": {8: "1C", 9: "1P", 10: "2P", 11: "2C", 12: "3Q"},
    "E": {17: "1C", 19: "6C", 20: "5Q", 21: "7Q", 22: "8Q"},
    "C": {13: "1P", 14: "5P", 28: "2I", 29: "7I", 30: "6I", 34: "7D"},
    "J": {6: "1C", 7: "2L", 26: "5Q", 27: "6L", 32: "1L", 33: "1Z", 38: "1E", 39: "5P"},
}
_GLONASS_FDMA, _GPS_P_CODE = range(8, 12), (1, 2)
_EXTENDED = 31  # the signal's number is then in the upper bits of another byte, less 32
_E6B_USED, _SCRAMBLED = 0x40, 0x80
_HALF_CYCLE = 4
_NO_DOPPLER, _NO_CARRIER, _NO_CODE_OFFSET, _NO_DOPPLER_OFFSET = -(2**31), -128 << 16, -4 << 16, -16 << 16
_LONGEST_LOCK_S = 254  # of a secondary signal; held for all, as a signal may change its role

_HEAD = struct.Struct("<4B2x")
_MASTER = struct.Struct("<4BIiHbBHBB")
_SECONDARY = struct.Struct("<3BbbB3H")
_EXTRA_HEAD = struct.Struct("<BBf")
_EXTRA = struct.Struct("<BB4xHH")
_EXTRA_COUNTER_AT, _EXTRA_MISC_AT = 12, 15


class _Signal(NamedTuple):
    channel: int
    number: int
    satellite: str
    name: str  # empty for one that is not used
    frequency_hz: float
    code_m: float
    carrier_offset: int  # from the code, in thousandths of a cycle
    doppler_hz: float
    cn0: int
    lock_s: float
    info: int


def is_scrambled(block: bytes) -> bool:
    return bool(_HEAD.unpack_from(block, BODY_AT)[3] & _SCRAMBLED)


class MeasurementDecoder:
    """Both methods raise ValueError or struct.error for a damaged block."""

    def __init__(self) -> None:
        self._slips = SlipDetector()
        self._rows: dict[tuple[int, int], int] = {}  # of the last epoch, by channel and signal number
        self._losses: dict[tuple[str, str], int] = {}  # the receiver's count of each carrier's interruptions

    def epoch(self, block: bytes, time: GpsTime) -> tuple[ObservationEpoch, int]:
        """Of the main antenna, with the count of the signals that are left out."""
        heard = list(_signals(block))
        signals = [signal for signal in heard if signal.name]
        self._rows = {signal[:2]: row for row, signal in enumerate(signals)}
        if not signals:
            return ObservationEpoch.of(time), len(heard)
        _, number, satellite, name, frequency_hz, code_m, offset, doppler_hz, cn0, lock_s, info = map(
            np.array, zip(*signals, strict=True)
        )
        code_m = measured(code_m, tracking.is_pseudorange(code_m))
        has_carrier = (offset != _NO_CARRIER) & np.isfinite(lock_s)
        carrier_cycles = measured(code_m * frequency_hz / SPEED_OF_LIGHT_MPS + offset / 1000, has_carrier)
        step_s = np.where(lock_s >= _LONGEST_LOCK_S, np.inf, 1.0)
        slips = self._slips.slips(
            time, satellite, name, carrier_cycles, np.minimum(lock_s, _LONGEST_LOCK_S), step_s, info & _HALF_CYCLE
        )
        is_p_code = (number == _GPS_P_CODE[0]) | (number == _GPS_P_CODE[1])
        epoch = ObservationEpoch.of(
            time,
            satellite,
            name,
            frequency_hz=frequency_hz,
            pseudorange_m=code_m,
            carrier_cycles=carrier_cycles,
            doppler_hz=doppler_hz,
            cn0_dbhz=measured(cn0 / 4 + np.where(is_p_code, 0, 10), cn0 != 255),
            lock_time_s=lock_s,
            loss_of_lock=slips,
            half_cycle_unresolved=has_carrier & (info & _HALF_CYCLE > 0),
        )
        return epoch, len(heard) - len(signals)

    def with_extra(self, epoch: ObservationEpoch, block: bytes) -> ObservationEpoch:
        """For the last epoch, from the MeasExtra of its time."""
        count, length, doppler_factor = _EXTRA_HEAD.unpack_from(block, BODY_AT)
        if length < _EXTRA.size:
            raise ValueError("the sub-blocks of MeasExtra are too short")
        first, keys = (
            BODY_AT + _EXTRA_HEAD.size,
            list(zip(epoch.satellite.tolist(), epoch.signal.tolist(), strict=True)),
        )
        count += max((len(block) - first) // length - count, 0) // 256 * 256  # one byte cannot count them all
        variances, slips = [(0xFFFF, 0xFFFF)] * len(epoch), epoch.loss_of_lock.copy()
        for at in range(first, first + count * length, length):
            channel, kind, code_variance, carrier_variance = _EXTRA.unpack_from(block, at)
            number = 32 + (block[at + _EXTRA_MISC_AT] >> 3) if kind == _EXTENDED else kind
            if kind >> 5 or (row := self._rows.get((channel, number))) is None:
                continue
            variances[row] = code_variance, carrier_variance
            if length > _EXTRA_COUNTER_AT:
                losses = block[at + _EXTRA_COUNTER_AT]
                if self._losses.get(keys[row], losses) != losses:
                    slips[row] = True
                self._losses[keys[row]] = losses
        table = np.array(variances, float).reshape(-1, 2)
        code_sigma_cm, carrier_sigma_millicycles = np.sqrt(measured(table, table != 0xFFFF)).T
        doppler_scale = math.sqrt(doppler_factor) if 0 <= doppler_factor < math.inf else math.nan
        return replace(
            epoch,
            loss_of_lock=slips,
            pseudorange_sigma_m=code_sigma_cm / 100,
            carrier_sigma_cycles=carrier_sigma_millicycles / 1000,
            doppler_sigma_hz=carrier_sigma_millicycles / 1000 * doppler_scale,
        )


@cache
def _identity(svid: int, number: int, channel: int | None, flags: int) -> tuple[str, str, float]:
    """Satellite, signal and frequency."""
    satellite = SATELLITES.get(svid, " ")
    name = _SIGNALS.get(satellite[0], {}).get(number, "")
    frequency_hz = carrier_frequency_hz(satellite[0], name[:1], channel)
    return satellite, "6B" if name == "6C" and flags else name, frequency_hz


def _signals(block: bytes) -> Iterator[_Signal]:
    """Each satellite has a master signal, and gives its others as offsets from that."""
    count, master_bytes, secondary_bytes, flags = _HEAD.unpack_from(block, BODY_AT)
    if count and (master_bytes < _MASTER.size or secondary_bytes < _SECONDARY.size):
        raise ValueError("the sub-blocks of MeasEpoch are too short")
    at, flags = BODY_AT + _HEAD.size, flags & _E6B_USED
    for _ in range(count):
        channel, kind, svid, code_high, code_low, doppler, low, high, cn0, lock_s, info, others = _MASTER.unpack_from(
            block, at
        )
        number = 32 + (info >> 3) if kind & 31 == _EXTENDED else kind & 31
        slot = (info >> 3) - CHANNEL_OFFSET
        glonass_channel = slot if number in _GLONASS_FDMA and slot in tracking.GLONASS_CHANNELS else None
        satellite, name, master_hz = _identity(svid, number, glonass_channel, flags)
        master_m = ((code_high & 15) << 32 | code_low) / 1000 or math.nan
        master_doppler_hz = math.nan if doppler == _NO_DOPPLER else doppler / 1e4
        lock_s = math.nan if lock_s == 0xFFFF else lock_s
        name = "" if kind >> 5 else name
        yield _Signal(
            channel,
            number,
            satellite,
            name,
            master_hz,
            master_m,
            high << 16 | low,
            master_doppler_hz,
            cn0,
            lock_s,
            info,
        )
        at += master_bytes
        for _ in range(others):
            kind, lock_s, cn0, highs, high, info, code_low, low, doppler_low = _SECONDARY.unpack_from(block, at)
            at += secondary_bytes
            number = 32 + (info >> 3) if kind & 31 == _EXTENDED else kind & 31
            _, name, frequency_hz = _identity(svid, number, glonass_channel, flags)
            code, doppler = ((highs & 7 ^ 4) - 4) << 16 | code_low, highs >> 3 << 16 | doppler_low
            code_m = math.nan if code == _NO_CODE_OFFSET else master_m + code / 1000
            scaled_hz = math.nan if doppler == _NO_DOPPLER_OFFSET else master_doppler_hz * frequency_hz / master_hz
            doppler_hz, lock_s = scaled_hz + doppler / 1e4, math.nan if lock_s == 0xFF else lock_s
            name = "" if kind >> 5 else name
            yield _Signal(
                channel, number, satellite, name, frequency_hz, code_m, high << 16 | low, doppler_hz, cn0, lock_s, info
            )
