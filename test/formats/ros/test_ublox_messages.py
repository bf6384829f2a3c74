"""A real log, cut up by pyubx2 and written as the ROS driver's messages, against the same log read directly."""

import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from pyubx2 import UBX_PROTOCOL, UBXReader

from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.receivers.logs import read_receiver_log
from gnss_integrity_nodes.formats.receivers.reports import Reports
from gnss_integrity_nodes.formats.ros.bags.observations import read_bag
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.problems import InputError, Skipped

OEM7_RAW, NOVATEL_LOG = "novatel_oem7_msgs/msg/Oem7RawMsg", "drives/wuhan-rtk/rtkROVER.oem719"
RAWX = "float64 rcvTOW, uint16 week, int8 leapS, uint8 numMeas, uint8 recStat, uint8 version, uint8[2] reserved1"
MEASUREMENT = (
    "float64 prMes, float64 cpMes, float32 doMes, uint8 gnssId, uint8 svId, uint8 reserved0, uint8 freqId, "
    "uint16 locktime, int8 cno, uint8 prStdev, uint8 cpStdev, uint8 doStdev, uint8 trkStat, uint8 reserved1"
)
SFRBX = (
    "uint8 gnssId, uint8 svId, uint8 reserved0, uint8 freqId, uint8 numWords, uint8 chn, uint8 version, uint8 reserved1"
)


