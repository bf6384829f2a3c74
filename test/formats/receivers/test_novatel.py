import math
import re
import struct
from dataclasses import astuple, replace

import novatel_edie
import numpy as np
import pytest
from novatel_edie import oem

from gnss_integrity_nodes.formats.receivers.commands import Line, Reply
from gnss_integrity_nodes.formats.receivers.novatel.configuration import NovatelSetup
from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverFix, ReferencePose
from gnss_integrity_nodes.gnss.signals import L1_HZ
from gnss_integrity_nodes.problems import InputError

OEM7 = "novatel/20230819-061342qlnav.nov"
OEMV = "novatel/oemv_200911218.gps"
novatel_edie.disable_internal_logging()


def ascii_log(name, body, tow_s=1000.0, clock="FINESTEERING"):
    if name in ("RAWIMUSA", "RAWIMUSXA"):
        start, text = b"%", f"{name},2300,{tow_s:.3f};{body}".encode()
    else:
        start, text = b"#", f"{name},COM1,0,50.0,{clock},2300,{tow_s:.3f},02000000,0000,16809;{body}".encode()
    return start + text + b"*%08x\r\n" % novatel_edie.calculate_crc(text)


def edie_messages(data):
    parser, messages = oem.Parser(), []
    for start in range(0, len(data), 4096):
        parser.write(data[start : start + 4096])
        messages += [message for message in parser if isinstance(message, oem.Message)]
    return messages


def in_binary(log):
    (message,) = edie_messages(log)
    return message.to_binary().message


def assert_same_epochs(first, second, atol):
    for ours, theirs in zip(first, second, strict=True):
        assert ours.time == theirs.time
        for name in ("satellite", "signal", "half_cycle_unresolved", "loss_of_lock"):
            np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
        for name in (
            "pseudorange_m",
            "carrier_cycles",
            "doppler_hz",
            "cn0_dbhz",
            "lock_time_s",
            "pseudorange_sigma_m",
            "carrier_sigma_cycles",
        ):
            np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=0, atol=atol, err_msg=name)


def assert_same_ephemerides(first, second):
    for ours, theirs in zip(first, second, strict=True):
        assert ours.toe == theirs.toe
        assert astuple(ours)[:3] == astuple(theirs)[:3]
        np.testing.assert_allclose(np.hstack(astuple(ours)[3:]), np.hstack(astuple(theirs)[3:]), rtol=1e-3)


@pytest.mark.parametrize("name", [OEM7, OEMV, "novatel/test2_rcvr1.dat", "novatel/OnceEachAgain.GPS"])
def test_binary_log_agrees_with_rtklib(name, content, decoded, rtklib):
    reference = rtklib.decode("novatel", content(name))
    flags = rtklib.compare_epochs(decoded(name).records, reference)
    assert not (flags.their_slip & ~flags.slip).any()
    assert (flags.half == flags.their_half).all()
    only_ours = rtklib.compare_ephemerides(decoded(name).records, reference)
    if name in (OEM7, OEMV):  # RTKLIB does not read the others' GPSEPHEM
        assert not only_ours


def test_rangecmp_agrees_with_its_ascii_and_decompressed_twins(decoded):
    binary, text, plain = (
        decoded(f"novatel/test2_rcvr1{end}").of(ObservationEpoch) for end in (".dat", ".ASC", "_decompressed.ASC")
    )
    assert len(binary) == 436
    assert_same_epochs(binary, text, 0)
    assert_same_epochs(binary, plain, 2e-3)


def test_each_log_agrees_with_its_ascii_twin(decoded):
    binary, text = decoded("novatel/OnceEachAgain.GPS"), decoded("novatel/OnceEachAgain.ASC")
    assert_same_epochs(binary.of(ObservationEpoch), text.of(ObservationEpoch), 0.051)
    assert len(text.of(KeplerEphemeris)) == 38
    assert_same_ephemerides(binary.of(KeplerEphemeris), text.of(KeplerEphemeris))
    assert text.of(ReceiverFix)[0].height_m == pytest.approx(199.8451 - 29.2)


