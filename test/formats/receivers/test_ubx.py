import io
import math
import struct
from collections import Counter
from contextlib import suppress
from dataclasses import astuple
from functools import cache

import numpy as np
import pytest
from pyubx2 import GET, SET, UBX_PROTOCOL, UBXMessage, UBXReader, calc_checksum

from gnss_integrity_nodes.formats.receivers.commands import Line, ReceiverVersion, Reply
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import remainder
from gnss_integrity_nodes.formats.receivers.ubx.configuration import VERSION_POLL, UbloxSetup
from gnss_integrity_nodes.formats.receivers.ubx.decoder import LEGACY_RAW, UbxDecoder
from gnss_integrity_nodes.formats.receivers.ubx.raw import MEASUREMENT, RawDecoder
from gnss_integrity_nodes.formats.rinex.navigation import read_navigation
from gnss_integrity_nodes.formats.rinex.observations import read_observations
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverFix, SbasFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links import makes
from gnss_integrity_nodes.links.settings import DriverSettings, UbloxSettings
from gnss_integrity_nodes.problems import InputError, Skipped

F9P = "ubx/COM18___9600_240925_072456.ubx"
COLD_START = "ubx/16dBatt_no_interference_coldstart.ubx.gz"
M8T = "ubx/codydroster_base.ubx"
JAPAN = "ubx/20230919-114418.ubx"
WALK = "drives/boulder-walk/gnss_1730.ubx"
RAWX, SFRBX, PVT = b"\x02\x15", b"\x02\x13", b"\x01\x07"


def frame(kind, payload):
    body = kind + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + calc_checksum(body)


@cache
def frames_of(data):
    """As pyubx2 cuts them."""
    reader = UBXReader(io.BytesIO(data), protfilter=UBX_PROTOCOL, parsing=False, quitonerror=0)
    return [raw for raw, _ in reader if calc_checksum(raw[2:-2]) == raw[-2:]]


def for_rtklib(raw):
    """RTKLIB 2.4.3 wants a ninth word in Galileo's pages, and takes every page for one of the open L1 messages."""
    if raw[2:4] != SFRBX:
        return raw if raw[2:4] == RAWX else b""
    gnss_id, _, sig_id = raw[6:9]
    if sig_id not in {2: (0, 1, 5), 3: (0, 1, 2, 3, 4, 10), 6: (0, 2)}.get(gnss_id, (0,)):
        return b""
    return frame(SFRBX, raw[6:-2] + bytes(4)) if gnss_id == 2 and raw[10] == 8 else raw


@pytest.mark.parametrize("name", [F9P, COLD_START, M8T, JAPAN, WALK, "ubx/ublox-neo-m8t.log"])
def test_log_agrees_with_rtklib(name, content, decoded, rtklib):
    log, frames = decoded(name), frames_of(content(name))
    reference = rtklib.decode("ubx", b"".join(map(for_rtklib, frames)))
    if name == JAPAN:  # too short for RTKLIB, which needs the pages in order, so it hears them twice
        reference.ephemerides = rtklib.decode("ubx", b"".join(map(for_rtklib, frames)) * 2).ephemerides
    for signals in reference.epochs.values():
        for satellite, signal in list(signals):
            if signal == "1X":  # RTKLIB's name for Galileo E1 where the firmware names no signal
                signals[satellite, "1C"] = signals.pop((satellite, signal))
    flags = rtklib.compare_epochs(log.records, reference)
    assert not (flags.their_slip & ~flags.slip).any()
    assert (flags.half == flags.their_half).all()
    only_ours = rtklib.compare_ephemerides(log.records, reference)
    assert len(only_ours) <= len(reference.ephemerides) / 4  # RTKLIB needs the pages in order
    counts = Counter(raw[2:4] for raw in frames)
    assert len(log.of(ObservationEpoch)) + log.skipped.get("epochs without a time", 0) == counts[RAWX]
    assert log.skipped.get("damaged records", 0) <= 1  # the last frame of a file that was cut


