"""Orbits that are wrong for a whole system."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.estimation.common.sky import sky_from
from gnss_integrity_nodes.estimation.conventions.convention import Convention, Evidence, fit_of_most
from gnss_integrity_nodes.gnss.ephemeris import KeplerEphemeris, NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, GpsTime

BEIDOU_TIME_FINDING = "BeiDou's ephemerides have their reference time 14 s off BeiDou time, so it is moved"

_BEIDOU_GRID_S = 120  # the messages count in steps of 8 s, and uploads fall on whole minutes
_FEWEST_SATELLITES = 3
_FEWEST_SPARE_RANGES = 2
_BEYOND_A_STREET_M = 300.0
_CLEARLY_WORSE = 10.0


def in_beidou_time(record: NavigationRecord) -> NavigationRecord:
    """A BeiDou satellite cannot send a time that is 14 s off its grid, so such a record proves itself wrong."""
    if not isinstance(record, KeplerEphemeris) or record.satellite[:1] != "C":
        return record
    toe, toc = _on_grid(record.toe), _on_grid(record.toc)
    return record if toe == record.toe else replace(record, toe=toe, toc=toc)


def _on_grid(time: GpsTime) -> GpsTime:
    for error_s in (BEIDOU_BEHIND_GPS_S, -BEIDOU_BEHIND_GPS_S):
        if (time.tow_s - BEIDOU_BEHIND_GPS_S - error_s) % _BEIDOU_GRID_S == 0:
            return time + -error_s
    return time


class WrongSystem(Convention):
    """A method excludes single satellites, and a wrong system with many of them would outvote the sound ones."""

    provisional = True
    _system = ""

    def applied(self, epoch: ObservationEpoch) -> ObservationEpoch:
        return epoch.select(epoch.satellite.astype("U1") != self._system) if self._system else epoch

    def examine(self, evidence: Evidence) -> None:
        self.settled = True
        ranges = evidence.ranges
        if self._system:
            if _disagreement(ranges, self._system) < 0.5:
                self._system = self.finding = ""
        elif not evidence.agrees:
            wrong = [system for system in SYSTEM_NAMES if _disagreement(ranges, system) > 1]
            if len(wrong) == 1:  # of two that each agree with themselves alone, either may be right
                self._system, name = wrong[0], SYSTEM_NAMES[wrong[0]]
                self.finding = f"{name}'s orbits or codes are far from the other systems' position, so it is left out"


def _disagreement(ranges: RangeEpoch, system: str) -> float:
    """The median residual of a system at the others' position, over what a street explains; NaN if unknown."""
    own = ranges.satellite.astype("U1") == system
    fit = fit_of_most(ranges.select(~own)) if own.sum() >= _FEWEST_SATELLITES else None
    if fit is None or fit.redundancy < _FEWEST_SPARE_RANGES:
        return np.nan
    residual_m = (ranges.pseudorange_m - sky_from(fit.position_ecef_m, ranges).range_m)[own]
    spread_m = np.median(np.abs(residual_m - np.median(residual_m)))
    return float(spread_m / max(_BEYOND_A_STREET_M, _CLEARLY_WORSE * fit.sigma_m))
