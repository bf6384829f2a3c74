"""What lets `ros2 launch` run on the system's Python, while the nodes have their libraries in a venv."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

from gnss_integrity_nodes.cli.main import main
from gnss_integrity_nodes.nodes.harness import imu_probe

LAUNCH_FILES = sorted((Path(__file__).parents[2] / "launch").glob("*.py"))


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_a_launch_file_imports_only_launch_and_the_standard_library(path):
    nodes = list(ast.walk(ast.parse(path.read_text())))
    modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    modules += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    assert {name.partition(".")[0] for name in modules} - sys.stdlib_module_names <= {"launch", "launch_ros"}


def test_the_probe_finds_the_imu_of_a_bag(tmp_path):
    drive, bag = tmp_path / "drive", tmp_path / "bag"
    assert main(["simulate", "--duration", "3", "--systems", "G", "--imu", "--out", str(drive)]) == 0
    assert main(["convert", str(drive), "--imu", str(drive / "imu.csv"), "--out", str(bag)]) == 0
    question = json.dumps({"inputs": [str(bag)], "topics": []})
    assert subprocess.check_output([sys.executable, "-m", imu_probe.__name__], input=question, text=True) == "true\n"
    assert not imu_probe.has_imu([str(drive / "simulated.obs"), str(drive / "simulated.nav")], [])
    assert not imu_probe.has_imu([str(tmp_path / "missing")], [])