@pytest.mark.parametrize(
    ("name", "near"),
    [("ubx/pygpsdata-rxmsfrbx.log", GpsTime(2414, 6e5)), ("ubx/ublox-ned-m8t-sbfrx3.log", GpsTime(2117, 0.0))],
)
def test_log_without_observations_agrees_with_rtklib(name, near, content, decoded, rtklib):
    frames = frames_of(content(name))
    reference = rtklib.decode("ubx", b"".join(map(for_rtklib, frames)), near)
    assert len(rtklib.compare_ephemerides(decoded(name).records, reference)) <= len(reference.ephemerides) / 4
    assert decoded(name).frames == len(frames)
    assert "damaged records" not in decoded(name).skipped


def d2_page(number, sow_s, data):
    """An RXM-SFRBX of C03 with these 72 bits."""
    bits = ((((0x712 << 4) << 3 | 1) << 20 | sow_s) << 4 | number) << 182 | data << 110

    def parity(eleven):
        return remainder(eleven << 4, 0b10011)

    words = [bits >> 198 << 4 | parity(bits >> 198 & 0x7FF)]
    for shift in range(176, -1, -22):
        pair = bits >> shift & 0x3FFFFF
        words.append(pair << 8 | parity(pair >> 11) << 4 | parity(pair & 0x7FF))
    return frame(SFRBX, struct.pack("<8B10I", 3, 3, 1, 0, 10, 0, 2, 0, *words))


@pytest.mark.parametrize("seed", range(5))
def test_beidou_d2_of_random_bits_agrees_with_rtklib(seed, rtklib):
    """No log has a geostationary satellite's pages. Only what has to make sense is set."""
    random = np.random.default_rng(seed)
    pages = {number: int.from_bytes(random.bytes(9), "big") for number in range(1, 11)}
    fields = (1, 10, 13, 950), (1, 23, 17, 12_600), (7, 26, 17, 12_600), (6, 22, 13, 6493)  # week, toc, toe, root A
    for number, first, width, value in (*fields, (5, 54, 1, 0)):  # RTKLIB takes the eccentricity as signed
        shift = 72 - first - width
        pages[number] = pages[number] & ~((1 << width) - 1 << shift) | value << shift
    frames = [d2_page(number, 100_800 + 3 * (number - 1), data) for number, data in pages.items()]
    records = UbxDecoder().feed(b"".join(frames))
    assert (records[0].satellite, records[0].message, records[1].system) == ("C03", "D2", "C")
    assert not rtklib.compare_ephemerides(records, rtklib.decode("ubx", b"".join(frames)))
    assert not UbxDecoder().feed(b"".join([*frames[:9], d2_page(10, 100_857, pages[10])]))  # of the next cycle


def test_ionosphere_terms_agree_with_rtklib(content, decoded, rtklib):
    rtk = rtklib.library
    for name, system, field in (
        (M8T, "G", "ion_gps"),
        (JAPAN, "J", "ion_qzs"),
        ("ubx/pygpsdata-rxmsfrbx.log", "C", "ion_cmp"),
    ):
        state, seen = rtk.raw_t(), set()
        rtk.init_raw(state, 0)
        for byte in b"".join(map(for_rtklib, frames_of(content(name)))):
            if rtk.input_ubx(state, byte) == 9:
                seen.add(tuple(getattr(state.nav, field)[index] for index in range(8)))
        ours = next(terms for terms in decoded(name).of(Klobuchar) if terms.system == system)
        assert any(np.allclose(ours.alpha + ours.beta, theirs, rtol=1e-12, atol=0) for theirs in seen), system


