"""Xia, Wen and Hsu 2024. As there, each graph is solved in batch."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from claims.runs import ROWS, Claim, Drive, Result, Rows, ratio, run, smoothed, table
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.metrics import horizontal_error_m
from gnss_integrity_nodes.simulation.faults import Noise

MEDIUM, HARSH = "Medium, M8T", "Harsh, M8T"
PAPERS_EPOCHS = 242  # of Medium, as its percentages imply
PAPERS_ALERT_LIMIT_M = 350.0
COMPARED = "spp raim-spp fgo sw-fgo swfde-fgo"


def batch(drive: Drive, method: str, **settings: Any) -> Result:
    return run(drive, method) if "spp" in method else smoothed(drive, EstimatorSettings(method=method, **settings))


def batches(drive: Drive, names: str) -> dict[str, Result]:
    return {name: batch(drive, name) for name in names.split()}


def claims(data: Path) -> Iterator[Claim]:
    results, paper, where = batches(Drive(data, MEDIUM), "sw-fgo swfde-fgo"), "Xia 2024", "Medium, batch"
    for figure, key, theirs in (("error", "mean_error_m", 9.01 / 10.35), ("HPL", "mean_hpl_m", 74.45 / 165.61)):
        ours = ratio(results, "swfde-fgo", "sw-fgo", key)
        yield Claim.of_ratios(paper, f"Mean {figure}, `swfde-fgo` / `sw-fgo`", where, theirs, ours)
    figures = results["swfde-fgo"].figures()
    missed = figures["misleading_epochs"]
    counts = f"0 of {PAPERS_EPOCHS}", f"{missed} of {figures['epochs_with_hpl']}"
    yield Claim(paper, "Errors over the HPL, `swfde-fgo`", where, *counts, "No" if missed else "Yes")


def open_sky(data: Path) -> Rows:
    drive = Drive(data, "Open sky, standing", (Noise(start_s=100.0, duration_s=100.0),))
    return table(
        batches(drive, "fgo raim-fgo sw-fgo swfde-fgo"),
        mean_error_m=(3.23, 2.72, 1.78, 1.31),
        max_error_m=(),
        mean_hpl_m=(11.70, 13.11, 26.24, 20.30),
        bound_rate_pct=(100, 100, 100, 100),
        epochs_with_alarm=(),
    )


def medium_table(drive: Drive) -> Rows:
    return table(
        batches(drive, COMPARED),
        mean_error_m=(11.80, 9.72, 11.90, 10.35, 9.01),
        max_error_m=(97.13, 97.13, 97.31, 96.94, 96.48),
        under_10_m_pct=(55.37, 72.31, 55.37, 72.73, 77.69),
        over_20_m_pct=(13.64, 8.68, 13.64, 9.92, 9.10),
        mean_hpl_m=(44.47, 49.37, 49.23, 165.61, 74.45),
        bound_rate_pct=(97.11, 97.93, 97.93, 100, 100),
        misleading_epochs=(),
    )


def xia_medium(data: Path) -> Rows:
    return medium_table(Drive(data, MEDIUM))


def xia_medium_start(data: Path) -> Rows:
    return medium_table(Drive(data, MEDIUM, duration_s=PAPERS_EPOCHS))


def xia_stretches(data: Path) -> Rows:
    """Whether some choice of epochs gives the paper's gain: the ratio of the mean errors in each stretch."""
    rows = [["`swfde-fgo` / `sw-fgo`", "Stretches", "Smallest", "Median", "Largest"]]
    for name in (MEDIUM, HARSH):
        plain_m, tested_m = (
            np.nanmean(sliding_window_view(horizontal_error_m(result.history()), PAPERS_EPOCHS), axis=1)
            for result in batches(Drive(data, name), "sw-fgo swfde-fgo").values()
        )
        rows.append([name, str(len(plain_m)), *(f"{x:.2f}" for x in np.percentile(tested_m / plain_m, [0, 50, 100]))])
    return rows


def xia_priors(data: Path) -> Rows:
    drive = Drive(data, MEDIUM)
    columns = {
        f"sigma {sigma:g}": batch(drive, "sw-fgo", switch_prior_sigma=sigma) for sigma in (0.125, 0.25, 0.5, 1.0, 2.0)
    }
    columns |= {
        "swfde-fgo": batch(drive, "swfde-fgo"),
        "with the hinge": batch(drive, "swfde-fgo", chi_square_hinge=True),
    }
    return table(columns, mean_error_m=(), median_error_m=(), mean_hpl_m=(), median_hpl_m=(), misleading_epochs=())


def xia_harsh(data: Path) -> Rows:
    return table(
        batches(Drive(data, HARSH), COMPARED),
        mean_error_m=(15.92, 15.07, 15.63, 14.67, 15.96),
        max_error_m=(56.21, 74.93, 56.03, 82.96, 83.36),
        under_10_m_pct=(37.70, 47.62, 38.87, 48.55, 47.77),
        over_20_m_pct=(32.71, 28.25, 32.60, 26.05, 29.62),
        mean_hpl_m=(59.57, 70.84, 54.49, 166.04, 95.71),
        median_hpl_m=(),
        bound_rate_pct=(95.33, 97.78, 89.66, 100, 99.68),
        misleading_epochs=(),
    )


def prior_sweep(data: Path) -> Rows:
    """As in the paper, the figures cover the epochs whose level is within its alert limit."""
    columns, availability = {}, [ROWS["availability_pct"]]
    for sigma, theirs in ((0.5, 96.27), (1.0, 94.79), (1.5, 93.36)):
        result = batch(Drive(data, HARSH), "swfde-fgo", switch_prior_sigma=sigma)
        available = [each for each in result.solutions if each.protection.horizontal_m <= PAPERS_ALERT_LIMIT_M]
        columns[f"sigma {sigma}"] = replace(result, solutions=available)
        availability.append(f"{100 * len(available) / len(result.solutions):.2f} ({theirs})")
    rows = table(
        columns,
        mean_error_m=(12.67, 15.29, 13.72),
        max_error_m=(56.03, 67.49, 58.04),
        mean_hpl_m=(58.46, 76.07, 69.02),
        bound_rate_pct=(98.71, 99.67, 99.21),
    )
    return [*rows, availability]


TABLES = open_sky, xia_medium, xia_medium_start, xia_stretches, xia_priors, xia_harsh, prior_sweep
