"""The base's epochs as they arrive: early, late or not at all."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.estimation.carrier.arcs import NO_ARC, Arcs
from gnss_integrity_nodes.estimation.common.sky import clock_groups, first_frequency, sky_from
from gnss_integrity_nodes.estimation.common.snapshot import rough_position, solve_position
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base import SAME_EPOCH_S
from gnss_integrity_nodes.gnss.aiding import AidingRecord, BaseEpoch
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import Klobuchar
from gnss_integrity_nodes.gnss.geodesy import near_the_ground, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.orbits import Orbit
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.time import GpsTime

_log = logging.getLogger(__name__)

_MOST_WAITING_EPOCHS = 600
_SAME_PLACE_M = 0.001
_SATELLITES_FOR_A_CHECK = 6
_FAR_HORIZONTAL_M, _FAR_VERTICAL_M = 6.0, 15.0  # beyond a single-point fix's error in the open


@dataclass(frozen=True, eq=False)
class BaseRanges:
    ranges: RangeEpoch
    arc: Ints
    position_ecef_m: Floats


class _NavigationAt(Navigation):
    """Chooses records as for the rover's epoch, so that their errors cancel however old the base's is."""

    def __init__(self, navigation: Navigation, time: GpsTime) -> None:
        super().__init__()
        self._navigation, self._rover_time = navigation, time

    def orbits(self, satellites: list[str], time: GpsTime) -> list[Orbit | None]:
        return self._navigation.orbits(satellites, self._rover_time)

    def klobuchar(self, time: GpsTime) -> Klobuchar | None:
        return self._navigation.klobuchar(self._rover_time)


class BaseStation:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._arcs = Arcs(settings.max_carrier_sigma_cycles)
        self._waiting: list[BaseEpoch] = []
        self._latest: BaseEpoch | None = None
        self._arc_of: dict[tuple[str, str], int] = {}
        self._position_checked = False
        self.warning = ""  # about the base's position
        self.misplacement_enu_m: Floats = np.zeros(3)  # the most that it may be off by, while there is a warning

    def age_s(self, time: GpsTime) -> float:
        """Of the latest epoch, used or not; NaN before the first."""
        return max(time - self._latest.observations.time, 0.0) if self._latest else math.nan

    def absence(self, time: GpsTime) -> str:
        """Why `update` gave nothing."""
        return "no base observations" if math.isnan(self.age_s(time)) else "the base observations are too old"

    def update(self, aiding: Iterable[AidingRecord], time: GpsTime, navigation: Navigation) -> BaseRanges | None:
        """The newest epoch that is not after the rover's, unless it is too old."""
        navigation = _NavigationAt(navigation, time)
        self._waiting += [r for r in aiding if isinstance(r, BaseEpoch) and near_the_ground(r.position_ecef_m)]
        self._waiting.sort(key=lambda epoch: epoch.observations.time)
        ranges = None
        while self._waiting and self._waiting[0].observations.time - time <= SAME_EPOCH_S:
            ranges = self._follow(self._waiting.pop(0), navigation) or ranges
        del self._waiting[_MOST_WAITING_EPOCHS:]
        if self._latest is None or self.age_s(time) > self._settings.max_correction_age_s + SAME_EPOCH_S:
            return None
        ranges = ranges or correct_ranges(self._latest.observations, navigation, self._latest.position_ecef_m)
        arc = np.array([self._arc_of.get(name, NO_ARC) for name in ranges.names()], int)
        return BaseRanges(ranges, arc, self._latest.position_ecef_m)

    def _follow(self, epoch: BaseEpoch, navigation: Navigation) -> RangeEpoch | None:
        observations, latest = epoch.observations, self._latest
        if latest and observations.time <= latest.observations.time:
            if observations.time < latest.observations.time:  # overtaken on its way, but its slips still count
                slipped = observations.select(observations.loss_of_lock)
                self._arcs.restart(zip(slipped.satellite.tolist(), slipped.signal.tolist(), strict=True))
            return None
        if latest and (
            epoch.station != latest.station or math.dist(epoch.position_ecef_m, latest.position_ecef_m) > _SAME_PLACE_M
        ):
            self._arcs.restart()
            self._position_checked = False
        ranges = correct_ranges(observations, navigation, epoch.position_ecef_m)
        arcs = self._arcs.follow(ranges)
        if len(ranges):
            self._latest, self._arc_of = epoch, dict(zip(ranges.names(), arcs.tolist(), strict=True))
        if not self._position_checked:
            self._check_position(epoch, navigation)
        return ranges

    def _check_position(self, epoch: BaseEpoch, navigation: Navigation) -> None:
        """Every position is off by as much as the base's is, and no residual shows it."""
        rough_ecef_m = rough_position(correct_ranges(epoch.observations, navigation, None))
        if rough_ecef_m is None:
            return
        ranges = first_frequency(correct_ranges(epoch.observations, navigation, rough_ecef_m))
        sin_elevation = sky_from(rough_ecef_m, ranges).sin_elevation
        high = sin_elevation > 0.2
        ranges = ranges.select(high)
        fix = solve_position(ranges, clock_groups(ranges), 1 / sin_elevation[high], rough_ecef_m)
        if fix is None or len(ranges) < _SATELLITES_FOR_A_CHECK:
            return
        east_m, north_m, up_m = rotation_enu_ecef_at(rough_ecef_m) @ (epoch.position_ecef_m - fix.position_ecef_m)
        self._position_checked, warning = True, ""
        if math.hypot(east_m, north_m) > _FAR_HORIZONTAL_M or abs(up_m) > _FAR_VERTICAL_M:
            warning = f"the base's position is {math.hypot(east_m, north_m, up_m):.0f} m from its own single-point fix"
            if not self.warning:
                _log.warning("%s; if it is wrong, every position is off by as much", warning)
        doubt_m = np.array([_FAR_HORIZONTAL_M, _FAR_HORIZONTAL_M, _FAR_VERTICAL_M])
        self.warning, self.misplacement_enu_m = warning, bool(warning) * (np.abs([east_m, north_m, up_m]) + doubt_m)
