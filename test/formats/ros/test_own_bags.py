"""What convert and --record write, and that it stays readable."""

import math
import subprocess
import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from rosbags.rosbag2 import Reader

from gnss_integrity_nodes.formats.drive.inputs import Inputs, Sources
from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.bags.definitions import known_types
from gnss_integrity_nodes.formats.ros.bags.observations import read_bag
from gnss_integrity_nodes.formats.ros.bags.storage import open_bag
from gnss_integrity_nodes.formats.ros.messages import from_message
from gnss_integrity_nodes.formats.ros.source_messages import timeline
from gnss_integrity_nodes.gnss.aiding import WheelSpeed
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.solution import Estimate, Mode, Protection

# Simulated, and written by the first release's convert. Never write it again: it stands for the bags that users keep.
FIRST_RELEASE = Path(__file__).with_name("first_release.mcap")


def contents(path, topic):
    return list(open_bag(path).read([topic], lambda message: message.content, Skipped()))


@pytest.mark.parametrize(("method", "column"), [("rtk-ekf", "ambiguity_ratio"), ("ins-ekf", "yaw_deg")])
def test_a_converted_drive_solves_as_its_files_do(method, column, drive, converted, solved):
    (rows, summary), (bag_rows, bag_summary) = (solved(*words, "--method", method) for words in (drive, [converted]))
    assert rows[-1][column]
    assert bag_rows == rows
    assert bag_summary["metrics"] == pytest.approx(summary["metrics"], abs=1e-4)
    assert summary["simulated"] and bag_summary["simulated"]


def test_a_bag_serves_as_imu_base_and_truth_alone(drive, converted, solved):
    words = [drive[0], "--imu", converted, "--base", converted, "--truth", converted, "--method", "rtk-ekf"]
    _, summary = solved(*words, "--duration", 5)
    assert [note.partition(":")[0] for note in summary["found_in_inputs"]] == ["Base", "IMU", "Wheel speed"]
    assert summary["metrics"]["max_error_m"] < 1


def test_fixes_alone_survive_a_bag(data, command, solved, tmp_path):
    folder = data / "drives/boulder-imu"
    fixes, span = folder / "gnss_1934_sf.pos", ["--duration", 3, "--imu", folder / "imu.csv.gz"]
    command("convert", fixes, *span, "--out", tmp_path / "fixes.mcap")
    rows = solved(tmp_path / "fixes.mcap", "--method", "ins-ekf")[0]
    assert rows[0]["mode"] == "rtk_fixed"
    assert rows == solved(fixes, *span, "--method", "ins-ekf")[0]


def test_a_player_gets_latched_ephemerides_first_and_time_in_order(converted):
    with Reader(converted) as reader:
        played = [(connection.topic, time_ns) for connection, time_ns, _ in reader.messages()]
        (offered,) = reader.topics["/gnss/ephemerides"].connections[0].ext.offered_qos_profiles
    order = [topic for topic, _ in played]
    assert offered.durability.name == "TRANSIENT_LOCAL"
    assert order.index("/gnss/ephemerides") < order.index("/gnss/observations")
    assert np.diff([time_ns for _, time_ns in played]).min() > 0
    assert (played[-1][1] - played[0][1]) / 1e9 == pytest.approx(19)


@pytest.mark.parametrize("offset_s", [0.0, 0.3])
def test_a_bags_sensors_are_played_in_the_order_of_time(converted, offset_s):
    played = list(timeline(Inputs(Sources([converted]), Skipped(), offset_s), offset_s))
    assert min(later - earlier for (earlier, _), (later, _) in pairwise(played)) > -1e-6
    speeds = [record for _, record in played if isinstance(record, WheelSpeed)]
    assert [speed.time.tow_s % 60 for speed in speeds] == pytest.approx(np.arange(191) / 10)


def test_convert_writes_over_nothing(drive, converted, command, tmp_path):
    (tmp_path / "mine.mcap").write_text("mine")
    for out in (converted, tmp_path, tmp_path / "mine.mcap"):
        assert "never written over" in command("convert", drive[0], "--out", out, status=1)
    assert "no epoch" in command("convert", drive[0], "--start", 99, "--out", tmp_path / "new", status=1)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.mcap"]


