"""A topic of protection levels, each of which promises when the next will come."""

import math
import statistics
import time
from collections import deque
from collections.abc import Mapping

from gnss_integrity import msg
from rclpy.duration import Duration
from std_msgs.msg import Bool, Header

from gnss_integrity_nodes.nodes.runtime.base import ERROR, OK, WARN, Health, Node
from gnss_integrity_nodes.nodes.runtime.conversion import nanoseconds_of, stamp_of, to_message
from gnss_integrity_nodes.nodes.runtime.settings import WatchdogSettings
from gnss_integrity_nodes.nodes.runtime.topics import Topic
from gnss_integrity_nodes.solution import Protection, Status

_SILENCE_REPORT_INTERVAL_S = 0.5
JUST_AFTER_NS = 1000  # still shows in seconds as a float
_SEVERITIES = {Status.AVAILABLE: OK, Status.UNAVAILABLE: WARN, Status.ALARM: ERROR, Status.NO_SOLUTION: ERROR}


def health_of(protection: Protection, values: Mapping[str, object]) -> Health:
    levels = {
        "horizontal_protection_level_m": round(protection.horizontal_m, 2),
        "vertical_protection_level_m": round(protection.vertical_m, 2),
        "along_track_protection_level_m": round(protection.along_track_m, 2),
        "cross_track_protection_level_m": round(protection.cross_track_m, 2),
    }
    text = ": ".join(filter(None, (protection.status, protection.reason)))
    return Health(_SEVERITIES[protection.status], text, {**levels, **values})


class Watchdog:
    """Learns an input's interval, and so how long to wait for its next message."""

    def __init__(self, settings: WatchdogSettings) -> None:
        self._settings = settings
        self._intervals_s: deque[float] = deque(maxlen=5)

    def patience_s(self, step_s: float) -> float:
        """After a message that is this much newer than the last."""
        if step_s < 0:
            self._intervals_s.clear()
        elif step_s > 0:
            self._intervals_s.append(step_s)
        usual_s = statistics.median_high(self._intervals_s or [math.inf])
        return min(usual_s, self._settings.longest_interval_s) + self._settings.silence_margin_s


class LevelPublisher:
    def __init__(self, node: Node, topic: Topic, first: Protection, stop: Topic | None = None) -> None:
        """`first` stands until one is published. `stop` says with each that it is not `available`, as a Bool."""
        self._stops = stop and node.publisher(stop)
        self._node, self._publisher = node, node.publisher(topic)
        self.latest = first
        self.due_s = -math.inf  # of the next one, by the steady clock
        self._silence = Header()  # of a message that belongs to no instant
        self._has_withdrawn = False

    def publish(self, header: Header, protection: Protection, next_within_s: float) -> Header:
        """Gives the header that went out, for whatever goes with the level."""
        after_ns = nanoseconds_of(header.stamp) + JUST_AFTER_NS
        if self._has_withdrawn and after_ns == nanoseconds_of(self._silence.stamp):  # the input repeats its stamp
            header = self._silence
        else:
            self._silence, self._has_withdrawn = Header(stamp=stamp_of(after_ns), frame_id=header.frame_id), False
        self._send(header, protection, next_within_s, silent=False)
        return header

    def withdraw(self, protection: Protection) -> Header:
        """Its stamp is just after the last level's, or zero: with a later one, a late input would take stamps back."""
        self._has_withdrawn = True
        self._send(self._silence, protection, _SILENCE_REPORT_INTERVAL_S, silent=True)
        return self._silence

    def _send(self, header: Header, protection: Protection, next_within_s: float, *, silent: bool) -> None:
        valid_for = Duration(seconds=next_within_s + 0.1).to_msg()  # with time for the next message to travel
        message = msg.ProtectionLevel(header=header, valid_for=valid_for, estimator_silent=silent)
        self._publisher.publish(to_message(protection, message))
        if self._stops:
            self._stops.publish(Bool(data=protection.status is not Status.AVAILABLE))
        self.due_s = time.monotonic() + next_within_s
        previous, self.latest = self.latest, protection
        if protection.status is not previous.status:
            self._node.report()

    def wait_until_delivered(self) -> None:
        self._publisher.wait_for_all_acked(Duration(seconds=0.2))
