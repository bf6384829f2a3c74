"""Positions as NavSatFix, and the map frame: east, north and up at an origin that the nodes share."""

import math
from typing import Any

from sensor_msgs.msg import NavSatFix

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.ros.messages import fill_fix
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, rotation_enu_ecef_at
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Node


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
