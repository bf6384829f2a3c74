"""A propagated pose in ROS's standard messages: continuous in the odom frame, and corrected in the map."""

from typing import Any

import numpy as np
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from tf2_msgs.msg import TFMessage

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.inertial.propagator import Pose
from gnss_integrity_nodes.inertial.rotations import skew
from gnss_integrity_nodes.nodes.outputs.map_frame import Map, follow_map
from gnss_integrity_nodes.nodes.outputs.vehicle import UNKNOWN_VARIANCE
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Node
from gnss_integrity_nodes.nodes.runtime.settings import MechanizationSettings
from gnss_integrity_nodes.solution import Status


class InertialOutputs:
    def __init__(self, node: Node, settings: MechanizationSettings, rate_variance_rad2ps2: float) -> None:
        self._node, self._settings = node, settings
        self.lever_arm_m = np.array(settings.lever_arm_m)
        self._rate_covariance = rate_variance_rad2ps2 * np.eye(3)
        self._in_odom = node.publisher(topics.IMU_ODOMETRY)
        self._in_map = node.publisher(topics.IMU_MAP_ODOMETRY)
        self._transforms = node.publisher(topics.TF) if settings.publish_odom_tf or settings.publish_map_tf else None
        self.map: Map | None = None
        self.tf_is_taken = False
        follow_map(node, self._on_map)

    def check_tf(self) -> None:
        """The monitor has a publisher on /tf only when it gives the vehicle's frame its one parent."""
        monitor = "integrity_monitor", self._node.get_namespace()
        self.tf_is_taken = self._transforms is not None and any(
            (each.node_name, each.node_namespace) == monitor
            for each in self._node.get_publishers_info_by_topic(topics.TF.name)
        )

    def publish(self, stamp: Any, pose: Pose, status: Status) -> None:
        settings, estimate, arm_m = self._settings, pose.estimate, -self.lever_arm_m
        rotation_enu_body = Rotation.from_quat(estimate.orientation_enu_body_xyzw).as_matrix()
        odometry = self._with_twist(stamp, pose, rotation_enu_body)
        transforms = []

        odom_m = pose.position_odom_m + pose.rotation_odom_body @ arm_m
        tilt_rad2 = float(estimate.orientation_covariance_enu_rad2.diagonal()[:2].max())
        drifting = np.diag([UNKNOWN_VARIANCE] * 3 + [tilt_rad2] * 2 + [UNKNOWN_VARIANCE])
        _place(odometry, settings.odom_frame, odom_m, pose.rotation_odom_body, drifting)
        self._in_odom.publish(odometry)
        if settings.publish_odom_tf:
            transforms.append(
                _transform(stamp, settings.odom_frame, settings.base_frame, odom_m, pose.rotation_odom_body)
            )

        is_placed = status is Status.AVAILABLE if settings.pose_needs_available else status is not Status.NO_SOLUTION
        if self.map and is_placed and np.isfinite(antenna_m := self.map.position_m(estimate.position_ecef_m)).all():
            rotation_map_enu = self.map.rotation_map_enu(estimate.position_ecef_m)
            rotation = rotation_map_enu @ rotation_enu_body
            map_m = antenna_m + rotation @ arm_m
            covariance = _shifted(
                rotation_map_enu @ estimate.position_covariance_enu_m2 @ rotation_map_enu.T,
                rotation_map_enu @ estimate.orientation_covariance_enu_rad2 @ rotation_map_enu.T,
                rotation @ arm_m,
            )
            _place(odometry, self.map.name, map_m, rotation, covariance)
            self._in_map.publish(odometry)
            if settings.publish_map_tf and settings.publish_odom_tf:
                rotation = rotation @ pose.rotation_odom_body.T
                transforms.append(
                    _transform(stamp, self.map.name, settings.odom_frame, map_m - rotation @ odom_m, rotation)
                )
            elif settings.publish_map_tf:
                transforms.append(_transform(stamp, self.map.name, settings.base_frame, map_m, rotation))
        if self._transforms and transforms and not self.tf_is_taken:
            self._transforms.publish(TFMessage(transforms=transforms))

    def _with_twist(self, stamp: Any, pose: Pose, rotation_enu_body: Floats) -> Odometry:
        estimate, arm_m = pose.estimate, -self.lever_arm_m
        velocity_mps = rotation_enu_body.T @ estimate.velocity_enu_mps
        turning = skew(estimate.velocity_enu_mps)  # an error of the attitude turns the velocity too
        covariance_enu = estimate.velocity_covariance_enu_m2ps2 + (
            turning @ estimate.orientation_covariance_enu_rad2 @ turning.T
        )
        odometry = Odometry(child_frame_id=self._settings.base_frame)
        odometry.header.stamp = stamp
        _set(odometry.twist.twist.linear, velocity_mps + skew(pose.rate_body_radps) @ arm_m)
        _set(odometry.twist.twist.angular, pose.rate_body_radps)
        covariance_body = rotation_enu_body.T @ covariance_enu @ rotation_enu_body
        odometry.twist.covariance = _shifted(covariance_body, self._rate_covariance, arm_m).ravel()
        return odometry

    def _on_map(self, frame: Map) -> None:
        self.map = frame


def _shifted(linear: Floats, angular: Floats, arm_m: Floats) -> Floats:
    """ROS's covariance of three linear and three angular axes, at the end of that arm."""
    covariance, jacobian = np.zeros((6, 6)), np.eye(6)
    covariance[:3, :3], covariance[3:, 3:], jacobian[:3, 3:] = linear, angular, -skew(arm_m)
    return jacobian @ covariance @ jacobian.T


def _place(odometry: Odometry, frame: str, position_m: Floats, rotation: Floats, covariance: Floats) -> None:
    odometry.header.frame_id = frame
    _set(odometry.pose.pose.position, position_m)
    _set(odometry.pose.pose.orientation, Rotation.from_matrix(rotation).as_quat())
    odometry.pose.covariance = covariance.ravel()


def _transform(stamp: Any, parent: str, child: str, position_m: Floats, rotation: Floats) -> TransformStamped:
    transform = TransformStamped(child_frame_id=child)
    transform.header.stamp, transform.header.frame_id = stamp, parent
    _set(transform.transform.translation, position_m)
    _set(transform.transform.rotation, Rotation.from_matrix(rotation).as_quat())
    return transform


def _set(field: Any, values: Floats) -> None:
    for axis, value in zip("xyzw", values.tolist(), strict=False):
        setattr(field, axis, value)
