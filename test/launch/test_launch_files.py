"""The launch files, each under launch_testing in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from gnss_integrity_nodes.cli.main import main

pytest.importorskip("launch_testing", reason="the launch packages come with an installed ROS, and are not on PyPI")
pytest.importorskip("launch_ros", reason="the launch packages come with an installed ROS, and are not on PyPI")


def launch_test(name, **arguments):
    from gnss_integrity_nodes.nodes.processes import PrivateGraph

    command = [sys.executable, "-P", "-m", "launch_testing.launch_test", Path(__file__).with_name("chain_launch.py")]
    arguments |= {"namespace": "car", "method": "swfde-fgo"}
    chosen = {"LAUNCH_FILE": name, "LAUNCH_ARGUMENTS": json.dumps(arguments, default=str)}
    with PrivateGraph():
        assert subprocess.run(command, env=os.environ | chosen, timeout=500).returncode == 0


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a drive")
    assert main(["simulate", "--out", str(folder), "--duration", "60"]) == 0
    return folder


@pytest.mark.parametrize("name", ["replay.launch.py", "urbannav.launch.py"])
def test_a_replay(name, drive):
    inputs = f"{drive}/simulated.obs,{drive}/simulated.nav"
    launch_test(name, inputs=inputs, truth=drive / "truth.csv", rate="2", at_end="loop")


@pytest.mark.parametrize("receiver", ["ublox", "novatel"])
def test_a_vehicle_whose_receiver_is_unplugged(receiver, tmp_path):
    pytest.importorskip(f"gnss_integrity_nodes.nodes.{receiver}_driver_node")
    launch_test("vehicle.launch.py", receiver=receiver, source=tmp_path / "ttyACM0")
