"""A receiver's records on the wire. The drivers and the replay publish through here, and the estimator reads."""

import secrets
from collections.abc import Iterator
from typing import Any

from builtin_interfaces.msg import Time
from gnss_integrity import msg
from rclpy.duration import Duration

from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation, period_of_use
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes import topics
from gnss_integrity_nodes.nodes.base import Node
from gnss_integrity_nodes.nodes.conversion import header_of, to_message

_KINDS: dict[type[NavigationRecord], tuple[str, Any]] = {
    KeplerEphemeris: ("kepler", msg.KeplerEphemeris),
    GlonassEphemeris: ("glonass", msg.GlonassEphemeris),
    Klobuchar: ("klobuchar", msg.Klobuchar),
}


class SourceMessages:
    """Turns a stream of records into messages.

    DDS keeps no order across topics, so each epoch names the revision of the ephemerides that precedes it.
    """

    def __init__(self, frame_id: str) -> None:
        self._frame_id = frame_id
        self._navigation = Navigation()
        self._converted: dict[NavigationRecord, Any] = {}
        self._changed = True
        self._revision = (secrets.randbits(31) + 1) << 32
        self._sequence = 0

    def add_navigation(self, record: NavigationRecord) -> bool:
        """True when the record is new."""
        is_new = self._navigation.add(record)
        self._changed |= is_new
        return is_new

    def for_epoch(self, epoch: ObservationEpoch, stamp: Time | None = None) -> tuple[Any | None, Any]:
        """The ephemerides if they have changed, and the observations. The default stamp is the epoch's time, in UTC."""
        header = header_of(epoch.time, self._frame_id)
        header.stamp = stamp or header.stamp
        ephemerides = self._ephemerides(header, epoch.time) if self._changed else None
        self._sequence = self._sequence % (2**32 - 1) + 1
        observations = msg.Observations(header=header, sequence=self._sequence, ephemerides_revision=self._revision)
        return ephemerides, to_message(epoch, observations)

    def _ephemerides(self, header: Any, now: GpsTime) -> Any:
        self._changed = False
        self._revision += 1
        self._converted = {
            record: self._converted.get(record) or to_message(record, _KINDS[type(record)][1]())
            for record in self._navigation.records()
            if (period := period_of_use(record)) is None or now <= period[1]
        }
        message = msg.Ephemerides(header=header, revision=self._revision)
        for record, converted in self._converted.items():
            getattr(message, _KINDS[type(record)][0]).append(converted)
        return message


class SourcePublisher:
    def __init__(self, node: Node, frame_id: str) -> None:
        self._frame_id = frame_id
        self._observations = node.publisher(topics.OBSERVATIONS)
        self._ephemerides = node.publisher(topics.EPHEMERIDES)
        self.restart()

    def restart(self) -> None:
        """Forgets the navigation records, as when a recording begins again."""
        self._messages = SourceMessages(self._frame_id)

    def has_subscriber(self) -> bool:
        return bool(self._observations.get_subscription_count())

    def wait_until_delivered(self, timeout: Duration) -> None:
        self._observations.wait_for_all_acked(timeout)

    def add_navigation(self, record: NavigationRecord) -> bool:
        """True when the record is new. It goes out ahead of the next epoch."""
        return self._messages.add_navigation(record)

    def publish(self, epoch: ObservationEpoch, stamp: Time | None = None) -> None:
        ephemerides, observations = self._messages.for_epoch(epoch, stamp)
        if ephemerides is not None:
            self._ephemerides.publish(ephemerides)
        self._observations.publish(observations)


def source_of(revision: int) -> int:
    return revision >> 32


def navigation_entries(ephemerides: Any) -> Iterator[tuple[Any, type[NavigationRecord]]]:
    """Each entry of an Ephemerides message, with the record that `from_message` makes of it."""
    for kind, (name, _) in _KINDS.items():
        for entry in getattr(ephemerides, name):
            yield entry, kind
