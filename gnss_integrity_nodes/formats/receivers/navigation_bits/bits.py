"""Bit fields and checks. A run of bits is an integer, with the first bit sent as the most significant."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.time import GpsTime


class Page(NamedTuple):
    """A subframe, word or string that has passed its check."""

    number: int
    issue: int | None  # equal in pages that belong together; None for a page that does not say
    bits: int  # without the time of transmission, so that a repetition compares equal
    sent_tow_s: float = 0.0  # in the system's own time scale


@dataclass(frozen=True)
class Message:
    """One system's navigation message."""

    read_page: Callable[[Sequence[int]], Page | None]  # None for a page that is not needed; ValueError if damaged
    pages: Sequence[int]  # that an ephemeris needs
    lifetime_s: float  # pages further apart than this may share an issue number by chance
    decode: Callable[[str, Mapping[int, Page], GpsTime | None, int], Sequence[NavigationRecord]]


class BitFields:
    """A layout such as `week:u10 _:u2 af0:s22:-31`: name, coding and width, and the power of two that scales it.

    The codings are unsigned (u), two's complement (s), and sign and magnitude (m). Fields named `_` are not read.
    """

    def __init__(self, layout: str) -> None:
        self._fields = []
        shift = 0
        for field in reversed(layout.split()):
            name, coding, *exponent = field.split(":")
            width = int(coding[1:])
            if name != "_":
                self._fields.append((name, coding[0], shift, width, 2.0 ** int(exponent[0]) if exponent else 1.0))
            shift += width

    def read(self, bits: int) -> dict[str, float]:
        values = {}
        for name, coding, shift, width, scale in self._fields:
            value = bits >> shift & (1 << width) - 1
            if coding != "u" and value >> width - 1:
                value = value - (1 << width) if coding == "s" else (1 << width - 1) - value
            values[name] = value * scale
        return values


def low_bits(bits: int, count: int) -> int:
    return bits & (1 << count) - 1


def remainder(bits: int, polynomial: int) -> int:
    """Of the division of two polynomials over GF(2)."""
    while (shift := bits.bit_length() - polynomial.bit_length()) >= 0:
        bits ^= polynomial << shift
    return bits


_CRC24Q_TABLE = [remainder(byte << 24, 0x1864CFB) for byte in range(256)]


def crc24q(data: bytes) -> int:
    """The CRC of Galileo and RTCM. It is zero over data that ends in its own CRC."""
    crc, table = 0, _CRC24Q_TABLE
    for byte in data:
        crc = (crc & 0xFFFF) << 8 ^ table[crc >> 16 ^ byte]
    return crc
