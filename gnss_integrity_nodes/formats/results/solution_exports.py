"""Solutions for other programs: RTKLIB's .pos, KML and NMEA 0183."""

import math
import operator
from datetime import datetime, timedelta, timezone
from functools import reduce
from html import escape

from gnss_integrity_nodes import __version__
from gnss_integrity_nodes.formats.results.solution_table import SolutionRow, SolutionWriter
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.solution import Mode, Status

STATUS_COLOURS = {
    Status.AVAILABLE: "#009e73",
    Status.UNAVAILABLE: "#e69f00",
    Status.ALARM: "#d55e00",
    Status.NO_SOLUTION: "#888888",
}
_POS_QUALITY = {Mode.RTK_FIXED: 1, Mode.RTK_FLOAT: 2, Mode.DIFFERENTIAL: 4, Mode.SINGLE: 5, Mode.DEAD_RECKONING: 7}
_NMEA_QUALITY_AND_MODE = {
    Mode.SINGLE: (1, "A"),
    Mode.DIFFERENTIAL: (2, "D"),
    Mode.RTK_FIXED: (4, "R"),
    Mode.RTK_FLOAT: (5, "F"),
    Mode.DEAD_RECKONING: (6, "E"),
}
_NMEA_VALIDITY_AND_SAFETY = {Status.AVAILABLE: ("A", "S"), Status.ALARM: ("V", "U")}
_KNOTS_PER_MPS = 3600 / 1852
_LONGEST_KML_LINE = 1000  # points


class PosWriter(SolutionWriter):
    """The format has no room for a protection level or a status."""

    def begin(self, title: str) -> None:
        # RTKLIB takes the time scale and the columns from any header line that looks like theirs, so no title.
        self.file.write(
            f"% program   : gnss-integrity {__version__}\n"
            "% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,4:dgps,5:single,7:dr,ns=# of satellites)\n"
            "%  GPST          latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)"
            "  sdne(m)  sdeu(m)  sdun(m) age(s)  ratio\n"
        )

    def add(self, row: SolutionRow) -> None:
        if not row.mode:
            return
        covariances_m2 = row.covariance_east_north_m2, row.covariance_east_up_m2, row.covariance_north_up_m2
        spreads_m = [row.sigma_north_m, row.sigma_east_m, row.sigma_up_m]
        spreads_m += [math.copysign(math.sqrt(abs(value)), value) for value in covariances_m2]
        self.file.write(
            f"{row.gps_week:4d} {row.gps_tow:10.3f} {row.lat_deg:14.9f} {row.lon_deg:14.9f} {row.height_m:10.4f} "
            f"{_POS_QUALITY[Mode(row.mode)]:3d} {row.satellites_used:3d} "
            + " ".join(f"{_or_zero(value):8.4f}" for value in spreads_m)
            + f" {_or_zero(row.correction_age_s):6.2f} {min(_or_zero(row.ambiguity_ratio), 999.9):6.1f}\n"
        )


