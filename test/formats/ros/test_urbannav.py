"""A bag in UrbanNav's layout. Its truth and its clock are the 2019 drive's own, and its IMU is made from that truth."""

import csv

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation, RotationSpline

from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.formats.ros.bags.sensors import read_bag_imu
from gnss_integrity_nodes.formats.ros.bags.storage import open_bag
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped

SECONDS = 100
FIRST = GpsTime(2051, 46699.0)
START_S = 826  # of the truth, in the RINEX file
INTEGERS = ("ins_status", "position_type", "extended_status", "seconds_since_update")


@pytest.fixture(scope="module")
def folder(data):
    return data / "drives/hk-2019"


@pytest.fixture(scope="module")
def truth_rows(folder):
    rows = csv.DictReader((folder / "ground_truth.csv").read_text().splitlines()[: SECONDS + 1])
    return [{name.removeprefix("field."): float(value) for name, value in row.items()} for row in rows]


@pytest.fixture(scope="module")
def bag(folder, truth_rows, recorder, tmp_path_factory):
    recorded_s = np.loadtxt(folder / "reference.csv", delimiter=",", skiprows=1, usecols=0)[:SECONDS]
    column = {name: np.array([row[name] for row in truth_rows]) for name in truth_rows[0]}
    velocity = CubicSpline(
        range(SECONDS), np.transpose([column[f"{axis}_velocity"] for axis in ("east", "north", "up")])
    )
    angles_deg = np.transpose([-column["azimuth"], column["pitch"], column["roll"]])
    attitude = RotationSpline(range(SECONDS), Rotation.from_euler("ZXY", angles_deg, degrees=True))
    times_s = np.arange(0, SECONDS - 1, 0.01)
    forces = attitude(times_s).inv().apply(velocity(times_s, 1) + np.array([0, 0, 9.788]))  # right, forward, up

    path = tmp_path_factory.mktemp("urbannav") / "2019-04-28-20-58-02.bag"
    with recorder(path, "ros1") as bag:
        header = [name.removeprefix("header.") for name in column if name.startswith("header.")]
        body = [name for name in column if not name.startswith("header.")]
        bag.define("novatel_msgs/msg/CommonHeader", ", ".join(f"uint32 {name}" for name in header))
        fields = (f"{'uint32' if name in INTEGERS else 'float64'} {name}" for name in body)
        bag.define("novatel_msgs/msg/INSPVAX", ", ".join(["novatel_msgs/CommonHeader header", *fields]))
        for index, (time_s, force, rate) in enumerate(zip(times_s, forces, attitude(times_s, 1), strict=True)):
            stamp_ns = round(1e9 * recorded_s[0]) + round(1e9 * time_s)
            bag.add_imu("/imu/data", stamp_ns, force, rate)
            if index % 10 == 0:  # decoding either would fail, and be counted
                bag.add("/velodyne_points", "sensor_msgs/msg/PointCloud2", stamp_ns, b"\xff" * 4000)
                bag.add("/camera/image_color", "sensor_msgs/msg/Image", stamp_ns, b"\xff" * 4000)
            if index % 100 == 0:
                row = truth_rows[index // 100]
                content = {name: int(row[name]) if name in INTEGERS else row[name] for name in body}
                content["header"] = {name: int(row[f"header.{name}"]) for name in header}
                bag.add(
                    "/novatel_data/inspvax", "novatel_msgs/msg/INSPVAX", round(1e9 * recorded_s[index // 100]), content
                )
    return path


@pytest.fixture
def rinex(folder):
    return [folder / name for name in ("COM3_190428_124409.obs", "hksc1180.19n", "hksc1180.19b")]


def test_the_truth_is_that_of_the_table(bag, folder):
    ours, table = read_truth(bag, Skipped()), read_truth(folder / "truth.csv", Skipped())
    assert (ours.start, len(ours)) == (FIRST, SECONDS - 1)
    for elapsed_s in range(2, SECONDS - 1):
        time = FIRST + elapsed_s
        assert ours.position_ecef_m(time) == pytest.approx(table.position_ecef_m(time), abs=0.002)


def test_stamps_that_are_three_seconds_off_are_put_right(bag):
    samples = list(read_bag_imu(open_bag(bag), "/imu/data", Skipped()))
    assert len(samples) == 100 * (SECONDS - 1)
    assert max(abs(sample.time - FIRST - index / 100) for index, sample in enumerate(samples)) < 0.02


def test_the_bag_beside_its_rinex_files_gives_imu_and_truth(bag, rinex, truth_rows, solved):
    rows, summary = solved(bag, *rinex, "--method", "ins-ekf", "--start", START_S, "--duration", SECONDS - 2)
    assert summary["metrics"]["epochs_scored"] == len(rows) == SECONDS - 2
    assert not [entry for entry in summary["skipped"] if entry["source"] == str(bag)]
    assert "moved by -2.92" in " ".join(summary["found_in_inputs"])
    true_yaw_deg = {row["header.gps_week_seconds"] // 1000: 90 - row["azimuth"] for row in truth_rows}
    errors_deg = [float(row["yaw_deg"]) - true_yaw_deg[round(float(row["gps_tow"]))] for row in rows if row["yaw_deg"]]
    assert len(errors_deg) > 20
    assert np.median(np.abs((np.array(errors_deg) + 180) % 360 - 180)) < 10


def test_a_span_before_the_bag_is_solved_and_not_scored(bag, rinex, solved):
    _, summary = solved(bag, *rinex, "--method", "spp", "--duration", 3)
    assert summary["metrics"]["coverage_pct"] == 100
    assert "Nothing is scored" in summary["found_in_inputs"][-1]


def test_what_is_missing_is_named(bag, rinex, command, tmp_path):
    assert "a RINEX file beside it" in command("solve", bag, "--out", tmp_path, status=1)
    assert "add a navigation file" in command("solve", bag, rinex[0], "--out", tmp_path, status=1)
    (cut := tmp_path / "cut.bag").write_bytes(bag.read_bytes()[:3_000_000])
    assert "rosbag reindex" in command("solve", cut, *rinex, "--out", tmp_path, status=1)
