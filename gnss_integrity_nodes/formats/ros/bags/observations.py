"""Observations and navigation records from this package's topics, or from the raw topics of a receiver's ROS driver."""

from collections.abc import Collection, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from gnss_integrity_nodes.formats.io.text import Progress, Rehearsal
from gnss_integrity_nodes.formats.receivers.reports import Reports, noting_reports
from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.bags.storage import Bag, Message, is_bag, is_chosen, open_bag
from gnss_integrity_nodes.formats.ros.driver_messages import DriverMessages
from gnss_integrity_nodes.formats.ros.messages import base_epoch_of, from_message, navigation_entries
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverAlarms, ReceiverFix
from gnss_integrity_nodes.problems import Skipped

_FIRST_KINDS = kinds.OBSERVATIONS, kinds.RAWX[0]
_SEARCHED_LOGS = 50_000  # a few minutes of an INS


def receiver_topics(bag: Bag) -> list[str]:
    """A driver has its stream of bytes whatever is logged, so one without ranges is no receiver's."""
    topics = [topic for topic in bag.topics(kinds.OBSERVATIONS, *kinds.RAWX) if not topic.endswith(kinds.BASE_TOPIC)]
    ubx_streams = [topic for topic in bag.topics(kinds.UBX_BYTES) if topic.endswith(kinds.UBX_BYTES_TOPIC)]
    return topics + [topic for topic in bag.topics(kinds.OEM7_RAW) + ubx_streams if _has_ranges(bag, topic)]


def receiver_topic(bag: Bag, chosen: Collection[str], *, beside_files: bool = False) -> str | None:
    """A further receiver is often there as the reference, so the kinds that drivers log by default give way."""
    topics = receiver_topics(bag)
    first = [topic for topic in topics if bag.kinds[topic] in _FIRST_KINDS or is_chosen(topic, chosen)]
    return bag.one_of(first if first or beside_files else topics, chosen, [kinds.OBSERVATIONS_TOPIC])


def read_bag(
    path: Path,
    skipped: Skipped,
    progress: Progress | None = None,
    chosen: Collection[str] = (),
    reports: Reports | None = None,
    beside_files: bool = False,
) -> Iterator[NavigationRecord | ObservationEpoch]:
    """One receiver's epochs, and the navigation records of every topic. `chosen` names topics in case of doubt."""
    bag = open_bag(path)
    receiver = receiver_topic(bag, chosen, beside_files=beside_files)
    raw, navigation = DriverMessages(str(path), skipped), Navigation()

    def records(message: Message) -> Sequence[object]:
        content = message.content
        if message.kind == kinds.OBSERVATIONS:
            return [from_message(content, ObservationEpoch)]
        if message.kind == kinds.EPHEMERIDES:  # each message repeats all that its source holds
            return list(filter(navigation.add, [from_message(*entry) for entry in navigation_entries(content)]))
        if message.kind == kinds.RECEIVER_ALARMS:
            return [from_message(content, ReceiverAlarms)]
        return raw.records(message.kind, content)

    topics = bag.topics(kinds.EPHEMERIDES)
    if receiver:
        topics.append(receiver)
        if bag.kinds[receiver] not in kinds.BYTE_STREAMS:  # two receivers' pages or alarms must not be mixed
            namespace, is_ublox = receiver.rpartition("/")[0], bag.kinds[receiver] in kinds.RAWX
            for kind in (kinds.SFRBX, kinds.RELPOSNED) if is_ublox else [(kinds.RECEIVER_ALARMS,)]:
                beside = bag.topics(*kind)
                topics += [topic for topic in beside if len(beside) == 1 or topic.rpartition("/")[0] == namespace]
    yield from noting_reports(chain.from_iterable(bag.read(topics, records, skipped, progress)), reports)


def base_topic(bag: Bag, chosen: Collection[str]) -> str | None:
    return bag.one_of([topic for topic in bag.topics(kinds.OBSERVATIONS) if topic.endswith(kinds.BASE_TOPIC)], chosen)


def read_recorded_base(bag: Bag, topic: str, skipped: Skipped) -> Iterator[BaseEpoch]:
    for base in bag.read([topic], lambda message: base_epoch_of(message.content), skipped):
        if base is None:
            skipped.unsupported(str(bag.path), "base epochs without the base's position")
        else:
            yield base


def has_fixes(path: Path) -> bool:
    """Whether it is a bag that was made from a receiver's fixes."""
    return is_bag(path) and bool(open_bag(path).topics(kinds.RECEIVER_SOLUTION))


def read_bag_fixes(
    path: Path, skipped: Skipped, progress: Progress | None = None
) -> Iterator[ReceiverFix | ObservationEpoch]:
    def record(message: Message) -> ReceiverFix | ObservationEpoch:
        if message.kind == kinds.RECEIVER_SOLUTION:
            return from_message(message.content, ReceiverFix)
        return from_message(message.content, ObservationEpoch)

    bag = open_bag(path)
    topics = [*bag.topics(kinds.RECEIVER_SOLUTION), *filter(None, [receiver_topic(bag, ())])]
    return bag.read(topics, record, skipped, progress)


def _has_ranges(bag: Bag, topic: str) -> bool:
    raw = DriverMessages(topic, Rehearsal())
    found = bag.read([topic], lambda message: raw.records(message.kind, message.content), Rehearsal())
    return any(isinstance(each, ObservationEpoch) for each in chain.from_iterable(islice(found, _SEARCHED_LOGS)))
