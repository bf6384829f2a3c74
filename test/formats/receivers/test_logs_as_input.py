"""Receiver logs as the only input of a run, and as truth."""

import csv
import math

import numpy as np
import pytest

from gnss_integrity_nodes.cli.main import main
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import BasePosition, ReceiverFix, ReferencePose
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped


def position_m(record):
    if isinstance(record, BasePosition):
        return np.array(record.position_ecef_m)
    return ecef_from_geodetic(record.latitude_rad, record.longitude_rad, record.height_m)


@pytest.mark.parametrize(
    ("name", "reference", "within_m"),
    [
        ("ubx/16dBatt_no_interference_coldstart.ubx.gz", None, 15),
        ("novatel/oemv_200911218.gps", None, 10),
        ("novatel/20230819-061342qlnav.nov", "rtcm3/20221213-010900.rtcm", 10),  # at the same site
        ("rtcm3/20221213-010900.rtcm", None, 10),
    ],
)
def test_log_alone_gives_the_position_that_the_receiver_states(name, reference, within_m, data, decoded, tmp_path):
    arguments = ["solve", str(data / "formats" / name), "--method", "spp", "--duration", "90", "--out", str(tmp_path)]
    assert main(arguments) == 0
    with (tmp_path / "solution.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["lat_deg"]]
    assert len(rows) >= 20
    solved_m = [
        ecef_from_geodetic(
            math.radians(float(row["lat_deg"])), math.radians(float(row["lon_deg"])), float(row["height_m"])
        )
        for row in rows
    ]
    stated_m = np.nanmedian(
        [position_m(r) for r in decoded(reference or name).of(ReceiverFix | BasePosition)[:90]], axis=0
    )
    assert np.linalg.norm(np.median(solved_m, axis=0) - stated_m) < within_m


def test_ephemerides_come_where_they_were_recorded(data, decoded):
    name = "ubx/20230919-114418.ubx"
    assert repr(list(read_drive([data / "formats" / name], Skipped()))) == repr(decoded(name).records)


def test_rtcm_without_a_week_takes_it_from_another_file_or_the_caller(data):
    path = data / "formats/rtcm3/mixed-msm-legacy.rtcm"
    with pytest.raises(InputError, match="gives the week; add a navigation file"):
        read_drive([path], Skipped())
    beside = read_drive([path, data / "formats/rtcm3/eph.rtcm"], Skipped(), needs_navigation=False)
    assert beside.start == GpsTime(2012, 378_237.0)
    assert read_drive([path], Skipped(), needs_navigation=False, near=GpsTime(2100, 3e5)).start == GpsTime(
        2100, 378_237.0
    )


def test_legacy_ublox_log_is_refused_by_name(data):
    with pytest.raises(InputError, match="only legacy RXM-RAW"):
        read_drive([data / "formats/ubx/ubx_20080526.ubx"], Skipped())


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-16", "\r\n"), ("utf-16-be", "\n"), ("utf-8-sig", "\r")])
def test_ascii_log_as_an_editor_saves_it(encoding, line_end, content, decoded, tmp_path):
    name, path = "novatel/OnceEachAgain.ASC", tmp_path / "saved.txt"
    path.write_bytes(line_end.join(content(name).decode().splitlines()).encode(encoding))
    epochs = [
        record for record in read_drive([path], Skipped()) if isinstance(record, ObservationEpoch) and len(record)
    ]
    assert repr(epochs) == repr(decoded(name).of(ObservationEpoch))


@pytest.mark.parametrize("name", ["novatel/propak6-ins-ppp.pcap.gz", "novatel/bestpos.gps"])
def test_ins_log_is_a_truth(name, data, decoded):
    truth, fix = read_truth(data / "formats" / name, Skipped()), decoded(name).of(ReceiverFix)[-1]
    assert truth.start == decoded(name).of(ReferencePose)[0].time
    assert np.linalg.norm(truth.position_ecef_m(min(fix.time, truth.end)) - position_m(fix)) < 3


def test_log_without_an_ins_is_no_truth(data):
    with pytest.raises(InputError, match="INSPVA"):
        read_truth(data / "formats/novatel/oemv_200911218.gps", Skipped())
