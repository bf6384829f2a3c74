import math

import pytest

from gnss_integrity_nodes.formats.receivers.navigation_bits import records
from gnss_integrity_nodes.formats.receivers.navigation_bits.assembler import Assembler
from gnss_integrity_nodes.formats.receivers.navigation_bits.beidou import D1
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import BitFields, Message, Page, crc24q
from gnss_integrity_nodes.formats.receivers.navigation_bits.galileo import INAV
from gnss_integrity_nodes.formats.receivers.navigation_bits.lnav import LNAV
from gnss_integrity_nodes.gnss.time import GpsTime


def test_bit_fields():
    assert BitFields("a:u3 _:u1 b:s4:-1 c:m4:2").read(0b101_1_1101_1011) == {"a": 5, "b": -1.5, "c": -12}


def test_crc24q_has_its_published_check_value():
    assert crc24q(b"123456789") == 0xCDE703


@pytest.mark.parametrize(
    ("week", "near", "expected"),
    [(1023, 2048, 2047), (0, 2047, 2048), (5, 3071, 3077), (685, 1709, 1709), (0, None, 2048)],
)
def test_week_rollover(week, near, expected):
    assert records.full_week(week, near and GpsTime(near, 0.0)) == expected


def test_glonass_day_and_week_ends():
    assert records.glonass_time(3 * 3600 + 900, GpsTime(2300, 604_700.0)) == GpsTime(2301, 918.0)
    assert records.glonass_time(3 * 3600 - 900, GpsTime(2301, 10.0)) == GpsTime(2300, 603_918.0)
    assert records.glonass_time(900, GpsTime(2300, 75_500.0)) == GpsTime(2300, 76_518.0)  # Moscow's midnight


def test_accuracy_indices():
    assert [records.ura_m(index) for index in (0, 1, 5, 6, 7, 14)] == [2.0, 2.8, 11.3, 16.0, 32.0, 4096.0]
    assert [records.sisa_m(index) for index in (49, 50, 75, 107, 125)] == [0.49, 0.5, 1.0, 3.12, 6.0]
    assert math.isnan(records.ura_m(15)) and math.isnan(records.sisa_m(255))


SQRT_A = 5200 << 19


def lnav_pages(week, sent_s, toe_s):
    bits = {1: week << 182 | toe_s // 16 << 48, 2: SQRT_A << 24 | toe_s // 16 << 8, 3: 0}
    return [Page(number, 0, value, sent_s) for number, value in bits.items()]


def galileo_pages(week, sent_s, toe_s):
    bits = {1: toe_s // 60 << 98 | SQRT_A << 2, 2: 0, 3: 0, 4: 7 << 106 | toe_s // 60 << 60, 5: week << 43}
    return [Page(number, 0, value, sent_s) for number, value in bits.items()]


def beidou_pages(week, sent_s, toe_s):
    toe = toe_s // 8
    bits = {1: week << 163 | toe << 146, 2: SQRT_A << 2 | toe >> 15, 3: (toe & 0x7FFF) << 171}
    return [Page(number, 0, value, sent_s) for number, value in bits.items()]


@pytest.mark.parametrize(
    ("message", "satellite", "pages", "toe"),
    [
        (LNAV, "G07", lnav_pages(1023, 600_000, 0), GpsTime(2048, 0.0)),
        (LNAV, "J07", lnav_pages(0, 30, 604_784), GpsTime(2047, 604_784.0)),
        (INAV, "E07", galileo_pages(1024, 100, 604_200), GpsTime(2047, 604_200.0)),
        (D1, "C07", beidou_pages(692, 30, 601_200), GpsTime(2047, 601_214.0)),
        (D1, "C07", beidou_pages(691, 604_770, 0), GpsTime(2048, 14.0)),
    ],
)
def test_reference_time_across_the_end_of_a_week_that_is_a_rollover(message, satellite, pages, toe):
    assembler = Assembler()
    assembler.time = GpsTime(2048, 0.0)
    (ephemeris,) = (record for page in pages * 2 for record in assembler.add(message, satellite, page))
    assert ephemeris.toe == ephemeris.toc == toe


def test_pages_of_other_issues_or_of_long_ago_are_not_joined():
    joined, assembler = [], Assembler()
    message = Message(None, (1, 2), 15.0, lambda _, pages, *rest: joined.append((pages[1].bits, pages[2].bits)) or [])
    for tow_s, number, issue, bits in (0, 1, 7, 10), (2, 2, 8, 21), (40, 1, 8, 12), (42, 2, 8, 22), (44, 2, 8, 22):
        assembler.time = GpsTime(2300, tow_s)
        assembler.add(message, "R01", Page(number, issue, bits))
    assert joined == [(12, 22)]
