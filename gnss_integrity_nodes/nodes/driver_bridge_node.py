"""In the place of this package's drivers: raw measurements from the topics of the receiver's own ROS driver."""

import math
import time
from functools import partial
from importlib import import_module
from typing import Any

from rclpy.qos import ReliabilityPolicy
from std_msgs.msg import Header

from gnss_integrity_nodes.formats.receivers.decoder import Record
from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.driver_messages import DriverMessages
from gnss_integrity_nodes.formats.ros.messages import fill_heading
from gnss_integrity_nodes.formats.ros.source_messages import HEADING_FRAME
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import AntennaHeading, ReceiverAlarms
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links.clock import StampClock, steady_ns
from gnss_integrity_nodes.links.ephemeris_cache import EphemerisCache
from gnss_integrity_nodes.nodes.inputs.source import SourcePublisher
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import ERROR, OK, WARN, Health, Node, run_node
from gnss_integrity_nodes.nodes.runtime.conversion import stamp_of, to_message
from gnss_integrity_nodes.nodes.runtime.settings import BridgeSettings, SourceSettings
from gnss_integrity_nodes.problems import InputError, Skipped

_KINDS = (*kinds.RAWX, *kinds.SFRBX, *kinds.RELPOSNED, *kinds.BYTE_STREAMS)
_BACKLOG = 500  # navigation pages come in bursts
_SEARCH_INTERVAL_S = 0.25
_SILENCE_S = 3.0


class DriverBridgeNode(Node):
    """The graph gives each topic's type, so no driver is a dependency."""

    NAME = "driver_bridge"
    SETTINGS = (BridgeSettings, SourceSettings)

    def __init__(self) -> None:
        super().__init__()
        settings, self._frame_id = self.settings(BridgeSettings), self.settings(SourceSettings).frame_id
        if not settings.driver_topics:
            raise InputError("driver_topics is empty; it takes the raw topics of the receiver's driver")
        self._unheard = list(dict.fromkeys(settings.driver_topics))
        self._skipped = Skipped()
        self._decoder = DriverMessages(self.NAME, self._skipped)
        self._source = SourcePublisher(self, self._frame_id)
        self._alarms, self._complaint = self.publisher(topics.RECEIVER_ALARMS), ""
        self._headings = self.publisher(topics.HEADING)
        self._stamps = StampClock(self._now_ns, self._now_ns if self.get_parameter("use_sim_time").value else steady_ns)
        self._counts = {"epochs": 0, "navigation_records": 0, "malformed_messages": 0}
        self._epoch_time: GpsTime | None = None
        self._epoch_s = self._search_due_s = -math.inf
        name = self.get_fully_qualified_name().strip("/").replace("/", ".")
        self._cache = EphemerisCache(settings.cache_folder, name) if settings.cache_folder else None
        for record in self._cache.load() if self._cache else ():
            self._counts["navigation_records"] += self._source.add_navigation(record)

    def health(self) -> Health:
        lateness_ms = round(1e3 * self._stamps.lateness_s, 1)
        values = self._counts | {"lateness_ms": lateness_ms, "subscribers": self._source.subscribers()}
        if self._unheard:
            return Health(ERROR, f"nothing publishes {', '.join(self._unheard)}", values)
        if time.monotonic() - self._epoch_s > _SILENCE_S:
            return Health(ERROR, "no raw measurements; have the driver enable RXM-RAWX or RANGE", values)
        if self._complaint:
            return Health(WARN, self._complaint, values)
        if not self._counts["navigation_records"]:
            return Health(WARN, "no ephemerides yet; they take 30 s of RXM-SFRBX, or the ephemeris logs", values)
        return Health(OK, "receiving", values)

    def step(self) -> float:
        if time.monotonic() >= self._search_due_s:
            self._search_due_s = time.monotonic() + _SEARCH_INTERVAL_S
            self._unheard = [name for name in self._unheard if not self._subscribe_to(name)]
            self._save_ephemerides()
        return self._search_due_s - time.monotonic()

    def close(self) -> None:
        self._save_ephemerides()

    def _save_ephemerides(self) -> None:
        if self._cache and self._epoch_time:
            self._cache.save(self._epoch_time)

    def _now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _subscribe_to(self, name: str) -> bool:
        if not (offers := self.get_publishers_info_by_topic(self.resolve_topic_name(name))):
            return False
        kind = offers[0].topic_type
        if kind not in _KINDS:
            raise InputError(f"{name} is a {kind}; raw measurements are one of {', '.join(_KINDS)}")
        package, _, type_name = kind.split("/")
        try:
            topic = topics.Topic(name, getattr(import_module(f"{package}.msg"), type_name), _BACKLOG)
        except (ImportError, AttributeError):
            raise InputError(f"{name} needs the ROS package {package}; source the driver's workspace") from None
        is_reliable = all(offer.qos_profile.reliability == ReliabilityPolicy.RELIABLE for offer in offers)
        qos = topic.qos if is_reliable else topic.sensor_qos
        self.create_subscription(topic.message, name, partial(self._on_message, kind), qos)
        return True

    def _on_message(self, kind: str, message: Any) -> None:
        try:
            records = self._decoder.records(kind, message)
        except (ValueError, LookupError, ArithmeticError) as error:
            self._counts["malformed_messages"] += 1
            self.warn(f"malformed {kind}", str(error))
            return
        for record in records:
            self._deliver(record)

    def _deliver(self, record: Record) -> None:
        if isinstance(record, ObservationEpoch):
            # The drivers stamp a message when it arrives, if at all.
            self._source.publish(record, stamp_of(self._stamps.stamp_ns(record.time)))
            self._counts["epochs"] += 1
            self._epoch_time, self._epoch_s = record.time, time.monotonic()
        elif isinstance(record, NavigationRecord) and self._source.add_navigation(record):
            self._counts["navigation_records"] += 1
            if self._cache:
                self._cache.add(record)
        elif isinstance(record, AntennaHeading):
            header = Header(stamp=stamp_of(self._stamps.stamp_ns(record.time)), frame_id=HEADING_FRAME)
            self._headings.publish(fill_heading(record, topics.HEADING.message(header=header)))
        elif isinstance(record, ReceiverAlarms):
            header = Header(stamp=self.get_clock().now().to_msg(), frame_id=self._frame_id)
            self._alarms.publish(to_message(record, topics.RECEIVER_ALARMS.message(header=header)))
            self._complaint = record.complaint()


def main() -> int:
    return run_node(DriverBridgeNode)


if __name__ == "__main__":
    raise SystemExit(main())
