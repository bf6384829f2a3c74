"""Records in, solutions out: the offline twin of the estimator and monitor nodes."""

import math
from collections.abc import Iterable, Iterator
from typing import TypeAlias

from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.solution import Solution

Record: TypeAlias = NavigationRecord | ObservationEpoch

_TIME_TOLERANCE_S = 0.02  # receivers stamp an epoch some milliseconds off the whole second


def solve(
    records: Iterable[Record], estimator_settings: EstimatorSettings, integrity_settings: IntegritySettings
) -> Iterator[Solution]:
    """A solution for each epoch, from that epoch and the records before it."""
    estimator, monitor = Estimator(estimator_settings), Monitor(integrity_settings)
    for record in records:
        if isinstance(record, ObservationEpoch):
            estimate = estimator.update(record)
            yield Solution(estimate, monitor.assess(estimate))
        else:
            estimator.add_navigation(record)


def excerpt(records: Iterable[Record], start_s: float = 0.0, duration_s: float = math.inf) -> Iterator[Record]:
    """The epochs of a span that is counted from the first one, and every navigation record up to its end."""
    first_time, elapsed_s, found = None, 0.0, False
    for record in records:
        if not isinstance(record, ObservationEpoch):
            yield record
            continue
        first_time = first_time or record.time
        elapsed_s = record.time - first_time
        if elapsed_s + _TIME_TOLERANCE_S >= start_s + duration_s:
            break
        if found or elapsed_s + _TIME_TOLERANCE_S >= start_s:
            found = True
            yield record
    if first_time and not found:
        raise InputError(f"no epoch lies in the span from {start_s:g} s; the input was read to {elapsed_s:g} s")
