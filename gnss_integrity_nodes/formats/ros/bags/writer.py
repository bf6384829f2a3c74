"""Writes a drive's inputs, or a run's results, as a ROS 2 bag in MCAP."""

import math
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rosbags.interfaces import Qos, QosDurability, QosHistory, QosLiveliness, QosReliability, QosTime
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.drive.inputs import SIMULATED, Record
from gnss_integrity_nodes.formats.drive.truth import Truth
from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.bags.definitions import blank, known_types
from gnss_integrity_nodes.formats.ros.bags.storage import METADATA_NAME
from gnss_integrity_nodes.formats.ros.messages import fill_fix, fill_full_fix, set_stamp, to_message
from gnss_integrity_nodes.formats.ros.source_messages import MessageMaker, SensorRecord
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.solution import Solution, Status

_ANTENNA_FRAME = "gnss_antenna"
_LATCHED_TOPICS = (kinds.EPHEMERIDES_TOPIC, kinds.SIMULATED_TOPIC)
_UNSET = QosTime(0, 0)
# `ros2 bag play` offers what the bag says, and a transient-local subscriber hears no volatile publisher.
_LATCHED = Qos(
    QosHistory.KEEP_LAST, 1, QosReliability.RELIABLE, QosDurability.TRANSIENT_LOCAL,
    _UNSET, _UNSET, QosLiveliness.AUTOMATIC, _UNSET, False,
)  # fmt: skip
_LONGEST_INTERVAL_S, _VALID_BEYOND_INTERVAL_S = 1.0, 0.6  # as by the monitor's defaults


class BagWriter:
    def __init__(self, writer: Writer, truth: Truth | None, simulated: bool) -> None:
        self._writer, self._truth, self._needs_label = writer, truth, simulated
        self._maker = MessageMaker(blank, _ANTENNA_FRAME)
        self._connections: dict[str, Any] = {}
        self._written_ns = 0
        self._last_solution: GpsTime | None = None
        self.counts: Counter[str] = Counter()  # by topic

    def add_record(self, due: GpsTime, record: Record) -> None:
        if isinstance(record, NavigationRecord):
            self._maker.add_navigation(record)
        elif isinstance(record, SensorRecord):
            self._write(due, *self._maker.for_sensor(record, due))
        elif isinstance(record, ObservationEpoch):
            ephemerides, observations = self._maker.for_epoch(record)
            if ephemerides is not None:
                self._write(due, kinds.EPHEMERIDES_TOPIC, ephemerides)
            self._write(due, kinds.OBSERVATIONS_TOPIC, observations)
            self._add_truth(due)

    def add_solution(self, solution: Solution) -> None:
        estimate, protection, time = solution.estimate, solution.protection, solution.estimate.time
        interval_s = abs(time - self._last_solution) if self._last_solution else math.inf
        self._last_solution = time
        level = self._maker.stamped(kinds.PROTECTION_LEVEL, time)
        set_stamp(level.valid_for, round(1e9 * (min(interval_s, _LONGEST_INTERVAL_S) + _VALID_BEYOND_INTERVAL_S)))
        fix = self._fix(time, None)
        if protection.status is not Status.NO_SOLUTION:
            fill_full_fix(estimate, fix)
        self._write(time, kinds.ESTIMATE_TOPIC, to_message(estimate, self._maker.stamped(kinds.ESTIMATE, time)))
        self._write(time, kinds.PROTECTION_LEVEL_TOPIC, to_message(protection, level))
        self._write(time, kinds.FIX_TOPIC, fix)
        self._add_truth(time)

    def _add_truth(self, time: GpsTime) -> None:
        if self._truth is not None and (position_ecef_m := self._truth.position_ecef_m(time)) is not None:
            self._write(time, kinds.TRUTH_TOPIC, self._fix(time, position_ecef_m))

    def _fix(self, time: GpsTime, position_ecef_m: Floats | None) -> Any:
        return fill_fix(position_ecef_m, self._maker.stamped(kinds.FIX, time))

    def _write(self, time: GpsTime, topic: str, message: Any) -> None:
        if self._needs_label:
            self._needs_label, label = False, blank(kinds.TEXT)
            label.data = SIMULATED
            self._write(time, kinds.SIMULATED_TOPIC, label)
        kind = message.__msgtype__
        if topic not in self._connections:
            offered = [_LATCHED] if topic in _LATCHED_TOPICS else []
            self._connections[topic] = self._writer.add_connection(
                f"/{topic}", kind, typestore=known_types(), offered_qos_profiles=offered
            )
        self._written_ns = max(time.unix_ns(), self._written_ns + 1)  # a player keeps no order among equal times
        self._writer.write(self._connections[topic], self._written_ns, known_types().serialize_cdr(message, kind))
        self.counts[f"/{topic}"] += 1


@contextmanager
def write_bag(path: Path, truth: Truth | None, *, simulated: bool, with_metadata: bool = False) -> Iterator[BagWriter]:
    """Writes NAME.mcap, which is a whole bag by itself. With its metadata beside it, so is its folder."""
    folder = path.with_suffix("")  # the library names the file after a folder that it makes
    writer = Writer(folder, version=9, storage_plugin=StoragePlugin.MCAP)
    writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
    with writer:
        yield BagWriter(writer, truth, simulated)
    (folder / f"{folder.name}.mcap").replace(path)
    if with_metadata:
        (folder / METADATA_NAME).replace(path.with_name(METADATA_NAME))
    (folder / METADATA_NAME).unlink(missing_ok=True)
    folder.rmdir()
