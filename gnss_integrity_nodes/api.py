"""The public Python interface. Whatever is not named here may change.

for solution in solve(["drive.obs", "drive.nav"], {"horizontal_alert_limit_m": 20}):
    print(solution.estimate.position_ecef_m, solution.protection.horizontal_m, solution.protection.status)
"""

from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path

from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.formats.drive import read_drive
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.parameter_file import load_solver_settings
from gnss_integrity_nodes.problems import InputError, Skipped
from gnss_integrity_nodes.solution import Estimate, Mode, Protection, Solution, Status

__all__ = ["Estimate", "GpsTime", "InputError", "Mode", "Protection", "Solution", "Status", "solve"]


def solve(
    inputs: str | PathLike[str] | Iterable[str | PathLike[str]],
    settings: Mapping[str, object] | None = None,
    *,
    config: str | PathLike[str] | None = None,
) -> Iterator[Solution]:
    """A solution for each epoch of a drive's files or folder, as `gnss-integrity solve` gives them.

    `settings` go over those of the `config` file. Bad input raises `InputError`, and damaged records are logged.
    """
    paths = [Path(inputs)] if isinstance(inputs, str | PathLike) else [Path(path) for path in inputs]
    chosen = load_solver_settings(Path(config) if config else None, settings or {})
    return pipeline.solve(read_drive(paths, Skipped()), *chosen)