def test_oem7_agrees_with_edies_ascii_of_it(content, decoded):
    decoder = NovatelDecoder()
    records = decoder.feed(b"".join(message.to_ascii().message for message in edie_messages(content(OEM7))))
    assert ("receiver", "damaged records") not in decoder.skipped.counts
    for kind, count in (KeplerEphemeris, 15 + 14 + 23 + 4), (GlonassEphemeris, 9):
        assert len(decoded(OEM7).of(kind)) == count
        assert_same_ephemerides(decoded(OEM7).of(kind), [record for record in records if isinstance(record, kind)])
    epochs = [record for record in records if isinstance(record, ObservationEpoch)]
    assert_same_epochs(decoded(OEM7).of(ObservationEpoch), epochs, 2e-3)


def test_gpsephem_agrees_with_edie(content, decoded):
    messages = [message for message in edie_messages(content("novatel/test2_rcvr1.dat")) if message.name == "GPSEPHEM"]
    names = "af0 af1 af2 ecc i0 i_dot omega0 omega_dot omega m0 delta_n cuc cus crc crs cic cis".split()  # noqa: SIM905
    assert len(messages) == 13
    for ours, theirs in zip(decoded("novatel/test2_rcvr1.dat").of(KeplerEphemeris), messages, strict=True):
        assert astuple(ours)[7:10] + astuple(ours)[12:] == tuple(getattr(theirs, name) for name in names)
        assert (ours.toe.week, ours.toe.tow_s, ours.group_delays_s[0]) == (theirs.wn, theirs.toe, theirs.tgd)
        assert ours.sqrt_a_sqrtm**2 == pytest.approx(theirs.a, abs=1e-6)


@pytest.mark.parametrize(
    "name", ["ins1.gps", "ins2.gps", "bestpos.gps", "oemv_200911218.gps", "propak6-ins-ppp.pcap.gz"]
)
def test_positions_agree_with_edie(name, content, decoded):
    messages, log = edie_messages(content(f"novatel/{name}")), decoded(f"novatel/{name}")
    poses = [m for m in messages if m.name.startswith("INSPVA") and int(m.ins_solution_status) in (2, 3, 6, 7)]
    fixes = [m for m in messages if m.name == "BESTPOS"]
    assert poses or fixes
    for ours, theirs in [
        *zip(log.of(ReferencePose), poses, strict=True),
        *zip(log.of(ReceiverFix), fixes, strict=True),
    ]:
        if theirs.name == "BESTPOS" and int(theirs.solution_status):
            assert ours.mode == "none" and np.isnan([ours.latitude_rad, ours.longitude_rad, ours.height_m]).all()
            continue
        assert (ours.latitude_rad, ours.longitude_rad) == (
            math.radians(theirs.latitude),
            math.radians(theirs.longitude),
        )
        values = theirs.to_dict()  # INSPVAX's height is above sea level too, under either name
        assert ours.height_m == values.get("orthometric_height", values.get("height")) + values.get("undulation", 0)
        assert ours.time.tow_s == pytest.approx(theirs.header.milliseconds / 1000, abs=1e-3)
        if theirs.name != "BESTPOS":
            assert ours.velocity_enu_mps == (theirs.east_vel, theirs.north_vel, theirs.up_vel)
            assert (ours.roll_rad, ours.azimuth_rad) == (math.radians(theirs.roll), math.radians(theirs.azimuth))


def test_inspva_and_inspvax_give_the_same_height(decoded):
    heights_m = [pose.height_m for pose in decoded("novatel/bestpos.gps").of(ReferencePose)]
    assert np.ptp(heights_m) < 1  # the undulation there is 17 m


def test_an_epoch_in_two_logs_comes_once(content):
    first, second = (
        re.findall(rb"#RANGE[^\n]*\n", content(f"novatel/test2_rcvr1{end}.ASC"))[:3] for end in ("", "_decompressed")
    )
    decoder = NovatelDecoder()
    assert [bool(decoder.feed(log)) for pair in zip(first, second, strict=True) for log in pair] == [True, False] * 3


