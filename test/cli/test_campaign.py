import csv
import json
import os
import shutil
from pathlib import Path

import pytest

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.campaign.cases import Case
from gnss_integrity_nodes.evaluation.campaign.drives import Recorded, Simulated
from gnss_integrity_nodes.evaluation.campaign.pooling import pool
from gnss_integrity_nodes.evaluation.campaign.workers import run_locally
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.settings import SimulationSettings

SMALL = "--method", "spp", "--duration", 15, "--systems", "GE", "--scene", "open-sky,suburb", "--jobs", 2


def summary(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in (folder / "cases").iterdir()}


def test_a_campaign_resumes_but_never_from_other_settings(command, tmp_path):
    words = "campaign", *SMALL, "--out", tmp_path, "--inject", "step:size_m=200,start_s=5"
    command(*words, "--simulate", 2)
    earlier = stamps(tmp_path)
    (tmp_path / "cases/simulation-000001.json").write_text('{"format": 1, "finger')
    assert "Resuming: 1 of 3" in command(*words, "--simulate", 3).out
    assert stamps(tmp_path)["simulation-000000.json"] == earlier["simulation-000000.json"]
    pooled = summary(tmp_path)["pooled"]
    assert (pooled["drives"], pooled["epochs"], len(summary(tmp_path)["groups"])) == (3, 45, 2)
    assert pooled["time_to_detect"] == {"faults": 3, "detected": 3, "median_s": 0, "max_s": 0}
    assert "Resuming" not in command(*words, "--simulate", 1, "--set", "horizontal_alert_limit_m=0.1").out
    assert summary(tmp_path)["pooled"]["rates"]["available"]["events"] == 0


def test_a_bad_drive_is_reported_and_the_others_are_pooled(command, simulated_folder, tmp_path):
    bad = shutil.copytree(simulated_folder, tmp_path / "=bad", ignore=shutil.ignore_patterns("*.nav"))
    words = "campaign", bad, tmp_path / "missing", simulated_folder, *SMALL, "--out", tmp_path / "out"
    said = command(*words, status=1)
    assert "2 of 3 drives failed" in said.err
    assert "0 of 0 injected range faults gave an exclusion or an alarm.\n" in said.out
    assert summary(tmp_path / "out")["pooled"]["epochs"] == 40
    with (tmp_path / "out/cases.csv").open() as file:
        assert "no navigation data" in next(csv.DictReader(file))["error"]


