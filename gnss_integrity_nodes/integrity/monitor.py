"""Turns an estimate into protection levels and a status. It needs nothing but the estimate."""

import math

import numpy as np

from gnss_integrity_nodes.integrity.levels import Levels
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.integrity.slope import slope_levels
from gnss_integrity_nodes.solution import Bound, Estimate, Protection, Signals, Status, Use


class Monitor:
    def __init__(self, settings: IntegritySettings) -> None:
        self._settings = settings

    def assess(self, estimate: Estimate) -> Protection:
        levels = Levels(reason=estimate.note or "the method gives no protection level")
        if estimate.mode is not None and estimate.bound is Bound.SLOPE:
            levels = slope_levels(estimate.signals, estimate.false_alarm_rate, 0.0)
        status = Status.UNAVAILABLE
        if estimate.mode is None:
            status = Status.NO_SOLUTION
        elif levels.test_statistic > levels.test_threshold:
            status = Status.ALARM
        elif levels.horizontal_m <= self._settings.horizontal_alert_limit_m:
            status = Status.AVAILABLE
        return Protection(
            estimate.time,
            status,
            levels.horizontal_m,
            levels.vertical_m,
            horizontal_alert_limit_m=self._settings.horizontal_alert_limit_m,
            vertical_alert_limit_m=self._settings.vertical_alert_limit_m,
            test_statistic=levels.test_statistic,
            test_threshold=levels.test_threshold,
            reason=levels.reason,
        )
