"""Which position each of a base's epochs gets, and how well it is taken to be known."""

import io
import math
import re

import numpy as np
import pytest
from pyrtcm import RTCMReader, crc2bytes

from gnss_integrity_nodes.formats.drive.base import read_base
from gnss_integrity_nodes.formats.drive.base_position import typed_survey
from gnss_integrity_nodes.formats.drive.inputs import Inputs, Sources
from gnss_integrity_nodes.gnss.aiding import SURVEYED, BaseEpoch
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

NEAR = GpsTime(2240, 176_963.0)
HKSC_M = np.array([-2414266.9197, 5386768.9868, 2407460.0314])


@pytest.fixture
def read(tmp_path):
    def epochs(*contents, position_m=None):
        paths = [tmp_path / f"base-{index}" for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return [each for each in read_base(paths, Skipped(), NEAR, position_m) if isinstance(each, BaseEpoch)]

    return epochs


def line(text, label):
    return f"{text:60}{label}\n"


def numbers(values, label):
    return line("".join(f"{value:14.4f}" for value in values), label)


def with_line(header, values, label):
    return re.sub(f".*{label}.*\n", numbers(values, label), header)


@pytest.fixture(scope="module")
def rinex(data):
    header, *epochs = re.split("(?m)^(?=>)", (data / "drives/hk-rtk/hksc1610.obs").read_text(), maxsplit=7)
    return with_line(header, (0, 0, 0), "ANTENNA: DELTA H/E/N"), "".join(epochs[:3]), "".join(epochs[3:6])


@pytest.mark.parametrize("way", ["event", "second file", "joined files"])
def test_rinex_changes_site(read, rinex, way):
    header, first, second = rinex
    there = with_line(header, HKSC_M + 900, "APPROX POSITION XYZ")
    event = f">{3:31}{2:3}\n" + line("OTHER", "MARKER NAME") + numbers(HKSC_M + 900, "APPROX POSITION XYZ")
    files = {
        "event": [header + first + event + second],
        "second file": [there + second, header + first],
        "joined files": [header + first + there + second],
    }
    epochs = read(*files[way])
    assert [round(epoch.position_ecef_m[0] - HKSC_M[0]) for epoch in epochs] == [0] * 3 + [900] * 3
    assert {epoch.survey.bound_enu_m for epoch in epochs} == {(math.inf,) * 3}


def test_an_event_of_rinex_2_raises_the_antenna(read, data):
    text = (data / "formats/rinex/07590920.05o").read_text()
    at = text.index(" 05  4  2  0  1  0")
    epochs = read(text[:at] + f"{4:29}{1:3}\n" + numbers((1.5, 0, 0), "ANTENNA: DELTA H/E/N") + text[at:])
    heights_m = [math.dist(epoch.position_ecef_m, epochs[0].position_ecef_m) for epoch in epochs[:4]]
    assert heights_m == pytest.approx([0, 0, 1.5, 1.5])


def test_a_typed_marker_is_covered_up_to_the_antenna(read, rinex):
    text = with_line(rinex[0], (2, 0, 0), "ANTENNA: DELTA H/E/N") + rinex[1]
    survey = read(text, position_m=HKSC_M + 0.1)[0].survey
    assert survey == ("typed as its marker's, 2.00 m below its antenna", (0.01, 0.01, 2.02))
    assert read(text, position_m=HKSC_M + 2 * rotation_enu_ecef_at(HKSC_M)[2])[0].survey == SURVEYED


def test_a_typed_position_stands_in_for_a_header_that_cannot_be_read(read, rinex):
    text = rinex[0].replace("-2414266.9197", "-24142??.9197") + rinex[1]
    with pytest.raises(InputError, match="APPROX POSITION XYZ is not three possible numbers"):
        read(text)
    assert len(read(text, position_m=HKSC_M)) == 3


@pytest.mark.parametrize(
    ("text", "bound_m"),
    [
        ("35.134707705,136.977577939,104.853", SURVEYED.bound_enu_m),
        ("35.1347000,136.9775000,104.80", SURVEYED.bound_enu_m),
        ("-3959400.631,3385704.533,3667523.111", SURVEYED.bound_enu_m),
        ("60.0001, 136.9776, 104.853", (5.585, 11.17, 0.02)),
        ("30,5429959; 114,3555135; 40", (0.01, 0.011, 1.0)),
        ("6378137,0.0,0.000", (0.1, 0.01, 1.0)),
    ],
)
def test_a_typed_position_is_as_good_as_its_digits(text, bound_m):
    assert typed_survey(text).bound_enu_m == pytest.approx(bound_m)


def frames_of(content):
    return [frame for frame, _ in RTCMReader(io.BytesIO(content), parsed=False, quitonerror=0)]


@pytest.fixture(scope="module")
def frames(data):
    return frames_of((data / "formats/rtcm3/20221213-010900.rtcm").read_bytes()[:40_000])


def number(frame):
    return frame[3] << 4 | frame[4] >> 4


def of_other_station(frame):
    """A message 1005 also moves by 1.6 m."""
    body = bytearray(frame[:-3])
    body[5] ^= 1
    body[10] ^= 0x40 * (number(frame) == 1005)
    return bytes(body) + crc2bytes(bytes(body))


def test_another_stations_position_and_observations_are_not_this_ones(read, frames):
    plain = read(b"".join(frames))
    shared = read(b"".join(f + of_other_station(f) if number(f) in (1005, 1097) else f for f in frames))
    assert {(epoch.station, *epoch.position_ecef_m) for epoch in shared} == {
        (plain[0].station, *plain[0].position_ecef_m)
    }
    assert not shared[-2].observations.loss_of_lock.any()
    with pytest.raises(InputError, match="counts only for the station that it names"):
        read(b"".join(of_other_station(frame) if number(frame) == 1005 else frame for frame in frames))


def test_a_new_station_waits_for_its_own_position(read, frames, caplog):
    starts = [index for index, frame in enumerate(frames) if number(frame) == 1077]
    others = [of_other_station(frame) if number(frame) == 1005 or number(frame) > 1070 else frame for frame in frames]
    unplaced = [frame for frame in others[starts[4] : starts[8]] if number(frame) != 1005]
    plain, epochs = read(b"".join(frames)), read(b"".join(frames[: starts[4]] + unplaced + others[starts[8] :]))
    assert 4 <= len(plain) - len(epochs) <= 5
    for epoch in epochs:
        is_new = epoch.station != plain[0].station
        assert math.dist(epoch.position_ecef_m, plain[0].position_ecef_m) == pytest.approx(1.6384 * is_new, abs=1e-3)
    assert epochs[-1].station != plain[0].station
    assert "has not given its position" in caplog.text


@pytest.mark.parametrize("way", ["log", "navigation file"])
def test_msm4_takes_glonass_channels_from_the_rovers_ephemerides(data, tmp_path, way):
    frames = frames_of((data / "formats/rtcm3/week-rollover-STR24.rtcm3").read_bytes()[:150_000])
    (tmp_path / "base").write_bytes(b"".join(frame for frame in frames if number(frame) != 1020))
    (tmp_path / "rover").write_bytes(b"".join(frames))
    (tmp_path / "orbits").write_bytes(b"".join(frame for frame in frames if number(frame) in (1019, 1020)))
    rover = [tmp_path / name for name in (["rover"] if way == "log" else ["base", "orbits"])]

    def glonass_cycles(records):
        last = [each for each in records if isinstance(each, BaseEpoch)][-2].observations
        return last.carrier_cycles[last.satellite.astype("U1") == "R"]

    near, skipped = GpsTime(2009, 604_300.0), Skipped()
    own = glonass_cycles(read_base([tmp_path / "rover"], Skipped(), near))
    assert np.isfinite(own).sum() > 8
    np.testing.assert_array_equal(glonass_cycles(Inputs(Sources(rover, None, [tmp_path / "base"]), Skipped())), own)
    assert np.isnan(glonass_cycles(read_base([tmp_path / "base"], skipped, near))).all()
    assert skipped.counts[str(tmp_path / "base"), "GLONASS carriers whose channel is not known"]
