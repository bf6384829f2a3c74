"""Galileo's I/NAV message (Open Service signal-in-space ICD, section 4.3)."""

from collections.abc import Mapping, Sequence

from gnss_integrity_nodes.formats.receivers.navigation_bits import records
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import BitFields, Message, Page, crc24q, low_bits
from gnss_integrity_nodes.gnss.ephemeris import KeplerEphemeris
from gnss_integrity_nodes.gnss.time import GpsTime

_WORD_TYPES = (1, 2, 3, 4, 5)
_EPHEMERIS = BitFields(
    "_:u6 issue:u10 toe_min:u14 m0:s32:-31 e:u32:-33 sqrt_a:u32:-19 _:u2 "
    "_:u16 omega0:s32:-31 i0:s32:-31 omega:s32:-31 idot:s14:-43 _:u2 "
    "_:u16 omega_dot:s24:-43 delta_n:s16:-43 cuc:s16:-29 cus:s16:-29 crc:s16:-5 crs:s16:-5 sisa:u8 "
    "_:u16 number:u6 cic:s16:-29 cis:s16:-29 toc_min:u14 af0:s31:-34 af1:s21:-46 af2:s6:-59 _:u2 "
    "_:u47 tgd1:s10:-32 tgd2:s10:-32 e5b_hs:u2 e1b_hs:u2 e5b_dvs:u1 e1b_dvs:u1 week:u12 _:u43"
)


def read_page(words: Sequence[int]) -> Page | None:
    """From the even and the odd half of a page, each at the start of four 32-bit words."""
    number = words[0] >> 24  # the two bits above the word type are zero in the even half of a nominal page
    if number not in _WORD_TYPES:
        return None
    even = (words[0] << 96 | words[1] << 64 | words[2] << 32 | words[3]) >> 14
    odd = (words[4] << 96 | words[5] << 64 | words[6] << 32 | words[7]) >> 22
    if crc24q((even << 106 | odd).to_bytes(28, "big")):
        raise ValueError("the CRC of a Galileo page is wrong")
    bits = low_bits(even, 112) << 16 | odd >> 88 & 0xFFFF
    if number == 5:
        return Page(number, None, bits >> 43 << 43, low_bits(bits >> 23, 20))
    return Page(number, low_bits(bits >> 112, 10), bits)


def decode(satellite: str, pages: Mapping[int, Page], near: GpsTime | None, channel: int) -> list[KeplerEphemeris]:
    values = _EPHEMERIS.read(sum(pages[number].bits << 128 * (5 - number) for number in _WORD_TYPES))
    if values["number"] != int(satellite[1:]):
        raise ValueError(f"the ephemeris heard from {satellite} is that of another satellite")
    sent = GpsTime(int(values["week"]) + records.GALILEO_FIRST_GPS_WEEK, pages[5].sent_tow_s)
    values["toc"] = values["toc_min"] * 60
    toe, health = sent.nearest(values["toe_min"] * 60), records.galileo_health(values, "INAV")
    return [
        records.kepler(satellite, "INAV", values, toe=toe, health=health, accuracy_m=records.sisa_m(values["sisa"]))
    ]


INAV = Message(read_page, _WORD_TYPES, 600.0, decode)
