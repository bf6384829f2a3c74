"""The strings of GLONASS's FDMA signals (ICD edition 5.1, section 4).

They carry no issue number, so only strings of one frame, heard within seconds of each other, are put together.
"""

from collections.abc import Mapping, Sequence

from gnss_integrity_nodes.formats.receivers.navigation_bits import records
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import BitFields, Message, Page, low_bits
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris
from gnss_integrity_nodes.gnss.time import GpsTime

_STRINGS = (1, 2, 3, 4)
# A Hamming code: the 77 bits above the 8 check bits take the positions that are not powers of two.
_POSITIONS = [position for position in range(3, 85) if position.bit_count() > 1]
_CHECK_MASKS = [
    *(1 << check | sum(1 << bit for bit, at in enumerate(_POSITIONS, 8) if at >> check & 1) for check in range(7)),
    (1 << 85) - 1,
]
_EPHEMERIS = BitFields(
    "_:u16 vx:m24:-20 ax:m5:-30 x:m27:-11 "
    "unhealthy:u1 _:u3 tb:u7 _:u5 vy:m24:-20 ay:m5:-30 y:m27:-11 "
    "_:u1 gamma:m11:-40 _:u3 malfunction:u1 vz:m24:-20 az:m5:-30 z:m27:-11 "
    "tau:m22:-30 _:u43 number:u5 _:u2"
)


def read_page(words: Sequence[int]) -> Page | None:
    """From a string at the start of three 32-bit words, and a fourth word that numbers its superframe and frame."""
    number = words[0] >> 27 & 15
    if number not in _STRINGS:
        return None
    bits = (words[0] << 64 | words[1] << 32 | words[2]) >> 11
    if any((bits & mask).bit_count() & 1 for mask in _CHECK_MASKS):
        raise ValueError("the Hamming code of a GLONASS string is wrong")
    return Page(number, words[3], low_bits(bits >> 8, 56 if number == 1 else 72))  # string 1 starts with the time


def decode(satellite: str, pages: Mapping[int, Page], near: GpsTime | None, channel: int) -> list[GlonassEphemeris]:
    if near is None:  # the strings give only the time of day
        return []
    values = _EPHEMERIS.read(sum(pages[number].bits << 72 * (4 - number) for number in _STRINGS))
    if values["number"] != int(satellite[1:]):
        raise ValueError(f"the ephemeris heard from {satellite} is that of another satellite")
    toe = records.glonass_time(values["tb"] * 900, near)
    healthy = not (values["unhealthy"] or values["malfunction"])
    return [records.glonass(satellite, values, channel=channel, toe=toe, healthy=healthy)]


STRINGS = Message(read_page, _STRINGS, 15.0, decode)
