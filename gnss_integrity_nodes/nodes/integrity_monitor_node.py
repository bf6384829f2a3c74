"""The monitor as a node. It needs nothing but estimates, and says so when they stop."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from gnss_integrity import msg

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.monitor import JAMMING, Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.inputs.freshness import Freshness
from gnss_integrity_nodes.nodes.outputs.levels import LevelPublisher, Watchdog, health_of
from gnss_integrity_nodes.nodes.outputs.stack import StackOutputs
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import WARN, Health, Node, run_node
from gnss_integrity_nodes.nodes.runtime.conversion import MessageError, from_message, to_message
from gnss_integrity_nodes.nodes.runtime.settings import AgeSettings, StackSettings, WatchdogSettings
from gnss_integrity_nodes.solution import Estimate, Protection, Status


class IntegrityMonitorNode(Node):
    NAME = "integrity_monitor"
    SETTINGS = (IntegritySettings, AgeSettings, WatchdogSettings, StackSettings)

    def __init__(self) -> None:
        super().__init__()
        self._monitor = Monitor(self.settings(IntegritySettings))
        self._stack = StackOutputs(self, self.settings(StackSettings))
        self._latest: tuple[GpsTime, float] | None = None  # the last estimate's time, and its steady arrival time
        self._watchdog = Watchdog(self.settings(WatchdogSettings))
        self._freshness = Freshness(self, self.settings(AgeSettings))
        self._age_s, self._is_jammed = math.nan, False
        shared = to_message(self.settings(IntegritySettings), msg.MonitorSettings())
        self.publisher(topics.MONITOR_SETTINGS).publish(to_message(self.settings(AgeSettings), shared))
        first = self._no_solution(GpsTime(0, math.nan), "no estimate yet")
        self._levels = LevelPublisher(self, topics.PROTECTION_LEVEL, first, topics.STOP)
        self.subscribe(topics.ESTIMATE, self._on_estimate)

    def health(self) -> Health:
        protection, limits = self._levels.latest, self.settings(IntegritySettings)
        values = {
            "along_track_alert_limit_m": limits.along_track_alert_limit_m,
            "cross_track_alert_limit_m": limits.cross_track_alert_limit_m,
            "age_s": round(self._age_s, 2),
            "excluded": " ".join(protection.excluded),
        }
        health = health_of(protection, values)
        if protection.status is Status.AVAILABLE and self._is_jammed:
            health = replace(health, level=WARN, text="available, but the receiver reports jamming")
        return self._stack.geometry.noted(health)

    def step(self) -> float:
        if time.monotonic() >= self._levels.due_s:
            self._withdraw("the estimator is silent" if self._latest else "no estimate yet")
        return self._levels.due_s - time.monotonic()

    def close(self) -> None:
        self._withdraw("the monitor has stopped")
        self._levels.wait_until_delivered()

    def _on_estimate(self, message: Any) -> None:
        try:
            estimate = from_message(message, Estimate)
        except MessageError as error:
            self.warn("malformed estimate", str(error))
            self._withdraw(f"malformed estimate: {error}")
            return
        step_s = estimate.time - self._latest[0] if self._latest else math.inf
        self._latest = estimate.time, time.monotonic()
        if step_s < 0:
            self._monitor = Monitor(self.settings(IntegritySettings))
        self._freshness.add(estimate.time, message.header.stamp)
        self._age_s, self._is_jammed = self._freshness.age_s(estimate.time), JAMMING in estimate.extras
        with np.errstate(all="ignore"):
            protection = self._freshness.checked(self._assess(estimate))
            if step_s == 0 and protection.status is Status.AVAILABLE:
                protection = replace(protection, status=Status.UNAVAILABLE, reason="the estimate's time stands still")
            header = self._levels.publish(message.header, protection, self._watchdog.patience_s(step_s))
            self._stack.publish(header, estimate, protection.status)

    def _assess(self, estimate: Estimate) -> Protection:
        try:
            return self._monitor.assess(estimate)
        except Exception as error:  # no message from another node may end this one
            self.warn("an estimate could not be assessed", repr(error))
            return self._no_solution(estimate.time, "the estimate could not be assessed")

    def _withdraw(self, reason: str) -> None:
        """Says, outside any epoch, that there is no position to use."""
        now = self._latest[0] + (time.monotonic() - self._latest[1]) if self._latest else GpsTime(0, math.nan)
        self._stack.publish_no_fix(self._levels.withdraw(self._no_solution(now, reason)))

    def _no_solution(self, epoch_time: GpsTime, reason: str) -> Protection:
        limits = self.settings(IntegritySettings)
        return Protection(
            epoch_time,
            Status.NO_SOLUTION,
            horizontal_alert_limit_m=limits.horizontal_alert_limit_m,
            vertical_alert_limit_m=limits.vertical_alert_limit_m,
            reason=reason,
        )


def main() -> int:
    return run_node(IntegrityMonitorNode)


if __name__ == "__main__":
    raise SystemExit(main())
