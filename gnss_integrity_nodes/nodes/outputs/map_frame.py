"""Positions as NavSatFix, and the map frame that the nodes share: east, north and up at an origin, or a grid."""

import math
from collections.abc import Callable
from typing import Any, TypeAlias

from sensor_msgs.msg import NavSatFix

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.ros.messages import fill_fix, from_message
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, rotation_enu_ecef_at
from gnss_integrity_nodes.nodes.outputs.map_grid import GridFrame, MapGrid
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Node
from gnss_integrity_nodes.problems import InputError


def fix_of(header: Any, position_ecef_m: Floats | None) -> NavSatFix:
    return fill_fix(position_ecef_m, NavSatFix(header=header))


def position_of(fix: NavSatFix) -> Floats | None:
    """In ECEF. None when the fix holds no place on the Earth."""
    if fix.status.status >= 0 and abs(fix.latitude) <= 90 and abs(fix.longitude) <= 180 and abs(fix.altitude) < 1e5:
        return ecef_from_geodetic(math.radians(fix.latitude), math.radians(fix.longitude), fix.altitude)
    return None


class MapFrame:
    def __init__(self, name: str, origin_ecef_m: Floats) -> None:
        self.name = name
        self.origin_ecef_m = origin_ecef_m
        self._rotation_map_ecef = rotation_enu_ecef_at(origin_ecef_m)

    @classmethod
    def of(cls, origin: NavSatFix) -> "MapFrame | None":
        origin_ecef_m = position_of(origin)
        return None if origin_ecef_m is None else cls(origin.header.frame_id, origin_ecef_m)

    def position_m(self, position_ecef_m: Floats) -> Floats:
        return self._rotation_map_ecef @ (position_ecef_m - self.origin_ecef_m)

    def rotation_map_enu(self, position_ecef_m: Floats) -> Floats:
        """From the east, north and up of that place, which turn away from the map's by 0.009 degrees a kilometre."""
        return self._rotation_map_ecef @ rotation_enu_ecef_at(position_ecef_m).T

    def scale(self, position_ecef_m: Floats) -> float:
        return 1.0


Map: TypeAlias = MapFrame | GridFrame


def follow_map(node: Node, callback: Callable[[Map], None]) -> None:
    """Calls back with the monitor's map, and with each change of it."""
    origin: tuple[str, float, float, float] | None = None

    def on_origin(message: NavSatFix) -> None:
        nonlocal origin
        heard = message.header.frame_id, message.latitude, message.longitude, message.altitude
        # The estimator's copy may be of a monitor that has since been given a grid.
        if heard != origin and not node.count_publishers(grids.topic_name) and (frame := MapFrame.of(message)):
            origin = heard
            callback(frame)

    def on_grid(message: Any) -> None:
        nonlocal origin
        origin = None
        try:
            callback(GridFrame(message.header.frame_id, from_message(message, MapGrid)))
        except InputError as error:
            node.warn("the map's grid is of no use", str(error))

    grids = node.subscribe(topics.MAP_GRID, on_grid)
    node.subscribe(topics.MAP_ORIGIN, on_origin)


class OriginKeeper:
    """Repeats the monitor's map origin from another process, so that a restarted monitor finds it again."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._origin: NavSatFix | None = None
        self._publisher: Any = None
        node.subscribe(topics.MAP_ORIGIN, self._on_origin)

    def _on_origin(self, origin: NavSatFix) -> None:
        if origin != self._origin and position_of(origin) is not None:
            self._origin = origin
            # Made only now: to the monitor, a second publisher means that there is an origin to wait for.
            self._publisher = self._publisher or self._node.publisher(topics.MAP_ORIGIN)
            self._publisher.publish(origin)
