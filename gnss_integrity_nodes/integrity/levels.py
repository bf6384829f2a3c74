"""What each way of bounding an error gives the monitor."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats


@dataclass(frozen=True)
class Levels:
    horizontal_m: float = math.nan
    vertical_m: float = math.nan
    along_track_m: float = math.nan
    cross_track_m: float = math.nan
    integrity_risk: float = math.nan
    test_statistic: float = math.nan
    test_threshold: float = math.nan
    reason: str = ""  # why there are no levels


def track_axes(yaw_enu_rad: float) -> Floats:
    """Rows along the track, across it to the left, and up, in east-north-up."""
    cos, sin = math.cos(yaw_enu_rad), math.sin(yaw_enu_rad)
    return np.array([[cos, sin, 0.0], [-sin, cos, 0.0], [0.0, 0.0, 1.0]])