@pytest.fixture(scope="module")
def frames(data):
    with (data / "drives/boulder-walk/gnss_1730.ubx").open("rb") as file:
        every = [raw for raw, _ in UBXReader(file, protfilter=UBX_PROTOCOL, parsing=False, quitonerror=0)]
    wanted = [raw for raw in every if raw[2:4] in (b"\x02\x15", b"\x02\x13")]
    return wanted[: len(wanted) // 3]


def write(bag, frames, namespace, ros1):
    def spelt(fields):
        return fields if ros1 else "".join(f"_{c.lower()}" if c.isupper() else c for c in fields.replace("TOW", "Tow"))

    def named(fields, values):
        return dict(zip((field.split()[1] for field in spelt(fields).split(", ")), values, strict=False))

    row_kind = "RxmRAWX_Meas" if ros1 else "RxmRAWXMeas"
    bag.define(f"ublox_msgs/msg/{row_kind}", f"uint8 TRK_STAT_PR_VALID=1, {spelt(MEASUREMENT)}")
    bag.define("ublox_msgs/msg/RxmRAWX", f"{spelt(RAWX)}, {row_kind}[] meas")
    bag.define("ublox_msgs/msg/RxmSFRBX", f"uint8 CLASS_ID=2, {spelt(SFRBX)}, uint32[] dwrd")
    for index, raw in enumerate(frames):
        payload, time_ns = raw[6:-2], 10**18 + index * 10**7
        if raw[3] == 0x15:
            rows = [named(MEASUREMENT, row) for row in struct.iter_unpack("<ddf4BHb5B", payload[16:])]
            content = named(RAWX, struct.unpack_from("<dHb3B", payload)) | {"meas": rows}
            bag.add(f"{namespace}/rxmraw", "ublox_msgs/msg/RxmRAWX", time_ns, content)
        else:
            content = named(SFRBX, payload[:8]) | {"dwrd": np.frombuffer(payload[8:], "<u4").tolist()}
            bag.add(f"{namespace}/rxmsfrb", "ublox_msgs/msg/RxmSFRBX", time_ns, content)


@pytest.mark.parametrize("storage", ["ros1", "sqlite3", "sqlite3 without definitions"])
def test_the_records_are_those_of_the_log(storage, frames, recorder, tmp_path):
    with recorder(tmp_path / "ublox.bag", storage.split()[0]) as bag:
        write(bag, frames, "/ublox", storage == "ros1")
    if "without" in storage:  # as before ROS 2 Iron
        with closing(sqlite3.connect(tmp_path / "ublox.bag/ublox.bag.db3")) as database, database:
            database.execute("DELETE FROM message_definitions")
    (tmp_path / "log.ubx").write_bytes(b"".join(frames))
    ours, direct = (
        list(read(tmp_path / name, Skipped()))
        for read, name in ((read_bag, "ublox.bag"), (read_receiver_log, "log.ubx"))
    )
    assert sum(isinstance(record, ObservationEpoch) for record in ours) > 100
    assert sum(not isinstance(record, ObservationEpoch) for record in ours) > 10
    np.testing.assert_equal(list(map(vars, ours)), list(map(vars, direct)))


def write_dgnss(bag, frames):
    def named(fields, values):
        return dict(zip((field.split()[1] for field in fields.split(", ")), values, strict=False))

    bits = "bool pr_valid, bool cp_valid, bool half_cyc, bool sub_half_cyc"
    row = (
        "float64 pr_mes, float64 cp_mes, float32 do_mes, uint8 gnss_id, uint8 sv_id, uint8 sig_id, uint8 freq_id, "
        "uint16 locktime, uint8 c_no, uint8 pr_stdev, uint8 cp_stdev, uint8 do_stdev"
    )
    head = "float64 rcv_tow, uint16 week, int8 leap_s, uint8 num_meas"
    page = "uint8 gnss_id, uint8 sv_id, uint8 sig_id, uint8 freq_id, uint8 num_words, uint8 chn, uint8 version"
    for name, fields in {
        "TrkStat": bits,
        "RecStat": "bool leap_sec, bool clk_reset",
        "RawxData": f"{row}, TrkStat trk_stat",
        "UBXRxmRawx": f"std_msgs/Header header, {head}, RecStat rec_stat, uint8 version, RawxData[] rawx_data",
        "UBXRxmSfrbx": f"std_msgs/Header header, {page}, uint32[] dwrd",
    }.items():
        bag.define(f"ublox_ubx_msgs/msg/{name}", fields)
    for index, raw in enumerate(frames):
        payload, time_ns = raw[6:-2], 10**18 + index * 10**7
        if raw[3] == 0x15:
            rows = [
                named(row, values) | {"trk_stat": named(bits, (bool(values[12] >> bit & 1) for bit in range(4)))}
                for values in struct.iter_unpack("<ddf4BH6B", payload[16:])
            ]
            content = named(head, struct.unpack_from("<dHbB", payload)) | {"rawx_data": rows}
            bag.add("/ubx_rxm_rawx", "ublox_ubx_msgs/msg/UBXRxmRawx", time_ns, content)
        else:
            content = named(page, payload[:7]) | {"dwrd": np.frombuffer(payload[8:], "<u4").tolist()}
            bag.add("/ubx_rxm_sfrbx", "ublox_ubx_msgs/msg/UBXRxmSfrbx", time_ns, content)


def write_bytes(bag, log, is_novatel):
    bag.define(OEM7_RAW, "std_msgs/Header header, uint8[] message_data")
    topic, kind = (
        ("/novatel/oem7/oem7raw", OEM7_RAW) if is_novatel else ("/raw_data_stream", "std_msgs/msg/UInt8MultiArray")
    )
    for at in range(0, len(log), 4000):
        bag.add(topic, kind, 10**18 + at * 1000, {"message_data" if is_novatel else "data": list(log[at : at + 4000])})


@pytest.mark.parametrize("driver", ["ublox_dgnss", "ublox", "novatel_oem7_driver"])
def test_the_other_drivers_topics_in_a_humble_bag(driver, frames, data, recorder, tmp_path):
    is_novatel = driver.startswith("novatel")
    log = (data / NOVATEL_LOG).read_bytes()[:200_000] if is_novatel else b"".join(frames[:600])
    with recorder(tmp_path / "bag", "sqlite3") as bag:
        write_dgnss(bag, frames[:600]) if driver == "ublox_dgnss" else write_bytes(bag, log, is_novatel)
    with closing(sqlite3.connect(tmp_path / "bag/bag.db3")) as database, database:
        database.execute("DELETE FROM message_definitions")
    (tmp_path / "log").write_bytes(log)
    ours, direct = list(read_bag(tmp_path / "bag", Skipped())), list(read_receiver_log(tmp_path / "log", Skipped()))
    assert 10 < sum(isinstance(record, ObservationEpoch) for record in ours) < len(ours)
    np.testing.assert_equal(list(map(vars, ours)), list(map(vars, direct)))


@pytest.mark.parametrize("package", ["ublox_msgs", "ublox_ubx_msgs"])
def test_the_drivers_headings_in_a_humble_bag(package, frames, recorder, tmp_path):
    """They are built. The first has fixed integers, and the second has not."""

    def fields(kind, pattern, names):
        return ", ".join(f"{kind} {pattern.format(name)}" for name in names.split())

    head, parts = "uint16 ref_station_id", "n e d length"
    metres, fine = fields("int32", "rel_pos_{}", f"{parts} heading"), fields("int8", "rel_pos_hp_{}", parts)
    sigmas = fields("uint32", "acc_{}", f"{parts} heading")
    tow_s, week = struct.unpack_from("<dH", next(raw for raw in frames if raw[3] == 0x15), 6)
    with recorder(tmp_path / "bag", "sqlite3") as bag:
        write_dgnss(bag, frames[:100])
        if package == "ublox_msgs":
            kind = f"{package}/msg/NavRELPOSNED9"
            bag.define(
                kind,
                f"uint8 version, uint8 reserved1, {head}, uint32 i_tow, {metres}, uint8[4] reserved2, {fine}, "
                f"{sigmas}, uint8[4] reserved3, uint32 flags",
            )
            contents = [{"i_tow": 1000 * int(tow_s) + carrier, "flags": 0x127 | carrier << 3} for carrier in (2, 1)]
        else:
            kind, raised = f"{package}/msg/UBXNavRelPosNED", "gnss_fix_ok rel_pos_valid is_moving rel_pos_heading_valid"
            first = fields("bool", "{}", "gnss_fix_ok diff_soln rel_pos_valid")
            last = fields("bool", "{}", "is_moving ref_pos_miss ref_obs_miss rel_pos_heading_valid rel_pos_normalized")
            bag.define(f"{package}/msg/CarrSoln", "uint8 status")
            bag.define(
                kind,
                f"std_msgs/Header header, uint8 version, {head}, uint32 itow, {metres}, {fine}, {sigmas}, {first}, "
                f"CarrSoln carr_soln, {last}",
            )
            flags = dict.fromkeys(raised.split(), True)
            contents = [flags | {"itow": 1000 * int(tow_s) + each, "carr_soln": {"status": each}} for each in (2, 1)]
        for content in contents:
            bag.add("/heading", kind, 2 * 10**18, content | {"rel_pos_heading": 18_000_000, "acc_heading": 50_000})
    with closing(sqlite3.connect(tmp_path / "bag/bag.db3")) as database, database:
        database.execute("DELETE FROM message_definitions")
    list(read_bag(tmp_path / "bag", Skipped(), reports=(reports := Reports())))
    (heading,) = reports.headings.values()
    assert (heading.time.week, heading.time.tow_s) == pytest.approx((week, int(tow_s) + 0.002), abs=1e-6)
    assert np.degrees([heading.yaw_enu_rad, heading.sigma_rad]) == pytest.approx([-90, 0.5])


def test_a_reference_receivers_raw_logs_give_way_unless_chosen(frames, data, recorder, tmp_path):
    with recorder(tmp_path / "bag") as bag:
        write_bytes(bag, (data / NOVATEL_LOG).read_bytes()[:200_000], True)
    (tmp_path / "log.ubx").write_bytes(b"".join(frames[:100]))
    inputs = [tmp_path / "bag", tmp_path / "log.ubx"]
    assert read_drive(inputs, Skipped(), needs_navigation=False).paths == inputs[1:]
    assert len(read_drive(inputs, Skipped(), needs_navigation=False, topics=["novatel/oem7/oem7raw"]).paths) == 2


def test_of_two_receivers_one_must_be_chosen(frames, recorder, tmp_path):
    with recorder(tmp_path / "two") as bag:
        write(bag, frames[:100], "/front", False)
        write(bag, frames[100:200], "/rear", False)
    with pytest.raises(InputError, match="/front/rxmraw and /rear/rxmraw are of one kind; choose one with --topic"):
        next(read_bag(tmp_path / "two", Skipped()))
    front, rear = (
        list(read_bag(tmp_path / "two", Skipped(), chosen=[name])) for name in ("front/rxmraw", "/rear/rxmraw")
    )
    assert front[-1].time < rear[0].time
