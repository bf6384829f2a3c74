"""Paths and markers for RViz. The only node that hears the truth."""

import math
import time
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.geodesy import near_the_ground
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.outputs.map_frame import Map, follow_map, position_of
from gnss_integrity_nodes.nodes.outputs.markers import epoch_markers
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import OK, WARN, Health, Node, run_node
from gnss_integrity_nodes.nodes.runtime.conversion import MessageError, from_message, nanoseconds_of, xyz
from gnss_integrity_nodes.nodes.runtime.settings import VisualizerSettings
from gnss_integrity_nodes.solution import Estimate, Protection, Signals, Status

_PATH_INTERVAL_S = 0.5  # a path goes out whole, so not at every epoch
_SPACING_M = 0.5


class Trail:
    """A path of bounded length, which starts again when time jumps back."""

    def __init__(self, publisher: Any, points: int) -> None:
        self._publisher = publisher
        self._poses: deque[PoseStamped] = deque(maxlen=points)
        self._last_m: Floats = np.zeros(3)
        self._stamp_ns = 0

    def add(self, header: Header, position_m: Floats) -> None:
        if nanoseconds_of(header.stamp) < self._stamp_ns:
            self.clear()
        self._stamp_ns = nanoseconds_of(header.stamp)
        if not self._poses or np.linalg.norm(position_m - self._last_m) >= _SPACING_M:
            self._last_m = position_m
            self._poses.append(PoseStamped(header=header))
            self._poses[-1].pose.position = xyz(Point, position_m)

    def clear(self) -> None:
        self._poses.clear()

    def publish(self) -> None:
        if self._poses and self._publisher.get_subscription_count():
            self._publisher.publish(Path(header=self._poses[-1].header, poses=list(self._poses)))


class VisualizerNode(Node):
    NAME = "visualizer"
    SETTINGS = (VisualizerSettings,)

    def __init__(self) -> None:
        super().__init__()
        points = self.settings(VisualizerSettings).path_points
        self._path = Trail(self.publisher(topics.PATH), points)
        self._true_path = Trail(self.publisher(topics.TRUE_PATH), points)
        self._markers = self.publisher(topics.MARKERS)
        self._map: Map | None = None
        self._estimates: deque[Estimate] = deque(maxlen=topics.ESTIMATE.depth)
        self._level: Any = None  # one that waits for its estimate
        self._position_m: Floats = np.zeros(3)
        self._paths_due_s = -math.inf
        follow_map(self, self._on_map)
        self.subscribe(topics.ESTIMATE, self._on_estimate)
        self.subscribe(topics.PROTECTION_LEVEL, self._on_protection_level)
        self.subscribe(topics.TRUTH, self._on_truth)

    def health(self) -> Health:
        return Health(OK, "drawing") if self._map else Health(WARN, "waiting for the map origin")

    def step(self) -> float:
        if time.monotonic() >= self._paths_due_s:
            self._paths_due_s = time.monotonic() + _PATH_INTERVAL_S
            self._path.publish()
            self._true_path.publish()
        return self._paths_due_s - time.monotonic()

    def _on_map(self, frame: Map) -> None:
        self._path.clear()
        self._true_path.clear()
        self._map = frame

    def _on_truth(self, fix: Any) -> None:
        if self._map and (position_ecef_m := position_of(fix)) is not None:
            header = Header(stamp=fix.header.stamp, frame_id=self._map.name)
            self._true_path.add(header, self._map.position_m(position_ecef_m))

    def _on_estimate(self, message: Any) -> None:
        try:
            self._estimates.append(from_message(message, Estimate))
        except MessageError as error:
            self.warn("malformed estimate", str(error))
        if self._level is not None:
            self._on_protection_level(self._level)

    def _on_protection_level(self, message: Any) -> None:
        """Draws a level round the position of its own epoch, and no other."""
        self._level = None
        if self._map is None:
            return
        header = Header(stamp=message.header.stamp, frame_id=self._map.name)
        if message.status == message.STATUS_NO_SOLUTION:
            self._draw(header, Protection(GpsTime(0, 0.0), Status.NO_SOLUTION), Signals(), message.valid_for)
            return
        try:
            protection = from_message(message, Protection)
        except MessageError as error:
            self.warn("malformed protection level", str(error))
            return
        estimate = next((each for each in reversed(self._estimates) if each.time == protection.time), None)
        if estimate is None:
            self._level = message
        elif near_the_ground(estimate.position_ecef_m):
            self._position_m = self._map.position_m(estimate.position_ecef_m)
            self._path.add(header, self._position_m)
            turned = estimate.signals.direction_enu @ self._map.rotation_map_enu(estimate.position_ecef_m).T
            self._draw(header, protection, replace(estimate.signals, direction_enu=turned), message.valid_for)

    def _draw(self, header: Header, protection: Protection, signals: Signals, lifetime: Any) -> None:
        if nanoseconds_of(lifetime) <= 0:  # RViz would show the marker for ever
            return
        markers = epoch_markers(self._position_m, protection, signals, self.settings(VisualizerSettings).ray_length_m)
        for marker in markers:
            marker.header, marker.lifetime = header, lifetime
        self._markers.publish(MarkerArray(markers=markers))


def main() -> int:
    return run_node(VisualizerNode)


if __name__ == "__main__":
    raise SystemExit(main())
