import shlex
from importlib import import_module

import pytest

from gnss_integrity_nodes.cli.main import COMMANDS
from gnss_integrity_nodes.nodes.runtime.parameter_file import SOLVER_GROUPS, load_solver_settings


@pytest.mark.parametrize("name", COMMANDS)
def test_each_help_has_groups_advice_and_examples_that_parse(command, name, monkeypatch):
    text = command(name, "--help").out
    assert f"usage: gnss-integrity {name}" in text
    assert text.partition("\noptions:\n")[2].partition("\n\n")[0].count("--") == 1  # all but --help are in groups
    assert "--method" not in text or "Use the default method" in text
    examples = [shlex.split(line) for line in text.partition("\nexamples:\n")[2].partition("\n\n")[0].splitlines()]
    assert ["gnss-integrity", name] in [words[:2] for words in examples]
    for _, other, *words in examples:
        monkeypatch.setattr(import_module(f"gnss_integrity_nodes.cli.{other}"), "run", lambda arguments: 0)
        command(other, *words)


def test_settings_lists_every_name_with_its_default_unit_and_meaning(command):
    entries = {entry.partition(":")[0]: entry for entry in command("settings").out.split("\n\n")}
    assert entries.keys() == {name for group in SOLVER_GROUPS for name in group.declarations()}
    assert "Lower satellites are not used.\n  # Default: 15.0. Unit: degrees." in entries["elevation_mask_deg"]
    assert "Unit: m/s^2 per sqrt(s)" in entries["imu_accel_drift_mps2_per_sqrt_s"]
    assert "alert" not in command("settings", "mask").out
    assert "did you mean" in command("settings", "windw_epochs", status=1).err


def test_the_starting_file_loads_as_it_was_asked_for_and_replaces_nothing(command, tmp_path):
    path = tmp_path / "car.yaml"
    command("settings", "--set", "imu_lever_arm_m=1,0,2", "--out", path)
    assert "--overwrite" in command("settings", "--out", path, status=1).err
    assert load_solver_settings(path, {}) == load_solver_settings(None, {"imu_lever_arm_m": "1,0,2"})
