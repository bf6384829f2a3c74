import math

import numpy as np
import pymap3d
import pytest

from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef


@pytest.mark.parametrize("height_m", [-3000.0, 0.0, 30e3, 20_200e3])
@pytest.mark.parametrize("latitude_deg", [-90.0, -45.0, 0.0, 22.3, 89.999, 90.0])
def test_geodetic_coordinates_invert_pymap3d(latitude_deg, height_m):
    position_ecef_m = np.array(pymap3d.geodetic2ecef(latitude_deg, -114.2, height_m))
    latitude_rad, longitude_rad, found_m = geodetic_from_ecef(position_ecef_m)
    assert np.degrees([latitude_rad, longitude_rad]) == pytest.approx([latitude_deg, -114.2], abs=1e-11)
    assert found_m == pytest.approx(height_m, abs=1e-6)


def test_an_unknown_position_has_unknown_coordinates():
    assert all(map(math.isnan, geodetic_from_ecef(np.full(3, np.nan))))
