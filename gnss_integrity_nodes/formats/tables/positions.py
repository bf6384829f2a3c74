"""Tables of times and positions: with named columns, UrbanNav's text, or an RTKLIB solution."""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.io.text import Rehearsal, open_text
from gnss_integrity_nodes.formats.rinex.header import from_utc, parse_time
from gnss_integrity_nodes.formats.tables.columns import (
    COMMAS_OR_SPACES,
    DEGREES,
    DELIMITERS,
    HEAD_LINES,
    METRES,
    Row,
    TableLayout,
    checked_time,
    decimal_mark_of,
    find_layout,
    parse_number,
    read_table,
    spelt,
    split_cells,
)
from gnss_integrity_nodes.formats.tables.times import DATED, TIME_COLUMNS, row_time, time_columns
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

_NAMES = {
    **TIME_COLUMNS,
    "lat_deg": spelt("latitude", "lat", "field.latitude", units=DEGREES),
    "lon_deg": spelt("longitude", "lon", "long", "lng", "field.longitude", units=DEGREES),
    "height_m": spelt("ellipsoid height", "ellipsoidal height", "h-ell", "hae", "height", "h", units=METRES),
    "altitude_m": spelt("altitude", "alt", "field.altitude", units=METRES),
    "undulation_m": spelt("undulation", "field.undulation", "geoid separation", "geoid height", units=METRES),
    **{f"{a}_m": spelt(f"ecef_{a}", f"{a}_ecef", a, units=METRES) for a in "xyz"},
    "source": {},  # the simulator's label
}
_GEODETIC, _ECEF = ("lat_deg", "lon_deg", "height_m"), ("x_m", "y_m", "z_m")
_SEXAGESIMAL = ("lat_deg", "lat_min", "lat_sec", "lon_deg", "lon_min", "lon_sec", "height_m")
_POSITIONS = (set(_GEODETIC), {"lat_deg", "lon_deg", "altitude_m"}, set(_ECEF))  # the first that is there
_POS_HEADER = re.compile(r"\s*%\s*(GPST|UTC|JST)[\s,]+(\S+)", re.IGNORECASE)
_JST_AHEAD_OF_UTC_S = 9 * 3600


def read_table_points(path: Path, skipped: Skipped) -> Iterator[tuple[GpsTime, Floats | None]]:
    with open_text(path, Rehearsal()) as text:
        head = list(islice(text, 2 * HEAD_LINES))
    layout, time_of = rtklib_layout(path, head) or (_table_layout(path, head), row_time)
    return read_table(path, skipped, lambda _: layout, lambda row: (time_of(row), row_position_ecef_m(row)))


def _table_layout(path: Path, head: list[str]) -> TableLayout:
    layout = find_layout(head, _NAMES, *(time | position for time in DATED for position in _POSITIONS))
    # UrbanNav's header has one name over each angle's three cells, so its rows say more than its header.
    unnamed = _unnamed_layout(head)
    if unnamed and "lat_min" in unnamed.columns and (layout is None or layout.columns.get("lat_deg") == 3):
        return unnamed
    if layout:
        position = next(names for names in _POSITIONS if names <= layout.columns.keys())
        geoid = ["undulation_m"] if "altitude_m" in position else []
        return layout.only({*time_columns(layout), *position, *geoid, "source"})
    if partial := find_layout(head, _NAMES, *({name} for name in _NAMES if name != "source")):
        lacking = "GPS week and time of week" if not any(t <= partial.columns.keys() for t in DATED) else "position"
        raise InputError(
            f"{path}, line {partial.first_row}: the header has no columns for the {lacking}; "
            "name them gps_week, gps_tow, lat_deg, lon_deg and height_m"
        )
    if unnamed:
        return unnamed
    raise InputError(
        f"{path}: this is not a reference trajectory (UrbanNav's text, an RTKLIB .pos with its header, "
        "or a table of gps_week, gps_tow, lat_deg, lon_deg and height_m)"
    )


def _unnamed_layout(head: list[str]) -> TableLayout | None:
    """From what most of the first rows look like, since any one of them may be damaged."""
    rows = [index for index, line in enumerate(head) if line.lstrip(' \t"')[:1].isdigit()]
    shapes = Counter(shape for index in rows[:10] if (shape := _row_shape(head[index])))
    if not shapes:
        return None
    names, width, delimiter = shapes.most_common(1)[0][0]
    titles = (split_cells(line, delimiter) for line in head[: rows[0]] if not line.startswith("#"))
    if "lat_min" not in names and any(sum(map(bool, cells)) == width for cells in titles):
        return None  # a header that is not understood may order the columns in any way
    return TableLayout(_in_order(names), width, delimiter, rows[0])


