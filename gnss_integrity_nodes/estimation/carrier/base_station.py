"""The base's epochs as they arrive: early, late or not at all, and from where it is said to be or not."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.estimation.carrier.arcs import NO_ARC, Arcs
from gnss_integrity_nodes.estimation.carrier.base_checks import MotionCheck, PlaceCheck
from gnss_integrity_nodes.estimation.carrier.base_fit import carrier_step, code_offset, code_step
from gnss_integrity_nodes.estimation.common.snapshot import rough_position
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base import SAME_EPOCH_S
from gnss_integrity_nodes.gnss.aiding import AidingRecord, BaseEpoch
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import Klobuchar
from gnss_integrity_nodes.gnss.geodesy import near_the_ground, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.orbits import Orbit
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.time import GpsTime

_log = logging.getLogger(__name__)

_MOST_WAITING_EPOCHS = 600
_SAME_PLACE_M = 0.001
_ELSEWHERE_M = 200.0  # a base that is further off is at another site, and no use even for relative positions
_UNSEEN_CHANGE_M, _LONGEST_LEAD_S = 20.0, 30.0  # of a position that is announced before the observations follow it
_NOTABLE_M = 0.05  # a position that may be further off gets a warning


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
    """Checks each of the base's epochs before it is used."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._arcs = Arcs(settings.max_carrier_sigma_cycles)
        self._waiting: list[BaseEpoch] = []
        self._latest: BaseEpoch | None = None
        self._arc_of: dict[tuple[str, str], int] = {}
        self._place, self._motion = PlaceCheck(), MotionCheck()
        self._checked: tuple[ObservationEpoch, RangeEpoch] | None = None  # where the next step starts
        self._change: tuple[GpsTime, Floats] | None = None  # the latest of the position that codes would not show
        self._withdrawal = ""  # why the latest epoch is not to be used
        self._logged: set[str] = set()
        self.site = 0  # rises when the corrections so far turn out to be of another place, or not to be trusted
        self.warning = ""  # about the base's position
        self.misplacement_enu_m: Floats = np.zeros(3)  # the most that it may be off by, in the latest corrections

    def age_s(self, time: GpsTime) -> float:
        """Of the latest epoch, used or not; NaN before the first."""
        return max(time - self._latest.observations.time, 0.0) if self._latest else math.nan

    def absence(self, time: GpsTime) -> str:
        """Why `update` gave nothing."""
        if self._latest is None:
            return "no base observations"
        return "the base observations are too old" if self._is_old(time) else self._withdrawal

    def update(self, aiding: Iterable[AidingRecord], time: GpsTime, navigation: Navigation) -> BaseRanges | None:
        """The newest epoch that is not after the rover's, unless it is too old or has failed a check."""
        navigation = _NavigationAt(navigation, time)
        self._waiting += [r for r in aiding if isinstance(r, BaseEpoch) and near_the_ground(r.position_ecef_m)]
        self._waiting.sort(key=lambda epoch: epoch.observations.time)
        ranges = None
        while self._waiting and self._waiting[0].observations.time - time <= SAME_EPOCH_S:
            ranges = self._follow(self._waiting.pop(0), navigation) or ranges
        del self._waiting[_MOST_WAITING_EPOCHS:]
        if self._latest is None or self._is_old(time) or self._withdrawal:
            return None
        ranges = ranges or correct_ranges(self._latest.observations, navigation, self._latest.position_ecef_m)
        arc = np.array([self._arc_of.get(name, NO_ARC) for name in ranges.names()], int)
        return BaseRanges(ranges, arc, self._latest.position_ecef_m)

    def _is_old(self, time: GpsTime) -> bool:
        return self.age_s(time) > self._settings.max_correction_age_s + SAME_EPOCH_S

    def _follow(self, epoch: BaseEpoch, navigation: Navigation) -> RangeEpoch | None:
        observations, latest = epoch.observations, self._latest
        if latest and observations.time <= latest.observations.time:
            if observations.time < latest.observations.time:  # overtaken on its way, but its slips still count
                slipped = observations.select(observations.loss_of_lock)
                self._arcs.restart(zip(slipped.satellite.tolist(), slipped.signal.tolist(), strict=True))
            return None
        ranges = correct_ranges(observations, navigation, epoch.position_ecef_m)
        if not len(ranges):
            self._arcs.follow(ranges)
            return None
        if latest:
            self._note_announcement(latest, epoch)
        self._withdrawal = self._check(epoch, ranges, navigation)
        self._latest, self._arc_of = epoch, dict(zip(ranges.names(), self._arcs.follow(ranges).tolist(), strict=True))
        return ranges

    def _note_announcement(self, latest: BaseEpoch, epoch: BaseEpoch) -> None:
        """A new position is checked afresh, unless it is too near the old one to be where the antenna has gone."""
        change_m = rotation_enu_ecef_at(epoch.position_ecef_m) @ (epoch.position_ecef_m - latest.position_ecef_m)
        is_new = math.hypot(*change_m) > _SAME_PLACE_M
        if is_new or epoch.station != latest.station:
            self._leave_site()
        if is_new:
            self._checked, unexplained_m = None, np.abs(change_m - self._motion.moved_enu_m)
            self._change = (epoch.observations.time, unexplained_m) if unexplained_m.max() < _UNSEEN_CHANGE_M else None
            if math.hypot(*change_m) < math.hypot(*self._motion.moved_enu_m) / 2:
                self._motion.moved_enu_m -= change_m
            else:
                self._motion = MotionCheck()

    def _leave_site(self) -> None:
        self.site += 1
        self._arcs.restart()
        self._place = PlaceCheck()

    def _check(self, epoch: BaseEpoch, ranges: RangeEpoch, navigation: Navigation) -> str:
        """Bounds the position's error, or gives the cause for which the epoch cannot be used."""
        override_m = self._settings.base_uncertainty_m
        stated_m = np.array(epoch.survey.bound_enu_m) if override_m < 0 else np.full(3, override_m)
        known_m = np.where(np.isfinite(stated_m), stated_m, 0.0)
        fix = code_offset(ranges, epoch.position_ecef_m)
        off_m = math.hypot(*fix.enu_m) if fix else _distance_from_own_fix_m(epoch, navigation)
        if off_m > _ELSEWHERE_M + math.hypot(*known_m):
            if not self._withdrawal:
                self._leave_site()
            return self._logged_once("far", f"the base is not used: it is {off_m:.0f} m from its given position")
        if fix is None:
            return "the base is not used: too few of its satellites agree on where it is"

        moves = self._has_moved(epoch, ranges, navigation, off_m)
        if moves:
            self._leave_site()
        place, motion, was_refuted = self._place, self._motion, self._place.is_refuted
        place.add(ranges.time, fix, known_m + motion.bound_enu_m)
        if place.is_refuted and not was_refuted:
            self.site += 1
        if moves:
            return self._logged_once("moves", "the base is not used: its antenna is moving")

        if self._change and ranges.time - self._change[0] < _LONGEST_LEAD_S:
            known_m = known_m + self._change[1]
        by_codes = ~np.isfinite(stated_m) | (not place.is_confirmed)
        self.misplacement_enu_m = np.maximum(known_m + motion.bound_enu_m, by_codes * place.bound_enu_m)
        self.warning = self._warning(epoch, stated_m if override_m < 0 else np.zeros(3))
        return ""

    def _has_moved(self, epoch: BaseEpoch, ranges: RangeEpoch, navigation: Navigation, misplaced_m: float) -> bool:
        checked, self._checked = self._checked, (epoch.observations, ranges)
        if checked is None:
            return False
        observations, before = checked
        ephemerides = dict(zip(before.satellite.tolist(), before.ephemeris_tow_s.tolist(), strict=True))
        used = zip(ranges.satellite.tolist(), ranges.ephemeris_tow_s.tolist(), strict=True)
        if any(ephemerides.get(satellite, tow_s) != tow_s for satellite, tow_s in used):
            before = correct_ranges(observations, navigation, epoch.position_ecef_m)
        pair = before, ranges, epoch.position_ecef_m, misplaced_m
        step = carrier_step(*pair) or code_step(*pair)
        return step is not None and self._motion.add(before.time, ranges.time, step)

    def _warning(self, epoch: BaseEpoch, stated_m: Floats) -> str:
        if self._place.is_refuted:
            off_m = math.hypot(*self._place.offset_enu_m)
            return self._logged_once("off", f"the base's position is {off_m:.0f} m from its own single-point fix")
        if self._motion.has_moved:
            moved_m = math.hypot(*self._motion.moved_enu_m)
            return self._logged_once("moved", f"the base's antenna has moved {moved_m:.2f} m from its given position")
        if stated_m.max() > _NOTABLE_M:
            how_far = f"{stated_m.max():.2g} m" if np.isfinite(stated_m).all() else "metres"
            text = f"the base's position is {epoch.survey.source}, and may be {how_far} off"
            return self._logged_once(epoch.survey.source, text, "; give a surveyed one, or set base_uncertainty_m")
        return "" if self._place.is_confirmed else "the base's position is not yet confirmed"

    def _logged_once(self, kind: str, text: str, remedy: str = "") -> str:
        if kind not in self._logged:
            self._logged.add(kind)
            _log.warning("%s%s", text, remedy)
        return text


def _distance_from_own_fix_m(epoch: BaseEpoch, navigation: Navigation) -> float:
    """However far that is. NaN without a fix."""
    fix_ecef_m = rough_position(correct_ranges(epoch.observations, navigation, None))
    return math.nan if fix_ecef_m is None else math.dist(fix_ecef_m, epoch.position_ecef_m)
