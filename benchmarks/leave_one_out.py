"""Chooses the default method's main constants and its margin without one drive, and then scores that drive.

All the receivers of a drive are left out together. Each constant is tried lower and higher, alone, and moves if that
lowers the other drives' mean errors. The margin is the least that keeps their errors within a share of their levels.
"""

import math
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from real_drives import DRIVES, Drive, command_line, misleading, publish, score

from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.tracker import Tracker
from gnss_integrity_nodes.estimation.methods import METHODS
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import excerpt, solve

CONSTANTS = (
    "code_floor_m", "code_at_35_dbhz_m", "long_width", "rate_width", "doppler_speed_share",
    "horizontal_acceleration_m2ps3",
)  # fmt: skip
FACTORS = (1 / 1.5, 1.5)
LEAST_GAIN = 0.01
MARGIN_CONSTANTS = ("bias_sigmas", "reflected_bias_sigmas", "street_bias_sigmas")
MARGINS = (0.0, 0.5, 1.0, 1.5)  # times the shipped one
LARGEST_ERROR_TO_HPL = 0.75
LONGEST_S = 800.0

Change = tuple[tuple[str, float], ...]  # constants, each with a factor


def run(data: Path, drive: Drive, change: Change) -> dict[str, float]:
    shipped = Calibration()
    calibration = replace(shipped, **{name: factor * getattr(shipped, name) for name, factor in change})
    records, truth = drive.records(data), drive.truth(data)
    first = next(record.time for record in records if isinstance(record, ObservationEpoch))
    span = excerpt(records, max(truth.start - first, 0.0), min(truth.end - truth.start + 1, LONGEST_S))
    with patch.dict(METHODS, default=partial(Tracker, calibration=calibration)):
        return score(solve(span, EstimatorSettings(), IntegritySettings()), truth)


def with_margin(margin: float) -> Change:
    return () if margin == 1 else tuple((name, margin) for name in MARGIN_CONSTANTS)


def choose(results: Mapping[tuple[Drive, Change], dict[str, float]], others: list[Drive]) -> tuple[Change, float]:
    def cost(change: Change) -> float:
        return float(np.mean([math.log(results[drive, change]["mean_error_m"]) for drive in others]))

    def holds(margin: float) -> bool:
        return all(results[drive, with_margin(margin)]["max_error_to_hpl"] <= LARGEST_ERROR_TO_HPL for drive in others)

    best = (min(((name, factor) for factor in FACTORS), key=lambda one: cost((one,))) for name in CONSTANTS)
    return tuple(one for one in best if cost((one,)) < cost(()) - LEAST_GAIN), next(filter(holds, MARGINS), MARGINS[-1])


def rows(data: Path, pool: ProcessPoolExecutor) -> Iterator[list[object]]:
    drives = list(DRIVES.values())
    changes = [((name, factor),) for name in CONSTANTS for factor in FACTORS] + list(map(with_margin, MARGINS))
    trials = {(drive, change): pool.submit(run, data, drive, change) for drive in drives for change in changes}
    results = {key: trial.result() for key, trial in trials.items()}
    choices = [choose(results, [other for other in drives if other.folder != drive.folder]) for drive in drives]
    left_out = pool.map(partial(run, data), drives, [change + with_margin(margin) for change, margin in choices])
    for drive, (change, margin), figures in zip(drives, choices, left_out, strict=True):
        yield [
            drive.name,
            ", ".join(f"`{name}` {'up' if factor > 1 else 'down'}" for name, factor in change) or "none",
            f"{margin:g}",
            *(f"{figures[key]:.1f}" for key in ("mean_error_m", "median_hpl_m")),
            f"{figures['max_error_to_hpl']:.2f}",
            misleading(figures),
        ]


def main() -> None:
    arguments = command_line(__doc__)
    header = ("Left out", "Constants moved", "Margin", "Mean, m", "Median HPL, m", "Largest error / HPL", "Misleading")
    with ProcessPoolExecutor(arguments.jobs) as pool:
        publish("left out", header, rows(arguments.data, pool), arguments.write)


if __name__ == "__main__":
    main()
