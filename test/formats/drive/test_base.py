import math

import numpy as np
import pytest

from gnss_integrity_nodes.formats.drive.base import read_base, with_base
from gnss_integrity_nodes.formats.drive.base_position import parse_base_position
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

START = GpsTime(2300, 1000.0)
HKSC_M = np.array([-2414266.9197, 5386768.9868, 2407460.0314])


def epochs(path, near=START, position_m=None):
    return [record for record in read_base([path], Skipped(), near, position_m) if isinstance(record, BaseEpoch)]


def degrees(epoch):
    return np.degrees(geodetic_from_ecef(epoch.position_ecef_m)[:2])


def test_rinex_gives_the_antenna_above_the_headers_marker_unless_overridden(data):
    path = data / "drives/hk-rtk/hksc1610.obs"
    position_m = epochs(path)[0].position_ecef_m
    assert geodetic_from_ecef(position_m)[2] - geodetic_from_ecef(HKSC_M)[2] == pytest.approx(0.0083, abs=1e-4)
    assert math.dist(position_m, HKSC_M) == pytest.approx(0.0083, abs=1e-4)
    assert (epochs(path, position_m=HKSC_M + 1)[-1].position_ecef_m == HKSC_M + 1).all()


def test_rtcm_takes_its_week_from_the_rover_and_its_position_from_the_stream(data):
    found = epochs(data / "formats/rtcm3/mixed-msm-legacy.rtcm", GpsTime(2100, 370_000.0))
    assert (len(found), found[0].observations.time) == (34, GpsTime(2100, 378_237.0))
    assert degrees(found[0]) == pytest.approx([61.616, 24.212], abs=1e-3)


def test_the_bases_ephemerides_come_too(data):
    records = list(read_base([data / "formats/rtcm3/20221213-010900.rtcm"], Skipped(), GpsTime(2240, 176_963.0)))
    assert sum(not isinstance(record, BaseEpoch) for record in records) > 50


@pytest.mark.parametrize("name", ["drives/boulder-walk", "formats/novatel/oemv_200911218.gps"])
def test_a_receivers_log_falls_back_on_its_own_fix_which_has_no_bound(data, name):
    path = next((data / name).glob("*.ubx*")) if (data / name).is_dir() else data / name
    epoch = next(record for record in read_base([path], Skipped(), START) if isinstance(record, BaseEpoch))
    assert 30 < degrees(epoch)[0] < 45
    assert epoch.survey == ("its receiver's first fix", (math.inf,) * 3)


@pytest.mark.parametrize("name", ["drives/hk-rtk/20210610.klt1.ublox.f9p.obs", "formats/ubx/codydroster_base.ubx"])
def test_no_position_is_a_clear_error(data, name):
    with pytest.raises(InputError, match=f"{name}: the base's position is not in the data"):
        read_base([data / name], Skipped(), START)


@pytest.mark.parametrize(
    "text",
    [
        "-2414266,9197; 5386768,9868; 2407460,0314",
        "-2414266.9197, 5386768.9868, 2407460.0314",
        "-2414266.9197,5386768.9868,2407460.0314",
        "-2414266.9197 ,5386768.9868 ,2407460.0314",
        " (\u22122414266.9197; 5386768.9868 2407460.0314)\n",
    ],
)
def test_a_typed_position_may_be_ecef_or_geodetic(text):
    assert parse_base_position(text) == pytest.approx(HKSC_M)


@pytest.mark.parametrize("text", ["0°, 90°, 10", "0 ,90 ,10", "0 , 90 , 10", "0,0 90,0 10,0"])
def test_a_comma_beside_a_space_is_no_decimal_mark(text):
    assert parse_base_position(text) == pytest.approx([0, 6_378_147, 0], abs=1e-6)


@pytest.mark.parametrize("text", ["", "22.3,114.2", "114.2,22.3,20", "1,2,3,4", "nan,0,0", "0,0,inf", "22,3 114,2"])
def test_a_position_that_makes_no_sense_is_refused(text):
    with pytest.raises(InputError, match="the base position"):
        parse_base_position(text)


def test_merging_is_causal_and_drops_what_is_long_past(caplog):
    def base(seconds):
        return BaseEpoch(ObservationEpoch.of(START + seconds), HKSC_M)

    rover = [ObservationEpoch.of(START + seconds) for seconds in (-0.004, 1.0, 6.0)]
    stream = ["early", base(-500), base(0), "later", base(2), base(5), "too late", base(7)]
    assert list(with_base(["own", *rover], stream)) == ["own", "early", stream[2], *rover[:2], *stream[3:6], rover[2]]
    assert not caplog.text
    assert list(with_base(rover, [base(86_400)])) == rover
    assert "has no epoch for the rover" in caplog.text
