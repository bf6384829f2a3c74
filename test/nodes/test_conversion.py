import json
import math
from dataclasses import fields, is_dataclass, replace
from pathlib import Path

import numpy as np
import pytest
from ament_index_python import get_package_share_directory
from gnss_integrity import msg
from rclpy.serialization import deserialize_message, serialize_message
from rosbags.rosbag2 import Writer

from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.bags.definitions import blank, known_types
from gnss_integrity_nodes.formats.ros.bags.storage import open_bag
from gnss_integrity_nodes.formats.ros.messages import navigation_entries
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.inputs.source import SourceMessages
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import MessageError, from_message, to_message
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.solution import Bound, Estimate, Hypotheses, Mode, Protection, Status, Use

TIME = GpsTime(2158, 95593.001)
MESSAGES = {
    ObservationEpoch: msg.Observations,
    KeplerEphemeris: msg.KeplerEphemeris,
    GlonassEphemeris: msg.GlonassEphemeris,
    Klobuchar: msg.Klobuchar,
    ImuIncrements: msg.ImuIncrements,
    ReceiverFix: msg.ReceiverSolution,
    Estimate: msg.Estimate,
    Protection: msg.ProtectionLevel,
}


def assert_same(got, sent):
    if is_dataclass(sent):
        for field in fields(sent):
            assert_same(getattr(got, field.name), getattr(sent, field.name))
    else:
        np.testing.assert_equal(got, sent)
        assert np.shape(got) == np.shape(sent)


def assert_survives_the_wire(record):
    kind = MESSAGES[type(record)]
    wire = serialize_message(to_message(record, kind()))
    assert_same(from_message(deserialize_message(wire, kind), type(record)), record)


def test_ros_and_the_bags_read_each_others_bytes(records, solutions, tmp_path):
    store, last = known_types(), solutions[-1]
    for record in [*{type(record): record for record in records}.values(), last.estimate, last.protection]:
        kind = MESSAGES[type(record)]
        name = f"gnss_integrity/msg/{kind.__name__}"
        in_a_bag = bytes(store.serialize_cdr(to_message(record, blank(name)), name))
        assert_same(from_message(deserialize_message(in_a_bag, kind), type(record)), record)
        with Writer(tmp_path / kind.__name__, version=9) as bag:
            bag.write(
                bag.add_connection("/any", name, typestore=store), 1, serialize_message(to_message(record, kind()))
            )
        (message,) = open_bag(tmp_path / kind.__name__).read(["/any"], lambda message: message.content, Skipped())
        assert_same(from_message(message, type(record)), record)
        described = json.loads(
            Path(get_package_share_directory("gnss_integrity"), f"msg/{kind.__name__}.json").read_text()
        )
        assert {"type_name": name, "hash_string": store.hash_rihs01(name)} in described["type_hashes"]


def test_a_bags_topics_are_the_nodes():
    in_bags = {name for key, name in vars(kinds).items() if key.endswith("_TOPIC")} | set(kinds.WHEEL_TOPICS)
    of_nodes = {topic.name for topic in vars(topics).values() if isinstance(topic, topics.Topic)}
    assert in_bags - of_nodes == {kinds.SIMULATED_TOPIC, kinds.UBX_BYTES_TOPIC}  # the latter is another driver's


def test_a_drive_and_its_solutions_survive_the_wire(records, solutions):
    assert {type(record) for record in records} == {ObservationEpoch, KeplerEphemeris, GlonassEphemeris, Klobuchar}
    for record in [*records, *(each.estimate for each in solutions), *(each.protection for each in solutions)]:
        assert_survives_the_wire(record)


def test_rarer_values_survive_the_wire():
    random = np.random.default_rng(0).normal
    shapes = [(300,), (300, 3), (300, 3, 3), (300, 3, 3), (300, 3)]
    hypotheses = Hypotheses(np.array(["G05 C21 E11"] * 300), *(random(size=shape) for shape in shapes), 1e-9)
    for record in [
        *(Estimate(TIME, "m", mode, hypotheses=hypotheses, extras={"a_m": np.float32(2)}) for mode in [None, *Mode]),
        *(Estimate(TIME, "m", bound=bound, standstill=np.True_) for bound in Bound),
        *(Protection(TIME, status, vertical_alert_limit_m=math.inf, excluded=("G01", "C02")) for status in Status),
        ImuIncrements(TIME, random(size=3), random(size=(3, 3)), random(size=(3, 3)), "saturated"),
        ReceiverFix(TIME, "rtk_float", 0.4, 2.0, 5.0, (1.0, 2.0, 3.0), satellites=9),
        ReceiverFix(None),
        ObservationEpoch.of(TIME),
        ObservationEpoch.of(TIME, ["G01", "J02"], ["1C", "1C"], satellite_position_ecef_m=random(size=(2, 3))),
        *(Klobuchar("G", (1.0, 2.0, 3.0, 4.0), (5.0, 6.0, 7.0, 8.0), time) for time in (None, TIME)),
    ]:
        assert_survives_the_wire(record)


def test_the_constants_of_use_are_its_values():
    assert all(getattr(msg.Signals, f"USE_{use.name}") == use for use in Use)


def test_a_blank_message_claims_nothing():
    assert from_message(msg.ProtectionLevel(), Protection).status is Status.NO_SOLUTION
    assert from_message(msg.Estimate(), Estimate).mode is None


@pytest.mark.parametrize(
    "message",
    [
        msg.Estimate(mode=77),
        msg.Estimate(time=msg.GpsTime(tow_s=math.nan)),
        msg.Estimate(time=msg.GpsTime(week=-5)),
        msg.Estimate(signals=msg.Signals(satellite=["G01"])),
        msg.Estimate(signals=msg.Signals(direction_enu=[1.0])),
    ],
)
def test_a_malformed_message_is_refused(message):
    with pytest.raises(MessageError):
        from_message(message, Estimate)


def test_ephemerides_go_out_whole_and_only_when_they_change(records):
    source = SourceMessages("antenna")
    first, second = [record for record in records if isinstance(record, KeplerEphemeris)][:2]
    epoch = ObservationEpoch.of(first.toe)
    source.add_navigation(first)
    source.add_navigation(replace(first, toe=first.toe + -86_400, toc=first.toc + -86_400))  # expired
    before, _ = source.for_epoch(epoch)
    assert not source.add_navigation(first)
    assert source.for_epoch(epoch)[0] is None
    source.add_navigation(second)
    after, observations = source.for_epoch(epoch)
    assert {from_message(*entry) for entry in navigation_entries(after)} == {first, second}
    assert observations.ephemerides_revision == after.revision == before.revision + 1
    assert observations.sequence == 3
