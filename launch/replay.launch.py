"""A recorded drive through the core nodes."""

import json
import subprocess
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    OpaqueFunction,
    SetLaunchConfiguration,
    Shutdown,
)
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import ExecutableInPackage, FindPackageShare

IMU = "A file of IMU samples. Empty: those among the inputs, if any. true: the configuration names the file."
SHARE = FindPackageShare("gnss_integrity")
OVERRIDES = {
    "truth": "A reference track, to draw.",
    "rate": "Times real time. 0: as fast as possible, with no epoch lost.",
    "start_s": "Seconds to skip.",
    "duration_s": "Seconds to play.",
    "at_end": "exit, wait or loop.",
    "paused": "Start paused.",
}
LISTS = {
    "base": "A base station's files, separated by commas.",
    "base_position": "Latitude, longitude and height of its antenna, or x, y and z.",
    "topics": "A bag's topics to use, separated by commas.",
}


def absolute(names: str) -> list[str]:
    parts = [names] if Path(names).exists() else names.split(",")
    return [str(Path(name.strip()).expanduser().resolve()) for name in parts]


def has_imu(context: LaunchContext, inputs: list[str], topics: list[str]) -> bool:
    """Asked of the Python that the nodes run with, which has the libraries."""
    script = Path(ExecutableInPackage("replay", "gnss_integrity").perform(context)).read_text()
    command = [script.splitlines()[0].removeprefix("#!"), "-m", "gnss_integrity_nodes.nodes.harness.imu_probe"]
    question = json.dumps({"inputs": inputs, "topics": topics})
    answer = subprocess.check_output(command, input=question, text=True, cwd="/")  # so that nothing local is imported
    return bool(json.loads(answer))


def replay(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    lists = {name: [part.strip() for part in given[name].split(",")] for name in LISTS if given[name]}
    lists |= {name: absolute(given[name]) for name in ("inputs", "base") if given[name]}
    texts = {name: given[name] for name in OVERRIDES if given[name]}
    if given["imu"].lower() in ("true", "false"):
        with_imu = given["imu"].lower() == "true"
    elif given["imu"]:
        with_imu, texts["imu"] = True, str(Path(given["imu"]).expanduser().resolve())
    else:
        with_imu = has_imu(context, lists.get("inputs", []), lists.get("topics", []))
    parameters = {name: ParameterValue(text, value_type=str) for name, text in texts.items()}
    parameters |= {name: ParameterValue(parts) for name, parts in lists.items()}
    return [
        SetLaunchConfiguration("imu", str(with_imu).lower()),  # which is all that core.launch.py asks
        # Not respawned: it would only fail on the same input, or play it again.
        Node(
            package="gnss_integrity",
            executable="replay",
            namespace=given["namespace"],
            parameters=[given["config"], parameters],
            on_exit=Shutdown(reason="the replay has ended"),
        ),
    ]


def generate_launch_description() -> LaunchDescription:
    default_config = PathJoinSubstitution([SHARE, "config", "replay.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("inputs", description="The drive's files, separated by commas, or their folder."),
            DeclareLaunchArgument("config", default_value=default_config, description="The nodes' parameter file."),
            DeclareLaunchArgument("use_sim_time", default_value="true", description="Follow /clock."),
            *(
                DeclareLaunchArgument(name, default_value="", description=text)
                for name, text in (OVERRIDES | LISTS | {"imu": IMU}).items()
            ),
            DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and their topics."),
            OpaqueFunction(function=replay),
            IncludeLaunchDescription(PathJoinSubstitution([SHARE, "launch", "core.launch.py"])),
        ]
    )
