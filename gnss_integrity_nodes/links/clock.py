"""Stamps on the host's clock, from GNSS time."""

import time
from collections.abc import Callable

from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime

_SECOND_NS = 10**9
_LARGEST_DRIFT = 2e-4  # of the host's crystal
_SLEW_NS = 1_000_000  # in a second, which keeps stamps in order below 1 kHz
_STEP_NS = 100_000_000  # a larger error is removed at once
_LARGEST_DISORDER_S = 3  # among one receiver's messages; beyond it, its time has jumped back


def steady_ns() -> int:
    """A clock that nobody sets or slews."""
    return time.clock_gettime_ns(time.CLOCK_MONOTONIC_RAW)


class StampClock:
    """A stamp is GNSS time plus an offset, which changes only at whole GNSS seconds.

    So any stamp maps back to GNSS time exactly, through the stamp and the time of an epoch of the same second.

    The offset has two parts. From GNSS time to the steady clock it is the least delay of any message, since jitter and
    backlog only ever add to it. From the steady clock to the host's it is read directly, so that a step of the host's
    clock is never mistaken for a delay.
    """

    def __init__(self, host_ns: Callable[[], int], steady_ns: Callable[[], int] = steady_ns) -> None:
        self._host_ns, self._steady_ns = host_ns, steady_ns
        self.steps = 0
        self.lateness_s = 0.0  # of the last message, beyond the least delay
        self.restart()

    def restart(self) -> None:
        self._offsets_ns: dict[int, int] = {}  # by GNSS second
        self._least_delay_ns = self._arrival_ns = 0

    def stamp_ns(self, gnss_time: GpsTime) -> int:
        """For a message that has just come."""
        gnss_ns = gnss_time.week * SECONDS_PER_WEEK * _SECOND_NS + round(gnss_time.tow_s * 1e9)
        second, arrival_ns = gnss_ns // _SECOND_NS, self._steady_ns()
        newest = max(self._offsets_ns, default=second)
        if second < newest - _LARGEST_DISORDER_S:
            self.steps += 1
            self.restart()
        delay_ns = arrival_ns - gnss_ns
        drifted_ns = self._least_delay_ns + round(_LARGEST_DRIFT * (arrival_ns - self._arrival_ns))
        self._least_delay_ns = min(delay_ns, drifted_ns) if self._offsets_ns else delay_ns
        self._arrival_ns = arrival_ns
        self.lateness_s = (delay_ns - self._least_delay_ns) / 1e9
        if second not in self._offsets_ns:
            offset_ns = self._next_offset_ns(self._offsets_ns.get(newest))
            kept = {each: ns for each, ns in self._offsets_ns.items() if each >= second - _LARGEST_DISORDER_S}
            self._offsets_ns = kept | {second: offset_ns}
        return gnss_ns + self._offsets_ns[second]

    def _next_offset_ns(self, previous_ns: int | None) -> int:
        # Of three readings the largest, since being interrupted within one can only lessen it.
        wanted_ns = self._least_delay_ns + max(self._host_ns() - self._steady_ns() for _ in range(3))
        if previous_ns is None:
            return wanted_ns
        if abs(wanted_ns - previous_ns) > _STEP_NS:
            self.steps += 1
            return wanted_ns
        return min(max(wanted_ns, previous_ns - _SLEW_NS), previous_ns + _SLEW_NS)
