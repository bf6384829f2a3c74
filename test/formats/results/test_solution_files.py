import csv
import io
import math
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pynmeagps import NMEAReader
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.formats.results.solution_exports import KmlWriter, NmeaWriter, PosWriter
from gnss_integrity_nodes.formats.results.solution_table import SolutionRow, TableWriter
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.solution import Estimate, Mode, Protection, Solution, Status

TIME = GpsTime(2158, 95593.0)  # 2021-05-17 02:32:55 UTC
ESTIMATE = Estimate(
    TIME,
    "spp",
    Mode.SINGLE,
    ecef_from_geodetic(math.radians(-33.999999999), math.radians(-70.5), 512.25),
    np.array([[4.0, -1.0, 0.0], [-1.0, 9.0, 0.0], [0.0, 0.0, 16.0]]),
    velocity_enu_mps=np.array([-3.0, 0.0, 0.0]),
    orientation_enu_body_xyzw=Rotation.from_euler("ZYX", [120, -5, 2], degrees=True).as_quat(),
    orientation_covariance_enu_rad2=np.radians(np.diag([2.0, 0.0, 3.0])) ** 2,
)
FIX = Solution(ESTIMATE, Protection(TIME, Status.AVAILABLE, 12.3451, 20.0))
ALARM = Solution(ESTIMATE, Protection(TIME, Status.ALARM, excluded=("G05", "C21"), reason='=1+1, "so"'))
NOTHING = Solution(Estimate(TIME, "spp"), Protection(TIME, Status.NO_SOLUTION))


def written(kind, solutions, title="drive"):
    writer = kind(io.StringIO(), title)
    for solution in solutions:
        writer.add(SolutionRow.of(solution))
    writer.end()
    return writer.file.getvalue()


def table(*solutions):
    return list(csv.DictReader(io.StringIO(written(TableWriter, solutions))))


def test_the_table_starts_with_the_contracts_columns_and_leaves_missing_values_empty():
    fix, alarm, nothing = table(FIX, ALARM, NOTHING)
    assert ",".join(fix).startswith("gps_week,gps_tow,lat_deg,lon_deg,height_m,hpl_m,vpl_m,status,mode,")
    assert list(fix.values())[2:9] == [
        "-33.999999999",
        "-70.500000000",
        "512.2500",
        "12.346",
        "20.000",
        "available",
        "single",
    ]
    assert [float(fix[name]) for name in ("yaw_deg", "pitch_deg", "roll_deg", "sigma_north_m")] == [120, -5, 2, 3]
    assert [float(fix[f"sigma_{name}_deg"]) for name in ("roll", "pitch", "yaw")] == [1, 1.7321, 3]
    assert list(nothing.values())[2:9] == ["", "", "", "", "", "no_solution", ""]
    assert (alarm["satellites_excluded"], alarm["reason"]) == ("G05 C21", '\'=1+1, "so"')


@given(st.floats(0, 1e7))
def test_a_protection_level_is_never_rounded_down(level_m):
    (row,) = table(Solution(ESTIMATE, replace(FIX.protection, horizontal_m=level_m)))
    assert level_m <= float(row["hpl_m"]) < level_m + 0.0021


def test_an_independent_parser_reads_the_nmea():
    text = written(NmeaWriter, [FIX, ALARM, NOTHING])
    rmc, gga, gst, alarm, _, _, void, no_fix = (NMEAReader.parse(line.encode()) for line in text.splitlines(True))
    assert (str(rmc.date), str(rmc.time), rmc.status, rmc.cog, rmc.spd) == ("2021-05-17", "02:32:55", "A", 270, 5.83)
    assert (gga.lat, gga.lon, gga.alt + gga.sep, gga.quality) == pytest.approx((-34, -70.5, 512.25, 1), abs=1e-7)
    assert (gst.stdLat, gst.stdLong, gst.stdAlt) == (3, 2, 4)
    assert (alarm.status, void.status, no_fix.quality, no_fix.lat) == ("V", "V", 0, "")


def test_rtklib_reads_the_pos_file(tmp_path):
    rtk = pytest.importorskip("pyrtklib")
    path = tmp_path / "solution.pos"
    path.write_text(written(PosWriter, [FIX, NOTHING]))
    solutions = rtk.solbuf_t()
    assert rtk.readsol([str(path)], 1, solutions)
    assert (solutions.n, solutions.data[0].stat) == (1, rtk.SOLQ_SINGLE)
    assert [solutions.data[0].rr[axis] for axis in range(3)] == pytest.approx(ESTIMATE.position_ecef_m, abs=1e-3)
    assert sum(solutions.data[0].qr[axis] for axis in range(3)) == pytest.approx(4 + 9 + 16, abs=0.01)


def test_the_kml_keeps_its_title_as_text_and_breaks_at_gaps():
    root = ElementTree.fromstring(written(KmlWriter, [FIX, FIX, ALARM, NOTHING, FIX], "<b>&]]>\x01é"))
    assert root.findtext(".//{*}name") == "<b>&]]> é"
    marks = [(m.findtext("{*}name"), m.findtext(".//{*}coordinates").split()) for m in root.iterfind(".//{*}Placemark")]
    assert [(name, len(points)) for name, points in marks] == [("available", 2), ("alarm", 2), ("available", 1)]
    assert marks[0][1][0] == "-70.500000000,-33.999999999"
