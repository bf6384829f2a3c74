"""A receiver's records on the wire. The drivers and the replay publish through here, and the estimator reads."""

from importlib import import_module
from typing import Any

from builtin_interfaces.msg import Time
from rclpy.duration import Duration

from gnss_integrity_nodes.formats.ros.source_messages import MessageMaker
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import Node


class SourceMessages(MessageMaker):
    """Turns a stream of records into rclpy's messages."""

    def __init__(self, frame_id: str) -> None:
        super().__init__(_blank, frame_id)


class SourcePublisher:
    def __init__(self, node: Node, frame_id: str) -> None:
        self._frame_id = frame_id
        self._observations = node.publisher(topics.OBSERVATIONS)
        self._ephemerides = node.publisher(topics.EPHEMERIDES)
        self.restart()

    def restart(self) -> None:
        """Forgets the navigation records, as when a recording begins again."""
        self._messages = SourceMessages(self._frame_id)

    def subscribers(self) -> int:
        return int(self._observations.get_subscription_count())

    def wait_until_delivered(self, timeout: Duration) -> None:
        self._observations.wait_for_all_acked(timeout)

    def add_navigation(self, record: NavigationRecord) -> bool:
        """True when the record is new. It goes out ahead of the next epoch."""
        return self._messages.add_navigation(record)

    def publish(self, epoch: ObservationEpoch, stamp: Time | None = None, aiding_messages: int = 0) -> None:
        ephemerides, observations = self._messages.for_epoch(epoch, stamp)
        observations.aiding_messages = aiding_messages
        if ephemerides is not None:
            self._ephemerides.publish(ephemerides)
        self._observations.publish(observations)


def source_of(revision: int) -> int:
    return revision >> 32


def _blank(kind: str) -> Any:
    package, _, name = kind.split("/")
    return getattr(import_module(f"{package}.msg"), name)()
