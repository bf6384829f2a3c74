"""A receiver's driver and the core nodes."""

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, OpaqueFunction
from launch.substitutions import PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

SHARE = FindPackageShare("gnss_integrity")


def driver(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    source = [{"source": ParameterValue(given["source"], value_type=str)}] if given["source"] else []
    executable = f"{given['receiver']}_driver"
    if given["receiver"] == "bridge":
        names = [name.strip() for name in given["source"].split(",")]
        executable, source = "driver_bridge", [{"driver_topics": ParameterValue(names)}] if source else []
    return [
        Node(
            package="gnss_integrity",
            executable=executable,
            namespace=given["namespace"],
            parameters=[given["config"], *source],
            respawn=True,
            respawn_delay=1.0,
        )
    ]


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "receiver",
                default_value="ublox",
                choices=["ublox", "novatel", "septentrio", "bridge"],
                description="The receiver's make, or bridge for a driver of your own.",
            ),
            DeclareLaunchArgument(
                "source",
                default_value="",
                description="A serial port, tcp://HOST:PORT, a log, or the bridge's topics with commas.",
            ),
            IncludeLaunchDescription(PathJoinSubstitution([SHARE, "launch", "core.launch.py"])),
            OpaqueFunction(function=driver),
        ]
    )
