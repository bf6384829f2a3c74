"""Estimator, monitor and visualizer, for any source of observations. The other nodes and RViz are optional."""

import os
from functools import partial
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.substitutions import FindPackageShare

SHARE = FindPackageShare("gnss_integrity")


def stop_on_bad_settings(name: str, event: ProcessExited, _: LaunchContext) -> None:
    """A node that has refused its settings would only refuse them again."""
    if event.returncode == os.EX_DATAERR:
        raise RuntimeError(f"{name} has refused its settings; its own line above says why")


def nodes(context: LaunchContext) -> list[Action]:
    given = context.launch_configurations
    if not Path(given["config"]).is_file():  # launch_ros would go on with the defaults
        raise FileNotFoundError(f"config:={given['config']}: there is no such file")
    clock = {"use_sim_time": IfCondition(given["use_sim_time"]).evaluate(context)}
    own = {
        "estimator": {"method": given["method"]} if given["method"] else {},
        "integrity_monitor": {},
        "visualizer": {},
    }
    if IfCondition(given["imu"]).evaluate(context):
        own["imu_mechanization"] = {}
    poses = [(f"pose_monitor/{kind}", given[kind]) for kind in ("pose", "odometry") if given[kind]]
    if len(poses) > 1:
        raise ValueError("pose:= and odometry:= are both given; the pose monitor takes one")
    if poses:
        own["pose_monitor"] = {}
    actions = [
        Node(
            package="gnss_integrity",
            executable=name,
            namespace=given["namespace"],
            parameters=[given["config"], clock | parameters],
            remappings=poses,
            respawn=True,
            respawn_delay=1.0,
            on_exit=partial(stop_on_bad_settings, name),
        )
        for name, parameters in own.items()
    ]
    rviz = Node(
        package="rviz2",
        executable="rviz2",
        namespace=given["namespace"],
        arguments=["--display-config", PathJoinSubstitution([SHARE, "rviz", "gnss_integrity.rviz"])],
        # RViz stays on the host's clock: markers must expire even when /clock has stopped.
        condition=IfCondition(LaunchConfiguration("rviz")),
    )
    return [*actions, rviz]


def generate_launch_description() -> LaunchDescription:
    default_config = PathJoinSubstitution([SHARE, "config", "vehicle.yaml"])
    return LaunchDescription(
        [
            DeclareLaunchArgument("config", default_value=default_config, description="The nodes' parameter file."),
            DeclareLaunchArgument("imu", default_value="false", description="Use the IMU on imu/data_raw."),
            DeclareLaunchArgument("method", default_value="", description="The estimation method, over the file's."),
            DeclareLaunchArgument("namespace", default_value="", description="Of the nodes and their topics."),
            DeclareLaunchArgument(
                "odometry", default_value="", description="The stack's Odometry in the map, to bound."
            ),
            DeclareLaunchArgument("pose", default_value="", description="Or its PoseWithCovarianceStamped."),
            DeclareLaunchArgument("rviz", default_value="false", description="Start RViz."),
            DeclareLaunchArgument("use_sim_time", default_value="false", description="Follow /clock."),
            OpaqueFunction(function=nodes),
        ]
    )