def test_cold_start_agrees_with_its_rinex_twin(data, decoded):
    twin = data / "formats/rinex/16dBatt_no_interference_coldstart"
    epochs = decoded(COLD_START).of(ObservationEpoch)
    for ours, theirs in zip(epochs, read_observations(twin.with_suffix(".obs.gz"), Skipped()), strict=False):
        assert abs(ours.time - theirs.time) < 1e-6
        ranges_m = dict(zip(ours.satellite, ours.pseudorange_m, strict=True))
        np.testing.assert_allclose(
            [ranges_m[name] for name in theirs.satellite], theirs.pseudorange_m, rtol=0, atol=1e-3
        )
    broadcast = {
        (record.satellite, record.toe): record
        for record in read_navigation(twin.with_suffix(".nav.gz"), Skipped())
        if isinstance(record, KeplerEphemeris)
    }
    shared = [
        record for record in decoded(COLD_START).of(KeplerEphemeris) if (record.satellite, record.toe) in broadcast
    ]
    assert len(shared) >= 25
    for ours in shared:
        theirs = broadcast[ours.satellite, ours.toe]
        assert astuple(ours)[:4] == astuple(theirs)[:4]
        assert ours.accuracy_m == pytest.approx(theirs.accuracy_m, abs=0.05)
        np.testing.assert_allclose(np.hstack(astuple(ours)[7:]), np.hstack(astuple(theirs)[7:]), rtol=1e-10)


def test_sigmas_and_lock_times_agree_with_pyubx2(content, decoded):
    raw = [raw for raw in frames_of(content(F9P)) if raw[2:4] == RAWX][100]
    fields, epoch = vars(UBXReader.parse(raw)), decoded(F9P).of(ObservationEpoch)[100]
    rows = [f"_{row:02d}" for row in range(1, fields["numMeas"] + 1) if fields[f"gnssId_{row:02d}"] != 1]
    rows = [row for row in rows if fields["svId" + row] != 255]

    def column(name):
        return np.array([fields[name + row] for row in rows])

    has_carrier = np.isfinite(epoch.carrier_cycles)
    np.testing.assert_array_equal(has_carrier, (column("cpValid") == 1) & (column("cpStd") < 15))
    np.testing.assert_allclose(epoch.lock_time_s, column("locktime") / 1000)
    np.testing.assert_allclose(epoch.pseudorange_sigma_m, 0.01 * 2.0 ** column("prStd"))
    np.testing.assert_allclose(epoch.doppler_sigma_hz, 0.002 * 2.0 ** column("doStd"))
    np.testing.assert_allclose(epoch.carrier_sigma_cycles[has_carrier], 0.004 * column("cpStd")[has_carrier])


@pytest.mark.parametrize("name", [F9P, COLD_START, WALK])
def test_fixes_agree_with_pyubx2(name, content, decoded):
    messages = [UBXReader.parse(raw) for raw in frames_of(content(name)) if raw[2:4] == PVT]
    fixes = decoded(name).of(ReceiverFix)
    for fix, message in zip(fixes, messages, strict=True):
        if message.gnssFixOk and message.fixType == 3:
            assert math.degrees(fix.latitude_rad) == pytest.approx(message.lat, abs=1e-9)
            assert math.degrees(fix.longitude_rad) == pytest.approx(message.lon, abs=1e-9)
            assert fix.height_m == message.height / 1000 != message.hMSL / 1000
            assert fix.velocity_enu_mps == (message.velE / 1000, message.velN / 1000, -message.velD / 1000)
            assert fix.time.tow_s == message.iTOW / 1000
            assert (fix.mode == "rtk_fixed") == (message.carrSoln == 2)
        elif message.fixType == 0:
            assert fix.mode == "none" and np.isnan([fix.latitude_rad, fix.longitude_rad, fix.height_m]).all()
    assert fixes[-1].time.week == decoded(name).of(ObservationEpoch)[-1].time.week
    assert (fixes[0].mode == "none") == (name == COLD_START)


def test_legacy_raw_is_named(decoded):
    log = decoded("ubx/ubx_20080526.ubx")
    assert not log.records
    assert log.skipped[LEGACY_RAW] == 842 + 242


def test_parsed_fields_give_the_same_records(content, decoded):
    decoder, records = RawDecoder("bag", Skipped()), []
    names = "prMes cpMes doMes gnssId svId sigId freqId locktime cno prStdev cpStdev doStdev trkStat".split()  # noqa: SIM905
    for raw in frames_of(content(JAPAN)):
        fields = vars(UBXReader.parse(raw, parsebitfield=0))
        if raw[2:4] == SFRBX:
            words = [fields[f"dwrd_{index + 1:02d}"] for index in range(fields["numWords"])]
            records += decoder.navigation(*(fields[name] for name in ("gnssId", "svId", "sigId", "freqId")), words)
        elif raw[2:4] == RAWX:
            fields = {name.replace("_bit", ""): value for name, value in fields.items()}
            rows = [[fields[f"{name}_{row + 1:02d}"] for name in names] for row in range(fields["numMeas"])]
            rows = [(*(value[0] if isinstance(value, bytes) else value for value in row), 0) for row in rows]
            records.append(decoder.epoch(fields["week"], fields["rcvTow"], np.array(rows, MEASUREMENT)))
    assert repr(records) == repr(decoded(JAPAN).records)


