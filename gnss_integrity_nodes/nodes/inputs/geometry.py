"""The sensors' places on the vehicle, from /tf_static. A parameter that is given overrides it."""

import math
import time
import warnings
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.inertial.rotations import mounting_rotation
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import OK, WARN, Health, Node
from gnss_integrity_nodes.nodes.runtime.conversion import xyz
from gnss_integrity_nodes.nodes.runtime.settings import BodySettings

_FARTHEST_M = 100.0
_DISCOVERY_S = 5.0


def matrix_of(shift: Any, turn: Any) -> Floats | None:
    """Of a transform or a pose. None when it is impossible."""
    quaternion, pose = (turn.x, turn.y, turn.z, turn.w), np.eye(4)
    pose[:3, 3] = shift.x, shift.y, shift.z
    if not (abs(math.hypot(*quaternion) - 1) < 0.01 and np.abs(pose).max() < 1e9):
        return None
    pose[:3, :3] = Rotation.from_quat(quaternion).as_matrix()
    return pose


def placing_of(settings: InertialSettings) -> Pose:
    """The IMU's pose from the antenna, along the vehicle's axes."""
    x, y, z, w = Rotation.from_matrix(mounting_rotation(settings.imu_mounting_deg)).as_quat().tolist()
    return Pose(position=xyz(Point, -np.array(settings.imu_lever_arm_m)), orientation=Quaternion(x=x, y=y, z=z, w=w))


def imu_parameters(placing: Floats) -> dict[str, Any]:
    """From such a pose, as a matrix."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # at a pitch of 90 degrees the angles are not unique, and still right
        mounting_deg = Rotation.from_matrix(placing[:3, :3]).as_euler("xyz", degrees=True)
    found = {"imu_mounting_deg": mounting_deg, "imu_lever_arm_m": np.clip(-placing[:3, 3], -_FARTHEST_M, _FARTHEST_M)}
    return {name: tuple((np.round(values, 6) + 0.0).tolist()) for name, values in found.items()}


class Geometry:
    def __init__(self, node: Node, settings: BodySettings) -> None:
        self._node, self._settings = node, settings
        self._parents: dict[str, tuple[str, Floats]] = {}  # of each frame, with the frame's pose in it
        self._missing: dict[str, str] = {}  # by the parameter that would do in its place
        self._log_due_s = math.inf
        node.subscribe(topics.TF_STATIC, self._on_transforms)

    def pose_of(self, frame: str, parameter: str, parent: str = "") -> Floats | None:
        """As a 4 x 4 matrix, by default in the vehicle's frame. None, and noted as missing, if no chain joins them."""
        parent = parent or self._settings.base_frame
        (root, pose), (parents_root, parents_pose) = self._from_root(frame), self._from_root(parent)
        self._missing.pop(parameter, None)
        if root == parents_root and np.abs((pose := np.linalg.inv(parents_pose) @ pose)[:3, 3]).max() <= _FARTHEST_M:
            return pose
        self._missing[parameter] = f"from {parent} to {frame or 'a sensor with no frame_id'}"
        self._log_due_s = min(self._log_due_s, time.monotonic() + _DISCOVERY_S)
        return None

    def lever_arm_m(self, antenna_frame: str, body_frame: str = "") -> Floats | None:
        """The antenna's place in a frame of the vehicle, by default its own."""
        if not self._node.is_given("lever_arm_m"):
            pose = self.pose_of(antenna_frame, "lever_arm_m", body_frame)
            return None if pose is None else pose[:3, 3]
        pose = self.pose_of(self._settings.base_frame, "base_frame", body_frame)
        return None if pose is None else pose[:3, :3] @ self._settings.lever_arm_m + pose[:3, 3]

    def complaint(self) -> str:
        missing = " or ".join(dict.fromkeys(self._missing.values()))
        return missing and f"/tf_static has no transform {missing}; publish it, or set {' and '.join(self._missing)}"

    def noted(self, health: Health) -> Health:
        """With what is missing. That is a warning only on a vehicle that has static transforms at all."""
        values = {**health.values, "static_transforms": len(self._parents)}
        if not (complaint := self.complaint()):
            return Health(health.level, health.text, values)
        if time.monotonic() >= self._log_due_s > -math.inf:
            self._log_due_s = -math.inf  # once
            self._node.get_logger().warning(complaint)
        values["geometry"] = complaint
        if health.level == OK and self._parents:
            return Health(WARN, f"{health.text}, but {complaint}", values)
        return Health(health.level, health.text, values)

    def _from_root(self, frame: str) -> tuple[str, Floats]:
        frame, pose = frame.lstrip("/"), np.eye(4)
        for _ in self._parents:  # which ends a loop too
            if frame not in self._parents:
                break
            frame, in_parent = self._parents[frame]
            pose = in_parent @ pose
        return frame, pose

    def _on_transforms(self, message: Any) -> None:
        for each in message.transforms:
            if (pose := matrix_of(each.transform.translation, each.transform.rotation)) is not None:
                self._parents[each.child_frame_id.lstrip("/")] = each.header.frame_id.lstrip("/"), pose
            else:
                self._node.warn("malformed static transform", f"to {each.child_frame_id}")
