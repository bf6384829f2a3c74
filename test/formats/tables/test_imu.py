import math

import numpy as np
import pytest

from gnss_integrity_nodes.formats.tables.fixes import read_fixes
from gnss_integrity_nodes.formats.tables.imu import interleave, read_imu
from gnss_integrity_nodes.gnss.aiding import WheelSpeed
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ImuSample, ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

HEADER = "gps_week,gps_tow,accel_x_mps2,accel_y_mps2,accel_z_mps2,gyro_x_radps,gyro_y_radps,gyro_z_radps\n"
TIME = GpsTime(2158, 95593.25)  # Unix time 1621218775.25
ROSTOPIC = (
    "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.orientation.x,"
    "field.angular_velocity.x,field.angular_velocity.y,field.angular_velocity.z,field.angular_velocity_covariance0,"
    "field.linear_acceleration.x,field.linear_acceleration.y,field.linear_acceleration.z\n"
    "1621218775290000000,7,1621218775250000000,/imu,0.5,0.1,0.2,0.3,0.0,1.0,2.0,9.8\n"
)
TOKYO = (
    "GPS TOW (s), GPS Week, Acceleration X (m/s^2), Acceleration Y (m/s^2), Acceleration Z (m/s^2), "
    "Angular rate X (rad/s), Angular rate Y (rad/s), Angular rate Z (rad/s), Wheel velocity (m/s)\n"
    "95593.25, 2158, 1.0, -2.0, -9.8, 0.1, -0.2, -0.3, 4.5\n"
)
TABLES = {
    "ours": HEADER + "2158,95593.25,1.0,2.0,9.8,0.1,0.2,0.3\n",
    "a spreadsheet's": "\ufeffRun 3\r\n"
    + HEADER.replace(",", ";")
    + "2158;95593,25;1,0;2,0;9,8;0,1;0,2;0,3\r\n;;;\r\n",
    "rostopic": ROSTOPIC,
    "UrbanNav Tokyo": TOKYO,
    "no week": "Time  Gyro_X  Gyro_Y  Gyro_Z  Accel_X  Accel_Y  Accel_Z\n95593.25  0.1  0.2  0.3  1.0  2.0  9.8\n",
    "stated units": "timestamp,ax (g),ay (g),az (g),gx (deg/s),gy (deg/s),gz (deg/s)\n"
    "1621218775250,0.1019716,0.2039432,0.9993219,5.729578,11.459156,17.188734\n",
    "no header, with exponents": "1.62121879325E+09;1.019716E-01;0.2039432;0.9993219;0.1;0.2;0.3;0;0;0;0\n",
    "no header, with thousands": "1.621.218.793,25;0,1019716;0,2039432;0,9993219;0,1;0,2;0,3;0;0;0;0\n",
    "three decimals, which could be thousands": "timestamp;ax;ay;az;gx;gy;gz\n"
    "1621218775250;1,000;2,000;9,800;0,100;0,200;0,300\n",
    "no header": "1621218793.25,0.1019716,0.2039432,0.9993219,0.1,0.2,0.3,0,0,0,0\n",
}


def written(tmp_path, text):
    path = tmp_path / "input.txt"
    path.write_text(text, encoding="utf-8")
    return path


