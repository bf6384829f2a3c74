"""A base station's observations, from a caster, a socket, a radio or a topic."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

from gnss_integrity import msg
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Header

from gnss_integrity_nodes.formats.receivers.tracking import GLONASS_CHANNELS
from gnss_integrity_nodes.formats.ros.messages import fill_base
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links.base_stream import BaseStream
from gnss_integrity_nodes.links.link import Condition, Link
from gnss_integrity_nodes.links.ntrip import DEFAULT_PORTS, Caster, RoverPlace, read_password
from gnss_integrity_nodes.links.ports import HandedPort, Port, opener, parse_address
from gnss_integrity_nodes.links.settings import PASSWORD_VARIABLE, CorrectionsSettings, LinkSettings
from gnss_integrity_nodes.nodes.outputs.map_frame import position_of
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import run_node
from gnss_integrity_nodes.nodes.runtime.conversion import (
    MessageError,
    from_message,
    nanoseconds_of,
    stamp_of,
)
from gnss_integrity_nodes.nodes.runtime.linked import LinkedNode
from gnss_integrity_nodes.problems import InputError

_LONGEST_RETRY_S, _LONGEST_CASTER_RETRY_S = 2.0, 30.0  # casters ban clients that hammer them


class _RoverEpoch(NamedTuple):
    time: GpsTime
    stamp_ns: int
    arrival_s: float


class CorrectionsNode(LinkedNode):
    NAME = "corrections"
    SETTINGS = (CorrectionsSettings, LinkSettings)

    def __init__(self) -> None:
        super().__init__()
        settings, link = self.settings(CorrectionsSettings), self.settings(LinkSettings)
        self._rover: _RoverEpoch | None = None
        self._rover_fix: Any = None
        self._sequence = 0
        self._observations = self.publisher(topics.BASE_OBSERVATIONS)
        self._stream = BaseStream(settings.source, self._publish, self._rover_time, ",".join(settings.base_position))
        self._link: Link | None = None
        self._awaited: Callable[[], str] = str
        if settings.source:
            self.subscribe(topics.OBSERVATIONS, self._on_observations)
            self.subscribe(topics.EPHEMERIDES, self._on_ephemerides)
            open_port, longest_retry_s = self._opener(settings, link)
            self.worker = self._link = Link(
                settings.source,
                open_port,
                self._stream,
                self.raw_log(".rtcm3"),
                stall_timeout_s=link.stall_timeout_s,
                longest_retry_s=longest_retry_s,
                awaited=self._awaited,
            )

    def check_undeclared(self, given: dict[str, str]) -> None:
        super().check_undeclared(given)
        if any("passw" in name.lower() for name in given.keys() - {"password_file"}) or ":" in given.get(
            "username", ""
        ):
            raise InputError(f"a password is never a parameter; put it in password_file or {PASSWORD_VARIABLE}")
        read_password(given.get("password_file", "").strip())

    def condition(self) -> Condition:
        if self._link is None:
            return Condition("warn", "source is not set, so there are no corrections", {})
        level, text, values = self._link.condition(self._stream.condition(self._awaited()))
        return Condition(level, text, {**values, "subscribers": self._observations.get_subscription_count()})

    def _opener(self, settings: CorrectionsSettings, link: LinkSettings) -> tuple[Callable[[], Port], float]:
        """With the longest wait between attempts."""
        if settings.source == "topic":
            port = self._topic_port()
            return lambda: port, 0.0
        address = parse_address(settings.source, [*DEFAULT_PORTS, "tcp"])
        if address is None or address.scheme == "tcp":
            return opener(settings.source, link.baud_rate, link.stall_timeout_s), _LONGEST_RETRY_S
        self.subscribe(topics.FIX, self._on_fix)
        self.subscribe(topics.RECEIVER_FIX, self._on_fix)
        caster = Caster(address, settings, link.stall_timeout_s, self._rover_place)
        self._awaited = caster.awaited
        return caster.connect, _LONGEST_CASTER_RETRY_S

    def _topic_port(self) -> Port:
        try:
            from rtcm_msgs.msg import Message
        except ImportError:
            raise InputError("source is topic, which needs the ROS package rtcm_msgs; it is not installed") from None
        port = HandedPort()
        either_kind = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)  # of publisher
        self.create_subscription(Message, topics.RTCM, lambda rtcm: port.hand(bytes(rtcm.message)), either_kind)
        return port

    def _on_observations(self, message: Any) -> None:
        try:
            epoch_time = from_message(message.time, GpsTime)
        except MessageError as error:
            self.warn("malformed observations", str(error))
            return
        self._rover = _RoverEpoch(epoch_time, nanoseconds_of(message.header.stamp), time.monotonic())

    def _on_ephemerides(self, message: Any) -> None:
        channels = {each.satellite: each.channel for each in message.glonass if each.channel in GLONASS_CHANNELS}
        self._stream.glonass_channels.update(channels)

    def _on_fix(self, fix: Any) -> None:
        if position_of(fix) is not None:
            self._rover_fix = fix

    def _rover_time(self) -> GpsTime | None:
        """It runs on while the rover is silent."""
        rover = self._rover
        return rover.time + (time.monotonic() - rover.arrival_s) if rover else None

    def _rover_place(self) -> RoverPlace | None:
        now, fix = self._rover_time(), self._rover_fix
        return RoverPlace(now, fix.latitude, fix.longitude, fix.altitude) if fix else None

    def _publish(self, base: BaseEpoch) -> None:
        rover = self._rover  # whose offset from GNSS time to the ROS clock holds for the base too
        stamp = stamp_of(rover.stamp_ns + round((base.observations.time - rover.time) * 1e9)) if rover else None
        self._sequence = self._sequence % (2**32 - 1) + 1
        header = Header(stamp=stamp or self.get_clock().now().to_msg())
        self._observations.publish(fill_base(base, msg.Observations(header=header, sequence=self._sequence)))


def main() -> int:
    return run_node(CorrectionsNode)


if __name__ == "__main__":
    raise SystemExit(main())
