"""Regenerates the tables of docs/rtk.md: `python benchmarks/rtk.py DATA_FOLDER [--write]`.

RTKLIB's `rnx2rtkp` must be on the path. Times are process CPU time, so set OPENBLAS_NUM_THREADS=1.
"""

import argparse
import math
import re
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
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Mode

METHODS = ("default", "rtk-fgo", "rtk-ekf")
HEADER = (
    "Drive", "Method", "Positions", "Fixed", "Fixes over 15 cm off", "Fixed: median, cm", "95 %, cm", "largest, cm",
    "All: 95 %, m", "Ratio", "ADOP, cycles", "Median HPL, m", "Time, ms",
)  # fmt: skip
RTKLIB_OPTIONS = "pos1-navsys=61\npos2-gloarmode=off\npos1-ionoopt=brdc\npos1-tropopt=saas\n"
WRONG_FIX_M = 0.15
SCENES, SEEDS, SIMULATED_S = ("suburb", "city", "canyon"), (11,), 150.0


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
)


class Point(NamedTuple):
    second: int  # of the week
    position_ecef_m: Floats
    fixed: bool
    ratio: float
    adop_cycles: float = math.nan
    cpu_ms: float = math.nan
    hpl_m: float = math.nan


def solve(records: Iterable[BaseRecord | ObservationEpoch], method: str) -> Iterator[Point]:
    estimator, monitor = Estimator(EstimatorSettings(method=method)), Monitor(IntegritySettings())
    for record in records:
        if isinstance(record, BaseEpoch):
            estimator.add_aiding(record)
        elif not isinstance(record, ObservationEpoch):
            estimator.add_navigation(record)
        else:
            start_s = time.process_time()
            estimate = estimator.update(record)
            hpl_m = monitor.assess(estimate).horizontal_m
            cpu_ms = 1000 * (time.process_time() - start_s)
            if estimate.mode:
                fixed, figures = estimate.mode is Mode.RTK_FIXED, (estimate.ambiguity_ratio, estimate.adop_cycles)
                yield Point(round(record.time.tow_s), estimate.position_ecef_m, fixed, *figures, cpu_ms, hpl_m)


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
        command += [str(folder / name) for name in (case.rover, case.base, *case.navigation)]
        lines = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    rows = [line.split() for line in lines if not line.startswith("%")]
    return [Point(_second(*row[:2]), np.array(row[2:5], float), row[5] == "1", float(row[14])) for row in rows]


def _second(date: str, clock: str) -> int:
    return round(parse_time(re.sub("[/:]", " ", f"{date} {clock}")).tow_s)


def table_row(name: str, method: str, points: list[Point], reference: dict[int, Floats]) -> list[object]:
    compared = [point for point in points if point.second in reference]
    errors_m = np.array([math.dist(point.position_ecef_m, reference[point.second]) for point in compared])
    fixed_m = errors_m[[point.fixed for point in compared]]

    def figure(values: Iterable[float], percentile: float, digits: int) -> str:
        known = [value for value in values if math.isfinite(value)]
        return f"{np.percentile(known, percentile):.{digits}f}" if known else ""

    fixes = [point for point in points if point.fixed]
    return [
        name,
        method,
        len(points),
        f"{len(fixes)} ({100 * len(fixes) / len(points):.0f} %)",
        f"{(fixed_m > WRONG_FIX_M).sum()} of {len(fixed_m)}" if len(fixed_m) else "",
        *(figure(100 * fixed_m, percentile, 1) for percentile in (50, 95, 100)),
        figure(errors_m, 95, 2),
        figure((point.ratio for point in fixes), 50, 1),
        figure((point.adop_cycles for point in fixes), 50, 3),
        figure((point.hpl_m for point in points), 50, 2),
        figure((point.cpu_ms for point in points), 50, 0),
    ]


def rows(data: Path) -> Iterator[list[object]]:
    for case in CASES:
        folder = data / "drives" / case.folder
        records = records_of(case, folder)
        tracks = {method: list(solve(records, method)) for method in METHODS}
        theirs = {f"RTKLIB {mode}": rtklib(case, folder, mode) for mode in ("continuous", "instantaneous")}
        tracks |= theirs
        fullest = max(theirs, key=lambda name: sum(point.fixed for point in theirs[name]))
        reference = {point.second: point.position_ecef_m for point in theirs[fullest] if point.fixed}
        if case.rover_position:
            seconds = {point.second for points in tracks.values() for point in points}
            reference = dict.fromkeys(seconds, parse_base_position(case.rover_position))
        for method, points in tracks.items():
            is_reference = method == fullest and not case.rover_position
            yield table_row(case.folder, method, points, {} if is_reference else reference)
    for scene in SCENES:
        tracks, reference = {method: [] for method in METHODS}, {}
        for seed in SEEDS:
            drive = SimulatedDrive(SimulationSettings(scene=scene, duration_s=SIMULATED_S), seed)
            records, shift = list(with_base(drive, SimulatedBase(drive))), seed * 1_000_000
            truth_m = drive.trajectory.position_ecef_m(np.arange(float(drive.epoch_count)))
            reference |= dict(enumerate(truth_m, shift + round(drive.start.tow_s)))
            for method in METHODS:
                tracks[method] += [point._replace(second=point.second + shift) for point in solve(records, method)]
        for method, points in tracks.items():
            yield table_row(f"simulated {scene}", method, points, reference)


def main() -> None:
    from real_drives import publish  # not on the path of the tests, which import this module

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds drives/")
    parser.add_argument("--write", action="store_true", help="replace the table in docs/rtk.md")
    arguments = parser.parse_args()
    publish("rtk", HEADER, rows(arguments.data), arguments.write, "rtk.md")


if __name__ == "__main__":
    main()
