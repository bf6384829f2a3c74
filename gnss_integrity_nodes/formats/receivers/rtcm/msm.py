"""MSM4 to MSM7. A message's masks fix where each of its fields lies, so NumPy takes an epoch's all at once."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.formats.receivers.rtcm.observations import LIGHT_MILLISECOND_M, Header, Signals
from gnss_integrity_nodes.formats.receivers.tracking import GLONASS_CHANNELS, SATELLITE_COUNTS

_CELL_MASK_AT = 169  # bits, after 64 of the satellite mask and 32 of the signal mask


class _Field(NamedTuple):
    width: int
    scale: float = 1.0
    is_signed: bool = False  # its lowest value then says that there is no measurement
    invalid: int = -1


_ABSENT = _Field(0, math.nan)


@dataclass(frozen=True, eq=False)
class _Layout:
    signals: Signals
    unused: int  # cells, whose signals have no RINEX name here
    size_bytes: int
    slot_ends: dict[str, int]  # the bit after each GLONASS satellite's channel
    # A row for each field, and a column for each cell that is used. The planes: the field's first byte, the bits before
    # it in the eight bytes from there, all but its width of those, its mask, and the value that is none.
    places: Ints
    scale: Floats
    first_lock: Ints  # each cell's place in the table of lock times


class Packed(NamedTuple):
    """A message's cells, which are unpacked with the rest of their epoch."""

    signals: Signals
    channels: dict[str, int]
    layout: _Layout
    payload: bytes


