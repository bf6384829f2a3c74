"""A real log, cut up by pyubx2 and written as the ROS driver's messages, against the same log read directly."""

import sqlite3
import struct
from contextlib import closing

import numpy as np
import pytest
from pyubx2 import UBX_PROTOCOL, UBXReader

from gnss_integrity_nodes.formats.receivers.logs import read_receiver_log
from gnss_integrity_nodes.formats.ros.bags.observations import read_bag
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.problems import InputError, Skipped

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
