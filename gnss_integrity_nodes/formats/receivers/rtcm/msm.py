"""MSM4 to MSM7. A message's masks fix where each of its fields lies, so that NumPy can take them all at once."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.formats.receivers.rtcm.observations import LIGHT_MILLISECOND_M, Cells, Header, Signals
from gnss_integrity_nodes.formats.receivers.tracking import GLONASS_CHANNELS, SATELLITE_COUNTS

_CELL_MASK_AT = 169  # bits, after 64 of the satellite mask and 32 of the signal mask


class _Field(NamedTuple):
    width: int
    scale: float = 1.0
    is_signed: bool = False  # its lowest value then says that there is no measurement
    invalid: int = -1


_ABSENT = _Field(0, math.nan)
# From the order of sending to that of a layout's rows: whole milliseconds twice, rough rate, rough part of a
# millisecond; fine code, phase and rate; C/N0, half cycle, lock; GLONASS's slot.
_ORDER = [0, 0, 3, 2, 4, 5, 9, 8, 7, 6, 1]


class _Layout(NamedTuple):
    """The arrays have a row for each field, and a column for each cell that is used."""

    signals: Signals
    unused: int  # cells
    size_bytes: int
    byte: Ints
    lead: Ints  # bits before the field, in the eight bytes from there
    tail: Ints  # and all but its width
    mask: Ints
    invalid: Ints
    scale: Floats


def read_msm(header: Header, payload: bytes) -> tuple[Cells, int]:
    """With the number of cells whose signals have no RINEX name here."""
    bits = int.from_bytes(payload[:22].ljust(22, b"\0"), "big") >> 176 - _CELL_MASK_AT
    satellite_mask, signal_mask = bits >> 32 & (1 << 64) - 1, bits & (1 << 32) - 1
    cell_bits = satellite_mask.bit_count() * signal_mask.bit_count()
    end = _CELL_MASK_AT + cell_bits
    cell_mask = int.from_bytes(payload[21 : (end + 7) // 8], "big") >> -end % 8 & (1 << cell_bits) - 1
    layout = _layout(header.number, header.system, satellite_mask, signal_mask, cell_mask)
    if len(payload) < layout.size_bytes:
        raise ValueError(f"message {header.number} does not have the fields of its type")

    words: Ints = np.ndarray((len(payload),), ">i8", payload + bytes(7), 0, (1,))  # one from each byte on
    raw = words.take(layout.byte) << layout.lead >> layout.tail & layout.mask
    values = raw * layout.scale
    values[raw == layout.invalid] = math.nan
    columns = np.empty((7, raw.shape[1]))
    columns[:3] = values[4:7] + values[:3]  # a cell's fine part of each quantity, and its satellite's rough one
    columns[:2] += values[3]
    columns[:2] *= LIGHT_MILLISECOND_M
    columns[3::3] = values[7:9]
    columns[4:6] = (_FINE_LOCKS_S if header.number % 10 >= 6 else _COARSE_LOCKS_S).take(raw[9], axis=1)
    channels = {}
    if header.system == "R" and header.number % 2:
        slots = zip(layout.signals.satellite.tolist(), raw[10].tolist(), strict=True)
        channels = {satellite: slot - 7 for satellite, slot in slots if slot - 7 in GLONASS_CHANNELS}
    return Cells(layout.signals, columns, channels), layout.unused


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
    fields = [(of_satellite + of_cell)[index] for index in _ORDER]
    by_field = [
        (64 - max(width, 1), -1 if is_signed else (1 << width) - 1, -(1 << width - 1) if is_signed else invalid)
        for width, _, is_signed, invalid in fields
    ]
    tail, mask, invalid = np.array(by_field).T[:, :, None].repeat(len(used), axis=2)
    scale = np.array([[field.scale] for field in fields]).repeat(len(used), axis=1)
    byte, lead = np.divmod(np.array(starts)[_ORDER], 8)
    named = Signals.of([entry[2:] for entry in used])
    return _Layout(named, len(cells) - len(used), (start + 7) // 8, byte, lead, tail, mask, invalid, scale)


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


_COARSE_LOCKS_S = np.transpose([_coarse_lock_s(indicator) for indicator in range(16)])
_FINE_LOCKS_S = np.transpose([_fine_lock_s(indicator) for indicator in range(1024)])
