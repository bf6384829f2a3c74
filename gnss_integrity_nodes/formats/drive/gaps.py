"""Finds the epochs that are missing from a stream, from its past alone."""

from collections import deque

from gnss_integrity_nodes.gnss.time import GpsTime

# Only this much of a gap is filled: a longer one is a pause between drives, or a wrong date.
MAX_FILLED_S = 3600.0
MAX_FILLED_EPOCHS = 36_000

_REMEMBERED_STEPS = 15
_SHORTEST_STEP_S = 0.008  # less is a jump of the receiver's clock, not a rate


class Cadence:
    """Learns the nominal interval from the epochs that it is shown."""

    def __init__(self) -> None:
        self._steps_s: deque[float] = deque(maxlen=_REMEMBERED_STEPS)
        self._last: GpsTime | None = None

    @property
    def interval_s(self) -> float | None:
        """A low quantile of the recent steps, since gaps only lengthen them, set to a round rate if it is near one."""
        if not self._steps_s:
            return None
        step_s = sorted(self._steps_s)[len(self._steps_s) // 3]
        candidates_s = (max(round(step_s), 1), round(step_s, 1), 1 / max(round(1 / step_s), 1))
        return next((float(s) for s in candidates_s if abs(s - step_s) <= min(0.011, 0.07 * s)), step_s)

    def advance(self, time: GpsTime) -> list[GpsTime]:
        """Takes the next epoch's time, and gives the times that were missed before it."""
        last, interval_s, self._last = self._last, self.interval_s, time
        if last is None or time - last < _SHORTEST_STEP_S:
            return []
        self._steps_s.append(time - last)
        if interval_s is None:
            return []
        missed = min(round((time - last) / interval_s) - 1, int(MAX_FILLED_S / interval_s), MAX_FILLED_EPOCHS)
        return [last + count * interval_s for count in range(1, missed + 1)]
