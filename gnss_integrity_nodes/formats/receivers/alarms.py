"""A recording's alarms, which have no time of their own, dated by the epoch that follows them."""

from collections.abc import Iterable, Iterator
from typing import TypeAlias, TypeVar

from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverAlarms
from gnss_integrity_nodes.gnss.time import GpsTime

AlarmChanges: TypeAlias = dict[GpsTime, ReceiverAlarms]

_Record = TypeVar("_Record")


def noting_alarms(
    records: Iterable[object], changes: AlarmChanges | None
) -> Iterator[NavigationRecord | ObservationEpoch]:
    """The epochs and navigation records. Each change of the alarms is noted before its epoch is given."""
    noted = latest = None
    for record in records:
        if isinstance(record, ReceiverAlarms):
            latest = record
        elif isinstance(record, ObservationEpoch | NavigationRecord):
            if isinstance(record, ObservationEpoch) and changes is not None and latest and latest != noted:
                changes[record.time] = noted = latest
            yield record


def with_alarms(records: Iterable[_Record], changes: AlarmChanges) -> Iterator[_Record | ReceiverAlarms]:
    """Puts them before each epoch at which one is raised, so that an excerpt has them too, and once when they clear."""
    alarms = ReceiverAlarms()
    for record in records:
        if isinstance(record, ObservationEpoch):
            before, alarms = alarms, changes.get(record.time, alarms)
            if alarms.complaint() or before.complaint():
                yield alarms
        yield record
