"""Septentrio's own logs, against RTKLIB. Blocks that they lack are built from the reference guide's tables."""

import math
import shutil
import struct
import subprocess
from binascii import crc_hqx
from dataclasses import asdict, replace

import numpy as np
import pytest

from gnss_integrity_nodes import api
from gnss_integrity_nodes.formats.drive.base_position import read_sites
from gnss_integrity_nodes.formats.io.framing import Framer
from gnss_integrity_nodes.formats.io.text import Rehearsal
from gnss_integrity_nodes.formats.receivers.logs import decoder_for
from gnss_integrity_nodes.formats.receivers.navigation_bits import lnav
from gnss_integrity_nodes.formats.receivers.navigation_bits.assembler import Assembler
from gnss_integrity_nodes.formats.receivers.rtcm.decoder import RtcmDecoder
from gnss_integrity_nodes.formats.receivers.sbf.blocks import FRAMING, block_number
from gnss_integrity_nodes.formats.receivers.sbf.decoder import SbfDecoder
from gnss_integrity_nodes.formats.rinex.navigation import read_navigation
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverAlarms, ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime

LOG = "sbf/log_0000.sbf"
MEAS_EPOCH, MEAS_EXTRA, PVT, RF_STATUS = 4027, 4000, 4007, 4092
DECODED = (5891, 4002, 4004, 4081)


def sealed(block):
    return b"$@" + struct.pack("<H", crc_hqx(block[4:], 0)) + block[4:]


def built(number, body, second=0):
    body += bytes(-(len(body) + 14) % 4)
    return sealed(struct.pack("<4xHHIH", number, len(body) + 14, 1000 * second, 2360) + body)


def edited(block, at, value):
    return sealed(block[:at] + bytes([value]) + block[at + 1 :])


def decode(blocks, kind):
    decoder = SbfDecoder("log", Rehearsal())
    records = decoder.feed(b"".join(blocks)) + decoder.finish()
    assert not decoder.skipped.first_damage
    return [record for record in records if isinstance(record, kind)]


def assert_among(ephemerides, others):
    twins = {(each.satellite, each.toe): asdict(each) for each in others}
    for each in ephemerides:
        twin = twins[each.satellite, each.toe]
        assert bool(twin.pop("health")) == bool(each.health), each.satellite
        for name, value in twin.items():
            expected = pytest.approx(value, rel=1e-6, abs=1e-20) if isinstance(value, float | tuple) else value
            assert asdict(each)[name] == expected, name


@pytest.fixture(scope="module")
def blocks(content):
    every = [block for _, block in Framer([FRAMING], pytest.fail).frames(content(LOG), last=True)]
    return lambda *numbers: [block for block in every if block_number(block) in numbers]


def test_measurements_match_rtklibs(blocks, rtklib):
    reference = rtklib.decode("sbf", b"".join(blocks(MEAS_EPOCH, 5922)))
    flags = rtklib.compare_epochs(decode(blocks(MEAS_EPOCH), ObservationEpoch), reference)
    assert len(flags.slip) > 500
    assert flags.half.tolist() == flags.their_half.tolist()


def test_raw_bits_and_decoded_blocks_give_the_same_ephemerides(blocks):
    from_bits = decode(blocks(4023, 4026), Ephemeris)
    assert len(from_bits) >= 5
    assert_among(from_bits, decode(blocks(*DECODED), Ephemeris))


@pytest.mark.skipif(not shutil.which("convbin"), reason="RTKLIB's convbin is not on PATH")
def test_ephemerides_match_convbins(data, blocks, tmp_path):
    command = ["convbin", "-r", "sbf", "-v", "3.04", "-n", tmp_path / "nav", data / "formats" / LOG]
    subprocess.run(command, check=True, capture_output=True)
    theirs = [each for each in read_navigation(tmp_path / "nav", Rehearsal()) if isinstance(each, Ephemeris)]
    assert len(theirs) >= 44
    # Version 2.4.3 mislabels the source of Galileo's, which the raw I/NAV pages confirm.
    theirs = [replace(each, message="INAV") if each.satellite[0] == "E" else each for each in theirs]
    assert_among(theirs, decode(blocks(*DECODED), Ephemeris))


def test_a_subframes_own_time_matches_its_blocks(blocks, monkeypatch):
    """The log is too short for a whole GPS or BeiDou ephemeris, and has only GPS's almanac."""
    heard, lags_s = [], set()
    monkeypatch.setattr(lnav, "page_without_parity", heard.append)
    decode(blocks(4017), Ephemeris)
    assert {(bits >> 232, (bits >> 199) % 2**17 * 6) for bits in heard} == {(0x8B, 212_544), (0x8B, 212_550)}
    monkeypatch.setattr(
        Assembler, "add", lambda self, _, __, page: (page and lags_s.add(self.time.tow_s - page.sent_tow_s)) or []
    )
    decode(blocks(4047), Ephemeris)
    assert sorted(lags_s) == pytest.approx([14 + 0.6, 14 + 6])  # BeiDou time, and a subframe of D2 or D1


@pytest.mark.parametrize("system", "GCE")
def test_each_system_alone_solves_near_the_receivers_own_fix(data, decoded, system):
    fix = decoded(LOG).of(ReceiverFix)[-1]
    *_, last = api.solve(data / "formats" / LOG, {"method": "spp", "systems": system})
    assert (fix.mode, fix.satellites, fix.sigma_enu_m[2]) == ("differential", 38, 0.66)
    own_m = ecef_from_geodetic(fix.latitude_rad, fix.longitude_rad, fix.height_m)
    assert math.dist(last.estimate.position_ecef_m, own_m) < 15


