"""No log here has a heading. NovAtel's library and pyubx2 build the messages, from their own field names."""

import math

import novatel_edie
import pytest
from novatel_edie import oem
from pyubx2 import GET, UBXMessage

from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
from gnss_integrity_nodes.formats.receivers.ubx.decoder import UbxDecoder
from gnss_integrity_nodes.gnss.receiver import AntennaHeading
from gnss_integrity_nodes.gnss.time import GpsTime

FIXED = {"gnssFixOK": 1, "diffSoln": 1, "relPosValid": 1, "carrSoln": 2, "isMoving": 1, "relPosHeadingValid": 1}


def heading2(solution="SOL_COMPUTED,NARROW_INT", azimuth="300.0"):
    """As ASCII and as binary."""
    text = f"HEADING2A,COM1,0,50.0,FINESTEERING,2300,1000.200,02000000,1684,16248;{solution},-1.0,{azimuth},2.0,0.0,"
    text = f'{text}0.25,0.5,"1","2",20,18,18,16,04,01,15,33'.encode()
    frame = b"#%s*%08x\r\n" % (text, novatel_edie.calculate_crc(text))
    (parser := oem.Parser()).write(frame)
    return frame, bytes(next(iter(parser)).to_binary().message)


def relposned(tow_ms, **flags):
    fields = {"version": 1, "iTOW": tow_ms, "relPosHeading": 300.0, "accHeading": 0.25, "accLength": 9.9}
    return UBXMessage("NAV", "NAV-RELPOSNED", GET, **fields, **FIXED | flags).serialize()


def dated_ublox(tow_s):
    decoder = UbxDecoder()
    decoder.feed(UBXMessage("RXM", "RXM-RAWX", GET, week=2300, rcvTow=tow_s).serialize())
    return decoder


def test_an_azimuth_of_300_degrees_is_a_yaw_of_150():
    found = [*NovatelDecoder().feed(b"".join(heading2())), *dated_ublox(1000.0).feed(relposned(1_000_200))]
    assert [heading.time - GpsTime(2300, 1000.2) for heading in found] == pytest.approx([0, 0, 0], abs=1e-9)
    for heading in found:
        assert (math.degrees(heading.yaw_enu_rad), math.degrees(heading.sigma_rad)) == pytest.approx((150, 0.25), 1e-4)


@pytest.mark.parametrize("solution", ["SOL_COMPUTED,NARROW_FLOAT", "INSUFFICIENT_OBS,NONE", "COV_TRACE,NARROW_INT"])
def test_novatels_heading_needs_fixed_integers(solution):
    assert NovatelDecoder().feed(b"".join(heading2(solution))) == []


def test_a_heading_that_is_no_angle_is_damage():
    decoder = NovatelDecoder()
    assert decoder.feed(b"".join(heading2(azimuth="1e9"))) == []
    assert decoder.skipped.counts["receiver", "damaged records"] == 2


@pytest.mark.parametrize(
    "flags",
    [{name: 0} for name in FIXED if name != "diffSoln"] + [{"carrSoln": 1}, {"refPosMiss": 1}, {"refObsMiss": 1}],
)
def test_ubloxs_heading_needs_fixed_integers_and_a_base_that_moves(flags):
    assert dated_ublox(1000.0).feed(relposned(1_000_000, **flags)) == []


def test_ubloxs_heading_takes_the_nearest_week():
    assert UbxDecoder().feed(relposned(0)) == []
    assert dated_ublox(604_799.998).feed(relposned(0))[0].time == GpsTime(2301, 0.0)


def test_a_real_receiver_with_one_antenna_gives_none(decoded):
    log = decoded("ubx/16dBatt_no_interference_coldstart.ubx.gz")
    assert log.skipped["relative positions that are no fixed heading of a moving base"] == 582
    assert log.of(AntennaHeading) == []
