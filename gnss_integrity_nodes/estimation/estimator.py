"""The one object that takes an epoch and returns an estimate, offline and in the nodes."""

import logging
from collections import deque
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats, keep_scratch_memory
from gnss_integrity_nodes.estimation.common.snapshot import rough_fit, rough_position
from gnss_integrity_nodes.estimation.common.solver import Inputs, Smoother
from gnss_integrity_nodes.estimation.conventions.orbits import BEIDOU_TIME_FINDING, in_beidou_time
from gnss_integrity_nodes.estimation.conventions.receiver import ReceiverConventions
from gnss_integrity_nodes.estimation.methods import METHODS
from gnss_integrity_nodes.estimation.settings import EstimatorSettings, is_level
from gnss_integrity_nodes.gnss.aiding import AidingRecord, BaseEpoch
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import CEILING_M, ecef_from_geodetic, geodetic_from_ecef, near_the_ground
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.receiver import AntennaHeading, ReceiverAlarms, ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.monitor import with_receiver_alarms
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.solution import Estimate

TIME_TAG_OFFSET = "time_tag_offset_s"  # in the extras, when the estimate's time is not its epoch's label

_log = logging.getLogger(__name__)
_STALE_S = 5.0  # after this long with no position, the vehicle may be anywhere
_MOST_AIDING_RECORDS = 10_000  # held while no epoch comes
_SENSORS_UNUSED = "the IMU and the wheel speed are not used, as their stamps may or may not share the time tags' error"
_NO_BASELINE = "a dual-antenna heading comes, and is not used until heading_baseline_m says how its antennas lie"


def can_smooth(settings: EstimatorSettings) -> bool:
    return isinstance(METHODS[settings.method](settings), Smoother)