class Crash:
    """Ends the process that unpickles it, as a fault in native code would."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_process_that_dies_costs_its_own_drive_alone():
    settings = EstimatorSettings(method="spp"), IntegritySettings()
    cases = [
        Case("dies", Crash(), 0, (), *settings),
        Case("lives", Simulated(SimulationSettings(duration_s=3.0)), 0, (), *settings),
    ]
    outcomes = {case.name: outcome for case, outcome in run_locally(cases, jobs=1)}
    assert "exit code 9" in outcomes["dies"]["error"]
    assert outcomes["lives"]["metrics"]["epochs"] == 3


def test_a_dask_cluster_gives_the_figures_of_local_processes(command, tmp_path):
    distributed = pytest.importorskip("distributed")
    words = "campaign", *SMALL, "--simulate", 3, "--random-faults"
    command(*words, "--out", tmp_path / "local")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    ) as cluster:
        command(*words, "--out", tmp_path / "dask", "--scheduler", cluster.scheduler_address)
    assert summary(tmp_path / "dask")["pooled"] == summary(tmp_path / "local")["pooled"]


def rows(folder):
    with (folder / "cases.csv").open() as file:
        return list(csv.DictReader(file))


OPEN = "--scene", "open-sky", "--systems", "GE", "--duration", 12
RTK = "--method", "rtk-ekf", "--jobs", 1


def test_a_simulated_base_gives_fixes_and_their_rates_as_its_files_do(command, tmp_path):
    drive, out = tmp_path / "drive", tmp_path / "out"
    command("simulate", *OPEN, "--base", "--baseline", 500, "--out", drive)
    words = "campaign", drive, *OPEN, *RTK, "--simulate", 2, "--base", "--baseline", "500,3000", "--out", out
    assert "3 drives (3 simulated, 3 with a base)" in command(*words).out
    groups = [f"simulated open-sky, typical, base at {km} km" for km in (0.5, 3)]
    assert list(summary(out)["groups"]) == ["simulated files, base", *groups]
    files, direct, _ = (float(row["median_error_m"]) for row in rows(out))
    assert files == pytest.approx(direct, abs=0.002)
    rates = summary(out)["pooled"]["rates"]
    assert (rates["wrong_fix"]["events"], rates["fixed"]["epochs"]) == (0, 36)
    assert rates["wrong_fix"]["epochs"] == rates["fixed"]["events"] > 24

    # Every fix from a base that is a metre off is as far from the truth, and the stored outcome must not hide that.
    position = drive / "base/base_position.txt"
    x, y, z = map(float, position.read_text().split(","))
    position.write_text(f"# surveyed\r\n{x + 1:.4f} {y:.4f} {z:.4f}\r\n", encoding="utf-8-sig")
    (drive / "base/base.obs").rename(drive / "base.obs")
    (drive / "base_position.txt").write_bytes(position.read_bytes())
    shutil.rmtree(drive / "base")
    assert "Resuming: 2 of 3" in command(*words).out
    assert summary(out)["groups"]["simulated files, base"]["rates"]["wrong_fix"]["rate"] == 1


def test_an_imu_is_used_from_a_folder_and_simulated(command, tmp_path):
    drive, out = tmp_path / "drive", tmp_path / "out"
    words = *OPEN[:4], "--duration", 40
    command("simulate", *words, "--imu", "--out", drive)
    (drive / "imu.csv").rename(drive / "xsens.txt")
    alone = shutil.copytree(drive, tmp_path / "alone", ignore=shutil.ignore_patterns("xsens*"))
    broken = shutil.copytree(alone, tmp_path / "broken")
    (broken / "imu.csv").write_text("time,x\n1,2\n")
    outage = "--inject", "outage:start_s=34"
    command(
        "campaign", drive, alone, broken, *words, *outage, "--simulate", 1, "--imu", "--jobs", 1, "--out", out, status=1
    )
    files, alone, broken, direct = rows(out)
    assert [row["group"].endswith("IMU") for row in (files, alone, direct)] == [True, False, True]
    assert float(files["mean_hpl_m"]) == pytest.approx(float(direct["mean_hpl_m"]), rel=0.02)
    assert float(files["mean_hpl_m"]) != pytest.approx(float(alone["mean_hpl_m"]), rel=0.05)
    assert "imu.csv" in broken["error"]


def test_a_case_that_the_first_release_stored_is_pooled_and_no_obstacle(command, tmp_path):
    stored = Path(__file__).with_name("campaign_case.v1.json")
    assert pool([json.loads(stored.read_text())["outcome"]], 120.0)["epochs"] == 5
    (tmp_path / "cases").mkdir()
    shutil.copy(stored, tmp_path / "cases/simulation-000000.json")
    command("campaign", *SMALL, "--simulate", 1, "--out", tmp_path)
    assert summary(tmp_path)["pooled"]["epochs"] == 15


def test_a_folders_base_position_is_as_uncertain_as_its_digits(command, tmp_path):
    command("simulate", *OPEN[:4], "--duration", 2, "--base", "--out", tmp_path)

    def bound_m():
        records = Recorded(tmp_path, tmp_path / "truth.csv").open(Skipped(), 0.0).records
        return next(record.survey.bound_enu_m[0] for record in records if isinstance(record, BaseEpoch))

    assert bound_m() < 0.02
    (tmp_path / "base_position.txt").write_text("22.3181, 114.1800, 20.0\n")
    assert bound_m() > 4
