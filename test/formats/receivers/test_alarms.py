"""The u-blox messages are built by pyubx2, from its own field names."""

from collections import Counter
from itertools import groupby

import novatel_edie
import pytest
from pyubx2 import GET, UBXMessage

from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
from gnss_integrity_nodes.formats.receivers.ubx.decoder import UbxDecoder
from gnss_integrity_nodes.gnss.receiver import ReceiverAlarms


def ubx(name, **fields):
    return UBXMessage(name[:3], name, GET, **fields).serialize()


@pytest.mark.parametrize(
    ("name", "fields", "expected"),
    [
        ("MON-HW", {"jammingState": 2, "aStatus": 2, "safeBoot": 1}, ("warning", "unknown", "ok")),
        ("MON-HW", {"jammingState": 1, "aStatus": 4}, ("none", "unknown", "open")),
        (
            "MON-RF",
            {"nBlocks": 2, "jammingState_01": 1, "jammingState_02": 3, "antStatus_01": 3, "antStatus_02": 2},
            ("critical", "unknown", "short"),
        ),
        ("NAV-STATUS", {"spoofDetState": 2, "carrSoln": 2}, ("unknown", "indicated", "unknown")),
        ("SEC-SIG", {"version": 1, "jammingState": 1, "spoofingState": 3}, ("none", "affirmed", "unknown")),
        ("SEC-SIG", {"version": 2, "jammingState": 2, "spoofingState": 1}, ("warning", "none", "unknown")),
    ],
)
def test_each_of_ubloxs_monitors(name, fields, expected):
    assert UbxDecoder().feed(ubx(name, **fields)) == [ReceiverAlarms(*expected)]


def test_an_alarm_stands_until_its_own_message_clears_it():
    raised, cleared = (ubx("SEC-SIG", version=2, spoofingState=state) for state in (2, 1))
    alarms = UbxDecoder().feed(raised + ubx("MON-HW", aStatus=2) + ubx("NAV-STATUS", spoofDetState=1) + cleared)
    assert [each.is_spoofed for each in alarms] == [True, True, True, False]
    assert [each.complaint() for each in alarms[2:]] == ["the receiver reports spoofing", ""]


def test_real_receivers(decoded):
    base = decoded("drives/wuhan-rtk/rtkBASE.oem719").of(ReceiverAlarms)
    assert Counter(each.complaint() for each in base) == {"the receiver reports jamming": 23, "": 29}
    assert {each.spoofing for each in base} == {"none"}
    flagged = decoded("ubx/16dBatt_no_interference_coldstart.ubx.gz").of(ReceiverAlarms)
    assert [complaint for complaint, _ in groupby(each.complaint() for each in flagged)] == [  # as pyubx2 reads it
        "",
        "the receiver reports jamming",
        "the receiver reports spoofing and jamming",
    ]


@pytest.mark.parametrize(
    ("word", "expected"),
    [
        (0x0200_0200, ("none", "indicated", "ok")),
        (0x0200_8020, ("warning", "none", "open")),
        (0x0000_8248, ("unknown", "unknown", "short")),  # an OEM6, whose port has overrun
    ],
)
def test_novatels_status_word(word, expected):
    text = b"RANGEA,COM1,0,50.0,FINESTEERING,2300,1000.000,%08x,5103,16248;0" % word
    records = NovatelDecoder().feed(b"#%s*%08x\r\n" % (text, novatel_edie.calculate_crc(text)))
    assert records[0] == ReceiverAlarms(*expected)
