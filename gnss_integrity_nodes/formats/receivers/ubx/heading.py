"""NAV-RELPOSNED from its fields, whether those come from a frame or from a ROS message."""

import struct

from gnss_integrity_nodes.formats.receivers.tracking import checked_time
from gnss_integrity_nodes.gnss.receiver import AntennaHeading
from gnss_integrity_nodes.gnss.time import GpsTime

NAV_RELPOSNED = b"\x01\x3c"
RELPOSNED = struct.Struct("<4xI16xi24xI4xI")  # the fields of `heading`; an M8P's shorter message has no heading

# With a base that stands on the ground, the "heading" is only the bearing from it.
_FIX_OK, _VALID, _FLOAT, _FIXED, _BASE_MOVES, _EXTRAPOLATED, _HEADING_VALID = 1, 4, 8, 16, 32, 64 | 128, 256
_NEEDED = _FIX_OK | _VALID | _FIXED | _BASE_MOVES | _HEADING_VALID


def heading(near: GpsTime | None, tow_ms: int, azimuth: int, accuracy: int, flags: int) -> AntennaHeading | None:
    """None unless it is a moving base's, with fixed integers. `near` gives the week."""
    if near is None or flags & (_NEEDED | _FLOAT | _EXTRAPOLATED) != _NEEDED:
        return None
    time = near.nearest(checked_time(near.week, tow_ms / 1000).tow_s)
    return AntennaHeading.of_azimuth(time, azimuth * 1e-5, accuracy * 1e-5)
