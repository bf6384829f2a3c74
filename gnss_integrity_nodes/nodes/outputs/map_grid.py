"""A map frame that is a projection's grid, as UTM and MGRS maps are. It needs no ROS."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef, rotation_enu_ecef_at
from gnss_integrity_nodes.nodes.runtime.settings import StackSettings
from gnss_integrity_nodes.problems import InputError

_BANDS, _COLUMNS, _ROWS = "CDEFGHJKLMNPQRSTUVWX", "ABCDEFGHJKLMNPQRSTUVWXYZ", "ABCDEFGHJKLMNPQRSTUV"
_SQUARE_M = 1e5
_ROW_CYCLE_M = len(_ROWS) * _SQUARE_M


@dataclass(frozen=True)
class MapGrid:
    projection: str  # from WGS 84, as a PROJ string
    origin_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    geoid_file: str = ""


class GridFrame:
    def __init__(self, name: str, grid: MapGrid) -> None:
        self.name, self.grid = name, grid
        self._projection, self._geoid = _transformer(grid.projection), None
        if grid.geoid_file:
            try:
                self._geoid = _transformer(f'+proj=vgridshift +grids="{grid.geoid_file}" +multiplier=-1')
            except InputError:
                raise InputError(
                    f"the map's heights are above the geoid, and PROJ cannot find or read its grid {grid.geoid_file}; "
                    f"get it with `pyproj sync --file {StackSettings.geoid_file}`, or set geoid_file to a .tif or .gtx"
                ) from None

    def position_m(self, position_ecef_m: Floats) -> Floats:
        """Infinite beyond the projection or the geoid's grid."""
        latitude_rad, longitude_rad, height_m = geodetic_from_ecef(position_ecef_m)
        place = math.degrees(longitude_rad), math.degrees(latitude_rad), height_m
        easting_m, northing_m, _ = self._projection.transform(*place)
        height_m = self._geoid.transform(*place)[2] if self._geoid else height_m
        return np.asarray(np.subtract([easting_m, northing_m, height_m], self.grid.origin_m))

    def rotation_map_enu(self, position_ecef_m: Floats) -> Floats:
        """By the grid's convergence, which is up to 3 degrees in a UTM zone."""
        x, y = self._metre_east(position_ecef_m) / self.scale(position_ecef_m)
        return np.array([[x, -y, 0.0], [y, x, 0.0], [0.0, 0.0, 1.0]])

    def scale(self, position_ecef_m: Floats) -> float:
        """The map's metres to one on the ground."""
        return math.hypot(*self._metre_east(position_ecef_m))

    def _metre_east(self, position_ecef_m: Floats) -> Floats:
        east_m = position_ecef_m + rotation_enu_ecef_at(position_ecef_m)[0]
        return (self.position_m(east_m) - self.position_m(position_ecef_m))[:2]


def grid_of(settings: StackSettings) -> MapGrid | None:
    """None for a map that is east, north and up."""
    geoid_file = str(Path(settings.geoid_file).expanduser())
    if settings.map_projector_info:
        return _autoware_grid(Path(settings.map_projector_info).expanduser(), geoid_file)
    geoid_file = geoid_file if settings.map_heights == "geoid" else ""
    if settings.map_projection == "mgrs":
        return _mgrs(settings.map_zone, geoid_file)
    if settings.map_projection == "enu":
        return None
    origin = settings.origin_geodetic()
    place = None if origin is None else (math.degrees(origin[0]), math.degrees(origin[1]), origin[2])
    if zone := re.fullmatch(r"(\d\d?) *(north|south)", settings.map_zone.lower()):
        return _from(place, _utm(int(zone[1]), zone[2] == "south"), geoid_file)
    if settings.map_zone or place is None:
        # 54S is a band north of the equator to some, and the southern hemisphere to others.
        raise InputError(f"map_zone is {settings.map_zone!r}; a UTM map needs one such as '54 north', or a map_origin")
    return _from(place, _utm_at(*place[:2]), geoid_file)


