"""The nodes as separate processes, against `solve` and against the truth."""

import argparse
import csv
import math

import pymap3d
import pytest

from gnss_integrity_nodes.cli import replay, solve
from gnss_integrity_nodes.cli.main import main
from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped


def run(command, out, *words):
    parser = argparse.ArgumentParser()
    command.add_arguments(parser)
    assert command.run(parser.parse_args([*map(str, words), "--out", str(out)])) == 0
    return list(csv.DictReader((out / "solution.csv").read_text().splitlines()))


def replay_as_solve(folder, *words):
    run(solve, folder / "solve", *words)
    rows = run(replay, folder / "replay", *words)
    assert (folder / "replay/solution.csv").read_bytes() == (folder / "solve/solution.csv").read_bytes()
    return rows


def errors_and_levels(rows, truth_path):
    truth = read_truth(truth_path, Skipped())
    for row in rows:
        true_ecef_m = truth.position_ecef_m(GpsTime(int(row["gps_week"]), float(row["gps_tow"])))
        if row["hpl_m"] and true_ecef_m is not None:
            place = [float(row[name]) for name in ("lat_deg", "lon_deg", "height_m")]
            yield math.hypot(*pymap3d.ecef2enu(*true_ecef_m, *place)[:2]), float(row["hpl_m"])


def test_faults_and_settings_reach_the_nodes(drive, tmp_path):
    faults = ["--inject", "noise:start_s=5", "--inject", "outage:start_s=10,duration_s=3", "--inject", "utc"]
    faults += ["--seed", 3]
    settings = ["--method", "spp", "--set", "horizontal_alert_limit_m=1e-3", "--duration", 20]
    rows = replay_as_solve(tmp_path, *drive.inputs, *faults, *settings)
    assert [index for index, row in enumerate(rows) if row["status"] == "no_solution"] == [10, 11, 12]
    assert "available" not in {row["status"] for row in rows}


def test_a_simulated_drive(drive, tmp_path):
    rows = replay_as_solve(tmp_path, *drive.inputs)
    pairs = list(errors_and_levels(rows, drive.truth))
    assert len(rows) == 60
    assert len(pairs) >= 40
    assert all(error_m <= level_m for error_m, level_m in pairs)
    assert "available" in {row["status"] for row in rows}


def test_the_real_m8t_drive(data, tmp_path):
    folder = data / "drives/hk-medium"
    inputs = [folder / "20210517.light-urban.tste.ublox.m8t.GC.obs", *folder.glob("hksc137c.*")]
    rows = replay_as_solve(tmp_path, *inputs, "--method", "swfde-fgo", "--start", 100, "--duration", 120)
    pairs = list(errors_and_levels(rows, folder / "truth.csv"))
    assert len(rows) == 120
    assert len(pairs) >= 100
    assert all(error_m <= level_m for error_m, level_m in pairs)


def test_imu_wheel_speed_and_base_of_a_bag_reach_the_estimator(tmp_path):
    scene = ["--scene", "open-sky", "--duration", "20", "--systems", "GE", "--frequencies", "1"]
    assert main(["simulate", *scene, "--imu", "--base", "--out", str(tmp_path / "drive")]) == 0
    sensors = [f"--imu={tmp_path}/drive/imu.csv", f"--base={tmp_path}/drive/base/base.obs"]
    assert main(["convert", str(tmp_path / "drive"), *sensors, "--out", str(tmp_path / "bag")]) == 0
    rows = replay_as_solve(tmp_path, tmp_path / "bag", "--start", 4)
    assert rows[-1]["yaw_deg"] and rows[-1]["correction_age_s"]


def test_a_rate_beyond_the_estimator_keeps_a_row_for_each_epoch(drive, tmp_path, caplog):
    rows = run(replay, tmp_path, *drive.inputs, "--rate", 1e6)
    assert len(rows) == 60
    assert "no_solution" in {row["status"] for row in rows}
    assert "dropped" in caplog.text


def test_a_node_that_fails_gives_one_line_and_keeps_earlier_results(drive, tmp_path, monkeypatch):
    (tmp_path / "solution.csv").write_text("earlier")
    monkeypatch.setattr("gnss_integrity_nodes.nodes.harness.collector.asdict", lambda _: {"method": "none", "rate": -1})
    with pytest.raises(InputError, match=r"^method is 'none'; it must be one of"):
        run(replay, tmp_path, *drive.inputs, "--overwrite")
    assert (tmp_path / "solution.csv").read_text() == "earlier"
