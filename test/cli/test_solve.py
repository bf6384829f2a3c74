import csv
import json
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from gnss_integrity_nodes import api

ROOT = Path(__file__).parents[2]


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def solve(command, simulated_folder, tmp_path):
    def run(*words, status=0):
        inputs = simulated_folder / "simulated.nav", "--method", "spp", simulated_folder / "simulated.obs"
        return command("solve", *inputs, "--out", tmp_path / "out", *words, status=status)

    return run


def test_a_drive_is_solved_scored_and_written_in_every_format(solve, simulated_folder, tmp_path):
    printed = solve("--truth", simulated_folder / "truth.csv", "--set", "horizontal_alert_limit_m=80")
    summary = json.loads((tmp_path / "out/summary.json").read_text(), parse_constant=pytest.fail)
    assert summary["files"] == ["report.html", "solution.csv", "solution.kml", "solution.nmea", "solution.pos"]
    assert (summary["settings"]["method"], summary["settings"]["horizontal_alert_limit_m"]) == ("spp", 80)
    assert summary["metrics"]["epochs_scored"] == len(rows(tmp_path / "out/solution.csv")) == 40
    assert summary["metrics"]["mean_error_m"] < 5
    assert f"{summary['metrics']['mean_error_m']:.2f}" in printed.out


def test_the_python_interface_gives_the_commands_levels(solve, simulated_folder, tmp_path):
    solve()
    levels_m = [solution.protection.horizontal_m for solution in api.solve(simulated_folder, {"method": "spp"})]
    assert [float(row["hpl_m"]) for row in rows(tmp_path / "out/solution.csv")] == pytest.approx(levels_m, abs=1e-3)


def test_faults_and_the_span_count_from_the_inputs_first_epoch(solve, tmp_path):
    printed = solve("--start", 10, "--duration", 8, "--inject", "outage:start_s=12,duration_s=3")
    table = rows(tmp_path / "out/solution.csv")
    assert [bool(row["lat_deg"]) for row in table] == [True] * 2 + [False] * 3 + [True] * 3
    assert float(table[0]["gps_tow"]) % 60 == 10
    assert "Injected outage" in printed.out


def test_only_the_overlap_with_the_truth_is_scored(solve, simulated_folder, tmp_path):
    (tmp_path / "part.csv").write_text("".join((simulated_folder / "truth.csv").read_text().splitlines(True)[:16]))
    solve("--truth", tmp_path / "part.csv")
    figures = json.loads((tmp_path / "out/summary.json").read_text())["metrics"]
    assert (figures["epochs"], figures["epochs_scored"], figures["coverage_pct"]) == (40, 15, 100)


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        (["--truth", "later.csv"], 1, "later.csv: the truth does not overlap"),
        (["--truth", "out/solution.pos"], 1, "an input would be replaced"),
        (["--config", "missing.yaml"], 1, "missing.yaml: No such file"),
        (["--set", "integrity_rsk=1e-4"], 1, "did you mean integrity_risk?"),
        (["--method", "magic"], 1, "it must be one of"),
        (["--inject", "step:size=3"], 1, "did you mean size_m?"),
        (["--start", "900"], 1, "no epoch lies in the span"),
        (["--start", "nan"], 2, "--start"),
        (["--sky-mask", "later.csv"], 1, "a sky mask needs the columns"),
        (["--out", "later.csv"], 1, "it is a file"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_the_earlier_results(solve, tmp_path, monkeypatch, words, status, message):
    monkeypatch.chdir(tmp_path)
    Path("later.csv").write_text("gps_week,gps_tow,lat_deg,lon_deg,height_m\n2400,1,22,114,0\n2400,2,22,114,0\n")
    solve("--duration", 3)
    before = contents(tmp_path / "out")
    (line,) = solve("--duration", 5, *words, status=status).err.splitlines()
    assert message in line
    assert contents(tmp_path / "out") == before


def test_a_terminated_run_leaves_the_earlier_results(solve, command, tmp_path):
    solve()
    before = contents(tmp_path / "out")
    command("simulate", "--duration", 900, "--out", tmp_path / "long")
    words = [sys.executable, "-m", "gnss_integrity_nodes", "solve", tmp_path / "long", "--out", tmp_path / "out"]
    with subprocess.Popen(words, cwd=ROOT, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not list((tmp_path / "out").glob(".unfinished-*/solution.nmea")):
            time.sleep(0.02)
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 130
        assert "Traceback" not in process.stderr.read()
    assert contents(tmp_path / "out") == before


def test_compare_gives_solves_rows_and_the_next_run_removes_only_its_files(solve, command, simulated_folder, tmp_path):
    out, truth = tmp_path / "out", simulated_folder / "truth.csv"
    fault = "--inject", "step:size_m=150"
    solve(*fault)
    alone = (out / "solution.csv").read_bytes()
    shutil.copy(truth, out / "mine.csv")
    command("compare", simulated_folder, "--method", "spp,raim-spp", "--truth", truth, "--out", out, *fault)
    assert (out / "solution-spp.csv").read_bytes() == alone
    spp, raim = rows(out / "comparison.csv")
    assert float(raim["mean_error_m"]) < float(spp["mean_error_m"]) / 3
    assert not (out / "solution.csv").exists()
    solve()
    assert sorted(path.name for path in out.glob("*.csv")) == ["mine.csv", "solution.csv"]


def test_info_describes_each_file_of_a_folder_and_fails_for_a_missing_one(command, simulated_folder):
    printed = command("info", simulated_folder, "missing.obs", status=1)
    for text in ("RINEX observations", "40, over 39.0 s", "signals 1C 7Q", "30 ephemerides of 30", "for --truth"):
        assert text in printed.out
    assert "missing.obs" in printed.err


def test_the_base_position_is_read_as_the_nodes_read_it(solve):
    assert "is not on the Earth" in solve("--base-position", "114.2,22.3,20", status=2).err
    assert "is not LATITUDE,LONGITUDE,HEIGHT" in solve("--base-position", "-22.3,114.2", status=2).err


def test_solve_loads_neither_ros_nor_plotly(simulated_folder, tmp_path):
    words = ["-X", "importtime", "-m", "gnss_integrity_nodes", "solve", simulated_folder, "--out", tmp_path]
    run = subprocess.run(
        [sys.executable, *words, "--duration", "2"], cwd=ROOT, capture_output=True, text=True, check=True
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"rclpy", "plotly", "distributed", "tqdm"}


def test_a_simulated_imu_and_base_are_labelled_and_can_be_solved_as_printed(command, tmp_path):
    scene = ["--scene", "open-sky", "--duration", 4, "--systems", "GE"]
    words = shlex.split(
        command("simulate", *scene, "--imu", "--base", "--out", tmp_path / "a drive").out.splitlines()[-1]
    )
    assert "simulated" in command(*words[1:-1], tmp_path, "--method", "rtk-fgo").out
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["simulated"] and summary["metrics"]["max_error_m"] < 0.05
    assert "The input is simulated" in (tmp_path / "report.html").read_text()
    for name in ("imu.csv", "base/base.obs"):
        assert "SIMULATED DATA" in (tmp_path / "a drive" / name).read_text()[:1000]
    assert "401, at 100 Hz" in command("info", tmp_path / "a drive/imu.csv").out
