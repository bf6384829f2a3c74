"""Turns an estimate into protection levels and a status. It needs nothing but the estimates."""

import math
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.gnss.geodesy import near_the_ground
from gnss_integrity_nodes.gnss.receiver import ReceiverAlarms
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.levels import Levels
from gnss_integrity_nodes.integrity.separation import separation_levels
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.integrity.slope import slope_levels
from gnss_integrity_nodes.solution import Bound, Estimate, Protection, Signals, Status, Use

SPOOFING, JAMMING = "receiver_spoofing_flag", "receiver_jamming_flag"  # in an estimate's extras, while raised
EXCLUSIONS = "exclusions"  # in the extras: how many faults the estimator has excluded so far
POSITION_JUMP = "position_jump_m"  # in the extras, while the alarm for it stands

_MOVING_MPS = 0.5  # slower than this, the velocity's direction is noise
_LARGEST_VARIANCE_M2 = 1e14  # the Earth's size


class Monitor:
    def __init__(self, settings: IntegritySettings) -> None:
        self._settings = settings
        self._time = GpsTime(0, 0.0)
        self._yaw_enu_rad = math.nan
        self._alarm: tuple[GpsTime, float] | None = None  # when the test last failed, and the exclusions until then

    def assess(self, estimate: Estimate) -> Protection:
        self._follow_track(estimate)
        if estimate.mode is None:
            levels, status, reason = Levels(), Status.NO_SOLUTION, estimate.note
        elif not _is_a_position(estimate):
            levels, status, reason = Levels(), Status.NO_SOLUTION, "the estimate's position or covariance is impossible"
        else:
            levels = self._levels(estimate)
            if math.isnan(self._yaw_enu_rad):  # with no track yet, only the horizontal level holds for each direction
                levels = replace(levels, along_track_m=levels.horizontal_m, cross_track_m=levels.horizontal_m)
            status, reason = self._status(levels)
            if self._alarm_stands(estimate, status is Status.ALARM) and status is not Status.ALARM:
                status, reason = Status.ALARM, "a fault was detected, and the tests have not yet passed for long enough"
            if jump_m := estimate.extras.get(POSITION_JUMP):
                status, reason = Status.ALARM, f"the position jumped by {jump_m:.0f} m, more than the motion allows"
            if SPOOFING in estimate.extras and status is not Status.ALARM:  # no level holds against a spoofer
                levels, status, reason = Levels(), Status.UNAVAILABLE, "the receiver reports spoofing"
        return Protection(
            estimate.time,
            status,
            levels.horizontal_m,
            levels.vertical_m,
            levels.along_track_m,
            levels.cross_track_m,
            self._yaw_enu_rad,
            self._settings.horizontal_alert_limit_m,
            self._settings.vertical_alert_limit_m,
            levels.integrity_risk,
            levels.test_statistic,
            levels.test_threshold,
            excluded=_satellites(estimate.signals, Use.EXCLUDED),
            readmitted=_satellites(estimate.signals, Use.READMITTED),
            reason=reason,
        )

    def _alarm_stands(self, estimate: Estimate, fails: bool) -> bool:
        """Until the fault is excluded, or the tests have passed for a while. The papers' levels have no memory."""
        exclusions = estimate.extras.get(EXCLUSIONS, 0.0)
        if fails and estimate.bound is Bound.SOLUTION_SEPARATION:
            self._alarm = estimate.time, exclusions
        elif self._alarm:
            failed, exclusions_then = self._alarm
            if exclusions != exclusions_then or not 0 <= estimate.time - failed <= self._settings.alarm_hold_s:
                self._alarm = None
        return self._alarm is not None

    def _follow_track(self, estimate: Estimate) -> None:
        """The direction of travel is held through a stop."""
        if estimate.time < self._time:
            self._yaw_enu_rad = math.nan
        self._time = estimate.time
        east_mps, north_mps, _ = estimate.velocity_enu_mps
        if _MOVING_MPS < math.hypot(east_mps, north_mps) < math.inf:
            self._yaw_enu_rad = math.atan2(north_mps, east_mps)

    def _levels(self, estimate: Estimate) -> Levels:
        if estimate.bound is Bound.NONE:
            return Levels(reason=estimate.note or "the method gives no protection level")
        switch = estimate.signals.switch
        if not (((switch >= 0) & (switch <= 1)).all() and 0 < estimate.false_alarm_rate <= 0.5):
            return Levels(reason="the estimate holds impossible values")
        yaw_enu_rad = 0.0 if math.isnan(self._yaw_enu_rad) else self._yaw_enu_rad
        try:
            if estimate.bound is Bound.SLOPE:
                return slope_levels(estimate.signals, estimate.false_alarm_rate, yaw_enu_rad)
            risk = self._settings.integrity_risk
            return separation_levels(estimate.hypotheses, risk, estimate.false_alarm_rate, yaw_enu_rad)
        except (ValueError, IndexError):  # NumPy's word for a wrong shape, or a matrix that it cannot factor
            return Levels(reason="the estimate holds impossible values")

    def _status(self, levels: Levels) -> tuple[Status, str]:
        if levels.test_statistic > levels.test_threshold:
            return Status.ALARM, "a fault was detected and not excluded"
        if not (levels.test_statistic >= 0 and 0 < levels.horizontal_m < math.inf and levels.vertical_m > 0):
            return Status.UNAVAILABLE, levels.reason or "no protection level can be computed"
        if reason := self._settings.exceeded(levels):
            return Status.UNAVAILABLE, reason
        return Status.AVAILABLE, ""


def with_receiver_alarms(estimate: Estimate, alarms: ReceiverAlarms) -> Estimate:
    """The estimate carries them to the monitor, so that a flag and a position are always of one epoch."""
    flags = {name: 1.0 for name, is_up in ((SPOOFING, alarms.is_spoofed), (JAMMING, alarms.is_jammed)) if is_up}
    return replace(estimate, extras={**estimate.extras, **flags}) if flags else estimate


def _is_a_position(estimate: Estimate) -> bool:
    covariance_m2 = estimate.position_covariance_enu_m2
    return bool(
        near_the_ground(estimate.position_ecef_m)
        and (np.abs(covariance_m2) < _LARGEST_VARIANCE_M2).all()
        and (np.diagonal(covariance_m2) > 0).all()
    )


def _satellites(signals: Signals, use: Use) -> tuple[str, ...]:
    return tuple(sorted(set(signals.satellite[signals.use == use].tolist())))