def _autoware_grid(path: Path, geoid_file: str) -> MapGrid:
    """As Autoware's map_projection_loader reads it, which takes the origin's altitude for zero."""
    try:
        info = yaml.load(path.read_bytes(), yaml.BaseLoader) or {}
        kind = info["projector_type"]
        if kind not in ("MGRS", "LocalCartesianUTM", "LocalCartesian", "TransverseMercator"):
            raise InputError(f"projector_type {kind} does not place the map on the Earth")
        if info["vertical_datum"] not in ("WGS84", "EGM2008"):
            raise InputError(f"vertical_datum is {info['vertical_datum']}; it must be WGS84 or EGM2008")
        geoid_file = geoid_file if info["vertical_datum"] == "EGM2008" else ""
        if kind == "MGRS":
            return _mgrs(str(info["mgrs_grid"]), geoid_file)
        latitude_deg, longitude_deg = (float(info["map_origin"][name]) for name in ("latitude", "longitude"))
        if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180):
            raise InputError(f"map_origin is {latitude_deg}, {longitude_deg}, which is no latitude and longitude")
        at = f"+ellps=WGS84 +lat_0={latitude_deg} +lon_0={longitude_deg}"
        if kind == "LocalCartesian":
            projection = f"+proj=pipeline +step +proj=cart +ellps=WGS84 +step +proj=topocentric {at}"
        elif kind == "TransverseMercator":
            projection = f"+proj=tmerc {at} +k={float(info.get('scale_factor', 0.9996))}"
        else:
            projection = _utm_at(latitude_deg, longitude_deg)
        return _from((latitude_deg, longitude_deg, 0.0), projection, geoid_file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except KeyError as error:
        raise InputError(f"{path}: {error.args[0]} is missing") from None
    except (yaml.YAMLError, TypeError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is no map_projector_info.yaml: {' '.join(str(error).split())}") from None


def _from(place: tuple[float, float, float] | None, projection: str, geoid_file: str) -> MapGrid:
    """With its origin at that latitude, longitude and height, or else the projection's own."""
    if place is None:
        return MapGrid(projection, geoid_file=geoid_file)
    easting_m, northing_m, _ = _transformer(projection).transform(place[1], place[0], 0.0)
    return MapGrid(projection, (easting_m, northing_m, place[2]), geoid_file)


def _utm(zone: int, is_south: bool) -> str:
    if not 1 <= zone <= 60:
        raise InputError(f"there is no UTM zone {zone}")
    return f"+proj=utm +zone={zone} +ellps=WGS84" + " +south" * is_south


def _utm_at(latitude_deg: float, longitude_deg: float) -> str:
    if not -80 <= latitude_deg < 84:
        raise InputError(f"UTM does not reach a latitude of {latitude_deg:g}")
    zone = int((longitude_deg + 180) // 6) % 60 + 1
    if 56 <= latitude_deg < 64 and 3 <= longitude_deg < 6:  # Norway's coast
        zone = 32
    elif latitude_deg >= 72 and 0 <= longitude_deg < 42:  # Svalbard
        zone = 31 + 2 * int((longitude_deg + 3) // 12)
    return _utm(zone, latitude_deg < 0)


def _mgrs(square: str, geoid_file: str) -> MapGrid:
    """The origin is the south-west corner of a 100 km square. Beyond its edges the coordinates run on."""
    wrong = InputError(f"{square!r} is no MGRS square, such as 54SUE")
    if not (found := re.fullmatch(f"(\\d\\d?)([{_BANDS}])([{_COLUMNS}])([{_ROWS}])", square.upper().replace(" ", ""))):
        raise wrong
    zone, south_deg = int(found[1]), 8 * _BANDS.index(found[2]) - 80
    projection, column = _utm(zone, south_deg < 0), _COLUMNS.index(found[3]) - 8 * ((zone - 1) % 3)
    edges_deg = south_deg, south_deg + (12 if found[2] == "X" else 8) - 1e-9
    south_m, north_m = (_transformer(projection).transform(6 * zone - 183, edge)[1] for edge in edges_deg)
    # The rows' letters repeat every 2000 km, and the band tells which round it is.
    northing_m = (_ROWS.index(found[4]) - 5 * (zone % 2 == 0)) * _SQUARE_M
    northing_m += _ROW_CYCLE_M * round(((south_m + north_m) / 2 - northing_m) / _ROW_CYCLE_M)
    if not (0 <= column < 8 and south_m - 1.2 * _SQUARE_M < northing_m < north_m + 0.2 * _SQUARE_M):
        raise wrong
    return MapGrid(projection, ((column + 1) * _SQUARE_M, northing_m, 0.0), geoid_file)


def _transformer(text: str) -> Any:
    from pyproj import Transformer, exceptions  # it loads slowly, and most maps do without

    try:
        return Transformer.from_pipeline(text)
    except exceptions.ProjError as error:
        raise InputError(f"the map's projection is not one that PROJ takes: {error}") from None
