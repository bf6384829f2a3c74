import csv
import json
import os
import shutil

import pytest

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.campaign.cases import Case
from gnss_integrity_nodes.evaluation.campaign.workers import run_locally
from gnss_integrity_nodes.integrity.settings import IntegritySettings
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
    assert "2 of 3 drives failed" in command(*words, status=1).err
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
        Case("lives", SimulationSettings(duration_s=3.0), 0, (), *settings),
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