def _row_shape(line: str) -> tuple[tuple[str, ...], int, str] | None:
    """Column names, cell count and delimiter, if the row is UrbanNav's or has week, time of week and position."""
    for delimiter in (delimiter for delimiter in DELIMITERS if delimiter in line):
        cells, decimal_mark = split_cells(line.strip().rstrip(delimiter), delimiter), decimal_mark_of([line], delimiter)
        try:
            numbers = [parse_number(cell, decimal_mark) for cell in cells[:10]]
        except ValueError:
            continue
        if len(numbers) == 10 and numbers[0] > 3e8 and all(numbers[i].is_integer() for i in (1, 3, 4, 6, 7)):
            return ("stamp_s", "gps_week", "gps_tow", *_SEXAGESIMAL), len(cells), delimiter
        if len(numbers) >= 5 and numbers[0].is_integer() and 500 < numbers[0] < 10_000:
            position = _ECEF if math.hypot(*numbers[2:5]) > 1e6 else _GEODETIC
            return ("gps_week", "gps_tow", *position), len(cells), delimiter
    return None


def rtklib_layout(path: Path, head: list[str]) -> tuple[TableLayout, Callable[[Row], GpsTime]] | None:
    for index, line in enumerate(head):
        if re.search(r"%.*height=\S*/geodetic", line):
            raise InputError(f"{path}, line {index + 1}: the heights are above the geoid; write ellipsoidal ones")
        if header := _POS_HEADER.match(line):
            break
    else:
        return None
    scale, first_name = header[1].upper(), header[2].lower()
    forms = {"latitude(deg)": _GEODETIC, "latitude(d'": _SEXAGESIMAL, "x-ecef": _ECEF}
    names = next((names for start, names in forms.items() if first_name.startswith(start)), None)
    if names is None:
        raise InputError(f"{path}, line {index + 1}: {header[2]!r} is not a position; write latitudes or ECEF")

    def time_of(row: Row) -> GpsTime:
        if "/" in row.text("day"):
            time = parse_time(re.sub("[/:]", " ", f"{row.text('day')} {row.text('clock')}"))
        else:
            time = checked_time(row.number("day"), row.number("clock"))
        if scale == "JST":
            time += -_JST_AHEAD_OF_UTC_S
        return time if scale == "GPST" else from_utc(time)

    widths = sorted(len(split_cells(row, COMMAS_OR_SPACES)) for row in head[index + 1 :] if row.strip()[:1].isdigit())
    columns = _in_order(("day", "clock", *names))
    width = max(widths[len(widths) // 2] if widths else 0, len(columns))
    return TableLayout(columns, width, COMMAS_OR_SPACES, index + 1), time_of


def _in_order(names: Sequence[str]) -> Mapping[str, int]:
    return {name: index for index, name in enumerate(names)}


def row_position_ecef_m(row: Row) -> Floats | None:
    """None where the cells are empty, as a solution's are without a fix."""
    geodetic = "lat_deg" in row and "lon_deg" in row and ("height_m" in row or "altitude_m" in row)
    if not row.text("lat_deg" if geodetic else "x_m"):
        return None
    if geodetic:
        latitude_deg, longitude_deg = _angle_deg(row, "lat"), _angle_deg(row, "lon")
        if abs(latitude_deg) > 90 or abs(longitude_deg) > 360 or latitude_deg == longitude_deg == 0:
            raise ValueError(f"latitude {latitude_deg:g} and longitude {longitude_deg:g} are not a position")
        if "height_m" in row:
            height_m = row.number("height_m")
        else:
            height_m = row.number("altitude_m") + (row.number("undulation_m") if "undulation_m" in row else 0.0)
        position_m = ecef_from_geodetic(math.radians(latitude_deg), math.radians(longitude_deg), height_m)
    else:
        position_m = np.array([row.number(name) for name in _ECEF])
    if not 6.3e6 < math.hypot(*position_m) < 6.5e6:
        raise ValueError("the position is not near the Earth's surface")
    return position_m


def _angle_deg(row: Row, name: str) -> float:
    degrees = row.number(f"{name}_deg")
    if f"{name}_min" not in row:
        return degrees
    minutes, seconds = row.number(f"{name}_min"), row.number(f"{name}_sec")
    if not (0 <= minutes < 60 and 0 <= seconds <= 60):
        raise ValueError(f"{minutes:g} and {seconds:g} are not minutes and seconds of arc")
    return math.copysign(abs(degrees) + minutes / 60 + seconds / 3600, degrees)  # "-0" keeps its sign
