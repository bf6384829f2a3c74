"""The monitor's outputs in ROS's standard messages, as robot_localization, Nav2 and Autoware take them."""

from typing import Any

import numpy as np
from geometry_msgs.msg import (
    Point,
    PoseWithCovarianceStamped,
    Quaternion,
    TransformStamped,
    TwistWithCovarianceStamped,
    Vector3,
)
from nav_msgs.msg import Odometry
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import NavSatFix, TimeReference
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from gnss_integrity_nodes.formats.ros.messages import fill_full_fix
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.nodes.inputs.geometry import Geometry
from gnss_integrity_nodes.nodes.outputs.map_frame import Map, MapFrame, fix_of, position_of
from gnss_integrity_nodes.nodes.outputs.map_grid import GridFrame, grid_of
from gnss_integrity_nodes.nodes.outputs.vehicle import Vehicle, VehicleState
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Node
from gnss_integrity_nodes.nodes.runtime.conversion import stamp_of, to_message, xyz
from gnss_integrity_nodes.nodes.runtime.settings import StackSettings
from gnss_integrity_nodes.solution import Estimate, Status


class StackOutputs:
    def __init__(self, node: Node, settings: StackSettings) -> None:
        self._node, self._settings = node, settings
        self._vehicle = Vehicle(np.array(settings.lever_arm_m))
        self.geometry = Geometry(node, settings)
        self._fixes = node.publisher(topics.FIX)
        self._available_fixes = node.publisher(topics.AVAILABLE_FIX)
        self._odometry = node.publisher(topics.ODOMETRY)
        self._poses = node.publisher(topics.POSE)
        self._twists = node.publisher(topics.TWIST)
        self._times = node.publisher(topics.TIME_REFERENCE)
        self._origins = node.publisher(topics.MAP_ORIGIN)
        self._transforms = node.publisher(topics.TF) if settings.publish_tf else None
        self._map: Map | None = None
        self._fixes_without_origin = 0
        if grid := grid_of(settings):
            self._map = GridFrame(settings.map_frame, grid)
            message = topics.MAP_GRID.message(header=Header(frame_id=settings.map_frame))
            node.publisher(topics.MAP_GRID).publish(to_message(grid, message))
        elif origin := settings.origin_geodetic():
            self._set_origin(fix_of(Header(), ecef_from_geodetic(*origin)))
        else:
            node.subscribe(topics.MAP_ORIGIN, self._set_origin)

    def publish_no_fix(self, header: Header) -> None:
        self._fixes.publish(fix_of(header, None))
        self._available_fixes.publish(fix_of(header, None))

    def publish(self, header: Header, estimate: Estimate, status: Status) -> None:
        if status is Status.NO_SOLUTION:
            self.publish_no_fix(header)
            return
        fix = fill_full_fix(estimate, NavSatFix(header=header))
        self._fixes.publish(fix)
        self._available_fixes.publish(fix if status is Status.AVAILABLE else fix_of(header, None))
        self._times.publish(TimeReference(header=header, time_ref=stamp_of(estimate.time.unix_ns()), source="gnss"))
        if self._map is None:
            self._fixes_without_origin += 1
            # After a restart the earlier origin is on its way, unless its keeper has died too.
            if self._node.count_publishers(self._origins.topic_name) <= 1 or self._fixes_without_origin > 20:
                self._set_origin(fix_of(Header(stamp=header.stamp), estimate.position_ecef_m))
        if (arm_m := self.geometry.lever_arm_m(header.frame_id)) is not None:
            self._vehicle.move_antenna(arm_m)
        vehicle = self._vehicle.update(estimate)
        if self._map and (status is Status.AVAILABLE or not self._settings.pose_needs_available):
            if np.isfinite(self._map.position_m(estimate.position_ecef_m)).all():
                self._publish_pose(self._odometry_of(header.stamp, estimate, vehicle, self._map))
            else:
                self._node.warn("no pose in the map", "the vehicle is beyond its projection or its geoid's grid")

    def _set_origin(self, origin: NavSatFix) -> None:
        if self._map is None and position_of(origin) is not None:
            origin.header.frame_id = self._settings.map_frame
            self._map = MapFrame.of(origin)
            self._origins.publish(origin)

    def _odometry_of(self, stamp: Any, estimate: Estimate, vehicle: VehicleState, frame: Map) -> Odometry:
        rotation_map_enu = frame.rotation_map_enu(estimate.position_ecef_m)
        position_m = frame.position_m(estimate.position_ecef_m) + rotation_map_enu @ vehicle.offset_enu_m
        x, y, z, w = Rotation.from_matrix(rotation_map_enu @ vehicle.rotation_enu_body).as_quat().tolist()
        both = np.kron(np.eye(2), rotation_map_enu)
        odometry = Odometry(header=Header(stamp=stamp, frame_id=frame.name), child_frame_id=self._settings.base_frame)
        odometry.pose.pose.position = xyz(Point, position_m)
        odometry.pose.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
        odometry.pose.covariance = (both @ vehicle.pose_covariance_enu @ both.T).flatten()
        odometry.twist.twist.linear = xyz(Vector3, vehicle.velocity_body_mps)
        odometry.twist.twist.angular.z = float(vehicle.yaw_rate_radps)
        odometry.twist.covariance = vehicle.twist_covariance_body.flatten()
        return odometry

    def _publish_pose(self, odometry: Odometry) -> None:
        body_header = Header(stamp=odometry.header.stamp, frame_id=odometry.child_frame_id)
        self._odometry.publish(odometry)
        self._poses.publish(PoseWithCovarianceStamped(header=odometry.header, pose=odometry.pose))
        self._twists.publish(TwistWithCovarianceStamped(header=body_header, twist=odometry.twist))
        if self._transforms:
            transform = TransformStamped(header=odometry.header, child_frame_id=odometry.child_frame_id)
            position = odometry.pose.pose.position
            transform.transform.translation = xyz(Vector3, (position.x, position.y, position.z))
            transform.transform.rotation = odometry.pose.pose.orientation
            self._transforms.publish(TFMessage(transforms=[transform]))
