"""Every position is off by as much as the base's, and no residual of the rover shows it. The base's own do."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.carrier.base_fit import Offset, Step
from gnss_integrity_nodes.gnss.time import GpsTime

_MEMORY_S, _MOST_EPOCHS = 60.0, 1200

_FIX_ERROR_ENU_M = np.array([6.0, 6.0, 15.0])  # beyond that of a single-point fix in the open
_FIX_SIGMAS = 3.0  # for a sky that is not open
_FEWEST_FIXES, _FIXES_TO_CONFIRM = 5, 3
_HYSTERESIS = 0.8

_LEAST_MOTION_ENU_M = np.array([0.03, 0.03, 0.06])
_NOISE_SIGMAS, _DRIFT_SIGMAS = 6.0, 5.0


class PlaceCheck:
    """The base's single-point fixes of the last minute, against the position that it is said to have."""

    def __init__(self) -> None:
        self._fixes: deque[tuple[GpsTime, Floats]] = deque(maxlen=_MOST_EPOCHS)
        self.offset_enu_m: Floats = np.zeros(3)
        self.bound_enu_m: Floats = np.zeros(3)  # on the position's error, by the codes alone
        self.is_refuted = False
        self.is_confirmed = False  # the first fixes must come nearer than later ones, as any one may err

    def add(self, time: GpsTime, fix: Offset, stated_enu_m: Floats) -> None:
        """`stated_enu_m` is how far off the position is allowed to be."""
        fixes = self._fixes
        fixes.append((time, fix.enu_m))
        while len(fixes) > _FEWEST_FIXES and time - fixes[0][0] > _MEMORY_S:
            fixes.popleft()
        error_m = np.maximum(_FIX_ERROR_ENU_M, _FIX_SIGMAS * fix.sigma_enu_m)

        def excess(offset_m: Floats) -> float:
            east, north, up = np.maximum(np.abs(offset_m) - stated_enu_m, 0.0) / error_m
            return max(math.hypot(east, north), float(up))

        median_m = np.median([offset_m for _, offset_m in fixes], axis=0)
        self.offset_enu_m = fix.enu_m if excess(fix.enu_m) > max(2.0, excess(median_m)) else median_m
        share = min(len(fixes) / _FIXES_TO_CONFIRM, 1.0)
        self.is_refuted = excess(self.offset_enu_m) > (_HYSTERESIS if self.is_refuted else 1.0)
        self.is_confirmed = not self.is_refuted and excess(self.offset_enu_m) <= share
        self.bound_enu_m = np.abs(self.offset_enu_m) + (2 - share) * error_m


class _Point(NamedTuple):
    """Sums over the steps so far."""

    time: GpsTime
    enu_m: Floats
    drift_enu_m: Floats
    noise_enu_m: Floats  # of the step that ends here


class MotionCheck:
    """Adds up the base's steps, and tests the way gone since each epoch of the last minute."""

    def __init__(self) -> None:
        self._track: deque[_Point] = deque(maxlen=_MOST_EPOCHS)
        self.moved_enu_m: Floats = np.zeros(3)  # since the antenna was where its position says
        self._error_enu_m: Floats = np.zeros(3)  # of that
        self._since_enu_m: Floats = np.zeros(3)  # what has not yet been told from drift

    @property
    def has_moved(self) -> bool:
        return bool(self.moved_enu_m.any())

    @property
    def bound_enu_m(self) -> Floats:
        return self.has_moved * (np.abs(self.moved_enu_m) + self._error_enu_m + np.abs(self._since_enu_m))

    def add(self, start: GpsTime, end: GpsTime, step: Step) -> bool:
        """True if the antenna is found to have moved, or to be back."""
        track = self._track
        if not track or track[-1].time != start:
            track.clear()
            track.append(_Point(start, np.zeros(3), np.zeros(3), step.noise_enu_m))
        while len(track) > 1 and end - track[0].time > _MEMORY_S:
            track.popleft()
        now = _Point(end, track[-1].enu_m + step.enu_m, track[-1].drift_enu_m + step.drift_enu_m, step.noise_enu_m)
        places_m, drifts_m, noises_m = np.array([point[1:] for point in track]).transpose(1, 0, 2)
        noisiest_m = np.maximum(np.maximum.accumulate(noises_m[::-1])[::-1], step.noise_enu_m)
        least_m = np.maximum(_LEAST_MOTION_ENU_M, _NOISE_SIGMAS * noisiest_m)
        gone_m, drift_m = now.enu_m - places_m, _DRIFT_SIGMAS * (now.drift_enu_m - drifts_m)
        excess = (np.abs(gone_m) / (least_m + drift_m)).max(axis=1)
        since = int(excess.argmax())
        moves, self._since_enu_m = bool(excess[since] > 1), gone_m[0]
        if moves:
            since = 0 if self.has_moved else since  # slow motion goes on between the times that it is found
            self.moved_enu_m, self._since_enu_m = self.moved_enu_m + gone_m[since], np.zeros(3)
            self._error_enu_m = np.maximum(self._error_enu_m, least_m[since]) + drift_m[since]
        is_back = self.has_moved and bool((np.abs(self.moved_enu_m + self._since_enu_m) < least_m[-1]).all())
        if is_back:
            self.moved_enu_m, self._error_enu_m = np.zeros(3), np.zeros(3)
        if moves or is_back:
            track.clear()
        track.append(now)
        return moves or is_back
