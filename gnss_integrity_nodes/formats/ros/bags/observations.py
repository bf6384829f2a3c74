"""Observations and navigation records from this package's topics, or from the u-blox driver's RXM-RAWX and SFRBX."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import fields
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from gnss_integrity_nodes.formats.io.text import Progress
from gnss_integrity_nodes.formats.receivers.ubx.raw import MEASUREMENT, RawDecoder
from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.bags.clock import rawx_time
from gnss_integrity_nodes.formats.ros.bags.storage import Bag, Message, is_bag, open_bag
from gnss_integrity_nodes.formats.ros.messages import base_epoch_of, from_message, navigation_entries
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverFix
from gnss_integrity_nodes.problems import Skipped


def receiver_topics(bag: Bag) -> list[str]:
    return [topic for topic in bag.topics(kinds.OBSERVATIONS, kinds.RAWX) if not topic.endswith(kinds.BASE_TOPIC)]


def receiver_topic(bag: Bag, chosen: Collection[str]) -> str | None:
    return bag.one_of(receiver_topics(bag), chosen, [kinds.OBSERVATIONS_TOPIC])


def read_bag(
    path: Path, skipped: Skipped, progress: Progress | None = None, chosen: Collection[str] = ()
) -> Iterator[NavigationRecord | ObservationEpoch]:
    """One receiver's epochs, and the navigation records of every topic. `chosen` names topics in case of doubt."""
    bag = open_bag(path)
    receiver = receiver_topic(bag, chosen)
    raw, navigation = RawDecoder(str(path), skipped), Navigation()

    def records(message: Message) -> Sequence[NavigationRecord | ObservationEpoch]:
        content = message.content
        if message.kind == kinds.OBSERVATIONS:
            return [from_message(content, ObservationEpoch)]
        if message.kind == kinds.EPHEMERIDES:  # each message repeats all that its source holds
            return list(filter(navigation.add, [from_message(*entry) for entry in navigation_entries(content)]))
        if message.kind == kinds.SFRBX:
            gnss_id, sv_id, sig_id, freq_id = _values(content)[:4]
            return raw.navigation(gnss_id, sv_id, sig_id, freq_id, content.dwrd.tolist())
        rows = np.array([_values(row) for row in content.meas], _SIGNED_MEASUREMENT)
        epoch = raw.epoch(*rawx_time(content), rows.view(MEASUREMENT))
        return [] if epoch is None else [epoch]

    topics = bag.topics(kinds.EPHEMERIDES)
    if receiver:
        topics.append(receiver)
        if bag.kinds[receiver] == kinds.RAWX:  # two receivers' pages must not be mixed
            pages, namespace = bag.topics(kinds.SFRBX), receiver.rpartition("/")[0]
            topics += [topic for topic in pages if len(pages) == 1 or topic.rpartition("/")[0] == namespace]
    yield from chain.from_iterable(bag.read(topics, records, skipped, progress))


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


def _values(content: Any) -> tuple[Any, ...]:
    """The driver keeps u-blox's order of fields, under other names in ROS 1 and ROS 2. `sigId` is its `reserved0`."""
    names = (field.name for field in fields(content) if field.name not in ("header", "__msgtype__"))
    return tuple(getattr(content, name) for name in names if not name.isupper())


_SIGNED_MEASUREMENT = np.dtype([(name, "i1" if name == "cno" else kind) for name, kind, *_ in MEASUREMENT.descr])
