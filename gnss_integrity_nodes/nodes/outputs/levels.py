"""A topic of protection levels, each of which promises when the next will come."""

import math
import time

from gnss_integrity import msg
from rclpy.duration import Duration
from std_msgs.msg import Header

from gnss_integrity_nodes.nodes.runtime.base import Node
from gnss_integrity_nodes.nodes.runtime.conversion import to_message
from gnss_integrity_nodes.nodes.runtime.topics import Topic
from gnss_integrity_nodes.solution import Protection


class LevelPublisher:
    def __init__(self, node: Node, topic: Topic, first: Protection) -> None:
        """`first` stands until one is published."""
        self._node, self._publisher = node, node.publisher(topic)
        self.latest = first
        self.due_s = -math.inf  # of the next one, by the steady clock

    def publish(self, header: Header, protection: Protection, next_within_s: float, *, silent: bool) -> None:
        valid_for = Duration(seconds=next_within_s + 0.1).to_msg()  # with time for the next message to travel
        message = msg.ProtectionLevel(header=header, valid_for=valid_for, estimator_silent=silent)
        self._publisher.publish(to_message(protection, message))
        self.due_s = time.monotonic() + next_within_s
        previous, self.latest = self.latest, protection
        if protection.status is not previous.status:
            self._node.report()

    def wait_until_delivered(self) -> None:
        self._publisher.wait_for_all_acked(Duration(seconds=0.2))
