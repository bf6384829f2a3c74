"""Other names and units of the columns of every table. The small files here are made up."""

import math

import numpy as np
import pytest

from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.formats.tables.imu import read_imu
from gnss_integrity_nodes.formats.tables.ranges import read_ranges_table
from gnss_integrity_nodes.formats.tables.sky_mask import read_sky_mask
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

TIME = GpsTime(2158, 95593.25)
TIMES = {
    "gps_week,gps_tow": "2158,95593.25",
    "Week,TOW (ms)": "2158,95593250",
    "timestamp": "1621218775.25",
    "Timestamp [ns]": "1621218775250000000",
    "time (µs)": "1621218775250000",
    "unix_time_s": "1621218775.25",
    "utcTimeMillis": "1621218775250",
    "time": "2021-05-17T02:32:55.25Z",
    "datetime": "2021-05-16 23:02:55.250-03:30",
}
PLACE = "pseudorange_m,sat_x_m,sat_y_m,sat_z_m"
MOTION = "sat_vx_mps,sat_vy_mps,sat_vz_mps"


@pytest.fixture
def table(tmp_path):
    def write(*lines):
        (path := tmp_path / "table.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return path

    return write


def kinds(skipped):
    return {kind: count for (_, kind), count in skipped.counts.items()}


@pytest.mark.parametrize(("names", "cells"), TIMES.items())
def test_every_table_reads_every_kind_of_time(table, names, cells):
    truth = read_truth(table(f"{names},lat,lon,alt", f"{cells},22,114,5"), Skipped())
    (sample,) = read_imu(table(f"{names},ax,ay,az,gx,gy,gz", f"{cells},0,0,9.8,0,0,0"), Skipped())
    (epoch,) = read_ranges_table(table(f"{names},sv,{PLACE}", f"{cells},G01,2e7,2e7,1e7,1e7"), Skipped())
    assert [time - TIME for time in (truth.start, sample.time, epoch.time)] == pytest.approx([0, 0, 0], abs=2e-6)


def test_a_date_without_its_zone_is_not_guessed(table):
    with pytest.raises(InputError, match="has no time zone"):
        read_truth(table("time,lat,lon,alt", "2021-05-17 02:32:55,22,114,5"), Skipped())


@pytest.mark.parametrize(
    ("names", "cells"),
    [
        ("Latitude (°),Longitude (°),Height (ft)", "22,114,100"),
        ("lat_rad,lon_rad,h", f"{math.radians(22)},{math.radians(114)},30.48"),
        ("latitude,longitude,altitude_feet,geoid_separation", "22,114,200,-30.48"),
    ],
)
def test_a_truths_units_are_read_from_its_header(table, names, cells):
    truth = read_truth(table(f"week,tow,{names}", f"2158,1,{cells}"), Skipped())
    expected_m = ecef_from_geodetic(math.radians(22), math.radians(114), 30.48)
    assert truth.position_ecef_m(truth.start) == pytest.approx(expected_m, abs=1e-4)


@pytest.mark.parametrize(
    ("force", "rate", "rate_scale"),
    [
        ("accelerometer_{}", "gyroscope_{}", 1),
        ("Acceleration {} (m/s^2)", "Gyroscope {} (rad/s)", 1),  # half of Tokyo's header, whose axes are turned
        ("{}_accel [m/s²]", "Angular velocity {} (°/s)", math.degrees(1)),
        ("a_RS_S_{} [m s^-2]", "w_RS_S_{} [rad s^-1]", 1),
    ],
)
def test_an_imus_columns_may_be_spelt_out(table, force, rate, rate_scale):
    names = ",".join(form.format(axis) for form in (force, rate) for axis in "xyz")
    rates = ",".join(str(value * rate_scale) for value in (0.1, 0.2, 0.3))
    (sample,) = read_imu(table(f"week,tow,{names}", f"2158,1,1,2,9.8,{rates}"), Skipped())
    assert (*sample.specific_force_body_mps2, *sample.angular_rate_body_radps) == pytest.approx(
        (1, 2, 9.8, 0.1, 0.2, 0.3)
    )


def test_doppler_in_hertz_is_used_only_where_its_frequency_is_known(table, caplog):
    header = f"week,tow,sat,{PLACE},{MOTION},C/N0,Doppler (Hz)"
    rows = [f"2158,1,{satellite},2e7,2e7,1e7,1e7,1,2,3,41,1000" for satellite in ("G01", "C21")]
    (epoch,) = read_ranges_table(table(header, *rows), Skipped())
    np.testing.assert_allclose([epoch.doppler_hz, epoch.cn0_dbhz], [[1000, np.nan], [41, 41]])
    assert "doppler_hz of C21 is not used without a column frequency_hz" in caplog.text
    (epoch,) = read_ranges_table(table(f"{header},freq_mhz", f"{rows[1]},1561.098"), Skipped())
    assert epoch.doppler_hz / epoch.frequency_hz == pytest.approx([1000 / 1561.098e6])


def test_each_table_names_the_columns_that_it_does_not_use(table):
    skipped = Skipped()
    for _ in range(2):
        read_truth(table("week,tow,lat,lon,height,x,Heading", "2158,1,22,114,5,1,90"), skipped)
    list(read_imu(table("week,tow,ax,ay,az,gx,gy,gz,mag_x", "2158,1,0,0,9.8,0,0,0,5"), skipped))
    list(read_ranges_table(table(f"week,tow,sv,{PLACE},doppler", "2158,1,G01,2e7,2e7,1e7,1e7,5"), skipped))
    read_sky_mask(table("az,el,building", "0,10,A"), skipped)
    assert kinds(skipped) == {
        "unused columns (x, Heading)": 2,
        "unused column (mag_x)": 1,
        "unused column (doppler)": 1,  # for want of the satellites' velocities
        "unused column (building)": 1,
    }
