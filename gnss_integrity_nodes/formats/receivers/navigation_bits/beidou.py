"""BeiDou's D1 and D2 messages (B1I signal-in-space ICD, section 5).

Their pages carry no issue number, so only those of one 30-second cycle are put together.
"""

from collections.abc import Mapping, Sequence

from gnss_integrity_nodes.formats.receivers.navigation_bits import records
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import BitFields, Message, Page, low_bits, remainder
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, GpsTime

_PREAMBLE = 0x712
_BCH_PARITY = [remainder(data << 4, 0b10011) for data in range(1 << 11)]
_HEAD = f"health:u1 _:u5 ura:u4 week:u13 toc:u17:3 tgd1:s10 tgd2:s10 {records.KLOBUCHAR_FIELDS}"

_D1_PAGE_BITS = 186
_D1_FIELDS = BitFields(
    f"{_HEAD} af2:s11:-66 af0:s24:-33 af1:s22:-50 issue:u5 "
    "delta_n:s16:-43 cuc:s18:-31 m0:s32:-31 e:u32:-33 cus:s18:-31 crc:s18:-6 crs:s18:-6 sqrt_a:u32:-19 toe:u17:3 "
    "i0:s32:-31 cic:s18:-31 omega_dot:s24:-43 cis:s18:-31 idot:s14:-43 omega0:s32:-31 omega:s32:-31 _:u1"
)
# Where the used bits lie among the 72 of each page: the first, and how many.
_D2_SPANS = {1: (0, 60), 3: (38, 28), 8: (0, 66), 10: (0, 19)} | dict.fromkeys((2, 4, 5, 6, 7, 9), (0, 64))
_D2_FIELDS = BitFields(
    f"{_HEAD} af0:s24:-33 af1:s22:-50 af2:s11:-66 issue:u5 "
    "delta_n:s16:-43 cuc:s18:-31 m0:s32:-31 cus:s18:-31 e:u32:-33 sqrt_a:u32:-19 cic:s18:-31 cis:s18:-31 toe:u17:3 "
    "i0:s32:-31 crc:s18:-6 crs:s18:-6 omega_dot:s24:-43 omega0:s32:-31 omega:s32:-31 idot:s14:-43"
)


def _information(words: Sequence[int]) -> int:
    """26 bits of the first word and 22 of each other, checked. The words have 30 bits and are de-interleaved."""
    first = words[0]
    wrong = (first >> 19 & 0x7FF ^ _PREAMBLE) | (_BCH_PARITY[first >> 4 & 0x7FF] ^ first & 15)
    bits = low_bits(first >> 4, 26)
    for word in words[1:]:
        wrong |= (_BCH_PARITY[word >> 19 & 0x7FF] << 4 | _BCH_PARITY[word >> 8 & 0x7FF]) ^ word & 0xFF
        bits = bits << 22 | word >> 8 & 0x3FFFFF
    if wrong:
        raise ValueError("the parity of a BeiDou subframe is wrong")
    return bits


def _read_d1_page(words: Sequence[int]) -> Page | None:
    number = words[0] >> 12 & 7
    if number not in (1, 2, 3):
        return None
    bits = _information(words)
    sent_tow_s = low_bits(bits >> _D1_PAGE_BITS, 20)
    return Page(number, sent_tow_s - 6 * (number - 1), low_bits(bits, _D1_PAGE_BITS), sent_tow_s)


def _read_d2_page(words: Sequence[int]) -> Page | None:
    number = words[1] >> 14 & 15
    if words[0] >> 12 & 7 != 1 or number not in _D2_SPANS:
        return None
    bits = _information(words[:5])
    sent_tow_s, (first, count) = low_bits(bits >> 76, 20), _D2_SPANS[number]
    return Page(number, sent_tow_s - 3 * (number - 1), low_bits(bits >> 72 - first - count, count), sent_tow_s)


def _decode(satellite: str, pages: Mapping[int, Page], near: GpsTime | None, channel: int) -> list[NavigationRecord]:
    message, bits = records.beidou_message(satellite), 0
    for number in sorted(pages):
        bits = bits << (_D1_PAGE_BITS if message == "D1" else _D2_SPANS[number][1]) | pages[number].bits
    values = (_D1_FIELDS if message == "D1" else _D2_FIELDS).read(bits)
    if values["toe"] != values["toc"]:
        raise ValueError(f"the orbit and the clock of {satellite} are of different issues")
    values["tgd1"] *= 1e-10
    values["tgd2"] *= 1e-10
    sent = records.beidou_time(values["week"], pages[1].sent_tow_s)
    toe, accuracy_m = sent.nearest(values["toe"] + BEIDOU_BEHIND_GPS_S), records.ura_m(values["ura"])
    ephemeris = records.kepler(satellite, message, values, toe=toe, health=values["health"], accuracy_m=accuracy_m)
    return [ephemeris, *records.klobuchar("C", values, sent)]


D1 = Message(_read_d1_page, (1, 2, 3), 600.0, _decode)
D2 = Message(_read_d2_page, sorted(_D2_SPANS), 600.0, _decode)
