"""RANGECMP2 and RANGECMP4, through NovAtel's own library.

The library trusts the counts in a log and runs past its buffers when they are wrong, so they are checked here first.
"""

import math
import struct
from typing import Any

from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import low_bits
from gnss_integrity_nodes.formats.receivers.novatel.logs import Log, as_binary, read_log

_MOST_SIGNALS = 325
_SYSTEMS, _GLONASS = (0, 1, 2, 5, 6, 7, 9), 1
_REFERENCE_BITS, _DIFFERENCE_BITS = (111, 82), (78, 74)  # of a satellite's first signal, and of each other


class Decompressor:
    def __init__(self) -> None:
        self._library: Any = None
        self._reference_second: tuple[int, int] | None = None

    def as_range(self, log: Log, data: bytes) -> Log:
        """The binary RANGE log that the compressed bytes of this log stand for."""
        import novatel_edie  # takes a quarter of a second
        from novatel_edie import oem

        if not (_is_whole_rangecmp2 if log.name == "RANGECMP2" else _is_whole_rangecmp4)(data):
            raise ValueError(f"{log.name} does not hold the signals that it announces")
        if self._library is None:
            novatel_edie.disable_internal_logging()
            self._library = oem.RangeDecompressor()
        if log.name == "RANGECMP4":
            # Differences refer to the log of the whole second. If that was lost, an older one must not stand in.
            second = log.week, math.floor(log.tow_s)
            if log.tow_s % 1 and second != self._reference_second:
                self._library = oem.RangeDecompressor()  # its reset() keeps the references
            self._reference_second = second
        # A frame of our own making, as the library passes over logs whose source field it does not expect.
        frame = as_binary(log, struct.pack("<I", len(data)) + data)
        try:
            return read_log(self._library.decompress(frame, oem.MetaData(), novatel_edie.ENCODE_FORMAT.BINARY))
        except novatel_edie.NovatelEdieException as error:
            raise ValueError(f"{log.name} cannot be decompressed") from error


def _is_whole_rangecmp2(data: bytes) -> bool:
    at = signals = 0
    while at < len(data):
        count = data[at + 9] >> 4
        at, signals = at + 10 + 12 * count, signals + count
    return at == len(data) <= 22 * _MOST_SIGNALS and signals <= _MOST_SIGNALS


def _is_whole_rangecmp4(data: bytes) -> bool:
    bits, at, signals = int.from_bytes(data, "little"), 16, 0
    systems = [system for system in range(16) if bits >> system & 1]
    for system in systems:
        satellites, width = low_bits(bits >> at, 64).bit_count(), low_bits(bits >> at + 64, 16).bit_count()
        counts = [low_bits(bits >> at + 80 + row * width, width).bit_count() for row in range(satellites)]
        at, signals = at + 80 + satellites * width, signals + sum(counts)
        for count in counts:
            is_difference = bits >> at & 1
            first, other = _DIFFERENCE_BITS if is_difference else _REFERENCE_BITS
            at += 9 if system == _GLONASS and not is_difference else 4
            at += first + (count - 1) * other if count else 0
    return set(systems) <= set(_SYSTEMS) and 0 <= 8 * len(data) - at < 64 and signals <= _MOST_SIGNALS
