"""The launch files, each under launch_testing in a process of its own."""

import json
import os
import runpy
import subprocess
import sys
import threading
from pathlib import Path

import pytest

from gnss_integrity_nodes.cli.main import main

pytest.importorskip("launch_testing", reason="the launch packages come with an installed ROS, and are not on PyPI")
pytest.importorskip("launch_ros", reason="the launch packages come with an installed ROS, and are not on PyPI")


def launch_test(name, nodes, has_data=True, **arguments):
    from gnss_integrity_nodes.nodes.harness.processes import PrivateGraph

    command = [sys.executable, "-m", "launch_testing.launch_test", Path(__file__).with_name("chain_launch.py")]
    arguments |= {"namespace": "car", "method": "swfde-fgo", "pose": "gnss/pose"}
    chosen = {"LAUNCH_FILE": name, "LAUNCH_ARGUMENTS": json.dumps(arguments, default=str)}
    chosen["LAUNCH_NODES"] = f"estimator integrity_monitor visualizer pose_monitor {nodes}"
    chosen["LAUNCH_HAS_DATA"] = "yes" if has_data else ""
    with PrivateGraph() as graph:
        chosen["HOME"] = str(graph.folder)  # for the drivers' cache
        subprocess.run(command, env=os.environ | chosen, cwd=graph.folder, timeout=500, check=True)


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a drive")
    assert main(["simulate", "--out", str(folder), "--duration", "60"]) == 0
    return folder


@pytest.mark.parametrize("name", ["replay.launch.py", "urbannav.launch.py"])
def test_a_replay(name, drive):
    inputs = f"{drive}/simulated.obs,{drive}/simulated.nav"
    launch_test(name, "replay", inputs=inputs, truth=drive / "truth.csv", rate="2", at_end="loop")


@pytest.mark.parametrize("text", ["/**/integrity_monitr: {ros__parameters: {horizontal_alert_limit_m: 20}}", None])
def test_settings_that_would_have_no_effect_stop_the_launch(text, tmp_path):
    from gnss_integrity_nodes.nodes.harness.processes import PrivateGraph

    if text:
        (tmp_path / "car.yaml").write_text(text)
    script = """import launch, sys
service = launch.LaunchService()
arguments = [("config", sys.argv[2])]
service.include_launch_description(launch.actions.IncludeLaunchDescription(sys.argv[1], launch_arguments=arguments))
sys.exit(service.run())"""
    command = [sys.executable, "-c", script, Path(__file__).parents[2] / "launch/core.launch.py", tmp_path / "car.yaml"]
    with PrivateGraph():
        ended = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=200, check=False)
    assert ended.returncode
    assert ("'integrity_monitr'" if text else "car.yaml: there is no such file") in ended.stdout + ended.stderr


@pytest.mark.parametrize("receiver", ["ublox", "novatel"])
def test_a_vehicle_whose_receiver_is_unplugged(receiver, tmp_path):
    launch_test("vehicle.launch.py", f"{receiver}_driver", False, receiver=receiver, source=tmp_path / "ttyACM0")


def test_a_vehicle_whose_own_driver_is_not_running():
    launch_test("vehicle.launch.py", "driver_bridge", False, receiver="bridge", source="/ubx_rxm_rawx,/ubx_rxm_sfrbx")


def test_a_vehicle_with_a_novatel_log(data):
    launch_test(
        "vehicle.launch.py", "novatel_driver", receiver="novatel", source=data / "formats/novatel/test2_rcvr1.dat"
    )


def test_an_rtk_vehicle_with_an_f9p_a_caster_and_an_imu_switch(data, tmp_path, request):
    """The base's log is of another day, so the corrections flow and are not used."""
    live = runpy.run_path(str(Path(__file__).parents[1] / "nodes/live/conftest.py"))
    receiver = live["f9p_of"](live["ubx_log"](data / live["F9P_LOG"])).plug_in(tmp_path / "ttyACM0")
    request.addfinalizer(receiver.unplug)
    caster = live["Caster"]((data / live["BASE_LOG"]).read_bytes()[:26_000])
    request.addfinalizer(caster.close)
    caster.hangs_up, ended = True, threading.Event()
    request.addfinalizer(ended.set)
    (tmp_path / "password").write_text(caster.password)

    def play():
        while not ended.wait(0.5):
            if receiver.set_ups:
                receiver.tick()

    threading.Thread(target=play, daemon=True).start()
    login = {"corrections": caster.source, "username": caster.username, "password_file": tmp_path / "password"}
    nodes = "ublox_driver corrections imu_mechanization"
    launch_test("rtk_vehicle.launch.py", nodes, source=receiver.source, imu="true", **login)