@pytest.mark.parametrize("kind", TABLES)
def test_every_kind_of_table_gives_the_same_sample(tmp_path, kind):
    sample, *others = read_imu(written(tmp_path, TABLES[kind]), Skipped(), near=TIME + 500.0)
    assert abs(sample.time - TIME) < 1e-6
    assert sample.specific_force_body_mps2 == pytest.approx((1.0, 2.0, 9.8), abs=1e-5)
    assert sample.angular_rate_body_radps == pytest.approx((0.1, 0.2, 0.3), abs=1e-6)
    assert others == ([WheelSpeed(TIME, 4.5)] if kind == "UrbanNav Tokyo" else [])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n1,2\n", "not a table of IMU samples"),
        (HEADER, "no rows"),
        (HEADER.replace(",gyro_y_radps", ""), "line 1: the header has no column gyro_y_radps"),
        (HEADER.replace("gps_tow", "clock"), "line 1: the header has no time"),
        (TABLES["no week"], "line 2: the time has no week"),
    ],
)
def test_a_wrong_file_is_refused_before_any_sample_is_asked_for(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read_imu(written(tmp_path, text), Skipped())


def test_damaged_rows_cost_only_themselves(tmp_path):
    tows = ["1", "2", "500000", "3", "3", "x", "0.5", "4"]
    skipped, path = Skipped(), written(tmp_path, HEADER + "".join(f"2158,{tow},0,0,9.8,0,0,0\n" for tow in tows))
    assert [sample.time.tow_s for sample in read_imu(path, skipped)] == [1, 2, 3, 4]
    assert skipped.counts.total() == 4


@pytest.mark.parametrize(
    ("name", "count", "start", "up_mps2"),
    [
        ("tokyo-imu/imu.csv.gz", 41_659, GpsTime(2130, 364531.82), 9.6),
        ("boulder-walk/imu_1730_sf.csv", 20_455, GpsTime.from_calendar(2025, 8, 28, 17, 30, 40.961), 9.92),
    ],
)
def test_real_files(data, name, count, start, up_mps2):
    skipped = Skipped()
    samples = list(read_imu(data / "drives" / name, skipped))
    assert (len(samples), skipped.counts.total()) == (count, 0)
    assert abs(samples[0].time - start) < 1e-6
    assert samples[0].specific_force_body_mps2[2] == pytest.approx(up_mps2, abs=0.02)


def test_no_sample_comes_before_an_earlier_epoch(caplog):
    samples = [ImuSample(TIME + index / 4, (0, 0, 9.8), (0, 0, 0)) for index in range(12)]
    records = ["navigation", ObservationEpoch.of(TIME + 18.0), ObservationEpoch.of(TIME + 19.0)]
    merged = list(interleave(records, samples, offset_s=18.0))
    assert merged == [records[0], samples[0], records[1], *samples[1:5], records[2]]
    assert not caplog.text
    assert list(interleave(records, samples, offset_s=100.0)) == records
    assert "has no sample during the drive" in caplog.text


def test_fixes_each_get_an_epoch_and_gaps_are_filled(tmp_path):
    lines = [f"2158 {tow} 22.3 114.2 10.0 2 12 0.1 0.2 0.3 0 0 0 1.0 2.0 5.0 6.0 0.5" for tow in (1, 2, 3, 6)]
    path = written(tmp_path, "% GPST latitude(deg) longitude(deg) height(m) Q ns\n" + "\n".join(lines))
    records = list(read_fixes(path, Skipped()))
    assert [(record.time.tow_s, isinstance(record, ReceiverFix)) for record in records[4:]] == [
        (3, True), (3, False), (4, False), (5, False), (6, True), (6, False),
    ]  # fmt: skip
    fix = records[0]
    assert (fix.mode, fix.satellites, fix.velocity_enu_mps) == ("rtk_float", 12, (6.0, 5.0, 0.5))
    assert (*fix.sigma_enu_m, math.degrees(fix.latitude_rad)) == pytest.approx((0.2, 0.1, 0.3, 22.3))


def test_fixes_in_ecef_without_velocity(tmp_path):
    path = written(
        tmp_path, "% GPST x-ecef(m) y-ecef(m) z-ecef(m)\n2158 1.0 6378147.0 0.0 0.0 5 8 3.0 1.0 2.0 0 0 0 0 0\n"
    )
    fix, _ = read_fixes(path, Skipped())
    assert (*fix.sigma_enu_m, fix.height_m) == pytest.approx((1.0, 2.0, 3.0, 10.0))
    assert np.isnan(fix.velocity_enu_mps).all()
    with pytest.raises(InputError, match="not an RTKLIB"):
        read_fixes(written(tmp_path, HEADER), Skipped())


@pytest.mark.parametrize("cell", ["#N/A", "#DIV/0!", "#####", "(1.5)", "about 3", ""])
@pytest.mark.parametrize("kind", ["ours", "no header"])
def test_a_spoilt_first_cell_is_counted_and_not_taken_for_a_comment(tmp_path, kind, cell):
    *header, row = TABLES[kind].splitlines()
    text, skipped = "\n".join([*header, f"{cell},{row.partition(',')[2]}", "# A remark!", row]), Skipped()
    assert len(list(read_imu(written(tmp_path, text), skipped))) == 1
    assert skipped.counts.total() == 1
