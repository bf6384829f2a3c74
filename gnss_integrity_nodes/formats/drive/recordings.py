"""Joins the files of one receiver into one stream that runs forward in time."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.formats.drive.readers import Reader
from gnss_integrity_nodes.formats.io.text import Progress
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

_SAME_INSTANT_S = 0.002
_SAME_RANGE_M = 0.05  # formats round differently, and two receivers' clocks differ by far more
_MAX_TURNS = 4  # how often two files that share no epoch may take over from each other


@dataclass(eq=False)
class Recording:
    """A file that holds observations."""

    path: Path
    reader: Reader
    start: GpsTime
    size_bytes: int
    progress: Progress = field(default_factory=Progress)


class Step(NamedTuple):
    """An epoch, after the navigation records that its file has before it."""

    time: GpsTime
    recording: Recording
    navigation: list[NavigationRecord]
    epoch: ObservationEpoch | None


def merged_steps(recordings: Sequence[Recording], skipped: Skipped) -> Iterator[Step]:
    """Files may follow each other or overlap, as long as they are one receiver's. A shared epoch comes once."""
    twins: set[frozenset[Recording]] = set()
    turns: Counter[frozenset[Recording]] = Counter()
    last = None
    for step in heapq.merge(*(_steps(recording, skipped) for recording in recordings), key=lambda step: step.time):
        if step.epoch is not None and last and last.epoch is not None and last.recording is not step.recording:
            pair = frozenset((last.recording, step.recording))
            repeated = step.time - last.time < _SAME_INSTANT_S
            agreement = _agreement(last.epoch, step.epoch) if repeated else None
            if agreement:
                twins.add(pair)
            turns[pair] += 1
            if agreement is False or (pair not in twins and turns[pair] > _MAX_TURNS):
                raise InputError(
                    f"{last.recording.path} and {step.recording.path} both cover {step.time} with different "
                    "observations; give one receiver's files"
                )
            if repeated:
                skipped.unsupported(str(step.recording.path), "epochs that another file has too")
                step = step._replace(epoch=None)
        if step.epoch is not None:
            last = step
        yield step


def _agreement(first: ObservationEpoch, second: ObservationEpoch) -> bool | None:
    """Whether most shared pseudoranges are equal; None if there are none."""
    ranges_m = dict(zip(zip(first.satellite, first.signal, strict=True), first.pseudorange_m, strict=True))
    others_m = np.array([ranges_m.get(key, np.nan) for key in zip(second.satellite, second.signal, strict=True)])
    differences_m = np.abs(others_m - second.pseudorange_m)
    differences_m = differences_m[np.isfinite(differences_m)]
    return bool(np.median(differences_m) < _SAME_RANGE_M) if len(differences_m) else None


def _steps(recording: Recording, skipped: Skipped) -> Iterator[Step]:
    """The file's epochs in strictly rising time.

    Each waits for the next, which shows whether its date is a slip into the future. One that was let through would
    make the whole rest of the file seem out of order.
    """
    recording.progress.share = 0.0
    yield Step(recording.start, recording, [], None)  # keeps the file closed until its turn
    source = str(recording.path)
    navigation: list[NavigationRecord] = []
    held: Step | None = None
    released: GpsTime | None = None
    for record in recording.reader.read(recording.path, skipped, recording.progress):
        if not isinstance(record, ObservationEpoch):
            navigation.append(record)
            continue
        if held and record.time == held.time:
            skipped.unsupported(source, "repeated epochs")
            continue
        if released and record.time <= released:
            skipped.damaged(source, str(record.time), "the epoch is out of order")
            continue
        if held and record.time < held.time:
            skipped.damaged(source, str(held.time), "the epoch is out of order")
            navigation = held.navigation + navigation
        elif held:
            yield held
            released = held.time
        held, navigation = Step(record.time, recording, navigation, record), []
    if held:
        yield held
        yield Step(held.time, recording, navigation, None)
    recording.progress.share = 1.0
