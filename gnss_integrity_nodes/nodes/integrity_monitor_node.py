"""The monitor as a node. It needs nothing but estimates, and says so when they stop."""

import math
import statistics
import time
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np
from std_msgs.msg import Header

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.outputs.levels import LevelPublisher
from gnss_integrity_nodes.nodes.outputs.stack import StackOutputs
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import ERROR, OK, WARN, Health, Node, run_node
from gnss_integrity_nodes.nodes.runtime.conversion import MessageError, from_message, nanoseconds_of, stamp_of
from gnss_integrity_nodes.nodes.runtime.settings import StackSettings, WatchdogSettings
from gnss_integrity_nodes.solution import Estimate, Protection, Status

_LEVELS = {Status.AVAILABLE: OK, Status.UNAVAILABLE: WARN, Status.ALARM: ERROR, Status.NO_SOLUTION: ERROR}
_SILENCE_REPORT_INTERVAL_S = 0.5


class IntegrityMonitorNode(Node):
    NAME = "integrity_monitor"
    SETTINGS = (IntegritySettings, WatchdogSettings, StackSettings)

    def __init__(self) -> None:
        super().__init__()
        self._monitor = Monitor(self.settings(IntegritySettings))
        self._stack = StackOutputs(self, self.settings(StackSettings))
        self._latest: tuple[Header, GpsTime, float] | None = None  # the last estimate's, with its steady arrival time
        self._intervals_s: deque[float] = deque(maxlen=5)
        first = self._no_solution(GpsTime(0, math.nan), "no estimate yet")
        self._levels = LevelPublisher(self, topics.PROTECTION_LEVEL, first)
        self.subscribe(topics.ESTIMATE, self._on_estimate)

    def health(self) -> Health:
        protection = self._levels.latest
        values = {
            "horizontal_protection_level_m": round(protection.horizontal_m, 2),
            "vertical_protection_level_m": round(protection.vertical_m, 2),
            "excluded": " ".join(protection.excluded),
        }
        return Health(
            _LEVELS[protection.status], ": ".join(filter(None, (protection.status, protection.reason))), values
        )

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
        step_s = estimate.time - self._latest[1] if self._latest else math.inf
        self._latest = message.header, estimate.time, time.monotonic()
        if step_s < 0:
            self._monitor = Monitor(self.settings(IntegritySettings))
            self._intervals_s.clear()
        elif step_s > 0:
            self._intervals_s.append(step_s)
        with np.errstate(all="ignore"):
            protection = self._assess(estimate)
            if step_s == 0 and protection.status is Status.AVAILABLE:
                protection = replace(protection, status=Status.UNAVAILABLE, reason="the estimate's time stands still")
            self._levels.publish(message.header, protection, self._time_to_next_s(), silent=False)
            self._stack.publish(message.header, estimate, protection.status)

    def _assess(self, estimate: Estimate) -> Protection:
        try:
            return self._monitor.assess(estimate)
        except Exception as error:  # no message from another node may end this one
            self.warn("an estimate could not be assessed", repr(error))
            return self._no_solution(estimate.time, "the estimate could not be assessed")

    def _time_to_next_s(self) -> float:
        watchdog = self.settings(WatchdogSettings)
        usual_s = statistics.median_high(self._intervals_s or [math.inf])
        return min(usual_s, watchdog.longest_interval_s) + watchdog.silence_margin_s

    def _withdraw(self, reason: str) -> None:
        """Says, outside any epoch, that there is no position to use."""
        header, now = Header(stamp=self.get_clock().now().to_msg()), GpsTime(0, math.nan)
        if self._latest:
            last_header, last_time, arrival_s = self._latest
            age_s = time.monotonic() - arrival_s
            stamp = stamp_of(nanoseconds_of(last_header.stamp) + round(age_s * 1e9))
            header, now = Header(stamp=stamp, frame_id=last_header.frame_id), last_time + age_s
        self._levels.publish(header, self._no_solution(now, reason), _SILENCE_REPORT_INTERVAL_S, silent=True)
        self._stack.publish_no_fix(header)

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
