"""Where the receivers and their satellites are, from the stream alone, since a recording may have no truth."""

import math
from dataclasses import dataclass

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.snapshot import rough_position
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.time import GpsTime

_SMOOTHING_S = 10.0  # a street's errors in the rover's place would otherwise be millimetres of noise on its carriers


@dataclass(frozen=True)
class View:
    origin_ecef_m: Floats  # the first place that was seen, of either receiver
    antenna_ecef_m: Floats
    ranges: RangeEpoch


class Geometry:
    def __init__(self) -> None:
        self.navigation = Navigation()
        self._origin_ecef_m: Floats | None = None
        self._rover_ecef_m: Floats | None = None
        self._rover_time = GpsTime(0, 0.0)

    def view(self, epoch: ObservationEpoch, base_ecef_m: Floats | None) -> View | None:
        """From the rover, or from a base at this place."""
        ranges = correct_ranges(epoch, self.navigation, None)
        antenna_ecef_m = self._rover_at(ranges) if base_ecef_m is None else base_ecef_m
        if antenna_ecef_m is None:
            return None
        if self._origin_ecef_m is None:
            self._origin_ecef_m = antenna_ecef_m
        return View(self._origin_ecef_m, antenna_ecef_m, ranges)

    def _rover_at(self, ranges: RangeEpoch) -> Floats | None:
        if (found_m := rough_position(ranges)) is not None:
            kept = math.exp(-abs(ranges.time - self._rover_time) / _SMOOTHING_S)
            earlier_m = found_m if self._rover_ecef_m is None else self._rover_ecef_m
            self._rover_ecef_m, self._rover_time = found_m + kept * (earlier_m - found_m), ranges.time
        return self._rover_ecef_m
