"""A sky mask: a table of the skyline's elevation by azimuth, clockwise from north."""

from pathlib import Path

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.tables.columns import DEGREES, Row, TableLayout, find_layout, read_table, spelt
from gnss_integrity_nodes.problems import InputError, Skipped

_NAMES = {
    "azimuth_deg": spelt("azimuth", "az", units=DEGREES),
    "elevation_deg": spelt("elevation", "el", "elev", "mask", units=DEGREES),
}


def read_sky_mask(path: Path, skipped: Skipped) -> Floats:
    """The elevation in degrees at each whole degree of azimuth."""

    def layout_of(lines: list[str]) -> TableLayout:
        if layout := find_layout(lines, _NAMES, set(_NAMES)):
            return layout
        raise InputError(f"{path}: a sky mask needs the columns {' and '.join(_NAMES)}")

    azimuth_deg, elevation_deg = np.array(list(read_table(path, skipped, layout_of, _point))).T
    return np.asarray(np.interp(np.arange(360), azimuth_deg, elevation_deg, period=360))


def _point(row: Row) -> tuple[float, float]:
    azimuth_deg, elevation_deg = row.number("azimuth_deg"), row.number("elevation_deg")
    if not (-360 <= azimuth_deg <= 360 and 0 <= elevation_deg <= 90):
        raise ValueError(f"azimuth {azimuth_deg:g} and elevation {elevation_deg:g} are not degrees in the sky")
    return azimuth_deg, elevation_deg
