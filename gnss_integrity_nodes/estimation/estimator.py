"""The one object that takes an epoch and returns an estimate, offline and in the nodes."""

import logging
from collections import deque
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats, keep_scratch_memory
from gnss_integrity_nodes.estimation.common.snapshot import rough_position
from gnss_integrity_nodes.estimation.common.solver import Inputs, Smoother
from gnss_integrity_nodes.estimation.doppler_sign import DopplerSign
from gnss_integrity_nodes.estimation.methods import METHODS
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.aiding import AidingRecord
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, near_the_ground
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.solution import Estimate

_log = logging.getLogger(__name__)
_STALE_S = 5.0  # after this long with no position, the vehicle may be anywhere
_MOST_AIDING_RECORDS = 10_000  # held while no epoch comes


def can_smooth(settings: EstimatorSettings) -> bool:
    return isinstance(METHODS[settings.method](settings), Smoother)


class Estimator:
    def __init__(self, settings: EstimatorSettings, *, keep_history: bool = False) -> None:
        """With `keep_history` memory grows with the drive, and `smoothed` can be called at its end."""
        keep_scratch_memory()
        self._runs: list[list[Inputs]] | None = [] if keep_history else None
        self._settings = settings
        self._navigation = Navigation()
        self.reset()

    def reset(self) -> None:
        """Forgets the drive so far, and keeps the navigation data."""
        self._solver = METHODS[self._settings.method](self._settings)
        self._aiding: deque[AidingRecord] = deque(maxlen=_MOST_AIDING_RECORDS)
        self._doppler_sign = DopplerSign()
        self._time: GpsTime | None = None
        self._near_ecef_m: Floats | None = None
        self._near_time = GpsTime(0, 0.0)
        if self._runs is not None:
            self._runs.append([])

    def add_navigation(self, record: NavigationRecord) -> None:
        self._navigation.add(record)

    def add_aiding(self, record: AidingRecord) -> None:
        """The method gets it with the next epoch, and ignores what it cannot use."""
        self._aiding.append(record)
        if isinstance(record, ReceiverFix) and self._near_ecef_m is None:
            position_ecef_m = ecef_from_geodetic(record.latitude_rad, record.longitude_rad, record.height_m)
            self._near_ecef_m = position_ecef_m if near_the_ground(position_ecef_m) else None

    def update(self, epoch: ObservationEpoch) -> Estimate:
        if self._time is not None and epoch.time == self._time:
            return self._no_position(epoch, "the epoch repeats the previous one's time")
        if self._time is not None and epoch.time < self._time:
            self.reset()
            self._time = epoch.time
            return self._no_position(epoch, "time ran backwards; starting again")
        self._time = epoch.time
        try:
            return self._solve(epoch)
        except (RuntimeError, ArithmeticError, ValueError) as error:  # gtsam raises the first, and NumPy the last
            cause = str(error).strip().partition("\n")[0]
            _log.warning("the solver failed at %s (%s); starting again", epoch.time, cause)
            self.reset()
            return self._no_position(epoch, "the solver failed; starting again")

    def smoothed(self) -> list[Estimate]:
        """The drive so far, solved at once from each reset to the next. Not causal."""
        if self._runs is None:
            raise ValueError("smoothing needs keep_history")
        estimates: list[Estimate] = []
        for run in filter(None, self._runs):
            solver = METHODS[self._settings.method](self._settings)
            if not isinstance(solver, Smoother):
                raise InputError(f"{self._settings.method} has no graph, so it cannot be smoothed")
            estimates += solver.smooth(run)
        return estimates

    def _solve(self, epoch: ObservationEpoch) -> Estimate:
        systems = set(self._settings.systems)
        epoch = epoch.select(np.array([name[:1] in systems for name in epoch.satellite.tolist()], bool))
        if epoch.time - self._near_time > _STALE_S:
            rough_ecef_m = rough_position(correct_ranges(epoch, self._navigation, None))
            self._near_ecef_m = self._near_ecef_m if rough_ecef_m is None else rough_ecef_m
        ranges = correct_ranges(self._doppler_sign.applied(epoch), self._navigation, self._near_ecef_m)
        if self._near_ecef_m is None:
            waiting = len(set(epoch.satellite)) >= 4 > len(set(ranges.satellite))
            return self._no_position(epoch, "waiting for ephemerides" if waiting else "too few satellites")
        if self._doppler_sign.turns(ranges, self._near_ecef_m):
            ranges = correct_ranges(self._doppler_sign.applied(epoch), self._navigation, self._near_ecef_m)
        inputs = Inputs(ranges, self._near_ecef_m, tuple(self._aiding), self._navigation)
        self._aiding.clear()
        estimate = self._solver.update(inputs)
        if self._runs is not None:
            self._runs[-1].append(inputs)
        if estimate.mode is not None:
            if not near_the_ground(estimate.position_ecef_m):
                raise ArithmeticError("the position left the Earth")
            self._near_ecef_m, self._near_time = estimate.position_ecef_m, epoch.time
        elif len(epoch) and not len(ranges):
            return replace(estimate, note="waiting for ephemerides")
        return estimate

    def _no_position(self, epoch: ObservationEpoch, note: str) -> Estimate:
        return Estimate(epoch.time, self._settings.method, note=note)
