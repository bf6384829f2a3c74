"""How late a stream of dated messages is, by any clock that does not jump. The clock need not be right."""

import statistics
from collections import deque

_LARGEST_DRIFT = 2e-4  # of the host's crystal
_SLOW = 1.05  # of the clock's seconds to one of the data's
_SHORTEST_SPAN_S = 0.9  # over which that pace is measured, as messages come in bursts
_LEAST_SPANS, _SPANS_TO_KEEP_PACE = 3, 5


class Lateness:
    """The delay beyond the least so far, since a stall or a backlog only ever adds to it.

    A recording may be played slowly with no clock to show it. One that has never kept pace is judged at its own.
    """

    def __init__(self, time_s: float, now_s: float, late_s: float = 0.0, *, is_recording: bool = False) -> None:
        """For the first message, which is known to be that late."""
        self._first = self._last = self._span_start = time_s, now_s
        self._late_s, self._late_at_own_pace_s = late_s, 0.0
        self._may_be_slow = is_recording
        self._paces: deque[float] = deque(maxlen=15)
        self._own_pace: float | None = None

    def add(self, time_s: float, now_s: float) -> None:
        """For a message that has just come, and is no older than the last."""
        step_s, waited_s = time_s - self._last[0], now_s - self._last[1]
        self._last = time_s, now_s
        self._late_s = max(self._late_s + waited_s * (1 - _LARGEST_DRIFT) - step_s, 0.0)
        if self._own_pace:
            self._late_at_own_pace_s = max(self._late_at_own_pace_s + waited_s / self._own_pace - step_s, 0.0)
        if self._may_be_slow and (span_s := time_s - self._span_start[0]) >= _SHORTEST_SPAN_S:
            self._paces.append((now_s - self._span_start[1]) / span_s)
            self._span_start = time_s, now_s
            pace, kept_pace = statistics.median_low(self._paces), self._late_s < (_SLOW - 1) * (time_s - self._first[0])
            self._may_be_slow = not (kept_pace and len(self._paces) >= _SPANS_TO_KEEP_PACE)
            is_slow = self._may_be_slow and pace > _SLOW and len(self._paces) >= _LEAST_SPANS
            self._own_pace = 1.1 * pace if is_slow else None  # with room for the error of the median

    def age_s(self, time_s: float, now_s: float) -> float:
        """Of any instant of the data."""
        late_s, pace = (self._late_at_own_pace_s, self._own_pace) if self._own_pace else (self._late_s, 1.0)
        return late_s + (now_s - self._last[1]) / pace + self._last[0] - time_s