class Estimator:
    def __init__(self, settings: EstimatorSettings, *, keep_history: bool = False) -> None:
        """With `keep_history` memory grows with the drive, and `smoothed` can be called at its end."""
        keep_scratch_memory()
        self._runs: list[list[Inputs]] | None = [] if keep_history else None
        self._settings = settings
        self._navigation = Navigation()
        self._warned: set[str] = set()
        self._alarms = ReceiverAlarms()  # they stand until the receiver clears them
        self._alarms_at: dict[GpsTime, ReceiverAlarms] = {}  # for smoothing
        self.reset()

    def reset(self) -> None:
        """Forgets the drive so far, and keeps the navigation data."""
        self._aiding: deque[AidingRecord] = deque(maxlen=_MOST_AIDING_RECORDS)
        self._rover = ReceiverConventions(self._navigation)
        self._base: tuple[str, ReceiverConventions] | None = None  # of the latest station
        self._findings: list[str] = []
        self._time: GpsTime | None = None  # as the last epoch was labelled
        self._restart()

    def _restart(self) -> None:
        self._solver = METHODS[self._settings.method](self._settings)
        self._near_ecef_m: Floats | None = None
        self._near_time = GpsTime(0, 0.0)
        if self._runs is not None:
            self._runs.append([])

    def add_navigation(self, record: NavigationRecord) -> None:
        repaired = in_beidou_time(record)
        if repaired is not record:
            self._warn_once(BEIDOU_TIME_FINDING)
        self._navigation.add(repaired)

    def add_aiding(self, record: AidingRecord) -> None:
        """The method gets it with the next epoch, and ignores what it cannot use."""
        if isinstance(record, ReceiverAlarms):
            self._alarms = record
            if record.complaint():
                self._warn_once(record.complaint())
            return
        if isinstance(record, AntennaHeading):
            if any(self._settings.heading_baseline_m):
                forward_m, left_m, up_m = self._settings.heading_baseline_m
                record = replace(record, baseline_body_m=(forward_m, left_m, up_m))
            if not is_level(record.baseline_body_m):
                self._warn_once(_NO_BASELINE)
                return
        self._aiding.append(self._base_by_convention(record) if isinstance(record, BaseEpoch) else record)
        if isinstance(record, ReceiverFix) and self._near_ecef_m is None:
            position_ecef_m = ecef_from_geodetic(record.latitude_rad, record.longitude_rad, record.height_m)
            self._near_ecef_m = position_ecef_m if near_the_ground(position_ecef_m) else None

    def update(self, epoch: ObservationEpoch) -> Estimate:
        """The estimate is in GPS time, even where the epoch is labelled in another scale."""
        estimate = with_receiver_alarms(self._estimate(epoch), self._alarms)
        if not self._findings:
            return estimate
        offset_s = self._rover.time_scale.offset_s
        return replace(
            estimate,
            time=epoch.time + offset_s,
            note="; ".join(filter(None, (estimate.note, *self._findings))),
            extras={**estimate.extras, TIME_TAG_OFFSET: offset_s} if offset_s else estimate.extras,
        )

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
        return [with_receiver_alarms(each, self._alarms_at.get(each.time, ReceiverAlarms())) for each in estimates]

    def _estimate(self, epoch: ObservationEpoch) -> Estimate:
        if self._time is not None and epoch.time == self._time:
            return self._no_position(epoch, "the epoch repeats the previous one's time")
        if self._time is not None and epoch.time < self._time:
            self.reset()
            self._time = epoch.time
            return self._no_position(epoch, "time ran backwards; starting again")
        self._time = epoch.time
        try:
            return self._solve(self._by_convention(epoch))
        except (RuntimeError, ArithmeticError, ValueError) as error:  # gtsam raises the first, and NumPy the last
            cause = str(error).strip().partition("\n")[0]
            _log.warning("the solver failed at %s (%s); starting again", epoch.time, cause)
            self._aiding.clear()
            self._restart()
            return self._no_position(epoch, "the solver failed; starting again")

    def _by_convention(self, epoch: ObservationEpoch) -> ObservationEpoch:
        """The chosen systems' signals, with wrong conventions put right."""
        systems, offset_s = set(self._settings.systems), self._rover.time_scale.offset_s
        epoch = epoch.select(np.array([name[:1] in systems for name in epoch.satellite.tolist()], bool))
        epoch = self._rover.applied(epoch)
        findings = self._rover.findings + (self._base[1].findings if self._base else [])
        if set(findings).difference(self._findings) or offset_s != self._rover.time_scale.offset_s:
            self._restart()  # the method has been fed what is now known to be wrong
        self._findings = findings
        return epoch

    def _base_by_convention(self, record: BaseEpoch) -> BaseEpoch:
        if self._base is None or self._base[0] != record.station:
            self._base = record.station, ReceiverConventions(self._navigation, "at the base, ")
        return replace(record, observations=self._base[1].applied(record.observations))

    def _solve(self, epoch: ObservationEpoch) -> Estimate:
        if epoch.time - self._near_time > _STALE_S:
            rough_ecef_m = rough_position(correct_ranges(epoch, self._navigation, None))
            self._near_ecef_m = self._near_ecef_m if rough_ecef_m is None else rough_ecef_m
        ranges = correct_ranges(epoch, self._navigation, self._near_ecef_m)
        if self._near_ecef_m is None:
            return self._no_position(epoch, _why_no_start(epoch, ranges))
        inputs = Inputs(ranges, self._near_ecef_m, self._usable_aiding(), self._navigation)
        self._aiding.clear()
        estimate = self._solver.update(inputs)
        if self._runs is not None:
            self._runs[-1].append(inputs)
            self._alarms_at[ranges.time] = self._alarms
        if estimate.mode is not None:
            if not near_the_ground(estimate.position_ecef_m):
                raise ArithmeticError("the position left the Earth")
            self._near_ecef_m, self._near_time = estimate.position_ecef_m, epoch.time
        elif len(epoch) and not len(ranges):
            return replace(estimate, note="waiting for ephemerides")
        return estimate

    def _usable_aiding(self) -> tuple[AidingRecord, ...]:
        if not self._rover.time_scale.offset_s:
            return tuple(self._aiding)
        # Nothing tells whether another sensor was stamped by the labels' clock or by GPS time.
        usable = tuple(record for record in self._aiding if isinstance(record, BaseEpoch))
        if len(usable) < len(self._aiding):
            self._warn_once(_SENSORS_UNUSED)
        return usable

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            _log.warning("%s", text)

    def _no_position(self, epoch: ObservationEpoch, note: str) -> Estimate:
        return Estimate(epoch.time, self._settings.method, note=note)


def _why_no_start(epoch: ObservationEpoch, ranges: RangeEpoch) -> str:
    if len(set(epoch.satellite)) >= 4 > len(set(ranges.satellite)):
        return "waiting for ephemerides"
    fit = rough_fit(ranges)
    if fit is None or not fit.redundancy:
        return "too few satellites"
    height_km = geodetic_from_ecef(fit.position_ecef_m)[2] / 1000
    return f"the ranges give a height of {height_km:.0f} km, not between the ground and {CEILING_M / 1000:.0f} km"