def test_second_antenna_and_unset_clock_give_no_epoch():
    body = "1,5,0,21000000.0,0.1,-110000000.0,0.01,100.0,45.0,50.0,08109c04"
    assert len(NovatelDecoder().feed(ascii_log("RANGEA", body))) == 2
    for log in ascii_log("RANGEA_1", body), ascii_log("RANGEA", body, clock="UNKNOWN"):
        assert NovatelDecoder().feed(log) == NovatelDecoder().feed(in_binary(log)) == []


def packed(*fields):
    """Bit fields as (value, width), least significant first."""
    bits = at = 0
    for value, width in fields:
        bits, at = bits | (value & (1 << width) - 1) << at, at + width
    data = bits.to_bytes(-(-at // 8), "little")
    return f"{len(data)},{data.hex()}"


def as_other_source(log):
    """The binary form, with the source field as receivers of 2009 to 2013 set it."""
    name, body = re.match(rb"#(\w+)A,.*;(.*)\*", log).groups()
    data = bytes.fromhex(body.split(b",")[1].decode())
    body = struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)
    number, tow_ms = {b"RANGECMP2": 1273, b"RANGECMP4": 2050}[name], round(float(log.split(b",")[6]) * 1000)
    frame = struct.pack("<4sHBxH3xBHI8x", b"\xaa\x44\x12\x1c", number, 2, len(body), 180, 2300, tow_ms) + body
    return frame + struct.pack("<I", novatel_edie.calculate_crc(frame))


@pytest.mark.parametrize("form", [bytes, as_other_source])
def test_rangecmp2_built_from_its_definition(form):
    satellite = (0, 8), (5, 8), (0, 4), (0, 5), (0, 1), (21_000_000, 29), (-1200, 21), (1, 4)
    signal = (
        (1, 5),
        (7, 3),
        (50_000, 17),
        (0, 4),
        (1, 1),
        (0, 2),
        (25, 5),
        (0, 4),
        (0, 4),
        (64, 14),
        (2048, 20),
        (128, 17),
    )
    _, epoch = NovatelDecoder().feed(form(ascii_log("RANGECMP2A", packed(*satellite, *signal))))
    assert (epoch.satellite[0], epoch.signal[0], epoch.cn0_dbhz[0], epoch.lock_time_s[0]) == ("G05", "1C", 45, 50)
    assert (epoch.pseudorange_m[0], epoch.doppler_hz[0]) == (21_000_000.5, -1199.5)
    assert epoch.carrier_cycles[0] == pytest.approx(21_000_001 * L1_HZ / SPEED_OF_LIGHT_MPS, abs=1e-3)


@pytest.mark.parametrize("form", [bytes, as_other_source])
def test_rangecmp4_built_from_its_definition(form):
    masks = (1, 16), (1 << 4, 64), (1 << 1, 16), (1, 1)
    quality = (1, 1), (0, 1), (900, 11), (15, 4), (0, 4), (0, 4)
    reference = packed(*masks, (0, 1), (3, 3), *quality, (42_000_000_000, 37), (10_000, 23), (1_000_000, 26))
    difference = packed(*masks, (1, 1), (3, 3), *quality, (200, 19), (0, 16), (0, 18))
    logs = (reference, 1000.0), (difference, 1000.5), (difference, 1008.5)
    first, second, orphan = NovatelDecoder().feed(b"".join(form(ascii_log("RANGECMP4A", *log)) for log in logs))[1::2]
    assert (first.satellite[0], first.signal[0], first.pseudorange_m[0]) == ("G05", "1C", 21_000_000)
    assert first.doppler_hz[0] == pytest.approx(-100 * L1_HZ / SPEED_OF_LIGHT_MPS)
    assert second.pseudorange_m[0] == pytest.approx(21_000_050.1, abs=1e-6)
    assert not second.loss_of_lock[0]
    assert len(orphan) == 0  # its own reference was lost


def edie_fields(name, **values):
    """An ASCII log in the order of NovAtel's own database, with a different number in each field not given."""
    definition = novatel_edie.get_builtin_database().get_msg_def(name)
    fields = definition.fields[definition.latest_message_crc]
    values = {
        f.name: f"{index + 1}e-3" if "DOUBLE" in str(f.data_type) else 0 for index, f in enumerate(fields)
    } | values
    log = ascii_log(f"{name}A", ",".join(str(values[field.name]) for field in fields))
    return log, edie_messages(log)[0]


@pytest.mark.parametrize("form", [bytes, in_binary])
@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("GALINAVEPHEMERIS", {"e5b_dvs": 1, "e1b_health": 2}, ("E11", "INAV", 9, 0b1000100, 3.12)),
        ("GALFNAVEPHEMERIS", {"e5a_health": 1}, ("E11", "FNAV", 9, 0b10000, 3.12)),
    ],
)
def test_galileo_logs_follow_the_database(name, values, expected, form):
    log, message = edie_fields(name, sat_id=11, io_dnav=9, sisa=107, toe=600, toc=600, root_a=5440.6, **values)
    (ephemeris,) = NovatelDecoder().feed(form(log))
    names = "af0 af1 af2 ecc i0 i_dot omega0 omega_dot omega m0 delta_n cuc cus crc crs cic cis".split()  # noqa: SIM905
    assert astuple(ephemeris)[:5] == expected
    assert astuple(ephemeris)[7:10] + astuple(ephemeris)[12:] == tuple(getattr(message, name) for name in names)
    assert ephemeris.group_delays_s == (message.e1_e5a_bgd, getattr(message, "e1_e5b_bgd", 0.0))


