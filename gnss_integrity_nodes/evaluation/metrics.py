"""The figures of a run. Those that need truth cover the epochs that have it, and no others."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.evaluation.history import STATUSES, History
from gnss_integrity_nodes.solution import Status

_CHI_SQUARE_95_TWO_DEGREES = -2 * math.log(0.05)

# Every figure by its key in summary.json, with its label for people, in the order of the printed table.
LABELS = {
    "epochs": "Epochs",
    "epochs_with_position": "  with a position",
    "epochs_with_hpl": "  with an HPL",
    "epochs_with_alarm": "  with an alarm",
    "epochs_rtk_fixed": "  with fixed RTK",
    "epochs_with_truth": "  within the truth",
    "epochs_scored": "  scored (truth and position)",
    "coverage_pct": "Coverage (%)",
    "availability_pct": "Availability (%)",
    "mean_error_m": "Mean horizontal error (m)",
    "median_error_m": "Median horizontal error (m)",
    "p95_error_m": "95th percentile (m)",
    "max_error_m": "Largest horizontal error (m)",
    "under_10_m_pct": "Errors under 10 m (%)",
    "over_20_m_pct": "Errors over 20 m (%)",
    "mean_vertical_error_m": "Mean vertical error (m)",
    "in_95_ellipse_pct": "Errors in the 95 % ellipse (%)",
    "mean_hpl_m": "Mean HPL (m)",
    "median_hpl_m": "Median HPL (m)",
    "median_vpl_m": "Median VPL (m)",
    "bound_rate_pct": "Bound rate (%)",
    "max_error_to_hpl": "Largest error / HPL",
    "misleading_epochs": "Misleading epochs (error > HPL)",
    "hazardous_epochs": "  available, and error > alert limit",
    "misleading_vertical_epochs": "Misleading vertically",
    "misleading_along_epochs": "Misleading along the track",
    "misleading_cross_epochs": "Misleading across the track",
}


def horizontal_error_m(history: History) -> Floats:
    return np.hypot(history["error_east_m"], history["error_north_m"])


def track_errors_m(history: History) -> tuple[Floats, Floats]:
    """Along and across the direction of travel."""
    east_m, north_m = history["error_east_m"], history["error_north_m"]
    yaw_rad = np.nan_to_num(history["yaw_rad"])  # before there is a track, its levels hold for any direction
    return east_m * np.cos(yaw_rad) + north_m * np.sin(yaw_rad), north_m * np.cos(yaw_rad) - east_m * np.sin(yaw_rad)


def has_status(history: History, status: Status) -> Bools:
    return np.equal(history["status"], STATUSES.index(status))


def judged(history: History) -> Bools:
    """The epochs that the figures cover."""
    return np.isfinite(history["truth_east_m"]) if history.truth else np.ones(len(history), bool)


def metrics(history: History) -> dict[str, float]:
    """By the keys of `LABELS`. A figure that no epoch defines is NaN."""
    within = judged(history)
    positioned, hpl_m = history["positioned"] > 0, history["hpl_m"]
    figures = {
        "epochs": len(history),
        "epochs_with_position": _count(positioned),
        "epochs_with_hpl": _count(np.isfinite(hpl_m)),
        "epochs_with_alarm": _count(has_status(history, Status.ALARM)),
        "epochs_rtk_fixed": _count(history["fixed"] > 0),
        "coverage_pct": _percent(positioned[within]),
        "availability_pct": _percent(has_status(history, Status.AVAILABLE)[within]),
        "mean_hpl_m": _over_finite(np.mean, hpl_m[within]),
        "median_hpl_m": _over_finite(np.median, hpl_m[within]),
        "median_vpl_m": _over_finite(np.median, history["vpl_m"][within]),
    }
    if history.truth:
        figures |= {"epochs_with_truth": _count(within)} | _accuracy(history) | _integrity(history)
    return {key: figures[key] for key in LABELS if key in figures}


def metrics_table(runs: Mapping[str, Mapping[str, float]]) -> list[list[str]]:
    """Cells for people: a header with the runs' names, then a row for each figure."""
    keys = next(iter(runs.values()))
    return [["", *runs], *([LABELS[key], *(figure_text(run[key]) for run in runs.values())] for key in keys)]


def figure_text(value: float) -> str:
    return str(value) if isinstance(value, int) else f"{value:.2f}" if math.isfinite(value) else "-"


def _accuracy(history: History) -> dict[str, float]:
    error_m = horizontal_error_m(history)
    error_m = error_m[np.isfinite(error_m)]
    east_m, north_m = history["error_east_m"], history["error_north_m"]
    east_m2, north_m2, shared_m2 = history["variance_east_m2"], history["variance_north_m2"], history["covariance_m2"]
    determinant = east_m2 * north_m2 - shared_m2**2
    spread = north_m2 * east_m**2 - 2 * shared_m2 * east_m * north_m + east_m2 * north_m**2
    in_ellipse = (determinant > 0) & (spread <= _CHI_SQUARE_95_TWO_DEGREES * determinant)
    return {
        "epochs_scored": len(error_m),
        "mean_error_m": _over_finite(np.mean, error_m),
        "median_error_m": _over_finite(np.median, error_m),
        "p95_error_m": _over_finite(lambda values: np.percentile(values, 95), error_m),
        "max_error_m": _over_finite(np.max, error_m),
        "under_10_m_pct": _percent(error_m < 10),
        "over_20_m_pct": _percent(error_m > 20),
        "mean_vertical_error_m": _over_finite(np.mean, np.abs(history["error_up_m"])),
        "in_95_ellipse_pct": _percent(in_ellipse[np.isfinite(spread)]),
    }


def _integrity(history: History) -> dict[str, float]:
    error_m, hpl_m = horizontal_error_m(history), history["hpl_m"]
    along_m, cross_m = track_errors_m(history)
    return {
        "bound_rate_pct": _percent((error_m <= hpl_m)[np.isfinite(error_m + hpl_m)]),
        "max_error_to_hpl": _over_finite(np.max, error_m / np.maximum(hpl_m, 1e-9)),
        "misleading_epochs": _exceeded(error_m, hpl_m),
        "hazardous_epochs": _count(
            has_status(history, Status.AVAILABLE) & (error_m > history.horizontal_alert_limit_m)
        ),
        "misleading_vertical_epochs": _exceeded(history["error_up_m"], history["vpl_m"]),
        "misleading_along_epochs": _exceeded(along_m, history["along_pl_m"]),
        "misleading_cross_epochs": _exceeded(cross_m, history["cross_pl_m"]),
    }


def _exceeded(error_m: Floats, level_m: Floats) -> float:
    """NaN where no level was ever given, since zero would read as a pass."""
    return _count(np.abs(error_m) > level_m) if np.isfinite(error_m + level_m).any() else math.nan


def _count(flags: Bools) -> int:
    return int(np.count_nonzero(flags))


def _percent(flags: Bools) -> float:
    return 100 * _count(flags) / len(flags) if len(flags) else math.nan


def _over_finite(statistic: Callable[[Floats], float | np.floating], values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float(statistic(values)) if len(values) else math.nan
