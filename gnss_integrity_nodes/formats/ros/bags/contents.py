"""What the bags among a drive's inputs hold besides observations, and what to tell the user of it."""

import logging
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import TypeAlias

from gnss_integrity_nodes.formats.ros.bags import kinds, sensors
from gnss_integrity_nodes.formats.ros.bags.clock import BagClock
from gnss_integrity_nodes.formats.ros.bags.observations import base_topic, read_recorded_base
from gnss_integrity_nodes.formats.ros.bags.storage import Bag, is_chosen, open_bag
from gnss_integrity_nodes.gnss.aiding import BaseEpoch, WheelSpeed
from gnss_integrity_nodes.gnss.receiver import AntennaHeading, ImuSample
from gnss_integrity_nodes.problems import InputError, Skipped

_log = logging.getLogger(__name__)

_Finder: TypeAlias = Callable[[Bag, Collection[str]], str | None]


class BagContents:
    """The bags may be the parts of one recording. Each reader gives None where no bag has its topic."""

    def __init__(self, paths: Sequence[Path], chosen: Collection[str], skipped: Skipped, notes: list[str]) -> None:
        self._bags = sorted(map(open_bag, paths), key=lambda bag: bag.start_ns)
        self._chosen, self._skipped, self._notes = chosen, skipped, notes

    @property
    def simulated(self) -> bool:
        return any(topic.endswith(kinds.SIMULATED_TOPIC) for bag in self._bags for topic in bag.kinds)

    def require_chosen_topics(self) -> None:
        """A misspelt name would otherwise pass for a drive without that sensor."""
        present = sorted({topic for bag in self._bags for topic in bag.kinds})
        for name in self._chosen:
            if not any(is_chosen(topic, [name]) for topic in present):
                there = f"the topics are {', '.join(present)}" if present else "no input is a bag"
                raise InputError(f"no bag has messages on {name}; {there}")

    def imu(self, *, asked_for: bool = False) -> Iterator[ImuSample] | None:
        found = self._found("IMU", sensors.imu_topic, asked_for=asked_for)
        for bag, topic in found:
            if sensors.is_urbannav_imu(bag, topic):
                self._notes.append(
                    "  This is UrbanNav's: its right, forward and up were turned to forward, left and up."
                )
            if (clock := BagClock(bag)).topic:
                self._notes.append(f"  Its stamps were moved by {clock.first_offset_s:+.3f} s, to match {clock.topic}.")
        parts = (sensors.read_bag_imu(bag, topic, self._skipped) for bag, topic in found)
        return chain.from_iterable(parts) if found else None

    def wheel_speed(self) -> Iterator[WheelSpeed] | None:
        found = self._found("Wheel speed", sensors.wheel_topic)
        parts = (sensors.read_bag_wheel_speed(bag, topic, self._skipped) for bag, topic in found)
        return chain.from_iterable(parts) if found else None

    def headings(self) -> Iterator[AntennaHeading] | None:
        found = self._found("Heading", sensors.heading_topic)
        parts = (sensors.read_bag_headings(bag, topic, self._skipped) for bag, topic in found)
        return chain.from_iterable(parts) if found else None

    def base(self) -> Iterator[BaseEpoch] | None:
        found = self._found("Base", base_topic)
        parts = (read_recorded_base(bag, topic, self._skipped) for bag, topic in found)
        return chain.from_iterable(parts) if found else None

    def reference(self) -> Iterator[sensors.Point] | None:
        found = self._found("Truth", sensors.reference_topic)
        parts = (sensors.read_bag_points(bag, [topic], self._skipped) for bag, topic in found)
        return chain.from_iterable(parts) if found else None

    def _found(self, what: str, topic_of: _Finder, *, asked_for: bool = False) -> list[tuple[Bag, str]]:
        """A doubt about what nobody asked for does not stop the run."""
        try:
            found = [(bag, topic) for bag in self._bags if (topic := topic_of(bag, self._chosen))]
        except InputError as error:
            if asked_for or self._chosen:
                raise
            _log.warning("%s; going on without either", error)
            return []
        self._notes += [f"{what}: {topic} in {bag.path}" for bag, topic in found]
        return found
