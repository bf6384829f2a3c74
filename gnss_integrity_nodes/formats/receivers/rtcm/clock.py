"""Dates an RTCM stream, whose observations give only the time of week."""

import logging
from collections import deque
from dataclasses import replace

from gnss_integrity_nodes.formats.receivers.navigation_bits import records
from gnss_integrity_nodes.formats.receivers.rtcm.observations import Header
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, KeplerEphemeris
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime

_log = logging.getLogger(__name__)

_LONGEST_AGE_S = 4 * 3600  # of an ephemeris that is still current
_SENT_AHEAD_S = 7200
_FIRST_RTCM_WEEK, _FIRST_MSM_WEEK = 1356, 1560  # 2006 had the first ephemeris message, and 2010 the first MSM
_EPOCHS_FOR_LEAP_SECONDS = 2
_MOST_EARLY_EPHEMERIDES = 256


class StreamClock:
    """Takes the week from the caller if it can, and otherwise from the stream's ephemerides or its message 1013."""

    def __init__(self, source: str) -> None:
        self.time: GpsTime | None = None  # of the latest observations, or within three days of the next
        self._source = source
        self._is_given = self._is_exact = self._has_warned = False
        self._tow_s: float | None = None
        self._has_gps_time = False  # so that GLONASS's day, which is often wrong, is not needed
        self._first_week = _FIRST_RTCM_WEEK
        self._times_seen = 0
        self._latest_toe: GpsTime | None = None
        self._early_toes: deque[GpsTime] = deque(maxlen=_MOST_EARLY_EPHEMERIDES)  # from before any observation

    def set(self, near: GpsTime) -> None:
        self.time, self._is_given = near if self._tow_s is None else near.nearest(self._tow_s), True

    def observe(self, header: Header) -> None:
        """Notes the time of week of every observation message as it comes, dated or not."""
        tow_s = header.gps_tow_s
        if tow_s is not None:
            self._has_gps_time = True
        elif not self._has_gps_time:
            tow_s = header.utc_tow_s
        if not header.is_legacy:
            self._first_week = _FIRST_MSM_WEEK
        if tow_s is not None and tow_s != self._tow_s:
            self._tow_s = tow_s
            self._times_seen += 1
            while self._early_toes:
                self.learn(self._early_toes.popleft())

    def date(self, header: Header, near: GpsTime) -> GpsTime:
        if header.gps_tow_s is not None:
            self.time = near if near.tow_s == header.gps_tow_s else near.nearest(header.gps_tow_s)
        else:
            if header.utc_tow_s is not None and not self._has_gps_time:
                near = near.nearest(header.utc_tow_s)
            time = records.glonass_time(header.time_s, near)
            self.time = GpsTime(time.week, round(time.tow_s, 3))
        return self.time

    @property
    def knows_day(self) -> bool:
        return self._tow_s is not None or self._is_exact

    @property
    def reference(self) -> GpsTime | None:
        """A time by which to date an ephemeris."""
        return self.time or self._latest_toe

    def era(self, short_week: int, leap_seconds: int | None, *, must_tell: bool) -> GpsTime | None:
        """For a 10-bit week and no reference. The leap seconds tell if it is before 2017; None while they may come."""
        usual = GpsTime(records.full_week(short_week, None), SECONDS_PER_WEEK / 2)
        earlier = GpsTime(usual.week - 1024, usual.tow_s)
        if earlier.week < self._first_week or leap_seconds == usual.leap_seconds():
            return usual
        if leap_seconds == earlier.leap_seconds():
            return earlier
        if leap_seconds is None and self._times_seen <= _EPOCHS_FOR_LEAP_SECONDS and not must_tell:
            return None
        _log.warning(
            "%s: the week is given only to within 1024, and taken to be of %d; if it is of %d, give --gps-week",
            self._source,
            usual.calendar().year,
            earlier.calendar().year,
        )
        return usual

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
            self._early_toes.append(evidence)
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