def read_msm(header: Header, payload: bytes) -> tuple[Packed, int]:
    """With the number of cells that are not used."""
    bits = int.from_bytes(payload[:22].ljust(22, b"\0"), "big") >> 176 - _CELL_MASK_AT
    satellite_mask, signal_mask = bits >> 32 & (1 << 64) - 1, bits & (1 << 32) - 1
    cell_bits = satellite_mask.bit_count() * signal_mask.bit_count()
    end = _CELL_MASK_AT + cell_bits
    cell_mask = int.from_bytes(payload[21 : (end + 7) // 8], "big") >> -end % 8 & (1 << cell_bits) - 1
    layout = _layout(header.number, header.system, satellite_mask, signal_mask, cell_mask)
    if len(payload) < layout.size_bytes:
        raise ValueError(f"message {header.number} does not have the fields of its type")
    payload, channels = payload[: layout.size_bytes], {}
    if layout.slot_ends:
        bits = int.from_bytes(payload, "big")
        for satellite, end in layout.slot_ends.items():
            if (channel := (bits >> 8 * len(payload) - end & 15) - 7) in GLONASS_CHANNELS:
                channels[satellite] = channel
    return Packed(layout.signals, channels, layout, payload), layout.unused


def unpack(messages: Sequence[Packed]) -> Floats:
    """As the values of `Cells`, for one message after the other."""
    (byte, lead, tail, mask, invalid), scale, first_lock = _joined(tuple([each.layout for each in messages]))
    data = b"".join([each.payload for each in messages])
    words: Ints = np.ndarray((len(data),), ">i8", data + bytes(7), 0, (1,))  # one from each byte on
    raw = words[byte] << lead >> tail & mask
    values = raw * scale
    values[raw == invalid] = math.nan
    whole_ms, _, part_ms, rough_mps, code_ms, phase_ms, _, half_cycle, cn0_dbhz, fine_mps = values
    rough_ms = whole_ms + part_ms
    code_m, phase_m = (rough_ms + code_ms) * LIGHT_MILLISECOND_M, (rough_ms + phase_ms) * LIGHT_MILLISECOND_M
    lock_s, lock_step_s = _LOCKS_S.take(raw[6] + first_lock, axis=1)
    return np.array([code_m, phase_m, rough_mps + fine_mps, cn0_dbhz, lock_s, lock_step_s, half_cycle])


@lru_cache(maxsize=16)
def _joined(layouts: tuple[_Layout, ...]) -> tuple[list[Ints], Floats, Ints]:
    places, first_byte, first_cell = np.concatenate([each.places for each in layouts], axis=2), 0, 0
    for each in layouts:
        places[0, :, first_cell : first_cell + len(each.first_lock)] += first_byte
        first_byte, first_cell = first_byte + each.size_bytes, first_cell + len(each.first_lock)
    scale = np.concatenate([each.scale for each in layouts], axis=1)
    return list(places), scale, np.concatenate([each.first_lock for each in layouts])


def _fields(kind: int) -> tuple[list[_Field], list[_Field]]:
    """Of a satellite and of a cell, in the order of sending."""
    has_rate, is_fine = kind % 2, kind >= 6
    return [
        _Field(8, invalid=255),
        _Field(4) if has_rate else _ABSENT,
        _Field(10, 2**-10),
        _Field(14, is_signed=True) if has_rate else _ABSENT,
    ], [
        _Field(20, 2**-29, True) if is_fine else _Field(15, 2**-24, True),
        _Field(24, 2**-31, True) if is_fine else _Field(22, 2**-29, True),
        _Field(10 if is_fine else 4),
        _Field(1),
        _Field(10, 2**-4, invalid=0) if is_fine else _Field(6, invalid=0),
        _Field(15, 1e-4, True) if has_rate else _ABSENT,
    ]


@lru_cache(maxsize=256)
def _layout(number: int, system: str, satellite_mask: int, signal_mask: int, cell_mask: int) -> _Layout:
    from pyrtcm.rtcmtables import PRNSIGMAP  # not at start-up: most runs have no RTCM

    names = PRNSIGMAP[str(number // 10)][1]
    satellites = [place for place in range(1, 65) if satellite_mask >> 64 - place & 1]
    signals = [names[place][1] if place in names else "" for place in range(1, 33) if signal_mask >> 32 - place & 1]
    cell_bits = len(satellites) * len(signals)
    cells = [divmod(bit, len(signals)) for bit in range(cell_bits) if cell_mask >> cell_bits - 1 - bit & 1]
    used = [
        (cell, row, f"{system}{satellites[row]:02d}", signals[column])
        for cell, (row, column) in enumerate(cells)
        if satellites[row] <= SATELLITE_COUNTS[system] and signals[column]
    ]
    of_satellite, of_cell = _fields(number % 10)
    start, starts = _CELL_MASK_AT + cell_bits, []
    for fields, count, key in (of_satellite, len(satellites), 1), (of_cell, len(cells), 0):
        places = np.array([entry[key] for entry in used], int)
        for field in fields:
            starts.append(start + field.width * places if field.width else 0 * places)
            start += field.width * count
    fields = of_satellite + of_cell
    by_field = [
        (64 - max(width, 1), -1 if is_signed else (1 << width) - 1, -(1 << width - 1) if is_signed else invalid)
        for width, _, is_signed, invalid in fields
    ]
    tail, mask, invalid = np.array(by_field).T[:, :, None].repeat(len(used), axis=2)
    scale = np.array([[field.scale] for field in fields]).repeat(len(used), axis=1)
    byte, lead = np.divmod(np.array(starts), 8)
    has_slots = system == "R" and of_satellite[1].width
    slot_ends = {entry[2]: int(bit) + 4 for entry, bit in zip(used, starts[1], strict=True)} if has_slots else {}
    return _Layout(
        Signals.of([entry[2:] for entry in used]),
        len(cells) - len(used),
        (start + 7) // 8,
        slot_ends,
        np.array([byte, lead, tail, mask, invalid]),
        scale,
        np.full(len(used), _COARSE_LOCKS * (number % 10 >= 6)),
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


_COARSE_LOCKS, _FINE_LOCKS = 16, 1024
_LOCKS_S = np.transpose([*map(_coarse_lock_s, range(_COARSE_LOCKS)), *map(_fine_lock_s, range(_FINE_LOCKS))])
