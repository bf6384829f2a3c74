"""No command loses a file that it did not write, and no warning is lost to the report."""

import html
import json
import shutil
from pathlib import Path

import pytest

MINE = "the user's own\n"


@pytest.fixture
def run(command, simulated_folder, tmp_path):
    words = {
        "solve": [simulated_folder, "--method", "spp", "--duration", 2],
        "compare": [simulated_folder, "--method", "spp", "--duration", 2],
        "simulate": ["--scene", "open-sky", "--systems", "G", "--duration", 2, "--imu", "--base"],
        "campaign": ["--simulate", 1, "--scene", "open-sky", "--systems", "G", "--duration", 2, "--method", "spp"],
    }
    return lambda name, *more, status=0: command(name, *words[name], "--out", tmp_path, *more, status=status)


def files_in(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("solve", "solution.pos"),
        ("solve", "summary.json"),
        ("compare", "solution-spp.csv"),
        ("simulate", "truth.csv"),
        ("simulate", "imu.csv"),
        ("simulate", "base/base.obs"),
        ("campaign", "cases.csv"),
    ],
)
def test_a_users_file_stops_the_command_before_it_writes_anything(run, tmp_path, name, file):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(MINE)
    assert f"{file}: this file would be lost" in run(name, status=1).err
    assert (files_in(tmp_path), (tmp_path / file).read_text()) == ({file}, MINE)


@pytest.mark.parametrize(("name", "file"), [("solve", "solution.pos"), ("simulate", "truth.csv")])
def test_a_flag_replaces_it_and_a_second_run_needs_none(run, tmp_path, name, file):
    (tmp_path / file).write_text(MINE)
    run(name, "--overwrite")
    written = files_in(tmp_path)
    run(name)
    assert (tmp_path / file).read_text() != MINE
    assert files_in(tmp_path) == written


def test_a_result_that_the_user_has_changed_is_neither_replaced_nor_removed(run, tmp_path):
    run("solve")
    (tmp_path / "solution.pos").write_text(MINE)
    assert "is kept as solution.changed-1.pos" in run("solve").out
    (tmp_path / "solution.kml").write_text(MINE)
    run("compare")
    assert {path.name: path.read_text() for path in tmp_path.glob("solution.*")} == dict.fromkeys(
        ("solution.changed-1.pos", "solution.kml"), MINE
    )


def test_the_first_releases_results_are_replaced_as_an_earlier_runs(run, tmp_path):
    summary = shutil.copy(Path(__file__).with_name("summary.v1.json"), tmp_path / "summary.json")
    old = json.loads(summary.read_text())
    for name in old["files"]:
        (tmp_path / name).write_text("an earlier result")
    run("solve")
    assert files_in(tmp_path) == {"summary.json", *old["files"]} - {"solution.mcap"}
    assert json.loads(summary.read_text()).keys() >= old.keys()


@pytest.mark.parametrize("name", ["solve", "compare"])
def test_every_warning_is_in_the_report_and_the_summary_as_text(run, tmp_path, caplog, name):
    (config := tmp_path / "car.yaml").write_text("/**:\n  ros__parameters:\n    <b>other: 1\n")
    run(name, "--config", config, "--inject", "doppler-sign")
    assert len(caplog.messages) == 2  # one from before the run, and one from the estimator
    assert json.loads((tmp_path / "summary.json").read_text())["warnings"] == caplog.messages
    assert all(html.escape(warning) in (tmp_path / "report.html").read_text() for warning in caplog.messages)


def test_a_campaign_keeps_its_workers_warnings(run, tmp_path):
    run("campaign", "--inject", "doppler-sign")
    (warning,) = json.loads((tmp_path / "summary.json").read_text())["warnings"]
    assert warning.startswith("simulation-000000: the Doppler")
