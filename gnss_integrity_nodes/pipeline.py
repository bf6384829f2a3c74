"""Records in, solutions out: the offline twin of the estimator and monitor nodes."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from typing import TypeVar

from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.inputs import Record
from gnss_integrity_nodes.gnss.aiding import AidingRecord
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import TIME_TOLERANCE_S
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.solution import Solution

__all__ = ["Record", "excerpt", "smoothed", "solve"]

_Record = TypeVar("_Record")

_MOST_HELD_RECORDS = 10_000


def solve(
    records: Iterable[Record],
    estimator_settings: EstimatorSettings,
    integrity_settings: IntegritySettings,
    estimator: Estimator | None = None,
) -> Iterator[Solution]:
    """A solution for each epoch, from that epoch and the records before it. Pass an `estimator` to use it later."""
    estimator, monitor = estimator or Estimator(estimator_settings), Monitor(integrity_settings)
    for record in ImuFrontEnd(estimator_settings).apply(records):
        if isinstance(record, ObservationEpoch):
            estimate = estimator.update(record)
            yield Solution(estimate, monitor.assess(estimate))
        elif isinstance(record, AidingRecord):
            estimator.add_aiding(record)
        elif isinstance(record, NavigationRecord):
            estimator.add_navigation(record)


def smoothed(estimator: Estimator, integrity_settings: IntegritySettings) -> Iterator[Solution]:
    """After the last epoch: each one again, from the whole drive. Not causal."""
    monitor = Monitor(integrity_settings)
    for estimate in estimator.smoothed():
        yield Solution(estimate, monitor.assess(estimate))


def excerpt(records: Iterable[_Record], start_s: float = 0.0, duration_s: float = math.inf) -> Iterator[_Record]:
    """The epochs of a span, counted from the first one, their aiding, and all navigation records up to its end."""
    first_time, elapsed_s, found = None, 0.0, False
    aiding: deque[_Record] = deque(maxlen=_MOST_HELD_RECORDS)  # since the last epoch that was passed over
    for record in records:
        if not isinstance(record, ObservationEpoch):
            if found or not start_s or isinstance(record, NavigationRecord):
                yield record
            else:
                aiding.append(record)
            continue
        first_time = first_time or record.time
        elapsed_s = record.time - first_time
        if elapsed_s + TIME_TOLERANCE_S >= start_s + duration_s:
            break
        if found or elapsed_s + TIME_TOLERANCE_S >= start_s:
            found = True
            yield from aiding
            yield record
        aiding.clear()
    if first_time and not found:
        raise InputError(f"no epoch lies in the span from {start_s:g} s; the input was read to {elapsed_s:g} s")