def test_a_log_serves_as_a_base_at_its_own_fix(data, decoded):
    fix, path = decoded(LOG).of(ReceiverFix)[0], data / "formats" / LOG
    *_, last = api.solve(path, base=[path])
    own_m = ecef_from_geodetic(fix.latitude_rad, fix.longitude_rad, fix.height_m)
    assert math.dist(last.estimate.position_ecef_m, own_m) < 0.2


def test_every_kind_of_block_is_framed_and_values_not_to_be_used_are_not(decoded):
    log = decoded("sbf/all_blocks_0000.sbf")
    assert list(log.skipped) == ["other SBF blocks"]
    assert [(fix.mode, math.isnan(fix.height_m)) for fix in log.of(ReceiverFix)] == [("none", True)] * 2
    assert len(log.of(Ephemeris)) == 45


def test_text_between_blocks_and_any_chunking_change_nothing(blocks):
    data, decoder = b"$GPGGA,,*7A\r\nCOM1>".join(blocks(MEAS_EPOCH, MEAS_EXTRA)), SbfDecoder()
    epochs = [epoch for at in range(0, len(data), 97) for epoch in decoder.feed(data[at : at + 97])]
    assert [np.isfinite(epoch.pseudorange_sigma_m).sum() for epoch in epochs] == list(map(len, epochs))
    assert len(epochs) == 12
    assert 0.02 < np.median(epochs[0].pseudorange_sigma_m) < 0.5


def test_without_measextra_only_the_first_epoch_waits(blocks):
    decoder = SbfDecoder()
    assert [len(decoder.feed(block)) for block in blocks(MEAS_EPOCH)[:4]] == [0, 2, 1, 1]


def test_a_slip_is_found_by_the_lock_time_and_by_the_receivers_counter(blocks):
    first, first_extra, second, second_extra = blocks(MEAS_EPOCH, MEAS_EXTRA)[:4]

    def slips(*then):
        return np.flatnonzero(decode([first, first_extra, *then], ObservationEpoch)[1].loss_of_lock).tolist()

    assert slips(second, second_extra) == []
    assert slips(edited(edited(second, 36, 0), 37, 0), second_extra) == [0]
    assert slips(second, edited(second_extra, 32, second_extra[32] ^ 1)) == [0]


def test_a_second_antenna_and_values_not_to_be_used_are_left_out():
    def master(kind, code_mm, doppler, carrier_high):
        return struct.pack(
            "<4BIiHbBHBB", 1, kind, 5, code_mm >> 32, code_mm % 2**32, doppler, 0, carrier_high, 255, 9, 0, 0
        )

    masters = master(0, 21 * 10**9, -(2**31), -128) + master(32, 22 * 10**9, 1, 0)
    (epoch,) = decode([built(MEAS_EPOCH, struct.pack("<6B", 2, 20, 12, 0, 0, 0) + masters)], ObservationEpoch)
    assert (epoch.satellite.tolist(), epoch.pseudorange_m.tolist()) == (["G05"], [21e6])
    assert np.isnan([epoch.doppler_hz, epoch.carrier_cycles, epoch.cn0_dbhz]).all()


def test_scrambled_measurements_are_refused_with_the_cause(blocks, tmp_path):
    (path := tmp_path / "log").write_bytes(b"".join(edited(block, 17, 0x80) for block in blocks(MEAS_EPOCH)))
    with pytest.raises(api.InputError, match="scrambled"):
        list(api.solve(path))


@pytest.mark.parametrize(
    ("flags", "bands", "expected"),
    [
        (0, [1, 2, 0x48], ReceiverAlarms("none", "none")),  # a notch, cancelled, and at another antenna
        (1, [2, 8], ReceiverAlarms("warning", "indicated")),
        (2, [], ReceiverAlarms("none", "affirmed")),
    ],
)
def test_interference_and_spoofing_raise_alarms(blocks, flags, bands, expected):
    body = struct.pack("<3B3x", len(bands), 8, flags) + b"".join(struct.pack("<IHBx", 1, 1, info) for info in bands)
    fix, status = blocks(PVT)[0], built(RF_STATUS, body)
    lost = replace(expected, jamming="critical") if expected.jamming == "warning" else expected
    assert decode([fix, status, edited(fix, 14, 0), status], ReceiverAlarms) == [expected, lost]


def test_corrections_that_the_receiver_took_in_pass_neither_for_its_ranges_nor_for_its_place(blocks, content, tmp_path):
    rtcm = Framer(RtcmDecoder.framings(), lambda *_: None).frames(content("rtcm3/20221213-010900.rtcm")[:20_000])
    taken_in = b"".join(built(5919, b"\2\0" + frame) for _, frame in rtcm)  # DiffCorrIn, from a base in Japan
    (path := tmp_path / "log").write_bytes(taken_in + blocks(PVT)[0])
    assert decoder_for(path.read_bytes()) is SbfDecoder
    (site,) = read_sites([path], GpsTime(2240, 0.0))
    assert site.position_ecef_m == pytest.approx([4021428, 332892, 4923030], abs=5)
    assert decoder_for(blocks(PVT)[0] + content("rtcm3/20221213-010900.rtcm")[:20_000]) is RtcmDecoder
