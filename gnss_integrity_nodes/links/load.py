"""Whether a receiver's data fits its serial line."""

from collections import deque

from gnss_integrity_nodes.formats.receivers.commands import BITS_PER_BYTE

_EPOCHS = 6
_FULL = 0.9  # of the line's capacity


class LineLoad:
    def __init__(self, asked_hz: float) -> None:
        self._asked_hz = asked_hz
        self._bytes = 0
        self._marks: deque[tuple[float, int, int]] = deque(maxlen=_EPOCHS)  # time, bytes and epochs so far

    def add(self, now_s: float, size_bytes: int, epochs: int) -> None:
        self._bytes += size_bytes
        if not self._marks or epochs > self._marks[-1][2]:
            self._marks.append((now_s, self._bytes, epochs))

    def warning(self, baud_rate: int, *, is_on_uart: bool) -> str:
        """USB has no baud rate. So unless the receiver names a UART, the line must be seen full and losing epochs."""
        marks = list(self._marks)
        if not baud_rate or len(marks) < _EPOCHS:
            return ""
        elapsed_s, size_bytes, epochs = (last - first for first, last in zip(marks[1], marks[-1], strict=True))
        epoch_bytes, rate_hz = size_bytes / epochs, epochs / max(elapsed_s, 1e-3)
        needed = epoch_bytes * BITS_PER_BYTE * (self._asked_hz or rate_hz)
        is_seen = 0.8 < epoch_bytes * BITS_PER_BYTE * rate_hz / baud_rate < 1.1 and rate_hz < _FULL * self._asked_hz
        if needed < _FULL * baud_rate or not (is_on_uart or is_seen):
            return ""
        return (
            f"the data does not fit the line: {epoch_bytes / 1000:.1f} kB an epoch need {needed / _FULL:.0f} baud, "
            f"and it has {baud_rate}; raise baud_rate or lower rate_hz"
        )
