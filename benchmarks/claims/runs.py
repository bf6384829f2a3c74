"""Runs of the papers' methods, each made once, and how their figures are set beside the papers'."""

import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from real_drives import DRIVES

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.baselines.pseudorange.graph import Graph
from gnss_integrity_nodes.estimation.baselines.wen_2021 import methods as wen_2021
from gnss_integrity_nodes.estimation.baselines.wen_2022 import methods as wen_2022
from gnss_integrity_nodes.estimation.baselines.xia_2024 import methods as xia_2024
from gnss_integrity_nodes.estimation.common.snapshot import rough_position
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.history import History, Reference
from gnss_integrity_nodes.evaluation.metrics import LABELS, figure_text, horizontal_error_m, metrics
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import Truth
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.faults import Injector, Noise
from gnss_integrity_nodes.solution import Bound, Estimate, Protection, Solution, Status

METHODS = xia_2024.METHODS | wen_2021.METHODS | wen_2022.METHODS
ROWS = LABELS | {
    "sigma_error_m": "Standard deviation (m)",
    "mean_3d_error_m": "Mean 3D error (m)",
    "median_ms": "Median epoch (ms)",
    "p99_ms": "99th percentile (ms)",
}

Record = NavigationRecord | ObservationEpoch
Rows = list[list[str]]


class Claim(NamedTuple):
    paper: str
    claim: str
    data: str
    theirs: str
    ours: str
    verdict: str

    @classmethod
    def of_ratios(cls, paper: str, claim: str, data: str, theirs: float, ours: float) -> "Claim":
        """That one method's figure is a fraction of another's. It is judged by how much of that gain we find."""
        share = (1 - ours) / (1 - theirs)
        verdict = "Yes" if share >= 0.75 else "Partly" if share >= 0.25 else "No"
        return cls(paper, claim, data, f"{theirs:.2f}", f"{ours:.2f}", verdict)


@dataclass(frozen=True)
class Drive:
    data: Path
    name: str  # among the real drives
    faults: tuple[Noise, ...] = ()
    duration_s: float = math.inf


@dataclass(frozen=True)
class Result:
    solutions: Sequence[Solution]
    truth: Truth
    epoch_ms: Sequence[float]

    def history(self) -> History:
        history = History(self.truth)
        for solution in self.solutions:
            history.add(solution)
        return history

    def figures(self) -> dict[str, float]:
        history = self.history()
        error_m = horizontal_error_m(history)
        return metrics(history) | {
            "sigma_error_m": float(np.nanstd(error_m)),
            "mean_3d_error_m": float(np.nanmean(np.hypot(error_m, history["error_up_m"]))),
            "median_ms": float(np.median(self.epoch_ms)),
            "p99_ms": float(np.percentile(self.epoch_ms, 99)),
        }


@cache
def load(drive: Drive) -> tuple[list[Record], Truth]:
    """GPS and BeiDou, as in the papers, over the span of the truth."""
    truth, paths = DRIVES[drive.name].truth(drive.data), DRIVES[drive.name].files(drive.data)
    records: list[Record] = []
    for record in read_drive(paths, Skipped()):
        if not isinstance(record, ObservationEpoch):
            records.append(record)
        elif -0.5 < record.time - truth.start < drive.duration_s - 0.5 and record.time - truth.end < 0.5:
            records.append(record.select(np.isin(record.satellite.astype("U1"), ["G", "C"])))
    return list(Injector(drive.faults).apply(records)), truth


@cache
def causal(drive: Drive, settings: EstimatorSettings) -> Result:
    records, truth = load(drive)
    estimator, monitor = Estimator(settings), Monitor(IntegritySettings())
    solutions, epoch_ms = [], []
    for record in records:
        if isinstance(record, ObservationEpoch):
            start_s = time.process_time()
            estimate = estimator.update(record)
            solutions.append(Solution(estimate, monitor.assess(estimate)))
            epoch_ms.append(1e3 * (time.process_time() - start_s))
        else:
            estimator.add_navigation(record)
    return Result(solutions, truth, epoch_ms)


@cache
def smoothed(drive: Drive, settings: EstimatorSettings) -> Result:
    records, truth = load(drive)
    graph, history = METHODS[settings.method](settings), list(inputs_of(records))
    assert isinstance(graph, Graph)
    start_s = time.process_time()
    estimates: list[Estimate] = graph.smooth(history)
    epoch_ms = 1e3 * (time.process_time() - start_s) / len(history)
    if settings.method in xia_2024.METHODS:  # the product gives no level in hindsight, and the paper does
        estimates = [replace(estimate, bound=Bound.SLOPE) for estimate in estimates]
    monitor = Monitor(IntegritySettings())
    return Result([Solution(estimate, monitor.assess(estimate)) for estimate in estimates], truth, [epoch_ms])


def inputs_of(records: Iterable[Record]) -> Iterator[Inputs]:
    navigation, near_ecef_m = Navigation(), None
    for record in records:
        if not isinstance(record, ObservationEpoch):
            navigation.add(record)
            continue
        rough_ecef_m = rough_position(correct_ranges(record, navigation, None))
        near_ecef_m = near_ecef_m if rough_ecef_m is None else rough_ecef_m
        if near_ecef_m is not None:
            yield Inputs(correct_ranges(record, navigation, near_ecef_m), near_ecef_m)


def run(drive: Drive, method: str, **settings: Any) -> Result:
    return causal(drive, EstimatorSettings(method=method, **settings))


def table(columns: Mapping[str, Result], **published: Sequence[float]) -> Rows:
    """A row for each keyword, which names a figure and gives the paper's values from the first column on."""
    figures = [result.figures() for result in columns.values()]
    rows = [["", *columns]]
    for key, values in published.items():
        theirs = ["" if math.isnan(value) else f" ({value:.2f})" for value in values] + [""] * len(columns)
        rows.append([ROWS[key].strip(), *(figure_text(ours[key]) + theirs[at] for at, ours in enumerate(figures))])
    return rows


def methods(drive: Drive, names: str, **settings: Any) -> dict[str, Result]:
    return {name: run(drive, name, **settings) for name in names.split()}


def ratio(results: Mapping[str, Result], one: str, other: str, key: str = "mean_error_m") -> float:
    return results[one].figures()[key] / results[other].figures()[key]


def errors_enu_m(estimates: Iterable[Estimate], truth: Reference) -> Floats:
    """A row for each epoch, NaN without a position or a truth."""
    history = History(truth)
    for estimate in estimates:
        history.add(Solution(estimate, Protection(estimate.time, Status.UNAVAILABLE)))
    return np.column_stack([history[f"error_{axis}_m"] for axis in ("east", "north", "up")])


def rms_m(errors_m: Sequence[Floats]) -> Floats:
    """East, north and up for each of several runs, over the epochs that all of them have."""
    stacked_m = np.array(errors_m)
    return np.asarray(np.sqrt((stacked_m[:, np.isfinite(stacked_m).all(axis=(0, 2))] ** 2).mean(axis=1)))
