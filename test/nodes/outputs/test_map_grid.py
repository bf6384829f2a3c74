"""Against published coordinates, and against pyproj's own database of UTM zones."""

import math
import struct

import numpy as np
import pytest
from pyproj import Proj

from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, rotation_enu_ecef_at
from gnss_integrity_nodes.nodes.outputs.map_frame import MapFrame
from gnss_integrity_nodes.nodes.outputs.map_grid import GridFrame, grid_of
from gnss_integrity_nodes.nodes.runtime.settings import StackSettings
from gnss_integrity_nodes.problems import InputError

TOKYO = 35.62426, 139.74252, 10.0
ORIGIN = "vertical_datum: WGS84\nmap_origin: {latitude: 35.62426, longitude: 139.74252, altitude: 99}\n"


def ecef(latitude_deg, longitude_deg, height_m=0.0):
    return ecef_from_geodetic(math.radians(latitude_deg), math.radians(longitude_deg), height_m)


@pytest.fixture
def frame(tmp_path):
    def make(text=None, **settings):
        if text is not None:
            (tmp_path / "map_projector_info.yaml").write_text(text)
            settings["map_projector_info"] = str(tmp_path / "map_projector_info.yaml")
        return GridFrame("map", grid_of(StackSettings(**settings)))

    return make


def test_an_mgrs_map_agrees_with_autowares_example(frame):
    autoware = frame("projector_type: MGRS\nvertical_datum: WGS84\nmgrs_grid: 54SUE\n")
    assert autoware.position_m(ecef(*TOKYO)) == pytest.approx([86128, 43002, 10], abs=1)
    assert frame(map_projection="mgrs", map_zone="54s ue").grid == autoware.grid


@pytest.mark.parametrize(
    ("square", "epsg", "place"),
    [
        ("38SMB", 32638, (33.3, 44.4)),  # Baghdad
        ("18SUJ", 32618, (38.89, -77.04)),  # Washington
        ("4QFJ", 32604, (21.31, -157.86)),  # Honolulu
        ("56HLH", 32756, (-33.86, 151.21)),  # Sydney
        ("31UDQ", 32631, (48.86, 2.29)),  # Paris
        ("32VKN", 32632, (60.39, 5.32)),  # Bergen, where zone 32 is widened
    ],
)
def test_squares_and_zones_round_the_world(frame, square, epsg, place):
    projection, position_m = Proj(f"EPSG:{epsg}"), ecef(*place)
    mgrs = frame(map_projection="mgrs", map_zone=square)
    assert mgrs.position_m(position_m)[:2] == pytest.approx(np.mod(projection(*place[::-1]), 1e5), abs=1e-3)
    local = frame(map_projection="utm", map_origin=(*map(str, place), "0"))
    whole = frame(map_projection="utm", map_zone=f"{epsg % 100} {'north' if place[0] > 0 else 'south'}")
    assert local.grid.projection == whole.grid.projection == mgrs.grid.projection
    assert local.position_m(position_m) == pytest.approx([0, 0, 0], abs=1e-3)
    assert whole.position_m(position_m)[:2] == pytest.approx(projection(*place[::-1]), abs=1e-3)
    factors, north = projection.get_factors(*place[::-1]), mgrs.rotation_map_enu(position_m)[:, 1]
    assert math.degrees(math.atan2(-north[0], north[1])) == pytest.approx(factors.meridian_convergence, abs=1e-4)
    assert mgrs.scale(position_m) == pytest.approx(factors.meridional_scale, abs=1e-6)


def test_autowares_maps_with_an_origin(frame):
    origin_m = ecef(*TOKYO[:2])
    place_m = origin_m + np.array([0.0, 1000.0, 10.0]) @ rotation_enu_ecef_at(origin_m)
    local, mercator, utm = (
        frame(f"projector_type: {kind}\n{ORIGIN}").position_m(place_m)
        for kind in ("LocalCartesian", "TransverseMercator", "LocalCartesianUTM")
    )
    assert local == pytest.approx([*MapFrame("map", origin_m).position_m(place_m)[:2], 10.079], abs=1e-3)
    assert mercator == pytest.approx([0, 999.6, 10.079], abs=0.005)
    assert utm[0] == pytest.approx(
        1000 * math.sin(math.radians(141 - TOKYO[1]) * math.sin(math.radians(TOKYO[0]))), abs=0.01
    )


def test_heights_above_a_geoid(frame, tmp_path):
    path = tmp_path / "a geoid.gtx"  # made up: 36 m at 35 degrees, and a metre more for each degree north
    path.write_bytes(struct.pack(">4d2i4f", 35, 139, 1, 1, 2, 2, 36, 36, 37, 37))
    above = frame("projector_type: MGRS\nvertical_datum: EGM2008\nmgrs_grid: 54SUE", geoid_file=str(path))
    assert above.position_m(ecef(*TOKYO))[2] == pytest.approx(10 - 36.62426, abs=1e-4)
    assert not np.isfinite(above.position_m(ecef(37, 139.5))).all()


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        (
            {"map_projection": "mgrs", "map_zone": "54SUE", "map_heights": "geoid", "geoid_file": "no.tif"},
            "grid no.tif",
        ),
        ({"map_projection": "mgrs", "map_zone": "54SAE"}, "no MGRS square"),
        ({"map_projection": "mgrs", "map_zone": "54SUR"}, "no MGRS square"),
        ({"map_projection": "utm", "map_zone": "54S"}, "such as '54 north'"),
        ({"map_projection": "utm"}, "or a map_origin"),
        ({"map_heights": "geoid"}, "set map_projection"),
        ({"map_projector_info": "no such.yaml"}, "no such.yaml: No such file"),
        ({"text": "projector_type: Local"}, "does not place the map"),
        ({"text": "projector_type: MGRS\nvertical_datum: WGS84"}, "mgrs_grid is missing"),
        ({"text": "- ["}, "no map_projector_info.yaml"),
        ({"text": "", "map_origin": ("1", "2", "3")}, "leave its origin"),
    ],
)
def test_a_map_that_cannot_be_used_says_why(frame, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        frame(**settings)