class KmlWriter(SolutionWriter):
    """The track on the ground, in stretches coloured by status. KML's heights are above the geoid, so it has none."""

    def begin(self, title: str) -> None:
        self._stretch: list[SolutionRow] = []
        self._previous: list[SolutionRow] = []  # the point that the stretch continues from
        name = escape("".join(character if character.isprintable() else " " for character in title))
        self.file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n'
            f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n<name>{name}</name>\n'
        )
        for status, rgb in STATUS_COLOURS.items():
            colour = f"<color>ff{rgb[5:7]}{rgb[3:5]}{rgb[1:3]}</color>"
            self.file.write(
                f'<Style id="{status}"><IconStyle>{colour}</IconStyle>'
                f"<LineStyle>{colour}<width>4</width></LineStyle></Style>\n"
            )

    def add(self, row: SolutionRow) -> None:
        if self._stretch and (row.status != self._stretch[0].status or len(self._stretch) == _LONGEST_KML_LINE):
            self._write_stretch()
        if row.mode:
            self._stretch.append(row)
        else:
            self._previous = []

    def end(self) -> None:
        if self._stretch:
            self._write_stretch()
        self.file.write("</Document></kml>\n")

    def _write_stretch(self) -> None:
        rows, points = self._stretch, self._previous + self._stretch
        levels_m = [row.hpl_m for row in rows if not math.isnan(row.hpl_m)]
        description = f"HPL {min(levels_m):.3f} to {max(levels_m):.3f} m" if levels_m else "No protection level"
        shape = "LineString" if len(points) > 1 else "Point"
        self.file.write(
            f"<Placemark><name>{rows[0].status}</name><description>{description}</description>"
            f"<TimeSpan><begin>{_utc(rows[0]):%Y-%m-%dT%H:%M:%SZ}</begin><end>{_utc(rows[-1]):%Y-%m-%dT%H:%M:%SZ}</end>"
            f"</TimeSpan><styleUrl>#{rows[0].status}</styleUrl><{shape}><coordinates>\n"
            + "".join(f"{row.lon_deg:.9f},{row.lat_deg:.9f}\n" for row in points)
            + f"</coordinates></{shape}></Placemark>\n"
        )
        self._stretch, self._previous = [], rows[-1:]


class NmeaWriter(SolutionWriter):
    """RMC, GGA and GST. RMC is valid only while the status is `available`.

    The project has no geoid, so GGA has the ellipsoidal height and a separation of zero; their sum is right.
    """

    def add(self, row: SolutionRow) -> None:
        utc = _utc(row)
        clock = f"{utc:%H%M%S}.{utc.microsecond // 10_000:02d}"
        if not row.mode:
            self._sentence(f"GNRMC,{clock},V,,,,,,,{utc:%d%m%y},,,N,V")
            self._sentence(f"GNGGA,{clock},,,,,0,00,,,M,,M,,")
            return
        quality, mode = _NMEA_QUALITY_AND_MODE[Mode(row.mode)]
        valid, safety = _NMEA_VALIDITY_AND_SAFETY.get(Status(row.status), ("V", "C"))
        place = f"{_degrees_minutes(row.lat_deg, 2, 'NS')},{_degrees_minutes(row.lon_deg, 3, 'EW')}"
        speed = _field(math.hypot(row.velocity_east_mps, row.velocity_north_mps) * _KNOTS_PER_MPS, 2)
        course = _field(round(math.degrees(math.atan2(row.velocity_east_mps, row.velocity_north_mps)), 1) % 360, 1)
        self._sentence(f"GNRMC,{clock},{valid},{place},{speed},{course},{utc:%d%m%y},,,{mode},{safety}")
        self._sentence(
            f"GNGGA,{clock},{place},{quality},{row.satellites_used:02d},,{row.height_m:.3f},M,0,M,"
            f"{_field(row.correction_age_s, 1)},"
        )
        sigmas = ",".join(_field(sigma_m, 3) for sigma_m in (row.sigma_north_m, row.sigma_east_m, row.sigma_up_m))
        self._sentence(f"GNGST,{clock},,,,,{sigmas}")

    def _sentence(self, body: str) -> None:
        self.file.write(f"${body}*{reduce(operator.xor, body.encode()):02X}\r\n")


def _utc(row: SolutionRow) -> datetime:
    """To NMEA's hundredth of a second."""
    centiseconds = (GpsTime(row.gps_week, row.gps_tow).unix_ns() + 5_000_000) // 10_000_000
    return datetime(1970, 1, 1, tzinfo=timezone.utc) + timedelta(milliseconds=10 * centiseconds)


def _degrees_minutes(angle_deg: float, digits: int, hemispheres: str) -> str:
    degrees, microminutes = divmod(round(abs(angle_deg) * 60e6), 60_000_000)
    return f"{degrees:0{digits}d}{microminutes / 1e6:09.6f},{hemispheres[angle_deg < 0]}"


def _field(value: float, decimals: int) -> str:
    return f"{value:.{decimals}f}" if math.isfinite(value) else ""


def _or_zero(value: float) -> float:
    return 0.0 if math.isnan(value) else value
