"""Rates over many drives, with intervals that do not take successive epochs for independent trials."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from gnss_integrity_nodes.evaluation.campaign.cases import Outcome

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2

RATE_LABELS = {
    "misleading": "Misleading (error > HPL)",
    "misleading_vertical": "Misleading vertically",
    "misleading_track": "Misleading along or across",
    "hazardous": "Available, error > alert limit",
    "available": "Available",
    "false_alarm": "False alarm",
}
BASE_RATE_LABELS = {"fixed": "RTK fixed", "wrong_fix": "Wrong fix", "misleading_fix": "Misleading fix"}


def pool(outcomes: Sequence[Outcome], correlation_s: float) -> dict[str, Any]:
    """Of the drives that finished."""
    affected = sum(outcome["counts"]["misleading"]["events"] > 0 for outcome in outcomes)
    bounded = sum(outcome["counts"]["misleading"]["epochs"] > 0 for outcome in outcomes)
    alerts_s = [time_s for outcome in outcomes for time_s in outcome["times_to_alert_s"]]
    faults_s = [time_s for outcome in outcomes for time_s in outcome["times_to_detect_s"]]
    detections_s = [time_s for time_s in faults_s if time_s is not None]
    low, high = clopper_pearson(affected, bounded)
    counts = {name: [each["counts"][name] for each in outcomes] for name in RATE_LABELS}
    if with_base := [each for each in outcomes if each.get("input", {}).get("base")]:  # older outcomes do not say
        counts |= {name: [each["counts"][name] for each in with_base] for name in BASE_RATE_LABELS}
    return {
        "drives": len(outcomes),
        "epochs": sum(outcome["metrics"]["epochs"] for outcome in outcomes),
        "rates": {name: pooled_rate(drives, correlation_s) for name, drives in counts.items()},
        "misleading_drives": {"events": affected, "drives": bounded, "low": low, "high": high},
        "time_to_alert": {"excursions": len(alerts_s), "late": sum(map(bool, alerts_s)), **_spread(alerts_s)},
        "time_to_detect": {"faults": len(faults_s), "detected": len(detections_s), **_spread(detections_s)},
    }


def pooled_rate(drives: Sequence[Mapping[str, float]], correlation_s: float) -> dict[str, float]:
    """Clopper and Pearson's interval on an effective number of trials, as Korn and Graubard (1998) use for clusters.

    The number is the smaller of two. One follows from how much the drives differ. The other allows one trial for
    each `correlation_s`, and is all there is to go by when no event was seen.
    """
    drives = [drive for drive in drives if drive["epochs"]]
    events, epochs = (np.array([drive[key] for drive in drives]) for key in ("events", "epochs"))
    rate = float(events.sum() / epochs.sum()) if drives else math.nan
    trials = sum(min(max(drive["duration_s"] / correlation_s, 1.0), drive["epochs"]) for drive in drives)
    if len(drives) > 1 and (scatter := float(np.sum((events - rate * epochs) ** 2))) > 0:
        variance = scatter * len(drives) / (len(drives) - 1) / float(epochs.sum()) ** 2
        few_drives = float(ndtri(_TAIL) / stdtrit(len(drives) - 1, _TAIL)) ** 2
        trials = min(trials, max(few_drives * rate * (1 - rate) / variance, len(drives)))
    low, high = clopper_pearson(rate * trials, trials)
    totals = {"events": int(events.sum()), "epochs": int(epochs.sum())}
    return {**totals, "rate": rate, "low": low, "high": high, "effective_trials": trials}


def clopper_pearson(events: float, trials: float) -> tuple[float, float]:
    low = betaincinv(events, trials - events + 1, _TAIL) if events > 0 else 0.0
    high = betaincinv(events + 1, trials - events, 1 - _TAIL) if events < trials else 1.0
    return float(low), float(high)


def _spread(times_s: Sequence[float]) -> dict[str, float]:
    return {"median_s": float(np.median(times_s)) if times_s else math.nan, "max_s": max(times_s, default=math.nan)}
