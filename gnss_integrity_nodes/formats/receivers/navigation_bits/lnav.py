"""The LNAV message of GPS and QZSS (IS-GPS-200, section 20.3)."""

from collections.abc import Mapping, Sequence

from gnss_integrity_nodes.formats.receivers.navigation_bits import records
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import BitFields, Message, Page, low_bits
from gnss_integrity_nodes.gnss.ephemeris import KeplerEphemeris, Klobuchar
from gnss_integrity_nodes.gnss.time import GpsTime

PREAMBLE = 0x8B
IONOSPHERE_PAGE = 56  # by its SV ID

_DATA_BITS = 192  # of words 3 to 10
# For each parity bit: which of the previous word's last two bits it covers, and which data bits.
_PARITY_TERMS = (
    (29, (1, 2, 3, 5, 6, 10, 11, 12, 13, 14, 17, 18, 20, 23)),
    (30, (2, 3, 4, 6, 7, 11, 12, 13, 14, 15, 18, 19, 21, 24)),
    (29, (1, 3, 4, 5, 7, 8, 12, 13, 14, 15, 16, 19, 20, 22)),
    (30, (2, 4, 5, 6, 8, 9, 13, 14, 15, 16, 17, 20, 21, 23)),
    (30, (1, 3, 5, 6, 7, 9, 10, 14, 15, 16, 17, 18, 21, 22, 24)),
    (29, (3, 5, 6, 8, 9, 10, 11, 13, 15, 19, 22, 23, 24)),
)
_PARITY_MASKS = [
    1 << 60 - previous | sum(1 << 30 - bit for bit in (*data, parity))
    for parity, (previous, data) in enumerate(_PARITY_TERMS, 25)
]
_ISSUE_SHIFTS = {1: 64, 2: 184, 3: 16}  # the low byte of IODC, and IODE twice
_EPHEMERIS = BitFields(
    "week:u10 _:u2 ura:u4 health:u6 _:u90 tgd1:s8:-31 _:u8 toc:u16:4 af2:s8:-55 af1:s16:-43 af0:s22:-31 _:u2 "
    "issue:u8 crs:s16:-5 delta_n:s16:-43 m0:s32:-31 cuc:s16:-29 e:u32:-33 cus:s16:-29 sqrt_a:u32:-19 toe:u16:4 _:u8 "
    "cic:s16:-29 omega0:s32:-31 cis:s16:-29 i0:s32:-31 crc:s16:-5 omega:s32:-31 "
    "omega_dot:s24:-43 _:u8 idot:s14:-43 _:u2"
)
_IONOSPHERE = BitFields(f"_:u8 {records.KLOBUCHAR_FIELDS} _:u120")


def read_page(words: Sequence[int]) -> Page | None:
    """From ten words, each with the previous word's last two bits, 24 data bits made upright, and 6 of parity."""
    bits = 0
    for word in words:
        bits = bits << 24 | word >> 6 & 0xFFFFFF
    page = page_without_parity(bits)
    if page is not None and any((word & mask).bit_count() & 1 for word in words for mask in _PARITY_MASKS):
        raise ValueError("the parity of an LNAV subframe is wrong")
    return page


def page_without_parity(bits: int) -> Page | None:
    """From the 240 data bits of a subframe that the receiver has checked."""
    number, data = bits >> 194 & 7, low_bits(bits, _DATA_BITS)
    sent_tow_s = low_bits(bits >> 199, 17) * 6 - 6  # the count is that of the next subframe
    if number in _ISSUE_SHIFTS:
        return Page(number, data >> _ISSUE_SHIFTS[number] & 0xFF, data, sent_tow_s)
    if number in (4, 5) and data >> 184 & 63 == IONOSPHERE_PAGE:
        return Page(IONOSPHERE_PAGE, None, data, sent_tow_s)
    return None


def ionosphere(satellite: str, page: Page, near: GpsTime | None) -> list[Klobuchar]:
    return records.klobuchar(satellite[0], _IONOSPHERE.read(page.bits), near)


def decode(satellite: str, pages: Mapping[int, Page], near: GpsTime | None, channel: int = 0) -> list[KeplerEphemeris]:
    if not pages[1].issue == pages[2].issue == pages[3].issue:
        raise ValueError(f"the subframes of {satellite} are of different issues")
    values = _EPHEMERIS.read((pages[1].bits << _DATA_BITS | pages[2].bits) << _DATA_BITS | pages[3].bits)
    toe = GpsTime(records.full_week(int(values["week"]), near), pages[1].sent_tow_s).nearest(values["toe"])
    accuracy_m = records.ura_m(values["ura"])
    return [records.kepler(satellite, "LNAV", values, toe=toe, health=values["health"], accuracy_m=accuracy_m)]


LNAV = Message(read_page, (1, 2, 3), 1800.0, decode)