@pytest.mark.parametrize("form", [bytes, in_binary])
@pytest.mark.parametrize(("name", "system", "first"), [("IONUTC", "G", 1), ("QZSSIONUTC", "J", 1), ("BDSIONO", "C", 2)])
def test_ionosphere_logs_follow_the_database(name, system, first, form):
    (terms,) = NovatelDecoder().feed(form(edie_fields(name)[0]))
    assert isinstance(terms, Klobuchar) and terms.system == system
    assert terms.alpha + terms.beta == pytest.approx(np.arange(first, first + 8) / 1000)


def imu_logs(name, imu_type, counts, rate_hz, count, lost=()):
    lead = f"00,{imu_type},2300" if "X" in name else "2300"
    times_s = [1000 + index / rate_hz + 2e-6 * (index % 3) for index in range(count) if index not in lost]
    return [ascii_log(name, f"{lead},{tow_s:.6f},00000000,{','.join(map(str, counts))}", tow_s) for tow_s in times_s]


@pytest.mark.parametrize("form", [bytes, in_binary])
@pytest.mark.parametrize("name", ["RAWIMUA", "RAWIMUSA", "RAWIMUXA", "RAWIMUSXA"])
def test_imu_axes_are_forward_left_up(name, form):
    logs = imu_logs(name, 8, (800, -20, 10, 3, -2, 1), 200, 6)  # z, minus y and x, with x right and y forward
    samples = NovatelDecoder(imu_type=None if "X" in name else "ln200").feed(b"".join(map(form, logs)))
    assert len(samples) == 6
    assert samples[0].specific_force_body_mps2 == pytest.approx(np.array([20, -10, 800]) * 200 / 2**14)
    assert samples[0].angular_rate_body_radps == pytest.approx(np.array([2, -1, 3]) * 200 / 2**19)


@pytest.mark.parametrize(
    ("imu_type", "rate_hz", "counts"),
    [
        (11, 100, (43_110_635, -817_242, -202_184)),  # this and the next are NovAtel's examples of an IMU at rest
        (41, 125, (329_308_016, -2_706_935, 4_508_389)),
        *((58, rate_hz, (round(9.8 / rate_hz * 2**29), 0, 0)) for rate_hz in (100, 125, 200, 400)),
        *((16, rate_hz, (round(9.8 / rate_hz * 2**15 / 0.05), 0, 0)) for rate_hz in (100, 200)),
    ],
)
def test_imu_at_rest_reads_gravity_at_any_rate_and_with_lost_logs(imu_type, rate_hz, counts):
    logs = imu_logs("RAWIMUSXA", imu_type, (*counts, 0, 0, 0), rate_hz, 150, lost={1, 20, 21, 22, 90})
    samples = NovatelDecoder().feed(b"".join(logs))
    assert len(samples) == 145
    np.testing.assert_allclose([math.hypot(*sample.specific_force_body_mps2) for sample in samples], 9.82, atol=0.05)


