"""The drives of a campaign, and what is measured on each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gnss_integrity_nodes import __version__
from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.campaign.drives import Recorded, Simulated
from gnss_integrity_nodes.evaluation.history import History
from gnss_integrity_nodes.evaluation.metrics import has_status, horizontal_error_m, judged, metrics, track_errors_m
from gnss_integrity_nodes.gnss.time import TIME_TOLERANCE_S
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import solve
from gnss_integrity_nodes.problems import InputError, Skipped
from gnss_integrity_nodes.simulation.faults import Injector, RangeFault, parse_fault
from gnss_integrity_nodes.solution import Solution, Status

Outcome: TypeAlias = dict[str, Any]  # as stored: the figures, or "error" alone

_WRONG_FIX_M = 0.15  # under one L1 wavelength, and above the error of right integers; twice this vertically


@dataclass(frozen=True)
class Case:
    name: str
    source: Recorded | Simulated
    seed: int
    faults: tuple[str, ...]
    estimator_settings: EstimatorSettings
    integrity_settings: IntegritySettings
    version: str = __version__


def run_case(case: Case) -> Outcome:
    """Never raises, so that one drive cannot stop the others."""
    try:
        return _measure(case)
    except InputError as error:
        return {"error": str(error)}
    except Exception as error:
        return {"error": f"{type(error).__name__}: {error}"}


def _measure(case: Case) -> Outcome:
    if case.version != __version__:
        raise InputError(f"the worker has gnss-integrity {__version__}, and the campaign {case.version}")
    skipped = Skipped()
    source, offset_s = case.source, case.estimator_settings.imu_time_offset_s
    drive = source.open(skipped, offset_s) if isinstance(source, Recorded) else source.open(case.seed)
    injector = Injector([parse_fault(text) for text in case.faults], case.seed)
    history, detected_after_s = History(drive.truth), dict[int, float]()
    for solution in solve(injector.apply(drive.records), case.estimator_settings, case.integrity_settings):
        history.add(solution)
        for index in _detected(injector, solution, history.elapsed_s):
            detected_after_s.setdefault(index, max(history.elapsed_s - injector.faults[index].start_s, 0.0))
    history.require_overlap(case.name)
    range_faults = [
        index for index, fault in enumerate(injector.faults) if injector.struck[index] and isinstance(fault, RangeFault)
    ]
    return {
        "input": {"simulated": drive.simulated, "base": drive.base, "imu": drive.imu},
        "metrics": metrics(history),
        "counts": counts(history, min((fault.start_s for fault in injector.faults), default=math.inf)),
        "times_to_alert_s": times_to_alert_s(history),
        "times_to_detect_s": [detected_after_s.get(index) for index in range_faults],
        "skipped_records": skipped.counts.total(),
    }


def _detected(injector: Injector, solution: Solution, elapsed_s: float) -> Iterator[int]:
    protection = solution.protection
    for index, (fault, struck) in enumerate(zip(injector.faults, injector.struck, strict=True)):
        noticed = protection.status is Status.ALARM or not struck.keys().isdisjoint(protection.excluded)
        if noticed and fault.covers(elapsed_s):
            yield index


def counts(history: History, first_fault_s: float) -> dict[str, dict[str, float]]:
    """For each pooled rate: its events, the epochs in which one could have happened, and how long those last."""
    time_s, error_m, within = history["time_s"], horizontal_error_m(history), judged(history)
    interval_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0
    vertical_m, limit_m = np.abs(history["error_up_m"]), history.horizontal_alert_limit_m
    sound = (time_s + TIME_TOLERANCE_S < first_fault_s) & (error_m <= limit_m)
    available = has_status(history, Status.AVAILABLE)
    along_m, cross_m = np.abs(track_errors_m(history))
    off_track = (along_m > history["along_pl_m"]) | (cross_m > history["cross_pl_m"])
    fixed = (history["fixed"] > 0) & within

    def count(events: Bools, among: Bools) -> dict[str, float]:
        epochs = int(among.sum())
        return {"events": int((events & among).sum()), "epochs": epochs, "duration_s": epochs * interval_s}

    return {
        "misleading": count(error_m > history["hpl_m"], np.isfinite(error_m + history["hpl_m"])),
        "misleading_vertical": count(vertical_m > history["vpl_m"], np.isfinite(vertical_m + history["vpl_m"])),
        "misleading_track": count(off_track, np.isfinite(along_m + history["along_pl_m"] + history["cross_pl_m"])),
        "hazardous": count(available & (error_m > limit_m), within),
        "available": count(available, within),
        "false_alarm": count(has_status(history, Status.ALARM), sound),
        "fixed": count(fixed, within),
        "wrong_fix": count((error_m > _WRONG_FIX_M) | (vertical_m > 2 * _WRONG_FIX_M), fixed),
        "misleading_fix": count((error_m > history["hpl_m"]) | (vertical_m > history["vpl_m"]), fixed),
    }


def times_to_alert_s(history: History) -> list[float]:
    """For each time that the error passes the alert limit, the longest that `available` then stands."""
    time_s = history["time_s"]
    ends_s = np.append(time_s, 2 * time_s[-1] - time_s[max(len(time_s) - 2, 0)])
    over = horizontal_error_m(history) > history.horizontal_alert_limit_m
    unwarned = over & has_status(history, Status.AVAILABLE)
    return [
        max((_lasting_s(ends_s, first + a, first + b) for a, b in _stretches(unwarned[first:last])), default=0.0)
        for first, last in _stretches(over)
    ]


def _lasting_s(times_s: Floats, first: int, last: int) -> float:
    return float(times_s[last] - times_s[first])


def _stretches(flags: Bools) -> list[list[int]]:
    """The first index of each run of true values, and the one after its last."""
    edges: list[list[int]] = np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    return edges