def slips(*epochs):
    """From each epoch's time of week, lock time in milliseconds, and tracking status."""
    decoder, found = RawDecoder("test", Skipped()), []
    for tow_s, lock_ms, status in epochs:
        row = np.array([(2e7, 1e8, 0, 0, 5, 0, 0, lock_ms, 40, 3, 2, 3, status, 0)], MEASUREMENT)
        found.append(bool(decoder.epoch(2300, tow_s, row).loss_of_lock[0]))
    return found


def test_slips_follow_lock_time_and_half_cycle():
    assert slips((0, 5000, 7), (1, 6000, 7), (2, 500, 7), (3, 1500, 7)) == [True, False, True, False]
    assert slips((0, 2000, 7), (10, 8000, 7)) == [True, True]  # in lost frames
    assert slips((0, 9000, 7), (1, 0, 1), (2, 900, 7)) == [True, False, True]
    assert slips((0, 5000, 3), (1, 6000, 15)) == [True, True]
    assert slips((0, 64500, 7), (30, 64500, 7), (130, 64500, 7)) == [True, False, True]


def test_version_and_acknowledgements(decoded):
    assert decoded(F9P).of(ReceiverVersion)[0] == ReceiverVersion("ZED-F9P", "HPG 1.32", "00190000", (27, 31))
    early_m8 = b"".join(
        text.ljust(size, b"\0") for text, size in ((b"2.01", 30), (b"00080000", 10), (b"PROTVER 15.00", 30))
    )
    assert UbxDecoder().feed(frame(b"\x0a\x04", early_m8)) == [ReceiverVersion("", "2.01", "00080000", (15, 0))]
    assert UbxDecoder().feed(VERSION_POLL) == []
    command = commands_for(decoded(F9P).of(ReceiverVersion)[0])[2]
    answers = (("ACK-ACK", 0x8A), ("ACK-NAK", 0x8A), ("ACK-ACK", 0x01))
    replies = UbxDecoder().feed(
        b"".join(UBXMessage("ACK", name, GET, clsID=6, msgID=id).serialize() for name, id in answers)
    )
    assert [(command.is_answered_by(reply), reply.accepted) for reply in replies] == [
        (True, True),
        (True, False),
        (False, True),
    ]
    assert all(isinstance(reply, Reply) for reply in replies)


def commands_for(version, *settings):
    """To a receiver that tells nothing of its settings."""
    steps = UbloxSetup(*settings)(Line())
    return [next(steps), steps.send(version), *steps]


def test_f9p_is_set_up_with_valset():
    commands = commands_for(ReceiverVersion("ZED-F9P", "", "", (27, 31)), 5, "GE", ("USB", "UART2"))
    fields = {}
    for command in commands:
        if command.subject == b"\x06\x8a":
            message = UBXReader.parse(command.data, msgmode=SET)
            assert (message.identity, message.ram, message.flash, message.bbr) == ("CFG-VALSET", 1, 0, 0)
            fields |= vars(message)
    assert fields["CFG_RATE_MEAS"] == 200
    assert fields["CFG_MSGOUT_UBX_RXM_RAWX_USB"] == fields["CFG_MSGOUT_UBX_RXM_SFRBX_UART2"] == 1
    assert fields["CFG_UART2OUTPROT_UBX"] == 1
    assert (fields["CFG_SIGNAL_GAL_ENA"], fields["CFG_SIGNAL_BDS_ENA"]) == (1, 0)
    assert [command.name[-10:] for command in commands[1:] if command.required] == ["(RXM-RAWX)", "RXM-SFRBX)"]