def test_imu_that_reads_half_of_gravity_is_named_and_withheld(caplog):
    logs = imu_logs("RAWIMUSXA", 8, (803, 0, 0, 0, 0, 0), 200, 600)[::2]
    assert len(NovatelDecoder().feed(b"".join(logs))) < 100
    assert caplog.text.count("4.90 m/s2 at rest") == 1


def test_imu_type_comes_from_insconfig_or_is_asked_for(content):
    logs = b"".join(imu_logs("RAWIMUSA", 0, (329_308_016, 0, 0, 0, 0, 0), 125, 6))
    decoder = NovatelDecoder()
    assert decoder.feed(logs) == []
    assert "give the IMU type" in str(decoder.skipped.counts)
    decoder.feed(content("novatel/ins1.gps"))
    assert decoder.feed(logs)[0].specific_force_body_mps2[2] == pytest.approx(9.855, abs=1e-3)
    with pytest.raises(InputError, match="KVH_COTS"):
        NovatelDecoder(imu_type="xsens")


def test_requests_name_logs_of_novatels_database():
    commands = list(NovatelSetup(20, "RANGECMP4", inertial=True)(Line()))
    assert [command.data for command in commands[2:4]] == [b"UNLOG RANGECMP2B\r\n", b"LOG RANGECMP4B ONTIME 0.05\r\n"]
    assert [command.required for command in commands[3:]] == [True, True] + [False] * 9
    for command in commands:
        assert novatel_edie.get_builtin_database().get_msg_def(command.data.split()[1][:-1].decode())


def test_only_the_receivers_own_periods_are_asked_for():
    assert list(NovatelSetup(0.0333)(Line()))[3].data == b"LOG RANGEB ONTIME 30\r\n"
    for rate_hz in 0, 3, 0.4, 8, 200, math.nan:
        with pytest.raises(InputError, match="it has 2, 4, 5, 10, 20, 50, 100 Hz, and periods of whole seconds"):
            NovatelSetup(rate_hz)


def test_encrypted_imu_samples_are_withheld():
    decoder = NovatelDecoder()
    logs = [ascii_log("RAWIMUSXA", f"02,8,2300,{1000 + step / 200},00000000,803,0,0,0,0,0") for step in range(20)]
    assert decoder.feed(b"".join(logs)) == []
    assert decoder.skipped.counts["receiver", "IMU samples that are encrypted"] == 20


def test_replies():
    stream = b"\r\n<OK\r\n[COM1]\r\n<ERROR:Invalid Message ID\r\n[COM1]" + ascii_log("LOGR", "OK")
    replies = NovatelDecoder().feed(stream)
    assert replies == [Reply(True), Reply(False, reason="Invalid Message ID"), Reply(True)]
    assert next(NovatelSetup()(Line())).is_answered_by(replies[1])


def with_id(frame, number, body):
    frame = frame[:4] + struct.pack("<H", number) + frame[6:8] + struct.pack("<H", len(body)) + frame[10:28] + body
    return frame + struct.pack("<I", novatel_edie.calculate_crc(frame))


def test_sister_logs_give_the_same_ephemerides(content):
    def first(name, log):
        return next(message for message in edie_messages(content(name)) if message.name == log).to_binary().message

    raw, parsed = first(OEM7, "RAWEPHEM"), first("novatel/test2_rcvr1.dat", "GPSEPHEM")
    for frame, number in (raw, 1331), (parsed, 1336):
        (gps,) = NovatelDecoder().feed(frame)
        as_qzss = with_id(frame, number, struct.pack("<I", 194) + frame[32:-4] + bytes(4))
        assert NovatelDecoder().feed(as_qzss) == [replace(gps, satellite="J02")]
    subframes = (
        with_id(raw, 25, bytes(4) + raw[28:32] + struct.pack("<I", index + 1) + raw[40 + 30 * index :][:30] + bytes(6))
        for index in range(3)
    )
    assert NovatelDecoder().feed(b"".join(subframes)) == NovatelDecoder().feed(raw)
