"""Regenerates the tables of docs/papers.md from the real drives. A figure in brackets is the paper's."""

import argparse
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from real_drives import DRIVES, publish

from gnss_integrity_nodes.estimation.baselines.pseudorange.graph import Graph
from gnss_integrity_nodes.estimation.baselines.wen_2021 import methods as wen_2021
from gnss_integrity_nodes.estimation.baselines.wen_2022 import methods as wen_2022
from gnss_integrity_nodes.estimation.baselines.xia_2024 import methods as xia_2024
from gnss_integrity_nodes.estimation.common.snapshot import rough_position
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.history import History
from gnss_integrity_nodes.evaluation.metrics import LABELS, figure_text, horizontal_error_m, metrics
from gnss_integrity_nodes.evaluation.mixture import fit_mixture
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import Truth
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.problems import InputError, Skipped
from gnss_integrity_nodes.simulation.faults import Injector, Noise
from gnss_integrity_nodes.solution import Estimate, Solution, Status

METHODS = xia_2024.METHODS | wen_2021.METHODS | wen_2022.METHODS
TARGET_MS = 15.0  # the median epoch of swfde-fgo
ROWS = LABELS | {
    "sigma_error_m": "Standard deviation (m)",
    "mean_3d_error_m": "Mean 3D error (m)",
    "median_ms": "Median epoch (ms)",
    "p99_ms": "99th percentile (ms)",
}

Record = NavigationRecord | ObservationEpoch
Rows = list[list[str]]


@dataclass(frozen=True)
class Drive:
    data: Path
    name: str  # among the real drives
    faults: tuple[Noise, ...] = ()


@dataclass(frozen=True)
class Result:
    solutions: Sequence[Solution]
    truth: Truth
    epoch_ms: Sequence[float]

    def figures(self) -> dict[str, float]:
        history = History(self.truth)
        for solution in self.solutions:
            history.add(solution)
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
        elif record.time - truth.start > -0.5 and record.time - truth.end < 0.5:
            records.append(record.select(np.isin(record.satellite.astype("U1"), ["G", "C"])))
    return list(Injector(drive.faults).apply(records)), truth


@cache
def causal(drive: Drive, settings: EstimatorSettings, alert_limit_m: float = 50.0) -> Result:
    records, truth = load(drive)
    estimator, monitor = Estimator(settings), Monitor(IntegritySettings(horizontal_alert_limit_m=alert_limit_m))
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


def open_sky(drive: Drive) -> Rows:
    return table(
        methods(drive, "fgo raim-fgo sw-fgo swfde-fgo"),
        mean_error_m=(3.23, 2.72, 1.78, 1.31),
        max_error_m=(),
        mean_hpl_m=(11.70, 13.11, 26.24, 20.30),
        bound_rate_pct=(100, 100, 100, 100),
        epochs_with_alarm=(),
    )


def xia_medium(drive: Drive) -> Rows:
    return table(
        methods(drive, "spp raim-spp fgo sw-fgo swfde-fgo"),
        mean_error_m=(11.80, 9.72, 11.90, 10.35, 9.01),
        max_error_m=(97.13, 97.13, 97.31, 96.94, 96.48),
        under_10_m_pct=(55.37, 72.31, 55.37, 72.73, 77.69),
        over_20_m_pct=(13.64, 8.68, 13.64, 9.92, 9.10),
        mean_hpl_m=(44.47, 49.37, 49.23, 165.61, 74.45),
        median_hpl_m=(),
        bound_rate_pct=(97.11, 97.93, 97.93, 100, 100),
        misleading_epochs=(),
        hazardous_epochs=(),
    )


def xia_harsh(drive: Drive) -> Rows:
    return table(
        methods(drive, "spp raim-spp fgo sw-fgo swfde-fgo"),
        mean_error_m=(15.92, 15.07, 15.63, 14.67, 15.96),
        max_error_m=(56.21, 74.93, 56.03, 82.96, 83.36),
        under_10_m_pct=(37.70, 47.62, 38.87, 48.55, 47.77),
        over_20_m_pct=(32.71, 28.25, 32.60, 26.05, 29.62),
        mean_hpl_m=(59.57, 70.84, 54.49, 166.04, 95.71),
        median_hpl_m=(),
        bound_rate_pct=(95.33, 97.78, 89.66, 100, 99.68),
        misleading_epochs=(),
        hazardous_epochs=(),
    )


def prior_sweep(drive: Drive) -> Rows:
    """As in the paper, the alert limit is 350 m, and the other figures cover the available epochs."""
    columns, availability = {}, [ROWS["availability_pct"]]
    for sigma, theirs in ((0.5, 96.27), (1.0, 94.79), (1.5, 93.36)):
        result = causal(drive, EstimatorSettings(method="swfde-fgo", switch_prior_sigma=sigma), 350.0)
        available = [each for each in result.solutions if each.protection.status is Status.AVAILABLE]
        columns[f"sigma {sigma}"] = replace(result, solutions=available)
        availability.append(f"{result.figures()['availability_pct']:.2f} ({theirs})")
    rows = table(
        columns,
        mean_error_m=(12.67, 15.29, 13.72),
        max_error_m=(56.03, 67.49, 58.04),
        under_10_m_pct=(55.60, 48.70, 50.00),
        over_20_m_pct=(19.83, 28.57, 23.81),
        mean_hpl_m=(58.46, 76.07, 69.02),
        bound_rate_pct=(98.71, 99.67, 99.21),
    )
    return [*rows, availability]


