import math

import numpy as np
import pyrtklib as rtk
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_integrity_nodes.gnss.atmosphere import klobuchar_delay_m, saastamoinen_delay_m
from gnss_integrity_nodes.gnss.ephemeris import Klobuchar
from gnss_integrity_nodes.gnss.time import GpsTime

TERMS = Klobuchar("G", (2e-8, 1.5e-8, -1.2e-7, -6e-8), (1.2e5, 6.5e4, -2.6e5, 1.3e5))


def c_array(*values):
    array = rtk.Arr1Ddouble(len(values))
    for index, value in enumerate(values):
        array[index] = value
    return array


@given(
    st.floats(-1.5, 1.5), st.floats(-3.1, 3.1), st.floats(0, 5000), st.floats(0, 6.28), st.floats(0.06, 1.57),
    st.floats(0, 604_000), st.sampled_from([TERMS, None]),
)  # fmt: skip
def test_delays_match_rtklib(latitude, longitude, height_m, azimuth, elevation, tow_s, terms):
    time, place, direction = (
        rtk.gpst2time(2200, tow_s),
        c_array(latitude, longitude, height_m),
        c_array(azimuth, elevation),
    )
    their_terms = c_array(*terms.alpha, *terms.beta) if terms else c_array(*[0.0] * 8)
    ours_m = klobuchar_delay_m(
        terms, GpsTime(2200, tow_s), latitude, longitude, np.array([azimuth]), np.array([elevation])
    )
    assert ours_m[0] == pytest.approx(rtk.ionmodel(time, their_terms, place, direction), abs=0.001)
    ours_m = saastamoinen_delay_m(latitude, height_m, np.array([elevation]))
    assert ours_m[0] == pytest.approx(rtk.tropmodel(time, place, direction, 0.7), abs=0.01)


def test_beidou_terms_give_the_specifications_zenith_delay_at_the_afternoon_peak():
    terms = Klobuchar("C", (1e-8, 6e-8, 0, 0), (1e5, 0, 0, 0))
    delay_m = klobuchar_delay_m(terms, GpsTime(2200, 50_414.0), -math.pi / 6, 0.0, np.zeros(1), np.array([math.pi / 2]))
    assert delay_m[0] == pytest.approx(299_792_458 * (5e-9 + 1e-8 + 6e-8 / 6) * (1561.098 / 1575.42) ** 2)


@pytest.mark.parametrize("height_m", [-6e6, 0.0, 1e7])
def test_delays_stay_bounded_below_the_horizon_and_at_any_height(height_m):
    elevation = np.array([-1.5, -0.11 * math.pi, 0.0, 0.01])
    assert np.all(saastamoinen_delay_m(0.4, height_m, elevation) < 50)
    assert np.all(klobuchar_delay_m(TERMS, GpsTime(2200, 0.0), 0.4, 2.0, np.zeros(4), elevation) < 50)
