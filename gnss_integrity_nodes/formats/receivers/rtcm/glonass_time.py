"""Puts GLONASS's observation messages on the time of their epoch, as senders get its day and leap seconds wrong."""

from collections.abc import Callable

from gnss_integrity_nodes.formats.receivers.navigation_bits.records import MOSCOW_AHEAD_OF_UTC_S, SECONDS_PER_DAY
from gnss_integrity_nodes.formats.receivers.rtcm.epochs import Message
from gnss_integrity_nodes.formats.receivers.rtcm.observations import NO_CELLS, Header
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime

_PRESENT_LEAP_SECONDS = GpsTime(9999, 0.0).leap_seconds()
_MOST_LEAP_SECONDS = 27  # short of a BeiDou message that is stamped in GPS time
_MOST_HELD = 8


class GlonassAligner:
    """Learns GPS time less GLONASS's from the messages that their multiple-message bit ties to another system's.

    A lost stretch of the stream ties two epochs together, so a new difference must show twice before it is taken.
    """

    def __init__(self, count: Callable[[str], object]) -> None:
        self._count = count
        self.leap_seconds: int | None = None  # as the sender has them
        self._candidate: tuple[int, float] | None = None  # and the time of day that gave it
        self._before: Header | None = None  # the latest of another system, while its epoch is open
        self._gps_tow_s: float | None = None
        self._held: list[Message] = []

    def add(self, message: Message, expected_s: int | None) -> list[Message]:
        """GLONASS's come out with the next message, unless they end their epoch. `expected_s` is the table's."""
        header = message.header
        if header.system == "R":
            self._held.append(message)
            return self.release(None, expected_s) if header.is_last or len(self._held) == _MOST_HELD else []
        self._gps_tow_s = header.time_s
        released = self.release(header, expected_s) if self._held else []
        self._before = None if header.is_last else header
        return [*released, message]

    def release(self, after: Header | None, expected_s: int | None) -> list[Message]:
        held, self._held = self._held, []
        neighbours_s = [each.time_s for each in (self._before, after) if each]
        if held and held[-1].header.is_last:
            self._before = None
        return [self._aligned(message, neighbours_s, expected_s) for message in held]

    def _aligned(self, message: Message, neighbours_s: list[float], expected_s: int | None) -> Message:
        header = message.header
        utc_s = header.time_s - MOSCOW_AHEAD_OF_UTC_S
        taken_s = expected_s if self.leap_seconds is None else self.leap_seconds
        differences = {round(_within_a_day(tow_s - utc_s), 3): tow_s for tow_s in neighbours_s}
        votes = {int(s): tow_s for s, tow_s in differences.items() if s % 1 == 0 and 0 <= s <= _MOST_LEAP_SECONDS}
        if taken_s is None and votes:
            taken_s = min(votes, key=lambda vote: vote != _PRESENT_LEAP_SECONDS)
        if taken_s in votes:
            self.leap_seconds, self._candidate = taken_s, None
        elif votes:
            vote, candidate = next(iter(votes)), self._candidate
            if not (candidate and candidate[0] == vote and candidate[1] != header.time_s):
                self._candidate = vote, header.time_s
                self._count("GLONASS messages whose time is not that of their epoch")
                return Message(header._replace(gps_tow_s=votes[vote]), NO_CELLS)
            self.leap_seconds = taken_s = vote
        if self._gps_tow_s is None or taken_s is None:
            return message
        tow_s = self._gps_tow_s + _within_a_day(utc_s + taken_s - self._gps_tow_s)
        self._gps_tow_s = round(tow_s, 3) % SECONDS_PER_WEEK
        return Message(header._replace(gps_tow_s=self._gps_tow_s), message.cells)


def _within_a_day(seconds: float) -> float:
    return (seconds + SECONDS_PER_DAY / 2) % SECONDS_PER_DAY - SECONDS_PER_DAY / 2
