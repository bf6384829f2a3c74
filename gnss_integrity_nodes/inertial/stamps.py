"""From the stamps of the host's clock to GPS time."""

from gnss_integrity_nodes.gnss.time import GpsTime

_STEP_NS = 100_000_000  # a larger change of the offset is a step of the host's clock
_SAME_NS = 1_000_000
_SLEW = 0.005  # smaller ones are eased in at this rate, which keeps samples in order and averages jitter out


class StampMap:
    """Stamps count as UTC until an epoch, which has both a stamp and a GPS time, shows otherwise."""

    def __init__(self) -> None:
        self.offset_ns = 0  # UTC less the stamp
        self._wanted_ns: int | None = None
        self._last_stamp_ns: int | None = None

    def add_epoch(self, stamp_ns: int, time: GpsTime) -> bool:
        """True when the offset steps, so that the times given so far were wrong."""
        tolerance_ns = _SAME_NS if self._wanted_ns is None else _STEP_NS
        self._wanted_ns = time.unix_ns() - stamp_ns
        stepped = abs(self._wanted_ns - self.offset_ns) > tolerance_ns
        if stepped:
            self.offset_ns = self._wanted_ns
        return stepped

    def time_of(self, stamp_ns: int) -> GpsTime:
        """For the samples of one stream, in their order."""
        if self._wanted_ns is not None and self._last_stamp_ns is not None:
            most_ns = round(_SLEW * max(stamp_ns - self._last_stamp_ns, 0))
            self.offset_ns += min(max(self._wanted_ns - self.offset_ns, -most_ns), most_ns)
        self._last_stamp_ns = stamp_ns
        return GpsTime.from_unix_ns(stamp_ns + self.offset_ns)

    def stamp_ns(self, time: GpsTime) -> int:
        return time.unix_ns() - self.offset_ns
