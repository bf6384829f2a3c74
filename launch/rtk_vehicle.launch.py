"""A vehicle with a base station's corrections. It takes the arguments of vehicle.launch.py."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

SHARE = FindPackageShare("gnss_integrity")
OVERRIDES = {
    "corrections": ("source", "ntrip://HOST:PORT/MOUNT, ntrips:// for TLS, tcp://HOST:PORT, a serial port, or topic."),
    "username": ("username", "At the caster."),
    "password_file": ("password_file", "A file that holds the caster's password."),
}


def corrections(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    overrides = [
        {parameter: ParameterValue(given[name], value_type=str)}
        for name, (parameter, _) in OVERRIDES.items()
        if given[name]
    ]
    return [
        Node(
            package="gnss_integrity",
            executable="corrections",
            namespace=given["namespace"],
            parameters=[given["config"], *overrides],
            respawn=True,
            respawn_delay=1.0,
        )
    ]


def generate_launch_description() -> LaunchDescription:
    default_config = PathJoinSubstitution([SHARE, "config", "rtk_vehicle.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", default_value=default_config, description="The nodes' parameter file."),
            *(DeclareLaunchArgument(name, default_value="", description=text) for name, (_, text) in OVERRIDES.items()),
            IncludeLaunchDescription(PathJoinSubstitution([SHARE, "launch", "vehicle.launch.py"])),
            OpaqueFunction(function=corrections),
        ]
    )
