"""Runs `gnss-integrity solve` and RTKLIB's `rnx2rtkp` (single point, RAIM on) on the same files, one at a time."""

import json
import math
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from real_drives import DRIVES, Drive, command_line, misleading, publish

from gnss_integrity_nodes.formats.drive.truth import Truth
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.time import GpsTime

RTKLIB_OPTIONS = """pos1-posmode=single
pos1-navsys=61
pos1-elmask=15
pos1-ionoopt=brdc
pos1-tropopt=saas
pos1-posopt5=on
out-solformat=xyz
out-timeform=tow
"""
OURS = ("Positions, %", "Mean, m", "95 %, m", "Largest, m", "In the ellipse, %", "Median HPL, m", "Available, %")
OURS_KEYS = (
    "coverage_pct", "mean_error_m", "p95_error_m", "max_error_m", "in_95_ellipse_pct", "median_hpl_m",
    "availability_pct",
)  # fmt: skip


def timed_s(command: Sequence[object]) -> float:
    start_s = time.perf_counter()
    subprocess.run([str(word) for word in command], capture_output=True, check=True)
    return time.perf_counter() - start_s


def rtklib_errors_m(solution: Path, truth: Truth) -> list[float]:
    errors_m = []
    for week, tow_s, *position_ecef_m in np.loadtxt(solution, comments="%", usecols=range(5), ndmin=2):
        true_m = truth.position_ecef_m(GpsTime(int(week), tow_s))
        if true_m is not None:
            errors_m.append(math.hypot(*(rotation_enu_ecef_at(true_m) @ (position_ecef_m - true_m))[:2]))
    return errors_m


def rows(drive: Drive, data: Path, scratch: Path) -> tuple[list[str], list[str] | None]:
    """Ours alone, and ours beside RTKLIB's where it can read the files."""
    files = drive.files(data)
    program = [sys.executable, "-m", "gnss_integrity_nodes", "solve"]
    ours_s = timed_s([*program, *files, "--truth", drive.truth_file(data), "--out", scratch / "ours"])
    figures = json.loads((scratch / "ours/summary.json").read_text())["metrics"]
    ours = [drive.name, *(f"{figures[key]:.1f}" for key in OURS_KEYS)]
    ours += [f"{figures['max_error_to_hpl']:.2f}", str(misleading(figures))]
    if len(files) == 1:
        return ours, None
    (scratch / "options.conf").write_text(RTKLIB_OPTIONS)
    theirs_s = timed_s(["rnx2rtkp", "-k", scratch / "options.conf", "-o", scratch / "theirs.pos", *files])
    errors_m = rtklib_errors_m(scratch / "theirs.pos", drive.truth(data))
    pairs = (
        (figures["coverage_pct"], 100 * len(errors_m) / figures["epochs_with_truth"]),
        (figures["mean_error_m"], np.mean(errors_m) if errors_m else math.nan),
        (figures["max_error_m"], max(errors_m, default=math.nan)),
        (ours_s, theirs_s),
    )
    return ours, [drive.name, *(f"{one:.1f} / {other:.1f}" for one, other in pairs), f"{ours_s / theirs_s:.1f}"]


def main() -> None:
    arguments = command_line(__doc__)
    results = []
    for drive in DRIVES.values():
        with tempfile.TemporaryDirectory() as scratch:
            results.append(rows(drive, arguments.data, Path(scratch)))
    header = ("Drive", *OURS, "Largest error / HPL", "Misleading")
    publish("default", header, (ours for ours, _ in results), arguments.write)
    beside = ("Ours / RTKLIB's", "Positions, %", "Mean, m", "Largest, m", "Time, s", "Time ratio")
    publish("rtklib", beside, (both for _, both in results if both), arguments.write)


if __name__ == "__main__":
    main()
