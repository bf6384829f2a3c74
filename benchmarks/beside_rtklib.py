"""Runs `gnss-integrity solve` and RTKLIB's `rnx2rtkp` (single point, RAIM on) on each real drive."""

import gzip
import json
import math
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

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
FIGURES = {
    "Positions, %": "coverage_pct",
    "Mean, m": "mean_error_m",
    "95 %, m": "p95_error_m",
    "Largest, m": "max_error_m",
    "In the ellipse, %": "in_95_ellipse_pct",
    "Median HPL, m": "median_hpl_m",
    "Available, %": "availability_pct",
}
HEADER = ("Drive", *FIGURES, "Largest error / HPL", "Misleading", "RTKLIB: positions, %", "mean, m")
HEADLINE = ("Open sky, standing", "Marunouchi", "Mountain View, Pixel 5", "Harsh, NovAtel", "Harsh, M8T")
HEADLINE_COLUMNS = ("Drive", "Mean, m", "Median HPL, m", "Available, %", "Misleading")


class Commands(NamedTuple):
    ours: list[object]
    theirs: list[object]


def commands(drive: Drive, data: Path, scratch: Path) -> Commands:
    """They write `ours/` and `theirs.pos` in the scratch folder."""
    files = drive.files(data)
    unpacked = [scratch / path.name.removesuffix(".gz") for path in files]
    for path, copy in zip(files, unpacked, strict=True):
        copy.write_bytes(gzip.decompress(path.read_bytes()) if path.suffix == ".gz" else path.read_bytes())
    (scratch / "options.conf").write_text(RTKLIB_OPTIONS)
    program = [sys.executable, "-m", "gnss_integrity_nodes", "solve"]
    return Commands(
        [*program, *files, "--truth", drive.truth_file(data), "--out", scratch / "ours"],
        ["rnx2rtkp", "-k", scratch / "options.conf", "-o", scratch / "theirs.pos", *unpacked],
    )


def run(command: Sequence[object], check: bool = True) -> None:
    subprocess.run([str(word) for word in command], capture_output=True, check=check)


def rtklib_errors_m(solution: Path, truth: Truth) -> list[float]:
    errors_m = []
    for line in solution.read_text().splitlines() if solution.exists() else ():
        if not line.startswith("%"):
            week, tow_s, *position_ecef_m = map(float, line.split()[:5])
            if (true_m := truth.position_ecef_m(GpsTime(int(week), tow_s))) is not None:
                errors_m.append(math.hypot(*(rotation_enu_ecef_at(true_m) @ (position_ecef_m - true_m))[:2]))
    return errors_m


def row(data: Path, drive: Drive) -> list[str]:
    """RTKLIB's cells are empty where it cannot read the files."""
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder)
        ours, theirs = commands(drive, data, scratch)
        run(ours)
        run(theirs, check=False)
        figures = json.loads((scratch / "ours/summary.json").read_text())["metrics"]
        errors_m = rtklib_errors_m(scratch / "theirs.pos", drive.truth(data))
    cells = [drive.name, *(f"{figures[key]:.1f}" for key in FIGURES.values())]
    cells += [f"{figures['max_error_to_hpl']:.2f}", str(misleading(figures))]
    if not errors_m:
        return [*cells, "", ""]
    return [*cells, f"{100 * len(errors_m) / figures['epochs_with_truth']:.0f}", f"{np.mean(errors_m):.1f}"]


def main() -> None:
    arguments = command_line(__doc__)
    with ThreadPoolExecutor(arguments.jobs) as pool:
        rows = dict(zip(DRIVES, pool.map(partial(row, arguments.data), DRIVES.values()), strict=True))
    publish("fitted", HEADER, (rows[name] for name in DRIVES if DRIVES[name].fitted_s), arguments.write)
    publish("not fitted", HEADER, (rows[name] for name in DRIVES if not DRIVES[name].fitted_s), arguments.write)
    headline = ([rows[name][HEADER.index(column)] for column in HEADLINE_COLUMNS] for name in HEADLINE)
    publish("headline", HEADLINE_COLUMNS, headline, arguments.write, "../README.md")


if __name__ == "__main__":
    main()
