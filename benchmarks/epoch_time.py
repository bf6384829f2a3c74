"""The default method's speed on UrbanNav's Medium drive: an epoch, and a whole `solve` beside RTKLIB's."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from beside_rtklib import commands, run
from real_drives import DRIVES, Drive, command_line, publish

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import solve

RUNS = 5  # a virtual machine's speed changes with its neighbours' load
HEADER = ("Drive", "An epoch, ms", "99 %, ms", "A whole `solve`, s", "RTKLIB, s", "Ratio")


def timed_s(command: Sequence[object]) -> float:
    start_s = time.perf_counter()
    run(command)
    return time.perf_counter() - start_s


def row(drive: Drive, data: Path) -> list[str]:
    ends_s = [time.perf_counter() for _ in solve(drive.records(data), EstimatorSettings(), IntegritySettings())]
    with tempfile.TemporaryDirectory() as scratch:
        both = commands(drive, data, Path(scratch))
        ours_s, theirs_s = np.transpose([[timed_s(command) for command in both] for _ in range(RUNS)])
    figures = *np.percentile(1000 * np.diff(ends_s), [50, 99]), np.median(ours_s), np.median(theirs_s)
    return [drive.name, *(f"{figure:.1f}" for figure in figures), f"{np.median(ours_s / theirs_s):.2f}"]


def main() -> None:
    arguments = command_line(__doc__)
    publish("epoch time", HEADER, [row(DRIVES["Medium, F9P"], arguments.data)], arguments.write)


if __name__ == "__main__":
    main()
