"""The public Python interface. Whatever is not named here may change.

for solution in solve(["drive.obs", "drive.nav"], {"horizontal_alert_limit_m": 20}):
    print(solution.estimate.position_ecef_m, solution.protection.horizontal_m, solution.protection.status)
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from os import PathLike
from pathlib import Path

from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.formats.drive.base_position import typed_survey
from gnss_integrity_nodes.formats.drive.inputs import Inputs, Sources
from gnss_integrity_nodes.gnss.aiding import SURVEYED
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.runtime.parameter_file import load_solver_settings
from gnss_integrity_nodes.problems import InputError, Skipped
from gnss_integrity_nodes.solution import Estimate, Mode, Protection, Solution, Status

__all__ = ["Estimate", "GpsTime", "InputError", "Mode", "Protection", "Solution", "Status", "solve"]


def solve(
    inputs: str | PathLike[str] | Iterable[str | PathLike[str]],
    settings: Mapping[str, object] | None = None,
    *,
    config: str | PathLike[str] | None = None,
    imu: str | PathLike[str] | None = None,
    base: str | PathLike[str] | Iterable[str | PathLike[str]] = (),
    base_position: tuple[float, float, float] | None = None,
) -> Iterator[Solution]:
    """A solution for each epoch of a drive's files or folder, as `gnss-integrity solve` gives them.

    `settings` go over those of the `config` file. Bad input raises `InputError`, and damaged records are logged.
    `base_position` is latitude and longitude in degrees, and ellipsoidal height in metres. Few digits widen the levels.
    """
    estimator_settings, integrity_settings = load_solver_settings(Path(config) if config else None, settings or {})
    base_ecef_m, survey = None, SURVEYED
    if base_position is not None:
        latitude_deg, longitude_deg, height_m = base_position
        if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 360 and abs(height_m) < 1e4):
            raise InputError(f"base_position is {base_position}; it must be latitude, longitude and height")
        base_ecef_m = ecef_from_geodetic(math.radians(latitude_deg), math.radians(longitude_deg), height_m)
        survey = typed_survey(",".join(str(float(number)) for number in base_position))
    sources = Sources(_paths(inputs), Path(imu) if imu else None, _paths(base), base_ecef_m, base_survey=survey)
    records = Inputs(sources, Skipped(), estimator_settings.imu_time_offset_s)
    records.require_input_for(estimator_settings.method)
    return pipeline.solve(records, estimator_settings, integrity_settings)


def _paths(given: str | PathLike[str] | Iterable[str | PathLike[str]]) -> list[Path]:
    return [Path(given)] if isinstance(given, str | PathLike) else [Path(path) for path in given]
