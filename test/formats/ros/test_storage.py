"""Other people's bags, and bags as they are found on disks."""

import gzip
import math
import shutil
import struct
import tracemalloc

import numpy as np
import pytest

from gnss_integrity_nodes.formats.drive.inputs import Inputs, Sources
from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.formats.ros.bags.sensors import read_bag_imu, read_bag_wheel_speed
from gnss_integrity_nodes.formats.ros.bags.storage import open_bag
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

START_NS = 1_700_000_000 * 10**9


def samples_of(path, skipped=None):
    return read_bag_imu(open_bag(path), "/imu/data_raw", skipped or Skipped())


def write_imu(recorder, path, storage="mcap", count=100, lidar_bytes=0):
    with recorder(path, storage) as bag:
        for index in range(count):
            bag.add_imu("/imu/data_raw", START_NS + index * 10**7, (index, 0, 9.8))
            if lidar_bytes:
                bag.add("/points", "sensor_msgs/msg/PointCloud2", START_NS + index * 10**7, b"\xff" * lidar_bytes)
    return path


def test_a_real_robots_imu_wheels_and_fixes(data):
    path, skipped = data / "formats/bags/cra-ros-pkg_test1.bag", Skipped()
    samples = list(read_bag_imu(open_bag(path), "/imu/data", skipped))
    assert len(samples) == 11_865
    assert math.hypot(*np.mean([each.specific_force_body_mps2 for each in samples], axis=0)) == pytest.approx(
        9.8, abs=0.2
    )
    assert samples[0].time - GpsTime.from_calendar(2015, 5, 21, 19, 11, 38 + 16) == pytest.approx(0, abs=1)
    speeds = list(read_bag_wheel_speed(open_bag(path), "/husky_velocity_controller/odom", skipped))
    track = read_truth(path, skipped)
    places_m = [track.position_ecef_m(track.start + elapsed_s) for elapsed_s in range(0, 390, 5)]
    driven_m = np.linalg.norm(np.diff(places_m, axis=0), axis=1).sum()
    assert sum(abs(each.forward_mps) for each in speeds) / 10 == pytest.approx(driven_m, rel=0.15)


@pytest.mark.parametrize("name", ["bestpos.bag", "bestpos.db3"])
def test_novatels_own_bags_as_truth(name, data):
    topics = [topic for topic in open_bag(data / "formats/bags" / name).kinds if topic.endswith("/fix")]
    truth = read_truth(data / "formats/bags" / name, Skipped(), topics)
    assert np.degrees(geodetic_from_ecef(truth.position_ecef_m(truth.start))[:2]) == pytest.approx(
        [51.15, -114.031], abs=0.001
    )


def test_info_lists_the_topics_of_every_sample(data, converted, command):
    printed = command("info", data / "formats/bags", converted)
    assert printed.count("ROS bag") == 6
    assert "/novatel/oem7/inspvax: 6 of novatel_oem7_msgs/INSPVAX, used as the truth" in printed
    assert "20, over 19.0 s" in printed


@pytest.mark.parametrize("storage", ["ros1", "mcap", "sqlite3"])
def test_memory_stays_flat_beside_a_lidar(storage, recorder, tmp_path):
    path = write_imu(recorder, tmp_path / "big", storage, 200, lidar_bytes=200_000)
    samples = samples_of(path)
    tracemalloc.start()
    assert sum(1 for _ in samples) == 200
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 8e6  # of 40 MB


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.parametrize("name", ["renamed", "run #2, 100%25?.bag"])
def test_any_name_will_do(storage, name, recorder, tmp_path):
    folder = write_imu(recorder, tmp_path / "bag", storage)
    shutil.copy(next(folder.glob("bag.*")), tmp_path / name)
    for path in (tmp_path / name, folder.rename(tmp_path / f"folder {name}")):
        assert len(list(samples_of(path))) == 100


def test_an_mcap_without_chunks_serves_two_streams_at_once(recorder, tmp_path):
    whole = (write_imu(recorder, tmp_path / "bag") / "bag.mcap").read_bytes()
    chunk_at = 17 + struct.unpack_from("<Q", whole, 9)[0]
    records = whole[chunk_at + 49 : chunk_at + 9 + struct.unpack_from("<Q", whole, chunk_at + 1)[0]]
    (tmp_path / "fast.mcap").write_bytes(whole[:chunk_at] + records + struct.pack("<BQ20x", 2, 20) + whole[-8:])
    pairs = list(zip(samples_of(tmp_path / "fast.mcap"), samples_of(tmp_path / "fast.mcap"), strict=True))
    assert [pair[1].specific_force_body_mps2[0] for pair in pairs] == list(range(100))