def hinge(drive: Drive) -> Rows:
    columns = methods(drive, "sw-fgo swfde-fgo") | {"with the hinge": run(drive, "swfde-fgo", chi_square_hinge=True)}
    return table(columns, mean_error_m=(), median_hpl_m=(), bound_rate_pct=())


def window_exclusion(drive: Drive) -> Rows:
    columns = methods(drive, "doppler-fgo snapshot-fde-fgo window-fde-fgo", window_epochs=15, false_alarm_rate=1e-3)
    return table(
        columns, mean_error_m=(4.25, 3.67, 3.35), sigma_error_m=(1.98, 1.96, 2.08), max_error_m=(8.38, 8.43, 8.47)
    )


def window_sweep(drive: Drive) -> Rows:
    columns = {
        f"{epochs} epochs": run(drive, "window-fde-fgo", window_epochs=epochs, false_alarm_rate=1e-3)
        for epochs in (5, 10, 15, 20)
    }
    return table(columns, mean_error_m=(), median_error_m=(), p95_error_m=(), median_ms=())


def robust_causal(drive: Drive) -> Rows:
    return table(
        methods(drive, "spp ekf doppler-fgo cauchy-fgo geman-mcclure-fgo gnc-fgo"),
        mean_error_m=(17.39, 13.61),
        sigma_error_m=(16.01, 15.19),
        max_error_m=(94.43, 88.97),
        mean_3d_error_m=(49.16, 30.16),
    )


def robust_smoothed(drive: Drive) -> Rows:
    names = ("doppler-fgo", "cauchy-fgo", "geman-mcclure-fgo", "gnc-fgo")
    return table(
        {name: smoothed(drive, EstimatorSettings(method=name)) for name in names},
        mean_error_m=(9.45, 8.97, 8.20, 6.65),
        sigma_error_m=(8.06, 7.58, 6.61, 4.81),
        max_error_m=(31.94, 36.48, 34.11, 24.09),
        mean_3d_error_m=(20.32, 27.21, 18.69, 14.72),
    )


def masks(drive: Drive) -> Rows:
    plain = EstimatorSettings(method="doppler-fgo")
    columns = {"15 deg": plain}
    columns |= {f"{mask:g} deg": replace(plain, elevation_mask_deg=mask) for mask in (20.0, 30.0)}
    columns |= {f"{mask:g} dB-Hz": replace(plain, cn0_mask_dbhz=mask) for mask in (20.0, 30.0)}
    columns |= {"gnc-fgo": replace(plain, method="gnc-fgo")}
    return table(
        {name: smoothed(drive, settings) for name, settings in columns.items()},
        mean_error_m=(15.68, 15.01, 14.97, 15.17, 15.85, 13.6),
        sigma_error_m=(9.87, 9.40, 8.46, 9.57, 9.53, 7.38),
        max_error_m=(52.97, 52.69, 52.35, 46.29, 45.00, 48.62),
        coverage_pct=(),
    )


def mixture(drive: Drive) -> Rows:
    rows = [["Share, mean and sigma", "Narrow", "Middle", "Wide"]]
    for method, switched in (("doppler-fgo", False), ("gnc-fgo", False), ("gnc-fgo", True)):
        signals = [each.estimate.signals for each in smoothed(drive, EstimatorSettings(method=method)).solutions]
        residual_m = np.concatenate([each.residual_m * (each.switch if switched else 1) for each in signals])
        cells = [f"{part.share:.2f}, {part.mean_m:.1f} m, {part.sigma_m:.1f} m" for part in fit_mixture(residual_m)]
        rows.append([method + ", times the switch" * switched, *cells])
    return rows


def speed(drive: Drive) -> Rows:
    figures = {name: run(drive, name).figures() for name in METHODS}
    keys = ("mean_error_m", "median_ms", "p99_ms")
    rows = [[name, *(figure_text(figures[name][key]) for key in keys)] for name in METHODS]
    return [["", *(ROWS[key] for key in keys)], *rows]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="as the page's comments name them; all by default")
    parser.add_argument("--data", type=Path, default=os.environ.get("GNSS_INTEGRITY_DATA"), help="holds drives/")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/papers.md")
    arguments = parser.parse_args()
    if arguments.data is None:
        parser.error("name the recordings' folder with --data or GNSS_INTEGRITY_DATA")
    open_air, medium, phone, harsh, canyon = (
        Drive(arguments.data, name)
        for name in ("Open sky, standing", "Medium, M8T", "Medium, Pixel 4", "Harsh, NovAtel's table", "Hong Kong 2019")
    )
    faulty = replace(open_air, faults=(Noise(start_s=100.0, duration_s=100.0),))
    experiments: Sequence[tuple[Callable[[Drive], Rows], Drive]] = (
        (open_sky, faulty), (xia_medium, medium), (xia_harsh, harsh), (prior_sweep, harsh), (hinge, harsh),
        (window_exclusion, canyon), (window_sweep, canyon), (robust_causal, canyon), (robust_smoothed, canyon),
        (masks, phone), (mixture, canyon), (speed, medium),
    )  # fmt: skip
    tables = {experiment.__name__: partial(experiment, drive) for experiment, drive in experiments}
    chosen = arguments.tables or list(tables)
    if not set(chosen) <= set(tables):
        parser.error(f"the tables are {', '.join(tables)}")
    for name in chosen:
        header, *rows = tables[name]()
        print(f"\n{name}")
        publish(name, header, rows, arguments.write, "papers.md")
    if "speed" in chosen and run(medium, "swfde-fgo").figures()["median_ms"] > TARGET_MS:
        print(f"swfde-fgo takes more than {TARGET_MS:g} ms for its median epoch", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(str(error))
