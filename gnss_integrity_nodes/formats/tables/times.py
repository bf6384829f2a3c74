"""The columns that give a row's time, in any table."""

import re

from gnss_integrity_nodes.formats.rinex.header import from_utc, parse_time
from gnss_integrity_nodes.formats.tables.columns import Row, TableLayout, checked_time, spelt
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime

UNIX_S = (4e8, 6e9)

_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "millis": 1e-3, "us": 1e-6, "ns": 1e-9, "nanos": 1e-9}
_STAMPS = ("field.header.stamp", "header.stamp", "timestamp", "unix time", "unix timestamp", "unix", "utc time", "utc")
TIME_COLUMNS = {
    "gps_week": spelt("week", "field.header.gps_week", "week number", "wn"),
    "gps_tow": spelt("gps_tow", "tow", "gps time", "gps seconds", "gps sow", "sow", "time of week", units=_SECONDS)
    | {"field.header.gps_week_seconds": 1e-3},
    "stamp_s": spelt(*_STAMPS, "stamp", "time", "datetime", units=_SECONDS),
}
DATED = ({"gps_week", "gps_tow"}, {"stamp_s"})

_ISO_8601 = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d+)?) ?(Z|UTC|([-+]\d\d):?(\d\d)?)?")


def time_columns(layout: TableLayout, *, has_near: bool = False) -> set[str]:
    """Those of the table's that `row_time` is to use. A time of week needs its week, or a time near it."""
    given = layout.columns.keys()
    if "gps_tow" in given and ("gps_week" in given or has_near or "stamp_s" not in given):
        return {"gps_week", "gps_tow"} & given
    return {"gps_week", "stamp_s"} & given if "stamp_s" in given else set()


def row_time(row: Row, near: GpsTime | None = None) -> GpsTime:
    """A second of the GPS week, a Unix time in any unit, or an ISO 8601 date with its zone. Raises ValueError."""
    name = "gps_tow" if "gps_tow" in row else "stamp_s"
    if name == "stamp_s" and (date := _ISO_8601.fullmatch(row.text(name))):
        if not date[2]:
            raise ValueError(f"{date[0]!r} has no time zone; end it in Z if it is UTC")
        ahead_s = int(date[3]) * 3600 + int(date[3][0] + (date[4] or "0")) * 60 if date[3] else 0
        return from_utc(parse_time(re.sub("[-T:]", " ", date[1])) + -ahead_s)
    value = row.number(name)
    if "gps_week" in row and (name == "gps_tow" or value < SECONDS_PER_WEEK):
        return checked_time(row.number("gps_week"), value)
    if 0 <= value < 2 * SECONDS_PER_WEEK:
        if near is None:
            raise ValueError("the time has no week; add a column gps_week")
        return near.nearest(value)
    for unit_ns in (10**9, 10**6, 10**3, 1):
        if name == "stamp_s" and UNIX_S[0] < value * unit_ns / 1e9 < UNIX_S[1]:
            return GpsTime.from_unix_ns(round(value * unit_ns / 1000) * 1000)
    raise ValueError(f"{row.text(name)[:40]!r} is neither a second of the GPS week nor a Unix time")
