"""The epochs that a silent receiver leaves out. The IMU's time shows them, at any speed of a replay."""

import statistics
from collections import deque

from gnss_integrity_nodes.formats.drive.gaps import Cadence
from gnss_integrity_nodes.gnss.time import GpsTime

_LONGEST_LATENCY_S = 3.0  # beyond it the IMU's time is wrong, or the epoch was held up
_LONGEST_STEP_S = 0.5


class Coasting:
    """An epoch is missing once the IMU has passed its time by the receiver's usual latency, and a margin."""

    def __init__(self, margin_s: float) -> None:
        self._margin_s = margin_s
        self._cadence = Cadence()
        self._latencies_s: deque[float] = deque(maxlen=9)
        self._imu_time: GpsTime | None = None
        self._imu_is_in_time = False
        self._received = self._reached = GpsTime(0, 0.0)  # the last real epoch, and the last of either kind

    def add_imu_time(self, time: GpsTime) -> None:
        # After a jump, the epochs up to it would be made up for a future that has not come.
        self._imu_is_in_time &= self._imu_time is not None and 0 < time - self._imu_time <= _LONGEST_STEP_S
        self._imu_time = time

    def admit(self, time: GpsTime) -> bool:
        """Takes a real epoch's time. False when it comes too late, as its place has been filled."""
        if time < self._received:
            self._cadence = Cadence()
        is_late = self._received < min(time, self._reached) and time - self._reached < self._interval_s() / 2
        self._cadence.advance(time)
        is_in_time = self._imu_time is not None and abs(self._imu_time - time) < _LONGEST_LATENCY_S
        if self._imu_time and is_in_time:
            self._latencies_s.append(max(self._imu_time - time, 0.0))
        self._received = time
        if not is_late:
            self._reached, self._imu_is_in_time = time, is_in_time
        return not is_late

    def missing(self) -> GpsTime | None:
        """The time of the next epoch, when it is overdue."""
        if not (self._imu_time and self._imu_is_in_time and self._interval_s()):
            return None
        due = self._reached + self._interval_s()
        return due if self._imu_time - due >= statistics.median_high(self._latencies_s) + self._margin_s else None

    def fill(self, time: GpsTime) -> None:
        self._reached = time

    def _interval_s(self) -> float:
        return self._cadence.interval_s or 0.0
