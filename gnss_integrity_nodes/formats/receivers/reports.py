"""A recording's alarms and headings, which are set aside while its files are merged, and put back by their epochs."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import SAME_EPOCH_S, AntennaHeading, ReceiverAlarms
from gnss_integrity_nodes.gnss.time import GpsTime

_Record = TypeVar("_Record")


@dataclass(frozen=True)
class Reports:
    """By their times, as a file may be read more than once."""

    alarms: dict[GpsTime, ReceiverAlarms] = field(default_factory=dict)  # each change, at the epoch that follows it
    headings: dict[GpsTime, AntennaHeading] = field(default_factory=dict)


def noting_reports(records: Iterable[object], reports: Reports | None) -> Iterator[NavigationRecord | ObservationEpoch]:
    """The epochs and navigation records. Each change of the alarms is noted before its epoch is given."""
    noted = latest = None
    for record in records:
        if isinstance(record, ReceiverAlarms):
            latest = record
        elif isinstance(record, AntennaHeading) and reports:
            reports.headings[record.time] = record
        elif isinstance(record, ObservationEpoch | NavigationRecord):
            if isinstance(record, ObservationEpoch) and reports and latest and latest != noted:
                reports.alarms[record.time] = noted = latest
            yield record


def with_alarms(records: Iterable[_Record], reports: Reports) -> Iterator[_Record | ReceiverAlarms]:
    """Puts them before each epoch at which one is raised, so that an excerpt has them too, and once when they clear."""
    alarms = ReceiverAlarms()
    for record in records:
        if isinstance(record, ObservationEpoch):
            before, alarms = alarms, reports.alarms.get(record.time, alarms)
            if alarms.complaint() or before.complaint():
                yield alarms
        yield record


def with_headings(
    records: Iterable[_Record], reports: Reports, others: Iterable[AntennaHeading] = ()
) -> Iterator[_Record | AntennaHeading]:
    """Puts before each epoch the headings up to its time. `others` are from beside the receiver's log, in order."""
    source, held = iter(others), reports.headings
    waiting = next(source, None)
    for record in records:
        if isinstance(record, ObservationEpoch):
            while waiting and waiting.time - record.time <= SAME_EPOCH_S:
                held[waiting.time], waiting = waiting, next(source, None)
            yield from map(held.pop, sorted(time for time in held if time - record.time <= SAME_EPOCH_S))
        yield record
