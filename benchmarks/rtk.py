"""Regenerates the table of docs/reference/rtk-results.md: `python benchmarks/rtk.py DATA_FOLDER [--write]`.

RTKLIB's `rnx2rtkp` must be on the path. Times are process CPU time, so set OPENBLAS_NUM_THREADS=1.
"""

import argparse
import math
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base import BaseRecord, read_base, with_base
from gnss_integrity_nodes.formats.drive.base_position import parse_base_position
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.rinex.header import parse_time
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.solution import Mode, Protection, Status

HEADER = (
    "Drive", "Method", "Positions", "Fixed", "Within 1.4 m, %", "Median HPL, m", "Outside the HPL",
    "Fixes over 15 cm off", "Fixed: median, cm", "largest, cm", "Time, ms", "99 %, ms",
)  # fmt: skip
RTKLIB_OPTIONS = "pos1-navsys=61\npos2-gloarmode=off\npos1-ionoopt=brdc\npos1-tropopt=saas\n"
WRONG_FIX_M = 0.15
LANE_M = 1.4


@dataclass(frozen=True)
class Case:
    folder: str
    rover: str
    base: str
    navigation: tuple[str, ...]
    base_position: str
    rover_position: str = ""  # with none, RTKLIB's fixes are the reference


GSI_3034 = "-3959400.631,3385704.533,3667523.111"
CASES = (
    Case(
        "open-sky-1m",
        "rover.obs",
        "base.obs",
        ("base.nav",),
        "35.134707705,136.977577939,104.853",
        "35.13469901,136.97757549,104.8626",
    ),
    Case(
        "open-sky-5km",
        "SEPT078M1.21O",
        "3034078M1.21O",
        ("SEPT078M.21P", "30340780.21q"),
        GSI_3034,
        "-3962108.673,3381309.574,3668678.638",
    ),
    Case("open-sky-moving", "SEPT265G.21O", "3034265G.21O", ("SEPT2650.21P",), GSI_3034),
    Case(
        "hk-rtk",
        "20210610.klt1.ublox.f9p.obs",
        "hksc1610.obs",
        ("hksc1610.nav",),
        "-2414266.9197,5386768.9868,2407460.0314",
    ),
    Case(
        "wuhan-rtk",
        "rtkROVER.oem719",
        "rtkBASE.oem719",
        (),
        "30.5429959,114.3555135,40",
        "30.528729078,114.357113199,47.939",
    ),
    Case(
        "cardedeu-rtk",
        "CARD00ESP_R_20203341240_20M_01S_MO.rnx.gz",
        "MARE00ESP_R_20203341240_20M_01S_MO.rnx.gz",
        ("CARD00ESP_R_20203340900_15H_MN.rnx",),
        "4777633.8950,203108.9850,4206595.1490",
    ),
)


class Point(NamedTuple):
    second: int  # of the week
    position_ecef_m: Floats
    fixed: bool
    cpu_ms: float = math.nan
    protection: Protection | None = None


def solve(records: Iterable[BaseRecord | ObservationEpoch]) -> Iterator[Point]:
    estimator, monitor = Estimator(EstimatorSettings()), Monitor(IntegritySettings())
    for record in records:
        if isinstance(record, BaseEpoch):
            estimator.add_aiding(record)
        elif not isinstance(record, ObservationEpoch):
            estimator.add_navigation(record)
        else:
            start_s = time.process_time()
            estimate = estimator.update(record)
            protection = monitor.assess(estimate)
            cpu_ms = 1000 * (time.process_time() - start_s)
            if estimate.mode:
                fixed = estimate.mode is Mode.RTK_FIXED
                yield Point(round(record.time.tow_s), estimate.position_ecef_m, fixed, cpu_ms, protection)


def records_of(case: Case, folder: Path) -> list[BaseRecord | ObservationEpoch]:
    drive = read_drive([folder / name for name in (case.rover, *case.navigation)], Skipped())
    base = read_base([folder / case.base], Skipped(), drive.start, parse_base_position(case.base_position))
    return list(with_base(drive, base))


def rtklib(case: Case, folder: Path, resolution: str = "continuous") -> list[Point]:
    """Kinematic on two frequencies, forward, at a ratio of 3 and GLONASS left float."""
    with tempfile.TemporaryDirectory() as temporary:
        options = Path(temporary, "options.conf")
        options.write_text(f"{RTKLIB_OPTIONS}pos2-armode={resolution}\n")
        command = ["rnx2rtkp", "-k", str(options), "-p", "2", "-f", "2", "-m", "15", "-e", "-r"]
        command += map(str, parse_base_position(case.base_position))
        # It unpacks a file where that lies.
        command += [shutil.copy(folder / name, temporary) for name in (case.rover, case.base, *case.navigation)]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = [line.split() for line in lines if not line.startswith("%")]
    return [Point(_second(*row[:2]), np.array(row[2:5], float), row[5] == "1") for row in rows]


def _second(date: str, clock: str) -> int:
    return round(parse_time(re.sub("[/:]", " ", f"{date} {clock}")).tow_s)


def table_row(name: str, method: str, points: list[Point], reference: dict[int, Floats]) -> list[object]:
    def figure(values: Iterable[float], percentile: float, digits: int) -> str:
        known = [value for value in values if math.isfinite(value)]
        return f"{np.percentile(known, percentile):.{digits}f}" if known else ""

    errors_m = [
        (point, math.hypot(*(rotation_enu_ecef_at(true_m) @ (point.position_ecef_m - true_m))[:2]))
        for point in points
        if (true_m := reference.get(point.second)) is not None
    ]
    fixed_m = np.array([error_m for point, error_m in errors_m if point.fixed])
    outside = [error_m > point.protection.horizontal_m for point, error_m in errors_m if point.protection]
    levels = [point.protection for point in points if point.protection]
    in_lane = [level.status is Status.AVAILABLE and level.horizontal_m <= LANE_M for level in levels]
    return [
        name,
        method,
        len(points),
        sum(point.fixed for point in points),
        f"{100 * np.mean(in_lane):.0f}" if levels else "",
        figure((level.horizontal_m for level in levels), 50, 2),
        f"{sum(outside)} of {len(outside)}" if outside else "",
        f"{(fixed_m > WRONG_FIX_M).sum()} of {len(fixed_m)}" if len(fixed_m) else "",
        *(figure(100 * fixed_m, percentile, 1) for percentile in (50, 100)),
        *(figure((point.cpu_ms for point in points), percentile, 0) for percentile in (50, 99)),
    ]


def rows(data: Path) -> Iterator[list[object]]:
    for case in CASES:
        folder = data / "drives" / case.folder
        ours = list(solve(records_of(case, folder)))
        theirs = [rtklib(case, folder, mode) for mode in ("continuous", "instantaneous") if case.navigation]
        fullest = max(theirs, key=lambda points: sum(point.fixed for point in points), default=[])
        reference = {point.second: point.position_ecef_m for point in fullest if point.fixed}
        if case.rover_position:
            seconds = {point.second for point in ours + fullest}
            reference = dict.fromkeys(seconds, parse_base_position(case.rover_position))
        yield table_row(case.folder, "default", ours, reference)
        if fullest:
            yield table_row(case.folder, "RTKLIB", fullest, reference if case.rover_position else {})


def main() -> None:
    from real_drives import publish  # not on the path of the tests, which import this module

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds drives/")
    parser.add_argument("--write", action="store_true", help="replace the table in docs/reference/rtk-results.md")
    arguments = parser.parse_args()
    publish("rtk", HEADER, rows(arguments.data), arguments.write, "reference/rtk-results.md")


if __name__ == "__main__":
    main()