@pytest.mark.parametrize("heading", [False, True])
def test_a_heading_is_requested_only_by_its_setting(heading):
    make = makes.ublox(DriverSettings(), UbloxSettings(request_heading=heading))
    steps, sent = make.script(Line()), []
    with suppress(StopIteration):
        command = next(steps)
        while True:
            sent += [UBXReader.parse(command.data, msgmode=SET)] if command.subject == b"\x06\x8a" else []
            command = steps.send(ReceiverVersion("ZED-F9P", "", "", (27, 31)))
    assert any(hasattr(message, "CFG_MSGOUT_UBX_NAV_RELPOSNED_USB") for message in sent) == heading


def test_m8t_is_set_up_with_legacy_messages():
    commands = commands_for(ReceiverVersion("NEO-M8T-0", "", "", (22, 0)), 10)
    assert commands[1].data == bytes.fromhex("b562 0600 0000 0618")  # the poll of the port in use
    assert [command.data[2:-2] for command in commands[2:5]] == [
        b"\x06\x01\x03\0" + kind + b"\x01" for kind in (RAWX, SFRBX, PVT)
    ]
    assert UBXReader.parse(commands[-3].data, msgmode=SET).measRate == 100
    assert commands[-1] == "the receiver does not say which systems it tracks, and keeps its own choice"


def test_a_real_answer_to_a_poll_comes_with_its_acknowledgement(decoded):
    told = [reply for reply in decoded(F9P).of(Reply) if reply.content]
    assert {
        (
            reply.subject,
            reply.accepted,
        )
        for reply in told
    } == {(b"\x06\x8b", True)}


def test_sbas_corrections_are_told_from_a_bases(decoded):
    assert Counter((type(fix), fix.mode) for fix in decoded(F9P).of(ReceiverFix))[SbasFix, "differential"] == 70
    assert not decoded("drives/boulder-walk/gnss_1730.ubx").of(SbasFix)


@pytest.mark.parametrize("options", [{"rate_hz": 0}, {"rate_hz": math.nan}, {"systems": "GX"}, {"ports": ["COM1"]}])
def test_impossible_settings_are_refused(options):
    with pytest.raises(InputError):
        UbloxSetup(**options)


def navigation_frames(data, gnss_id):
    return [raw for raw in frames_of(data) if raw[2:4] == RAWX or (raw[2:4] == SFRBX and raw[6] == gnss_id)]


@pytest.mark.parametrize("gnss_id", [0, 2, 3, 5, 6])
@pytest.mark.parametrize("bit", [8, 15, 23])
def test_a_wrong_bit_in_a_page_never_reaches_a_record(gnss_id, bit, content):
    def flipped(raw):
        payload = bytearray(raw[6:-2])
        payload[16 + bit // 8] ^= 1 << bit % 8  # in the third word
        return frame(SFRBX, bytes(payload))

    frames = navigation_frames(content(JAPAN), gnss_id)
    assert any(hasattr(record, "toe") for record in UbxDecoder().feed(b"".join(frames)))
    decoder = UbxDecoder()
    # The low bits of GLONASS's third word are padding.
    if (gnss_id, bit) != (6, 8):
        records = decoder.feed(b"".join(flipped(raw) if raw[2:4] == SFRBX else raw for raw in frames))
        assert all(isinstance(record, ObservationEpoch) for record in records)
        assert decoder.skipped.counts["receiver", "damaged records"] > 10


@pytest.mark.parametrize("name", ["ubx/pygpsdata-rxmsfrbx.log", M8T, F9P])
def test_lost_pages_never_mix_issues(name, content, decoded):
    """The first log spans changes of issue in three systems, and the second one in GLONASS."""
    whole = {repr(record) for record in decoded(name).of(KeplerEphemeris | GlonassEphemeris)}
    frames = frames_of(content(name))
    kept = np.random.default_rng(1).random(len(frames)) < 0.6
    records = UbxDecoder().feed(b"".join(raw for raw, keep in zip(frames, kept, strict=True) if keep))
    found = {repr(record) for record in records if hasattr(record, "toe")}
    assert len(found) > 10 and found <= whole