def test_a_record_holds_the_rows(drive, solved, tmp_path):
    rows, _ = solved(drive[0], "--method", "swfde-fgo", "--record", "--inject", "outage:start_s=5,duration_s=2")
    path = tmp_path / "results/solution.mcap"
    levels = [from_message(message, Protection) for message in contents(path, "/gnss/protection_level")]
    assert [level.status for level in levels] == [row["status"] for row in rows]
    hpl_m = [float(row["hpl_m"] or "nan") for row in rows]
    assert [level.horizontal_m for level in levels] == pytest.approx(hpl_m, abs=0.001, nan_ok=True)
    fixes = contents(path, "/gnss/fix")
    assert [fix.latitude for fix in fixes] == pytest.approx(
        [float(row["lat_deg"] or "nan") for row in rows], abs=1e-9, nan_ok=True
    )
    assert [index for index, fix in enumerate(fixes) if fix.status.status < 0] == [5, 6]
    assert len(from_message(contents(path, "/gnss/estimate")[-1], Estimate).signals) > 8
    assert "SIMULATED" in contents(path, "/gnss/simulated")[0].data
    solved(drive[0], "--method", "spp", "--duration", 1)
    assert not path.exists()  # it would pass for this run's


def test_a_bag_of_the_first_release_still_solves(solved):
    rows, summary = solved(FIRST_RELEASE, "--method", "rtk-ekf")
    assert [note.partition(":")[0] for note in summary["found_in_inputs"]] == ["Base", "IMU", "Wheel speed", "Truth"]
    assert summary["skipped"] == []
    assert len(rows) == summary["metrics"]["epochs_scored"] == 3
    assert summary["metrics"]["max_error_m"] < 0.05


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_with_other_fields_is_read_by_its_own_definitions(storage, recorder, tmp_path):
    """One release's bag lacks fields and constants of today's, and has fields that today's has not."""
    numbers = [
        name
        for name, _ in known_types().fielddefs[kinds.OBSERVATIONS][1]
        if name.endswith(("_m", "_s", "hz", "cycles"))
    ]
    columns = [name for name in numbers if "_ecef_" not in name]
    time = {"week": 2200, "tow_s": 5.0}
    with recorder(tmp_path / "other", storage) as bag:
        bag.define("gnss_integrity/msg/GpsTime", "uint8 scale, int32 week, float64 tow_s")
        bag.define(
            kinds.OBSERVATIONS,
            "string remark, GpsTime time, string[] satellite, string[] signal, bool[] loss_of_lock, "
            f"bool[] half_cycle_unresolved, {', '.join(f'float64[] {name}' for name in columns)}",
        )
        bag.define(kinds.ESTIMATE, "uint8 MODE_NONE=0, uint8 MODE_RTK_FIXED=2, GpsTime time, string method, uint8 mode")
        epoch = {"remark": "new", "time": time, "satellite": ["G07"], "signal": ["1C"]}
        epoch |= {"loss_of_lock": [True], "half_cycle_unresolved": [False]} | {name: [2.1e7] for name in columns}
        bag.add("/car/gnss/observations", kinds.OBSERVATIONS, 1, epoch)
        bag.add("/car/gnss/estimate", kinds.ESTIMATE, 2, {"time": time, "method": "old", "mode": 2})
    (epoch,) = read_bag(tmp_path / "other", Skipped())
    assert (epoch.time, epoch.satellite[0], epoch.pseudorange_m[0]) == (GpsTime(2200, 5.0), "G07", 2.1e7)
    assert epoch.satellite_position_ecef_m is None
    estimate = from_message(contents(tmp_path / "other", "/car/gnss/estimate")[0], Estimate)
    assert estimate.mode is Mode.RTK_FIXED and math.isnan(estimate.clock_bias_m)


def test_a_solve_without_a_bag_does_not_load_the_library(drive, tmp_path):
    words = ["solve", str(drive[0]), "--method", "spp", "--duration", "1", "--out", str(tmp_path)]
    script = f"import sys, gnss_integrity_nodes.cli.main as m; sys.exit(m.main({words}) or 'rosbags' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 0
