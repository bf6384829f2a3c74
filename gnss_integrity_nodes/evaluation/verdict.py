"""A run's outcome in plain words: did the level hold, how often was it available, and why not."""

import math
from typing import Literal, NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.evaluation.history import History
from gnss_integrity_nodes.evaluation.metrics import has_status, horizontal_error_m, judged, track_errors_m
from gnss_integrity_nodes.evaluation.truth_checks import Doubts, truth_doubts
from gnss_integrity_nodes.solution import Status

Outcome = Literal["held", "exceeded", "truth_in_doubt", "unchecked"]

_MOST_CAUSES = 5
_STATUS_WORDS = {Status.UNAVAILABLE: "unavailable", Status.ALARM: "alarm", Status.NO_SOLUTION: "no solution"}


class Verdict(NamedTuple):
    outcome: Outcome
    headline: str
    details: list[str]
    availability: str
    causes: list[str]  # of the epochs that were not available, the commonest first

    def lines(self) -> list[str]:
        return [self.headline, *self.details, self.availability, *(f"  {cause}" for cause in self.causes)]


def verdict(history: History) -> Verdict:
    doubts = truth_doubts(history)
    outcome, headline, details = _level(history, doubts)
    return Verdict(outcome, headline, [*filter(None, doubts), *details], _availability(history), _causes(history))


def cause_label(history: History, cause: int) -> str:
    status, reason = history.causes[cause]
    return ": ".join(filter(None, (_STATUS_WORDS[status], reason)))


def _level(history: History, doubts: Doubts) -> tuple[Outcome, str, list[str]]:
    error_m, hpl_m = horizontal_error_m(history), history["hpl_m"]
    checked = np.isfinite(error_m + hpl_m)
    if not np.isfinite(hpl_m).any():
        return "unchecked", "No epoch has a protection level, so there is none to check.", []
    if not history.truth:
        return "unchecked", "The protection level could not be checked, as there is no truth (--truth).", []
    if not checked.any():
        return "unchecked", "The protection level could not be checked, as the truth covers no epoch that has one.", []
    along_m, cross_m = track_errors_m(history)
    over = {
        "horizontally": error_m > hpl_m,
        "vertically": np.abs(history["error_up_m"]) > history["vpl_m"],
        "along the track": np.abs(along_m) > history["along_pl_m"],
        "across the track": np.abs(cross_m) > history["cross_pl_m"],
    }
    misleading = np.any(list(over.values()), axis=0)
    worst = int(np.nanargmax(error_m / np.maximum(hpl_m, 1e-9)))
    case = f"an error of {_metres(error_m[worst])} with an HPL of {_metres(hpl_m[worst])}"
    case += f", at {history['time_s'][worst]:.0f} s"
    if not misleading.any():
        headline = f"The protection level held in every epoch that could be checked ({checked.sum()})."
        return "held", headline, [f"The closest case was {case}."]
    available = has_status(history, Status.AVAILABLE)
    ways = ", ".join(f"{flags.sum()} {way}" for way, flags in over.items() if flags.any())
    details = [
        f"Errors above their level: {ways}. Of these epochs, {(misleading & available).sum()} were marked available."
    ]
    if over["horizontally"].any():
        hazardous = (available & (error_m > history.horizontal_alert_limit_m)).sum()
        details.append(f"The worst case was {case}. Available with an error above the alert limit: {hazardous}.")
    share = f"{misleading.sum()} of {_epochs(checked | misleading)}"
    is_only_vertical = not any(flags.any() for way, flags in over.items() if way != "vertically")
    if doubts.of_place or (doubts.of_heights and is_only_vertical):
        return "truth_in_doubt", f"The truth looks wrong. Against it, the level did not hold in {share}.", details
    return "exceeded", f"The protection level did NOT hold in {share}.", details


def _availability(history: History) -> str:
    within, hpl_m = judged(history), history["hpl_m"]
    available = has_status(history, Status.AVAILABLE) & within
    percent = math.floor(1000 * available.sum() / max(within.sum(), 1)) / 10  # 100 % means all
    span = "" if within.all() else " within the truth"
    text = f"The position was available in {available.sum()} of {_epochs(within)}{span} ({percent:g} %)"
    if np.isfinite(hpl_m[within]).any():
        text += f", with a median HPL of {_metres(_median(hpl_m[within]))}"
        text += f" and an alert limit of {history.horizontal_alert_limit_m:g} m"
    return f"{text}." if available.sum() == within.sum() else f"{text}. The others:"


def _causes(history: History) -> list[str]:
    cause, within = history["cause"], judged(history)
    groups = {index: (cause == index) & within for index in range(len(history.causes))}
    ranked = sorted((index for index in groups if groups[index].any()), key=lambda index: -groups[index].sum())
    lines = []
    for index in ranked[:_MOST_CAUSES]:
        hpl_m, satellites = history["hpl_m"][groups[index]], _median(history["satellites"][groups[index]])
        detail = f" (typically {_metres(_median(hpl_m))}, from {satellites:.0f} satellites)"
        has_level = history.causes[index][0] is Status.UNAVAILABLE and np.isfinite(hpl_m).any()
        lines.append(f"{_epochs(groups[index])}, {cause_label(history, index)}{detail if has_level else ''}")
    if rest := ranked[_MOST_CAUSES:]:
        lines.append(f"{_epochs(np.isin(cause, rest) & within)}, other causes")
    return lines


def _median(values: Floats) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if len(values) else math.nan


def _epochs(flags: Bools) -> str:
    return f"{flags.sum()} epoch{'s' * (int(flags.sum()) != 1)}"


def _metres(length_m: float) -> str:
    return f"{length_m:,.0f} m" if length_m >= 100 else f"{length_m:.{1 if length_m >= 1 else 3}f} m"
