from contextlib import suppress

import numpy as np
import pymap3d
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

TIME = GpsTime.from_calendar(2022, 3, 2, 10)  # week 2199, 295200 s
POSITION_M = np.array(pymap3d.geodetic2ecef(-0.5125, 36.25, 1800.5))
X, Y, Z = POSITION_M
URBANNAV_ROW = "1646215182.00 2199.00000 295200.00   -0 30 45.00000  36 15 00.00000  1800.500  0.1 0.2 2\r\n"
FORMS = [
    "gps_week,gps_tow,lat_deg,lon_deg,height_m\n2199,295200,-0.5125,36.25,1800.5",
    'Drive\n"Latitude (deg)";Longitude;Alt (m);Undulation;Week;TOW\n;;;;;\n-0,5125;36,25;1.810,5;-10;2199;295200',
    'week,tow,lat,lon,height\n2199,295200,"-0,5125","36,25","1800,5"',
    f"Unix time\tECEF X (m)\tECEF Y (m)\tECEF Z (m)\n1646215182\t{X}\t{Y}\t{Z}",
    "2199,295200,-0.5125,36.25,1800.5",
    URBANNAV_ROW,
    "UTCTime Week GPSTime Latitude Longitude H-Ell A B Q\r\n(sec) (weeks) (sec) (+/-D M S)\r\n" + URBANNAV_ROW,
    "% program : x\n%  GPST  latitude(deg) longitude(deg) height(m) Q\n2022/03/02 10:00:00.000 -0.5125 36.25 1800.5 1",
    "%  UTC  ,latitude(deg),longitude(deg),height(m),Q\n2022/03/02 09:59:42.000, -0.5125, 36.25, 1800.5, 1",
    "%  JST  latitude(d'\") longitude(d'\") height(m) Q\n2022/03/02 18:59:42.000 -0 30 45.0 36 15 0.0 1800.5 1",
    f"%  GPST  x-ecef(m) y-ecef(m) z-ecef(m) Q\n2199 295200.000 {X} {Y} {Z} 1",
    f"%  UTC  x-ecef(m) y-ecef(m) z-ecef(m) Q\n2199 295182.000 {X} {Y} {Z} 1",
]


def truth_from(folder, text, skipped=None):
    (folder / "truth").write_bytes(text.encode())
    return read_truth(folder / "truth", skipped or Skipped())


@pytest.mark.parametrize("text", FORMS)
def test_each_form_gives_the_same_point(tmp_path, text):
    skipped = Skipped()
    truth = truth_from(tmp_path, text, skipped)
    assert truth.start == truth.end == TIME
    assert truth.position_ecef_m(TIME) == pytest.approx(POSITION_M, abs=1e-3)
    assert not skipped.counts


@pytest.mark.parametrize(
    ("name", "above_m"),
    [
        ("hk-medium/UrbanNav_TST_GT_raw.txt", 0),
        ("hk-harsh/UrbanNav_mongkok_GT_part_raw.txt", 0),
        ("tokyo-marunouchi/reference.csv", 0),
        ("hk-2019/ground_truth.csv", 0),
        ("hk-2019/reference.csv", 2.2),  # these two have heights above the geoid, and do not say so
        ("hk-2019/groundTruth_TST.csv", 2.2),
    ],
)
def test_original_references_match_their_converted_twins(data, name, above_m):
    path, skipped = data / "drives" / name, Skipped()
    truth = read_truth(path, skipped)
    for week, tow_s, *geodetic in np.loadtxt(path.with_name("truth.csv"), delimiter=",", skiprows=1)[::7]:
        expected_m = pymap3d.geodetic2ecef(geodetic[0], geodetic[1], geodetic[2] + above_m)
        assert truth.position_ecef_m(GpsTime(int(week), tow_s)) == pytest.approx(expected_m, abs=0.005)
    assert all(kind.startswith("unused column") for _, kind in skipped.counts)


@pytest.mark.parametrize(
    ("name", "rows", "start"),
    [
        ("boulder-imu/gnss_1934_sf.pos", 2197, GpsTime.from_calendar(2025, 7, 8, 19, 34, 18.499)),
        ("dtu-strapdown/run4_groundtruth.txt", 23_491, GpsTime(2415, 373_423.1)),
    ],
)
def test_other_programs_trajectories(data, name, rows, start):
    truth = read_truth(data / "drives" / name, Skipped())
    assert (len(truth), truth.start - start) == (rows, pytest.approx(0, abs=1e-5))


def test_a_damaged_first_row_does_not_decide_the_columns(tmp_path):
    skipped = Skipped()
    truth = truth_from(tmp_path, "2199,1,inf,36,18,0\n2199,2,-0.5,36,1800\n2199,3,-0.5,36,1800", skipped)
    assert (len(truth), skipped.counts.total()) == (2, 1)


def test_positions_are_interpolated_but_not_across_gaps_or_past_the_ends(tmp_path):
    rows = [f"2199,{295_200 + second},{X + 10 * second},{Y},{Z}\n" for second in (1, 0, 2, 6, 7)]
    skipped = Skipped()
    truth = truth_from(tmp_path, "week,tow,x,y,z\n" + "".join(rows) + "2199,295204,,,\n2199,295205,1,2,3", skipped)
    positions_m = [truth.position_ecef_m(TIME + second) for second in (-0.5, -0.003, 0.44, 2.003, 2.5, 4, 6.5, 7.5)]
    assert [p if p is None else round(p[0] - X, 3) for p in positions_m] == [None, 0, 4.4, 20, None, None, 65, None]
    assert skipped.counts.total() == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Woche,Sekunde,Laenge,Breite,Hoehe\n2199,1,8.5,47.4,500", "not a reference trajectory"),
        ("hello", "not a reference trajectory"),
        ("time,lat,lon,height\n1,2,3,4", "line 2: the time has no week"),
        ("week,tow,lat,lon\n2199,1,2,3", "line 1: .* no columns for the position"),
        ("week,tow,lat,lon,height\n", "no rows"),
        ("week,tow,lat,lon,height\n2199,1,114.2,22.3,5", "line 2: latitude 114.2"),
        ("week,tow,lat,lon,height\n2199,1,22,3,114,2,5,5", "line 2: the row has 8 cells, not 5"),
        ("% (lat/lon/height=WGS84/geodetic,Q=1:fix)\n" + FORMS[7], "line 1: the heights are above the geoid"),
        ("%  GPST e-baseline(m) n-baseline(m) u-baseline(m)\n2199 1 1 1 1", "line 1: 'e-baseline"),
    ],
)
def test_bad_truth_is_named(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        truth_from(tmp_path, text)


@pytest.mark.parametrize("text", FORMS[::2])
@given(
    st.integers(0, 150), st.integers(0, 6), st.text(max_size=4) | st.sampled_from(["nan", "inf", "1e300", "\n", '"'])
)
def test_garbage_gives_an_input_error_or_a_place_on_earth(tmp_path_factory, text, at, length, replacement):
    with suppress(InputError):
        truth = truth_from(tmp_path_factory.mktemp("garbage"), text[:at] + replacement + text[at + length :])
        assert 6.3e6 < np.linalg.norm(truth.position_ecef_m(truth.start)) < 6.5e6
