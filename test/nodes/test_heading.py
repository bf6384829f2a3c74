"""A dual-antenna heading from a receiver's bytes to a pose, through `solve`, a bag, `replay` and the live nodes."""

import csv
import math

import numpy as np
import pytest
from pyubx2 import GET, UBX_PROTOCOL, UBXMessage, UBXReader
from std_msgs.msg import UInt8MultiArray

from gnss_integrity_nodes.cli.main import main
from gnss_integrity_nodes.nodes.runtime import topics

EPOCHS = 10
FIXED = {"version": 1, "gnssFixOK": 1, "relPosValid": 1, "carrSoln": 2, "isMoving": 1, "relPosHeadingValid": 1}


@pytest.fixture(scope="module")
def pieces(data):
    """Each of a standing F9P's epochs, and after it a heading that is built: 30 degrees, and 0.1 more each time."""
    with (data / "drives/boulder-walk/gnss_1730.ubx").open("rb") as file:
        frames = [raw for raw, _ in UBXReader(file, protfilter=UBX_PROTOCOL, parsing=False, quitonerror=0)]
    epochs, pages = ([raw for raw in frames if raw[2:4] == kind] for kind in (b"\x02\x15", b"\x02\x13"))
    pieces = []
    for index, epoch in enumerate(epochs[:EPOCHS]):
        fields = {"iTOW": 50 * round(20 * UBXReader.parse(epoch).rcvTow), "relPosHeading": 30 + index / 10}
        heading = UBXMessage("NAV", "NAV-RELPOSNED", GET, accHeading=0.3, **fields, **FIXED).serialize()
        pieces.append(b"".join(pages) * (index == 1) + epoch + heading)
    return pieces


def test_a_log_its_bag_and_their_replay_give_the_same_yaw(pieces, tmp_path):
    def yaws_deg(command, name):
        words = [command, tmp_path / name, "--set", "heading_baseline_m=[0,1,0]", "--out", tmp_path / "out"]
        assert main(list(map(str, words))) == 0
        rows = list(csv.DictReader((tmp_path / "out/solution.csv").read_text().splitlines()))
        return [float(row["yaw_deg"]) for row in rows[2:]]

    (tmp_path / "log.ubx").write_bytes(b"".join(pieces))
    assert main(["convert", str(tmp_path / "log.ubx"), "--out", str(tmp_path / "bag")]) == 0
    solved = yaws_deg("solve", "log.ubx")
    assert solved == pytest.approx(-30 - np.arange(2, EPOCHS) / 10, abs=0.01)
    assert solved == yaws_deg("solve", "bag") == yaws_deg("replay", "bag")


def test_live_the_baseline_comes_from_tf_and_turns_the_lever_arm(pieces, bench):
    heard = topics.PROTECTION_LEVEL, topics.DIAGNOSTICS, topics.POSE
    levels, reports, poses = map(bench.listen, heard)

    def says(node, key, text):
        def matches(status):
            return status.name.endswith(node) and any(v.key == key and text in v.value for v in status.values)

        bench.wait_for(reports, lambda report: matches(report.status[0]))

    def play(part):
        for piece in part:
            driver.publish(UInt8MultiArray(data=piece))
            level = bench.wait_for(levels, lambda level: not level.estimator_silent)
        return level

    bench.start("estimator")
    wide = {"horizontal_alert_limit_m": 1e4, "max_age_s": 1e4, "silence_margin_s": 1000}
    bench.start("integrity_monitor", lever_arm_m=[20, 0, 0], **wide)
    bench.start("driver_bridge", driver_topics=["raw_data_stream"], cache_folder="")
    says("estimator", "subscribers", "1")
    says("driver_bridge", "subscribers", "1")
    bench.wait(lambda: levels)
    driver = bench.speak(topics.Topic("raw_data_stream", UInt8MultiArray))
    play(pieces[:5])
    says("estimator", "geometry", "no transform from base_link to gnss_heading; publish it, or set heading_baseline_m")
    assert bench.wait(lambda: poses)[-1].pose.covariance[35] > 3

    bench.describe([bench.transform("base_link", "gnss_heading", (0.0, 0.0, 0.0), yaw_deg=90)])
    says("estimator", "static_transforms", "1")
    last = play(pieces[5:])
    bench.wait(lambda: poses[-1].header.stamp == last.header.stamp)
    pose = poses[-1].pose.pose
    assert math.degrees(2 * math.atan2(pose.orientation.z, pose.orientation.w)) == pytest.approx(-30.9, abs=0.2)
    assert math.dist((pose.position.x, pose.position.y), (-17.2, 10.3)) < 4  # the map's origin is the first fix
