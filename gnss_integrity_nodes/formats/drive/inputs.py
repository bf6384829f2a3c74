"""All that was recorded of a drive, as one stream: the receiver's files, an IMU, wheel speed, a heading and a base."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TypeAlias

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.drive.base import BaseRecord, read_base, with_base
from gnss_integrity_nodes.formats.drive.readers import find_inputs
from gnss_integrity_nodes.formats.drive.stream import note_channels, read_drive
from gnss_integrity_nodes.formats.drive.truth import Truth, read_truth, truth_of
from gnss_integrity_nodes.formats.io.text import Progress, Rehearsal, read_head
from gnss_integrity_nodes.formats.receivers.logs import decoder_for, has_imu, read_logged_imu
from gnss_integrity_nodes.formats.receivers.reports import Reports, with_alarms, with_headings
from gnss_integrity_nodes.formats.ros.bags.contents import BagContents
from gnss_integrity_nodes.formats.ros.bags.observations import has_fixes, read_bag_fixes
from gnss_integrity_nodes.formats.ros.bags.storage import is_bag
from gnss_integrity_nodes.formats.tables.fixes import is_fixes, read_fixes
from gnss_integrity_nodes.formats.tables.imu import Measurement, interleave, read_imu
from gnss_integrity_nodes.gnss.aiding import SURVEYED, AidingRecord, Survey, WheelSpeed
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

Record: TypeAlias = NavigationRecord | ObservationEpoch | AidingRecord | ImuSample

SIMULATED = "SIMULATED DATA: NO RECEIVER RECORDED THIS"  # in the header of each simulated file


@dataclass(frozen=True)
class Sources:
    """What the user named."""

    inputs: Sequence[Path]
    imu: Path | None = None  # in the place of any IMU among the inputs
    base: Sequence[Path] = ()
    base_position_ecef_m: Floats | None = None
    gps_week: int | None = None  # of files that do not give theirs
    truth: Path | None = None  # for scoring alone: it is no part of the stream
    topics: Sequence[str] = ()  # where a bag has several of one kind
    base_survey: Survey = SURVEYED  # how well `base_position_ecef_m` is known


class Inputs:
    """Making it checks the files. It can be iterated once: each epoch comes after all else that is due by its time."""

    def __init__(self, sources: Sources, skipped: Skipped, imu_time_offset_s: float = 0.0) -> None:
        self._sources, self._skipped = sources, skipped
        self.notes: list[str] = []  # what was taken from the inputs without being asked for
        self._records: Iterable[Record]
        self._channels: dict[str, int] = {}  # of GLONASS
        reports = Reports()
        first = sources.inputs[0] if len(sources.inputs) == 1 else None
        read_only_fixes = first and (read_bag_fixes if has_fixes(first) else read_fixes if is_fixes(first) else None)
        self.only_fixes = bool(read_only_fixes)
        if first and read_only_fixes:
            self._files, self._progress = [first], Progress()
            epochs = (record for record in read_only_fixes(first, Rehearsal()) if isinstance(record, ObservationEpoch))
            if (epoch := next(epochs, None)) is None:
                raise InputError(f"{first}: there is no epoch")
            self.start = epoch.time
            self._records = read_only_fixes(first, skipped, self._progress)
        else:
            near = None if sources.gps_week is None else GpsTime(sources.gps_week, SECONDS_PER_WEEK / 2)
            self._drive = read_drive(
                sources.inputs,
                skipped,
                near=near,
                topics=sources.topics,
                reports=reports,
                glonass_channels=self._channels,
            )
            self._records = with_alarms(self._drive, reports)
            self._files = [path for path, _ in find_inputs(sources.inputs, Rehearsal())]
            self.start = self._drive.start
        self._bags = self._contents(self._files)
        self._contents([*self._named_files(), *filter(None, [sources.truth])]).require_chosen_topics()
        self._records = with_headings(self._records, reports, self._bags.headings() or ())
        self.has_base = self._add_base()
        measurements = self._measurements()
        speeds = self._contents(filter(None, [sources.imu])).wheel_speed() or self._bags.wheel_speed()
        self.has_imu, self.has_wheel_topic = measurements is not None, speeds is not None
        if speeds is not None:
            measurements = _with_wheel_speed(measurements or (), speeds, imu_time_offset_s)
        if measurements is not None:
            self._records = interleave(self._records, measurements, imu_time_offset_s)

    def __iter__(self) -> Iterator[Record]:
        return iter(self._records)

    @property
    def progress(self) -> float:
        return self._progress.share if self.only_fixes else self._drive.progress

    @cached_property
    def simulated(self) -> bool:
        """Whether any file's header says so."""
        paths = self._named_files()
        labelled = (path.is_file() and SIMULATED.encode() in read_head(path) for path in paths)
        return any(labelled) or self._contents(paths).simulated

    def truth(self) -> Truth | None:
        """The one that was named, or else the reference trajectory in a bag among the inputs."""
        if self._sources.truth:
            return read_truth(self._sources.truth, self._skipped, self._sources.topics)
        points = list(self._bags.reference() or ())
        if any(position_m is not None for _, position_m in points):
            return truth_of(points, self._files[0], self._skipped)
        if points:
            self.notes.append("  None of its messages has a position, so nothing is scored.")
        return None

    def require_input_for(self, method: str) -> None:
        if self.only_fixes and not method.startswith("ins-"):
            raise InputError(
                f"{self._files[0]}: the file holds positions, and {method} needs observations; "
                "the ins-* methods take positions with an IMU"
            )

    def _named_files(self) -> list[Path]:
        return [*self._files, *self._sources.base, *filter(None, [self._sources.imu])]

    def _contents(self, paths: Iterable[Path]) -> BagContents:
        return BagContents(list(filter(is_bag, paths)), self._sources.topics, self._skipped, self.notes)

    def _add_base(self) -> bool:
        paths, position_ecef_m = self._sources.base, self._sources.base_position_ecef_m
        survey = self._sources.base_survey
        base: Iterable[BaseRecord]
        if (recorded := (self._contents(paths) if paths else self._bags).base()) is not None:
            moved = {} if position_ecef_m is None else {"position_ecef_m": position_ecef_m, "survey": survey}
            base = (replace(epoch, **moved) for epoch in recorded)  # type: ignore[arg-type]
        elif paths:
            base = read_base(paths, self._skipped, self.start, position_ecef_m, survey, self._channels)
        elif position_ecef_m is not None:
            raise InputError("there is a base position, but no base; name the base's file too")
        else:
            return False
        self._records = with_base(self._noting_channels(self._records), base)
        return True

    def _noting_channels(self, records: Iterable[Record]) -> Iterator[Record]:
        """For the base, from the ephemerides in the rover's own log."""
        for record in records:
            note_channels([record], self._channels)
            yield record

    def _measurements(self) -> Iterator[Measurement] | None:
        if path := self._sources.imu:
            if is_bag(path):
                if (samples := self._contents([path]).imu(asked_for=True)) is None:
                    raise InputError(f"{path}: as an IMU, a bag needs a topic of sensor_msgs/Imu")
                return samples
            if decoder_for(read_head(path)):
                return read_logged_imu(path, self._skipped)
            return read_imu(path, self._skipped, self.start)
        logs = [] if self.only_fixes else [path for path in self._drive.paths if not is_bag(path) and has_imu(path)]
        self.notes += [f"IMU: the raw logs in {path}" for path in logs]
        # The drive's own reading counts the damage.
        return chain.from_iterable(read_logged_imu(path, Rehearsal()) for path in logs) if logs else self._bags.imu()


def _with_wheel_speed(
    measurements: Iterable[Measurement], speeds: Iterable[WheelSpeed], imu_time_offset_s: float
) -> Iterator[Measurement]:
    """In the place of an IMU table's own, and on the IMU's clock, as that is."""
    samples: Iterable[Measurement] = (each for each in measurements if isinstance(each, ImuSample))
    moved = (replace(speed, time=speed.time + -imu_time_offset_s) for speed in speeds)
    return iter(heapq.merge(samples, moved, key=lambda each: each.time))
