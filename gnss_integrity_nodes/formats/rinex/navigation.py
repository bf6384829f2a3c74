"""Reads RINEX 2, 3 and 4 navigation files."""

import math
from collections.abc import Iterator
from pathlib import Path

from gnss_integrity_nodes.formats.io.text import Progress, open_text
from gnss_integrity_nodes.formats.rinex.header import (
    OTHER_SYSTEM_NAMES,
    Header,
    NumberedLines,
    parse_time,
    read_sections,
)
from gnss_integrity_nodes.gnss.broadcast import is_plausible
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S
from gnss_integrity_nodes.problems import Skipped

NAVIGATION_KINDS = {"N": "G", "G": "R", "H": "S", "L": "E", "E": "E", "J": "J", "C": "C"}  # with RINEX 2's system

_FIELD_WIDTH = 19
_LONGEST_RECORD_LINES = 16
_EPHEMERIS_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")
_KLOBUCHAR_MESSAGES = ("LNAV", "D1D2")
_GALILEO_FNAV_BITS = 1 << 1 | 1 << 8  # the source is E5a, or the clock is for E1 with E5a


class _UnsupportedError(Exception):
    """Its text names the kind of record."""


def read_navigation(path: Path, skipped: Skipped, progress: Progress | None = None) -> Iterator[NavigationRecord]:
    """The header's ionosphere terms, then the records in the file's order."""
    with open_text(path, skipped, progress) as text:
        for header, lines in read_sections(path, text, NAVIGATION_KINDS):
            yield from _header_terms(path, header, skipped)
            yield from _records(path, header, lines, skipped)


def _records(path: Path, header: Header, lines: NumberedLines, skipped: Skipped) -> Iterator[NavigationRecord]:
    for number, record_lines in _split_records(lines, header):
        try:
            record = _record(record_lines, header)
            if not is_plausible(record) and (isinstance(record, Klobuchar) or not record.health):
                raise ValueError("the record holds impossible values")
        except _UnsupportedError as kind:
            skipped.unsupported(str(path), str(kind))
        except ValueError as error:
            skipped.damaged(str(path), f"line {number}", str(error))
        else:
            yield record


def _header_terms(path: Path, header: Header, skipped: Skipped) -> Iterator[Klobuchar]:
    rows = [(number, text[:4], text[5:53]) for number, text in header.labelled("IONOSPHERIC CORR")]
    for name, label in (("GPSA", "ION ALPHA"), ("GPSB", "ION BETA")):
        rows += [(number, name, text[2:50]) for number, text in header.labelled(label)]
    for system, name in (("G", "GPS"), ("J", "QZS"), ("C", "BDS")):
        alphas, betas = ([row for row in rows if row[1] == name + half] for half in "AB")
        for (number, _, alpha), (_, _, beta) in zip(alphas, betas, strict=False):
            try:
                terms = _klobuchar(system, _numbers(alpha + beta, 12))
            except ValueError as error:
                skipped.damaged(str(path), f"line {number}", str(error))
                continue
            if is_plausible(terms):  # writers put zeros where they have no terms
                yield terms


def _split_records(lines: NumberedLines, header: Header) -> Iterator[tuple[int, list[str]]]:
    """Each record's first line number and lines, in the columns of RINEX 3."""
    start = 0
    record: list[str] = []
    for number, line in lines:
        if not line.strip():
            continue
        line = line.upper()
        if header.version < 3:
            system = NAVIGATION_KINDS[header.kind] if line[:2].strip() else " "
            line = line if line[0].isalpha() else system + line
        if record and (line[0] == ">" if header.version >= 4 else line[0] != " "):
            yield start, record
            record = []
        if not record:
            start = number
        if len(record) < _LONGEST_RECORD_LINES:
            record.append(line)
    if record:
        yield start, record


def _record(lines: list[str], header: Header) -> NavigationRecord:
    message = ""
    if header.version >= 4:
        words, lines = lines[0][1:].split(), lines[1:]
        if len(words) < 3 or not lines:
            raise ValueError("the record is cut short")
        kind, system, message = words[0], words[1][0], words[2]
        if kind == "ION" and system in "GJC" and message in _KLOBUCHAR_MESSAGES:
            terms = _klobuchar(system, _fields(lines[:3]))
            return Klobuchar(system, terms.alpha, terms.beta, parse_time(lines[0][4:23], _time_system(system)))
        if kind != "EPH" or (system in SYSTEM_NAMES and message not in _EPHEMERIS_MESSAGES):
            raise _UnsupportedError(f"{kind} {message} records")
    system, number = lines[0][0], lines[0][1:3].strip()
    if system in OTHER_SYSTEM_NAMES:
        raise _UnsupportedError(f"{OTHER_SYSTEM_NAMES[system]} ephemerides")
    if system not in SYSTEM_NAMES or not (number.isascii() and number.isdigit() and int(number)):
        raise ValueError(f"{lines[0][:3]!r} is not a satellite")
    satellite = system + number.zfill(2)
    if len(lines) not in ((4, 5) if system == "R" else (8,)):
        raise ValueError(f"the record of {satellite} has {len(lines)} lines")
    return _glonass(satellite, lines) if system == "R" else _kepler(satellite, message, lines)


