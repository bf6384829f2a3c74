"""A recorded drive through the core nodes."""

from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction, Shutdown
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

SHARE = FindPackageShare("gnss_integrity")
OVERRIDES = {
    "truth": "A reference track, to draw.",
    "rate": "Times real time. 0: as fast as possible, with no epoch lost.",
    "start_s": "Seconds to skip.",
    "duration_s": "Seconds to play.",
    "at_end": "exit, wait or loop.",
    "paused": "Start paused.",
}


def replay(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    inputs = [given["inputs"]] if Path(given["inputs"]).exists() else given["inputs"].split(",")
    parameters = {name: ParameterValue(given[name], value_type=str) for name in OVERRIDES if given[name]}
    parameters["inputs"] = ParameterValue([str(Path(name.strip()).expanduser().resolve()) for name in inputs])
    return [
        # Not respawned: it would only fail on the same input, or play it again.
        Node(
            package="gnss_integrity",
            executable="replay",
            namespace=given["namespace"],
            parameters=[given["config"], parameters],
            on_exit=Shutdown(reason="the replay has ended"),
        )
    ]


def generate_launch_description() -> LaunchDescription:
    default_config = PathJoinSubstitution([SHARE, "config", "replay.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("inputs", description="The drive's files, separated by commas, or their folder."),
            DeclareLaunchArgument("config", default_value=default_config, description="The nodes' parameter file."),
            DeclareLaunchArgument("use_sim_time", default_value="true", description="Follow /clock."),
            *(DeclareLaunchArgument(name, default_value="", description=text) for name, text in OVERRIDES.items()),
            IncludeLaunchDescription(PathJoinSubstitution([SHARE, "launch", "core.launch.py"])),
            OpaqueFunction(function=replay),
        ]
    )