@pytest.mark.parametrize(
    ("storage", "remedy"), [("ros1", "rosbag reindex"), ("mcap", "mcap recover"), ("sqlite3", "recover")]
)
def test_an_interrupted_download_names_its_remedy(storage, remedy, recorder, tmp_path):
    path = write_imu(recorder, tmp_path / "bag", storage, 1000)
    content = (path if storage == "ros1" else next(path.glob("bag.*"))).read_bytes()
    (tmp_path / "cut").write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match=f"interrupted download.*{remedy}"):
        open_bag(tmp_path / "cut")
    (tmp_path / "packed.gz").write_bytes(gzip.compress(content, 1))
    with pytest.raises(InputError, match="unpack it"):
        open_bag(tmp_path / "packed.gz")


def test_bad_messages_are_counted_and_the_rest_is_read(recorder, tmp_path):
    with recorder(tmp_path / "bag") as bag:
        for index in range(10):
            time_ns = START_NS + index * 10**7
            if index == 2:
                bag.add("/imu/data_raw", "sensor_msgs/msg/Imu", time_ns, b"\0\1\0\0 cut short")
            elif index == 4:  # a stamp far ahead, which must not hold the others back
                bag.add("/imu/data_raw", "sensor_msgs/msg/Imu", time_ns, {"header": bag.header(time_ns + 10**13)})
            else:
                bag.add_imu("/imu/data_raw", time_ns, (math.nan if index == 6 else index, 0, 9.8))
    skipped = Skipped()
    assert [each.specific_force_body_mps2[0] for each in samples_of(tmp_path / "bag", skipped)] == [0, 1, 3, 5, 7, 8, 9]
    assert skipped.counts.total() == 3


def test_a_damaged_chunk_loses_only_its_own_time(recorder, tmp_path):
    path = write_imu(recorder, tmp_path / "bag", "ros1", 300, lidar_bytes=20_000)
    content = bytearray(path.read_bytes())
    content[2_500_000:2_600_000] = bytes(100_000)
    path.write_bytes(content)
    skipped = Skipped()
    kept = [each.specific_force_body_mps2[0] for each in samples_of(path, skipped)]
    assert 280 < len(kept) < 300 and kept[-1] == 299
    assert skipped.counts.total()


def test_topics_are_never_guessed(drive, recorder, tmp_path, caplog):
    start_ns = Inputs(Sources(drive[:1]), Skipped()).start.unix_ns()
    with recorder(tmp_path / "bag") as bag:
        for topic, forward in (("/camera/imu", 1), ("/xsens/imu", 2)):
            bag.add_imu(topic, start_ns, (forward, 0, 9.8))
        bag.add("/cmd_vel", "geometry_msgs/msg/Twist", start_ns, {"linear": {"x": 3.0}})
        bag.add("/fix", "sensor_msgs/msg/NavSatFix", start_ns, {"latitude": 22.0, "longitude": 114.0})

    def opened(**named):
        return Inputs(Sources([drive[0], tmp_path / "bag"], **named), Skipped())

    unasked = opened()
    assert not (unasked.has_imu or unasked.has_wheel_topic or unasked.truth())
    assert "choose one with --topic" in caplog.text
    chosen = opened(topics=["/xsens/imu", "/cmd_vel", "/fix"])
    assert chosen.has_wheel_topic and chosen.truth()
    assert [record.specific_force_body_mps2[0] for record in chosen if isinstance(record, ImuSample)] == [2]
    with pytest.raises(InputError, match="choose one with --topic"):
        opened(imu=tmp_path / "bag")
    with pytest.raises(InputError, match="no bag has messages on /xsens/imo; the topics are /camera/imu"):
        opened(topics=["/xsens/imo"])


def test_the_parts_of_a_split_recording_follow_each_other(drive, recorder, tmp_path):
    start_ns = Inputs(Sources(drive[:1]), Skipped()).start.unix_ns()
    for name, second in (("part_10.bag", 1), ("part_9.bag", 0)):
        with recorder(tmp_path / name, "ros1") as bag:
            bag.add_imu("/imu/data", start_ns + second * 10**9, (second, 0, 9.8))
    records = Inputs(Sources([drive[0], tmp_path]), Skipped())
    assert [record.specific_force_body_mps2[0] for record in records if isinstance(record, ImuSample)] == [0, 1]