def _time_system(system: str) -> str:
    return {"C": "BDT", "R": "UTC"}.get(system, "GPS")


def _fields(lines: list[str]) -> list[float]:
    """Three numbers from after the first line's date, and four from each other line."""
    text = "".join(line[4:80].ljust(4 * _FIELD_WIDTH) for line in lines)
    return _numbers(text[_FIELD_WIDTH:], _FIELD_WIDTH)


def _numbers(text: str, width: int) -> list[float]:
    """NaN for a blank field. Numbers end at their field's edge, so one that does not was cut or shifted."""
    text = text.replace("D", "E")
    numbers = []
    for start in range(0, len(text), width):
        field = text[start : start + width]
        try:
            if field[-1] != " ":
                numbers.append(float(field))
            elif field.isspace():
                numbers.append(math.nan)
            else:
                raise ValueError
        except ValueError:
            raise ValueError(f"{field.strip()!r} is not a number in its columns") from None
    return numbers


def _integer(value: float, name: str) -> int:
    if not (abs(value) < 1e9 and value.is_integer()):
        raise ValueError(f"the {name} is missing or not a whole number")
    return int(value)


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value


def _klobuchar(system: str, v: list[float]) -> Klobuchar:
    if len(v) < 8:
        raise ValueError("the record is cut short")
    return Klobuchar(system, (v[0], v[1], v[2], v[3]), (v[4], v[5], v[6], v[7]))


def _kepler(satellite: str, message: str, lines: list[str]) -> KeplerEphemeris:
    system, v = satellite[0], _fields(lines[:7])
    toc = parse_time(lines[0][4:23], _time_system(system))
    if not 0 <= v[11] <= 604_800:
        raise ValueError("the time of ephemeris is not within a week")
    if system == "E":
        message = message or ("FNAV" if _integer(_or_zero(v[20]), "data source") & _GALILEO_FNAV_BITS else "INAV")
    elif system == "C":
        message = "D1" if "C06" <= satellite <= "C58" else "D2"
    return KeplerEphemeris(
        satellite=satellite,
        message=message or "LNAV",
        issue=_integer(v[3], "issue of data"),
        health=_integer(v[24], "health"),
        accuracy_m=v[23] if v[23] >= 0 else math.nan,
        # The week field is not used: writers disagree on its origin, its rollover and which time it goes with.
        toe=toc.nearest(v[11] + (BEIDOU_BEHIND_GPS_S if system == "C" else 0)),
        toc=toc,
        af0_s=v[0],
        af1_sps=v[1],
        af2_sps2=v[2],
        group_delays_s=(_or_zero(v[25]), _or_zero(v[26]) if system in "EC" else 0.0),
        sqrt_a_sqrtm=v[10],
        eccentricity=v[8],
        i0_rad=v[15],
        idot_radps=v[19],
        omega0_rad=v[13],
        omega_dot_radps=v[18],
        omega_rad=v[17],
        m0_rad=v[6],
        delta_n_radps=v[5],
        cuc_rad=v[7],
        cus_rad=v[9],
        crc_m=v[16],
        crs_m=v[4],
        cic_rad=v[12],
        cis_rad=v[14],
    )


def _glonass(satellite: str, lines: list[str]) -> GlonassEphemeris:
    v = _fields(lines[:4])
    channel = _integer(v[10], "frequency channel")
    return GlonassEphemeris(
        satellite=satellite,
        channel=channel - 256 if channel > 127 else channel,  # some writers take the byte as unsigned
        health=_integer(v[6], "health"),
        toe=parse_time(lines[0][4:23], "UTC"),
        clock_bias_s=v[0],
        clock_drift_sps=v[1],
        position_ecef_m=(v[3] * 1e3, v[7] * 1e3, v[11] * 1e3),
        velocity_ecef_mps=(v[4] * 1e3, v[8] * 1e3, v[12] * 1e3),
        acceleration_ecef_mps2=(v[5] * 1e3, v[9] * 1e3, v[13] * 1e3),
    )
