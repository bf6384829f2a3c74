"""An ionosphere that the broadcast model does not know of."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import L1_HZ
from gnss_integrity_nodes.settings.declaration import setting
from gnss_integrity_nodes.simulation.faults.fault import Fault, Moment
from gnss_integrity_nodes.simulation.faults.geometry import View

_SHELL_HEIGHT_M = 350e3
_RATE_STEP_S = 0.1


@dataclass(frozen=True)
class Ionosphere(Fault):
    """An excess delay on a thin shell that is fixed to the Earth, so a rover and a base see their own pierce points."""

    kind = "ionosphere"
    needs_geometry = True
    zenith_m: float = setting(5.0, "Excess vertical delay at L1, above the start.", minimum=-100.0, maximum=100.0)
    gradient_mmpkm: float = setting(0.0, "Its growth along the shell.", minimum=0.0, maximum=500.0)
    azimuth_deg: float = setting(180.0, "Towards which it grows.", minimum=-360.0, maximum=360.0)
    rise_s: float = setting(0.0, "It builds up over this time, and dies away so before its end.", minimum=0.0)

    def reaches(self, receiver: str) -> bool:
        return True

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        if (view := moment.view) is None:
            return epoch
        row_of = {name: row for row, name in enumerate(view.ranges.satellite.tolist())}
        rows = [row_of.get(name, -1) for name in moment.satellites.tolist()]  # the last is for those with no orbit
        now_m, next_m = (
            moment.by_row(np.append(self._slant_delay_m(view, step_s), 0.0)[rows])
            * self._strength(moment.age_s + step_s)
            * (L1_HZ / moment.frequency_hz) ** 2
            for step_s in (0.0, _RATE_STEP_S)
        )
        return moment.lengthened(epoch, now_m, -now_m, (now_m - next_m) / _RATE_STEP_S)

    def _strength(self, age_s: float) -> float:
        inside_s = max(min(age_s, self.duration_s - age_s), 0.0)
        return 1.0 if inside_s >= self.rise_s else math.sin(math.pi / 2 * inside_s / self.rise_s) ** 2

    def _slant_delay_m(self, view: View, later_s: float) -> Floats:
        antenna_m, ranges = view.antenna_ecef_m, view.ranges
        path_m = (
            ranges.satellite_position_ecef_m + later_s * np.nan_to_num(ranges.satellite_velocity_ecef_mps) - antenna_m
        )
        direction = path_m / np.linalg.norm(path_m, axis=1, keepdims=True)
        radius_m, upward_m = math.hypot(*view.origin_ecef_m) + _SHELL_HEIGHT_M, direction @ antenna_m
        outward_m = np.sqrt(upward_m**2 + radius_m**2 - antenna_m @ antenna_m)  # the radius over the obliquity
        pierce_m = antenna_m + (outward_m - upward_m)[:, None] * direction
        east_m, north_m, _ = rotation_enu_ecef_at(view.origin_ecef_m) @ (pierce_m - view.origin_ecef_m).T
        azimuth_rad = math.radians(self.azimuth_deg)
        along_m = east_m * math.sin(azimuth_rad) + north_m * math.cos(azimuth_rad)
        delay_m: Floats = (self.zenith_m + 1e-6 * self.gradient_mmpkm * along_m) * radius_m / outward_m
        return delay_m
