"""GPS time, the project's only time scale, and its conversions."""

from bisect import bisect_right
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone

from typing_extensions import Self

SECONDS_PER_WEEK = 604_800
BEIDOU_BEHIND_GPS_S = 14
BEIDOU_FIRST_GPS_WEEK = 1356
TIME_TOLERANCE_S = 0.02  # receivers stamp an epoch some milliseconds off the whole second

_GPS_EPOCH = datetime(1980, 1, 6)
_GPS_EPOCH_UNIX_S = 315_964_800
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
)  # fmt: skip
_LEAP_UNIX_S = [int(datetime(year, month, 1, tzinfo=timezone.utc).timestamp()) for year, month in _LEAP_MONTHS]
_LEAP_GPS_S = [unix_s - _GPS_EPOCH_UNIX_S + count for count, unix_s in enumerate(_LEAP_UNIX_S, 1)]


@dataclass(frozen=True, order=True, slots=True)
class GpsTime:
    """A full week number and the seconds into it, which keeps a resolution of 0.1 ns."""

    week: int
    tow_s: float

    def __add__(self, seconds: float) -> Self:
        weeks, tow_s = divmod(self.tow_s + seconds, SECONDS_PER_WEEK)
        return type(self)(self.week + int(weeks), float(tow_s))

    def __sub__(self, other: "GpsTime") -> float:
        return (self.week - other.week) * SECONDS_PER_WEEK + (self.tow_s - other.tow_s)

    def __str__(self) -> str:
        return f"{self.calendar():%Y-%m-%d %H:%M:%S} GPST (week {self.week}, {self.tow_s:.3f} s)"

    @classmethod
    def from_calendar(cls, year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0) -> Self:
        """From a date and time that are in the GPS time scale."""
        week, weekday = divmod((datetime(year, month, day) - _GPS_EPOCH).days, 7)
        return cls(week, 0.0) + (weekday * 86_400 + hour * 3600 + minute * 60 + second)

    @classmethod
    def from_unix_ns(cls, unix_ns: int) -> Self:
        """From UTC as ROS and POSIX count it."""
        seconds, nanoseconds = divmod(unix_ns, 10**9)
        week, tow_s = divmod(seconds - _GPS_EPOCH_UNIX_S + bisect_right(_LEAP_UNIX_S, seconds), SECONDS_PER_WEEK)
        return cls(week, tow_s + nanoseconds / 1e9)

    def calendar(self) -> datetime:
        """The date and time in the GPS time scale."""
        return _GPS_EPOCH + timedelta(weeks=self.week, seconds=self.tow_s)

    def leap_seconds(self) -> int:
        """How far GPS time is ahead of UTC."""
        return bisect_right(_LEAP_GPS_S, self.week * SECONDS_PER_WEEK + self.tow_s)

    def unix_ns(self) -> int:
        week_start_s = _GPS_EPOCH_UNIX_S + self.week * SECONDS_PER_WEEK - self.leap_seconds()
        return week_start_s * 10**9 + round(self.tow_s * 1e9)

    def nearest(self, tow_s: float) -> "GpsTime":
        """The time with that time of week that lies closest to this one."""
        return GpsTime(self.week + round((self.tow_s - tow_s) / SECONDS_PER_WEEK), 0.0) + tow_s
