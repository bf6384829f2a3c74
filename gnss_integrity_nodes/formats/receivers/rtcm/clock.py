"""Dates an RTCM stream, whose observations give only the time of week."""

import logging
from dataclasses import replace

from gnss_integrity_nodes.formats.receivers.navigation_bits import records
from gnss_integrity_nodes.formats.receivers.rtcm.observations import Header
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, KeplerEphemeris
from gnss_integrity_nodes.gnss.time import GpsTime

_log = logging.getLogger(__name__)

_LONGEST_AGE_S = 4 * 3600  # of an ephemeris that is still current
_SENT_AHEAD_S = 7200


class StreamClock:
    """Takes the week from the caller if it can, and otherwise from the stream's ephemerides or its message 1013."""

    def __init__(self, source: str) -> None:
        self.time: GpsTime | None = None  # of the latest observations, or within three days of the next
        self._source = source
        self._is_given = self._is_exact = self._has_warned = False
        self._tow_s: float | None = None
        self._gps_tow_s: float | None = None
        self._leap_seconds: int | None = None
        self._latest_toe: GpsTime | None = None

    def set(self, near: GpsTime) -> None:
        self.time, self._is_given = near if self._tow_s is None else near.nearest(self._tow_s), True

    def observe(self, header: Header) -> None:
        """Notes the time of week of every observation message as it comes, dated or not."""
        if header.system != "R":
            self._tow_s = self._gps_tow_s = header.time_s
        elif self._gps_tow_s is not None:
            utc_s = header.time_s - records.MOSCOW_AHEAD_OF_UTC_S
            self._leap_seconds = round(self._gps_tow_s - utc_s) % records.SECONDS_PER_DAY
        elif header.utc_tow_s is not None:
            self._tow_s = header.utc_tow_s

    def date(self, header: Header, near: GpsTime) -> GpsTime:
        if header.system != "R":
            self.time = near.nearest(header.time_s)
        else:
            if header.utc_tow_s is not None:
                near = near.nearest(header.utc_tow_s)
            time = records.glonass_time(header.time_s, near)
            self.time = GpsTime(time.week, round(time.tow_s, 3))
        return self.time

    @property
    def knows_day(self) -> bool:
        return self._tow_s is not None or self._is_exact

    def reference(self, short_week: int | None = None) -> GpsTime | None:
        """A time by which to date an ephemeris. For a 10-bit week, the leap seconds tell if it is before 2017."""
        if (known := self.time or self._latest_toe) is not None or short_week is None:
            return known
        usual = GpsTime(records.full_week(short_week, None), self._tow_s or 0.0)
        earlier = GpsTime(usual.week - 1024, usual.tow_s)
        return GpsTime(earlier.week, 302_400.0) if earlier.leap_seconds() == self._leap_seconds else None

    def placed(self, ephemeris: Ephemeris) -> Ephemeris | None:
        """Some senders give the week of transmission, which across the week's end is not that of the ephemeris.

        None for such an ephemeris while the stream's own week is not known.
        """
        toe = ephemeris.toe
        if self._tow_s is None or not isinstance(ephemeris, KeplerEphemeris) or not self._is_across_week_end(toe):
            return ephemeris
        if self.time is None:
            return None
        other = GpsTime(toe.week + (1 if toe.tow_s < _LONGEST_AGE_S else -1), toe.tow_s)
        if abs(other - self.time.nearest(self._tow_s)) > _LONGEST_AGE_S:
            return ephemeris
        return replace(ephemeris, toe=other, toc=other.nearest(ephemeris.toc.tow_s))

    def _is_across_week_end(self, toe: GpsTime) -> bool:
        """Whether a current ephemeris may have been sent in another week. The week's first are sent before it."""
        heard = toe if self._tow_s is None else toe.nearest(self._tow_s)
        return abs(heard - toe) <= _LONGEST_AGE_S and (heard.week != toe.week or toe.tow_s < _SENT_AHEAD_S)

    def learn(self, evidence: GpsTime, *, exact: bool = False) -> None:
        """From an ephemeris's reference time, or from the exact time of message 1013."""
        if self._latest_toe is None or evidence > self._latest_toe:
            self._latest_toe = evidence
        if self._tow_s is None and not exact:
            return
        time = evidence if self._tow_s is None else evidence.nearest(self._tow_s)
        # An old ephemeris says nothing of the week, and senders differ on one that lies across the week's end.
        if not exact and (abs(time - evidence) > _LONGEST_AGE_S or self._is_across_week_end(evidence)):
            return
        weeks = 0 if self.time is None else time.week - self.time.nearest(time.tow_s).week
        if self._is_given:
            if weeks and not self._has_warned:
                self._has_warned = True
                _log.warning(
                    "%s: the data is of GPS week %d, but week %d was given", self._source, time.week, time.week - weeks
                )
        elif self.time is None or exact or (weeks and not self._is_exact and (weeks > 0 or weeks % 1024 == 0)):
            self.time, self._is_exact = time, exact
