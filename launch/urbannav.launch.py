"""A replay with the frames of UrbanNav's Hong Kong car. It takes the arguments of replay.launch.py."""

from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.substitutions import FindPackageShare

SHARE = FindPackageShare("gnss_integrity")


def generate_launch_description() -> LaunchDescription:
    default_config = PathJoinSubstitution([SHARE, "config", "urbannav.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("inputs", description="The drive's files, separated by commas, or their folder."),
            DeclareLaunchArgument("config", default_value=default_config, description="The nodes' parameter file."),
            IncludeLaunchDescription(
                PathJoinSubstitution([SHARE, "launch", "replay.launch.py"]),
                launch_arguments=[("inputs", LaunchConfiguration("inputs"))],
            ),
        ]
    )
