"""Writes RINEX 3.04 observation and navigation files."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TextIO

from gnss_integrity_nodes import __version__
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, GlonassEphemeris, KeplerEphemeris, Klobuchar
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, BEIDOU_FIRST_GPS_WEEK, GpsTime

_IONOSPHERE_NAMES = {"G": "GPS", "J": "QZS", "C": "BDS"}
_GALILEO_SOURCES = {"INAV": 0b10_0000_0101, "FNAV": 0b01_0000_0010}
_BLANK = " " * 16


class ObservationWriter:
    """Code, carrier, Doppler and C/N0 of the signals that `signals` lists for each system."""

    def __init__(
        self,
        file: TextIO,
        signals: Mapping[str, Sequence[str]],
        glonass_channels: Mapping[str, int],
        first_time: GpsTime,
        interval_s: float,
        marker: str,
        comments: Sequence[str],
        position_ecef_m: Sequence[float] = (0.0, 0.0, 0.0),
    ) -> None:
        self._file, self._signals = file, signals
        lines = [
            *_opening("OBSERVATION DATA", first_time, comments),
            (marker, "MARKER NAME"),
            ("GEODETIC" if any(position_ecef_m) else "GROUND_CRAFT", "MARKER TYPE"),
            ("", "OBSERVER / AGENCY"),
            ("", "REC # / TYPE / VERS"),
            ("", "ANT # / TYPE"),
            ("".join(f"{value_m:14.4f}" for value_m in position_ecef_m), "APPROX POSITION XYZ"),
            (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        ]
        for system, names in signals.items():
            codes = [f" {kind}{name}" for name in names for kind in "CLDS"]
            lines += _continued(f"{system}  {len(codes):3d}", codes, 13, "SYS / # / OBS TYPES")
        *date, second = _calendar(first_time)
        lines += [
            ("DBHZ", "SIGNAL STRENGTH UNIT"),
            (f"{interval_s:10.3f}", "INTERVAL"),
            ("".join(f"{part:6d}" for part in date) + f"{second:13.7f}     GPS", "TIME OF FIRST OBS"),
            *((f"{system} L{name} {0:8.5f}", "SYS / PHASE SHIFT") for system in signals for name in signals[system]),
        ]
        if glonass_channels:
            slots = [f"{satellite} {channel:2d} " for satellite, channel in glonass_channels.items()]
            lines += _continued(f"{len(slots):3d} ", slots, 8, "GLONASS SLOT / FRQ #")
            lines.append(("".join(f" {code} {'':8}" for code in ("C1C", "C1P", "C2C", "C2P")), "GLONASS COD/PHS/BIS"))
        _write_header(file, lines)

    def add(self, epoch: ObservationEpoch) -> None:
        cells: dict[str, dict[str, str]] = {}
        flags = epoch.loss_of_lock + 2 * epoch.half_cycle_unresolved
        columns = epoch.pseudorange_m, epoch.carrier_cycles, epoch.doppler_hz, epoch.cn0_dbhz
        for satellite, signal, flag, code, carrier, doppler, cn0 in zip(
            *(column.tolist() for column in (epoch.satellite, epoch.signal, flags, *columns)), strict=True
        ):
            cells.setdefault(satellite, {})[signal] = _cell(code) + _cell(carrier, flag) + _cell(doppler) + _cell(cn0)
        year, *rest, second = _calendar(epoch.time)
        self._file.write(f"> {year} {' '.join(f'{part:02d}' for part in rest)}{second:11.7f}  0{len(cells):3d}\n")
        for satellite, by_signal in cells.items():
            line = satellite + "".join(by_signal.get(signal, 4 * _BLANK) for signal in self._signals[satellite[0]])
            self._file.write(line.rstrip() + "\n")


def write_navigation(
    file: TextIO, ephemerides: Sequence[Ephemeris], ionosphere: Iterable[Klobuchar], comments: Sequence[str]
) -> None:
    lines = _opening("N: GNSS NAV DATA", ephemerides[0].toe, comments)
    for terms in ionosphere:
        for letter, series in (("A", terms.alpha), ("B", terms.beta)):
            numbers = "".join(f"{value:12.4E}" for value in series)
            lines.append((f"{_IONOSPHERE_NAMES[terms.system]}{letter} {numbers}", "IONOSPHERIC CORR"))
    _write_header(file, [*lines, (f"{ephemerides[0].toe.leap_seconds():6d}", "LEAP SECONDS")])
    for ephemeris in ephemerides:
        time, values = _glonass(ephemeris) if isinstance(ephemeris, GlonassEphemeris) else _kepler(ephemeris)
        cells = [f"{time.calendar():%Y %m %d %H %M %S}", *(f"{value:19.12E}" for value in values)]
        for first in range(0, len(cells), 4):
            file.write(f"{'' if first else ephemeris.satellite:4}{''.join(cells[first : first + 4])}\n")


def _kepler(e: KeplerEphemeris) -> tuple[GpsTime, list[float]]:
    """The record's time and numbers, in its system's own time scale."""
    system = e.satellite[0]
    behind_s = BEIDOU_BEHIND_GPS_S if system == "C" else 0
    toe = e.toe + -behind_s
    week = toe.week - (BEIDOU_FIRST_GPS_WEEK if system == "C" else 0)
    source = _GALILEO_SOURCES[e.message] if system == "E" else 0
    return e.toc + -behind_s, [
        e.af0_s, e.af1_sps, e.af2_sps2,
        e.issue, e.crs_m, e.delta_n_radps, e.m0_rad,
        e.cuc_rad, e.eccentricity, e.cus_rad, e.sqrt_a_sqrtm,
        toe.tow_s, e.cic_rad, e.omega0_rad, e.cis_rad,
        e.i0_rad, e.crc_m, e.omega_rad, e.omega_dot_radps,
        e.idot_radps, source, week, 0,
        -1 if math.isnan(e.accuracy_m) else e.accuracy_m, e.health, e.group_delays_s[0],
        e.issue if system in "GJ" else e.group_delays_s[1],
        toe.tow_s, {"G": 4, "C": e.issue}.get(system, 0),
    ]  # fmt: skip


def _glonass(e: GlonassEphemeris) -> tuple[GpsTime, list[float]]:
    utc = e.toe + -e.toe.leap_seconds()
    values = [e.clock_bias_s, e.clock_drift_sps, utc.tow_s]
    for axis, last in enumerate((e.health, e.channel, 0)):
        state = e.position_ecef_m[axis], e.velocity_ecef_mps[axis], e.acceleration_ecef_mps2[axis]
        values += [*(value / 1000 for value in state), last]
    return utc, values


def _cell(value: float, flag: int = 0) -> str:
    return f"{value:14.3f}{flag or ' '} " if -1e9 < value < 1e10 else _BLANK


def _calendar(time: GpsTime) -> tuple[int, int, int, int, int, float]:
    minutes, second = divmod(round(time.tow_s, 7), 60)
    date = GpsTime(time.week, 60 * minutes).calendar()
    return date.year, date.month, date.day, date.hour, date.minute, second


def _opening(kind: str, time: GpsTime, comments: Sequence[str]) -> list[tuple[str, str]]:
    """The file is dated by its data, so that the same data gives the same bytes."""
    return [
        (f"{3.04:9.2f}{'':11}{kind:20}M: MIXED", "RINEX VERSION / TYPE"),
        (f"{'gnss-integrity':20}{__version__:20}{time.calendar():%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE"),
        *((text[first : first + 60], "COMMENT") for text in comments for first in range(0, len(text), 60)),
    ]


def _continued(lead: str, items: Sequence[str], per_line: int, label: str) -> list[tuple[str, str]]:
    return [
        ((" " * len(lead) if first else lead) + "".join(items[first : first + per_line]), label)
        for first in range(0, len(items), per_line)
    ]


def _write_header(file: TextIO, lines: Iterable[tuple[str, str]]) -> None:
    for content, label in (*lines, ("", "END OF HEADER")):
        plain = "".join(character if " " <= character <= "~" else "?" for character in content)
        file.write(f"{plain:60.60}{label}\n")
