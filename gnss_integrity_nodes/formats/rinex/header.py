"""What observation and navigation files share: the header's layout, satellite names and dates."""

import re
from collections.abc import Container, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, GpsTime
from gnss_integrity_nodes.problems import InputError

NumberedLines = Iterator[tuple[int, str]]

OTHER_SYSTEM_NAMES = {"S": "SBAS", "I": "NavIC"}
MAX_HEADER_LINES = 10_000
_VERSION_LABEL = "RINEX VERSION / TYPE"
_LEADING_LINES = 20  # Hatanaka's two lines, blank ones or a title may come before the version


@dataclass
class Header:
    version: float
    kind: str  # O for observations; N for navigation, which in RINEX 2 is G for GLONASS
    system: str
    lines: list[tuple[int, str]]

    def labelled(self, label: str) -> list[tuple[int, str]]:
        """Numbers and contents of the lines with that label."""
        return [(number, line[:60].upper().ljust(60)) for number, line in self.lines if has_label(line, label)]


def has_label(line: str, label: str) -> bool:
    """A label may stand a few columns off, after text in a multi-byte encoding."""
    tail = line[40:].upper()
    return label in tail and not tail.rstrip().endswith("COMMENT")


def file_kind(lines: list[str]) -> str | None:
    """`Header.kind` from a file's first lines; None if it is not RINEX."""
    return next((line[20:21].upper() for line in lines[:_LEADING_LINES] if has_label(line, _VERSION_LABEL)), None)


def read_sections(path: Path, text: Iterator[str], kinds: Container[str]) -> Iterator[tuple[Header, NumberedLines]]:
    """Each header with the lines under it. There are several where files were joined end to end."""
    lines = enumerate(text, 1)
    next_start: list[tuple[int, str]] = []

    def body() -> NumberedLines:
        for number, line in lines:
            if _VERSION_LABEL in line and has_label(line, _VERSION_LABEL):
                next_start.append((number, line))
                return
            yield number, line

    yield _read_header(path, lines, kinds), body()
    while next_start:
        yield _read_header(path, chain([next_start.pop()], lines), kinds), body()


def _read_header(path: Path, lines: NumberedLines, kinds: Container[str]) -> Header:
    header = None
    for number, line in lines:
        if header is None:
            if has_label(line, _VERSION_LABEL):
                version = re.fullmatch(r"[234](\.[0-9]*)?", line[:20].strip())
                if not version:
                    raise InputError(f"{path}, line {number}: RINEX version {line[:20].strip()!r} is not 2, 3 or 4")
                header = Header(float(version[0]), line[20].upper(), line[40].upper(), [])
                if header.kind not in kinds:
                    raise InputError(
                        f"{path}, line {number}: a RINEX file of type {header.kind!r} does not belong here"
                    )
            elif number >= _LEADING_LINES:
                break
        elif "END OF HEADER" in line.upper() and not line.upper().rstrip().endswith("COMMENT"):
            return header
        elif len(header.lines) > MAX_HEADER_LINES:
            break
        else:
            header.lines.append((number, line))
    if header is None:
        raise InputError(f"{path}, line 1: this is not a RINEX file, as it has no {_VERSION_LABEL} line")
    raise InputError(f"{path}, line {number}: the header has no END OF HEADER line")


def from_utc(reading: GpsTime) -> GpsTime:
    """The GPS time at which a UTC clock shows that reading."""
    return reading + (reading + reading.leap_seconds()).leap_seconds()


def parse_time(text: str, time_system: str = "GPS") -> GpsTime:
    """From year, month, day, hour, minute and second. Raises ValueError."""
    try:
        *whole, second_text = text.split()
        year, month, day, hour, minute = map(int, whole)
        second = float(second_text)
        if 0 <= year < 100:
            year += 1900 if year >= 80 else 2000
        if not (1980 <= year < 2200 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
            raise ValueError
        time = GpsTime.from_calendar(year, month, day, hour, minute, second)
    except (ValueError, OverflowError):
        raise ValueError(f"{text.strip()!r} is not a date and time") from None
    if time_system in ("GLO", "UTC"):
        return from_utc(time)
    return time + BEIDOU_BEHIND_GPS_S if time_system == "BDT" else time
