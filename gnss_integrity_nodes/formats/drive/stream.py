"""A recorded drive: any mix of input files, as the one stream that a live receiver would have given."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from gnss_integrity_nodes.formats.drive.gaps import Cadence
from gnss_integrity_nodes.formats.drive.readers import (
    BAG,
    RECEIVER_LOG,
    Reader,
    Record,
    bag_reader,
    find_inputs,
    receiver_log_reader,
)
from gnss_integrity_nodes.formats.drive.recordings import Recording, merged_steps
from gnss_integrity_nodes.formats.io.text import Progress, Rehearsal
from gnss_integrity_nodes.formats.receivers.logs import UnknownWeekError
from gnss_integrity_nodes.formats.receivers.reports import Reports
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation, period_of_use
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

_SATELLITES_FOR_A_FIX = 4
_ANY_TIME = GpsTime(2000, 0.0)
_Scheduled = tuple[GpsTime, GpsTime, NavigationRecord]  # from when and until when it is of use


class Drive:
    """Iterating gives navigation records and epochs, with an empty epoch at each nominal interval of a gap.

    A navigation file's record comes just before the first epoch that could use it, and a log's where it was recorded.
    """

    def __init__(self, recordings: list[Recording], schedule: list[_Scheduled], skipped: Skipped) -> None:
        self._recordings, self._schedule, self._skipped = recordings, schedule, skipped

    @property
    def start(self) -> GpsTime:
        return self._recordings[0].start

    @property
    def paths(self) -> list[Path]:
        """The files that hold observations, earliest first."""
        return [recording.path for recording in self._recordings]

    @property
    def progress(self) -> float:
        """The share of the observation files' bytes that has been read."""
        read_bytes = sum(recording.progress.share * recording.size_bytes for recording in self._recordings)
        return read_bytes / sum(recording.size_bytes for recording in self._recordings)

    def __iter__(self) -> Iterator[Record]:
        waiting, cadence = deque(self._schedule), Cadence()
        for step in merged_steps(self._recordings, self._skipped):
            if step.epoch is None:
                yield from step.navigation
                continue
            yield from map(ObservationEpoch.of, cadence.advance(step.time))
            while waiting and waiting[0][0] <= step.time:
                _, expiry, record = waiting.popleft()
                if step.time <= expiry:
                    yield record
            yield from step.navigation
            yield step.epoch


def read_drive(
    paths: Sequence[Path],
    skipped: Skipped,
    *,
    needs_navigation: bool = True,
    near: GpsTime | None = None,
    topics: Collection[str] = (),
    reports: Reports | None = None,
    glonass_channels: dict[str, int] | None = None,
) -> Drive:
    """Recognises the inputs and checks that they belong together. A base station's files need no navigation data.

    `near` dates RTCM files: any time within three days of their start. Without it, one that does not give its own week
    takes that of the other inputs. `topics` choose among the receivers in a bag. `reports` fills as it is read.
    `glonass_channels`, which MSM4 and MSM6 lack, is filled from the ephemerides, and may be shared with another drive.
    """
    if not paths:
        raise InputError("no input files were given")
    recordings: list[Recording] = []
    navigation_files: dict[Path, list[NavigationRecord]] = {}
    complaint, channels = "", {} if glonass_channels is None else glonass_channels
    advisers: dict[Path, Callable[[Path], str]] = {}
    inputs = deque((path, reader, False) for path, reader in find_inputs(paths, skipped))
    has_files = any(reader is not BAG and not reader.navigation_only for _, reader, _ in inputs)
    while inputs:
        path, reader, is_retry = inputs.popleft()
        if reader is RECEIVER_LOG:
            dated = near or (_typical_time(recordings, navigation_files) if is_retry else None)
            reader = receiver_log_reader(dated, reports, channels)
        is_bag, rehearsal = reader is BAG, Rehearsal()
        reader = bag_reader(topics, reports, has_files) if is_bag else reader
        try:
            start = None if reader.navigation_only else _first_epoch_time(path, reader, rehearsal)
        except UnknownWeekError:
            if not (is_retry or near):
                inputs.append((path, RECEIVER_LOG, True))
                continue
            reader, start = receiver_log_reader(_ANY_TIME), None
            if _first_epoch_time(path, reader, Rehearsal()):  # or else a week would be of no help
                raise
        if start:
            recordings.append(Recording(path, reader, start, max(path.stat().st_size, 1)))
            continue
        records = reader.read(path, skipped, Progress())
        navigation = [record for record in records if not isinstance(record, ObservationEpoch)]
        if navigation or not is_bag:
            navigation_files[path] = navigation
        else:
            complaint = (
                complaint
                or "; a bag needs gnss/observations or a driver's RXM-RAWX or oem7raw, or a RINEX file beside it"
            )
        if rehearsal.first_damage:
            complaint = f" ({path}, {rehearsal.first_damage})"
        if reader.advice:
            advisers[path] = reader.advice
    if not recordings:
        for path, advice in islice(advisers.items(), 3):
            complaint += f"; {advice(path)}" if len(paths) == len(advisers) == 1 else f"; {path}: {advice(path)}"
        raise InputError(f"{_listed(paths)}: there are no observations{complaint}")
    recordings.sort(key=lambda recording: (recording.start, -recording.size_bytes))
    schedule = [entry for records in navigation_files.values() for entry in _scheduled(records, recordings[0].start)]
    schedule.sort(key=lambda entry: entry[0])
    note_channels((record for _, _, record in schedule), channels)

    if len(recordings) > 1:  # two receivers that start together are refused now, and others when they meet
        deque(islice(merged_steps(recordings, Rehearsal()), 20), maxlen=0)
    if needs_navigation:
        _check_orbits(Drive(recordings, schedule, Rehearsal()), recordings, navigation_files)
    for recording in recordings:
        recording.progress = Progress()
    return Drive(recordings, schedule, skipped)


def note_channels(records: Iterable[object], channels: dict[str, int]) -> None:
    """A channel that is known stays, as some navigation files have zeros there."""
    for record in records:
        if isinstance(record, GlonassEphemeris):
            channels.setdefault(record.satellite, record.channel)


def _first_epoch_time(path: Path, reader: Reader, skipped: Skipped) -> GpsTime | None:
    """The earlier of the first two, as one date may be damaged. None for a log whose epochs all lack ranges."""
    times: list[GpsTime] = []
    has_ranges = reader.advice is None
    for record in reader.read(path, skipped, Progress()):
        if isinstance(record, ObservationEpoch):
            times = [*times, record.time][:2]
            has_ranges = has_ranges or bool(np.isfinite(record.pseudorange_m).any())
            if has_ranges and len(times) == 2:
                break
    return min(times) if times and has_ranges else None


def _typical_time(recordings: list[Recording], files: dict[Path, list[NavigationRecord]]) -> GpsTime | None:
    times = [recording.start for recording in recordings] or [
        record.toe for records in files.values() for record in records if not isinstance(record, Klobuchar)
    ]
    return sorted(times)[len(times) // 2] if times else None


def _scheduled(records: list[NavigationRecord], start: GpsTime) -> list[_Scheduled]:
    """A file's records that have not expired by the start. Undated ionosphere terms last as long as the others."""
    periods = [(period_of_use(record), record) for record in records]
    dated = [(*period, record) for period, record in periods if period and period[1] >= start]
    if dated:
        span = min(entry[0] for entry in dated), max(entry[1] for entry in dated)
    elif any(period for period, _ in periods):
        return []
    else:
        span = start, GpsTime(start.week + 1, start.tow_s)
    return [(*span, record) for period, record in periods if period is None] + dated


def _check_orbits(drive: Drive, recordings: list[Recording], files: dict[Path, list[NavigationRecord]]) -> None:
    """Reads on until an epoch has orbits for a fix, which is normally the first, or says why none has."""
    navigation, most_known, end = Navigation(), 0, drive.start
    tracked: set[str] = set()
    for record in drive:
        if not isinstance(record, ObservationEpoch):
            navigation.add(record)
        elif record.satellite_position_ecef_m is not None:
            return
        elif satellites := set(record.satellite.tolist()):
            tracked, end = tracked | satellites, record.time
            most_known = max(most_known, sum(map(bool, navigation.orbits(list(satellites), record.time))))
            if most_known >= _SATELLITES_FOR_A_FIX:
                return

    observation_files = _listed([recording.path for recording in recordings])
    if not tracked:
        raise InputError(f"{observation_files}: there are no observations of GPS, BeiDou, Galileo, GLONASS or QZSS")
    records = [record for file_records in files.values() for record in file_records] or navigation.records()
    ephemerides = [record for record in records if not isinstance(record, Klobuchar)]
    if not ephemerides:
        if most_known:
            return
        where = f"{_listed(list(files))} has no ephemerides" if files else "add a navigation file of that day"
        raise InputError(f"{observation_files}: there is no navigation data for {_date(drive.start)}; {where}")
    navigation_files = _listed(list(files)) or observation_files
    typical = sorted(ephemeris.toe for ephemeris in ephemerides)[len(ephemerides) // 2]
    if most_known and max(drive.start - typical, typical - end) < 86_400:
        return  # few satellites, which is the estimator's to report
    if not most_known and tracked.isdisjoint(ephemeris.satellite for ephemeris in ephemerides):
        raise InputError(f"{navigation_files}: there is no ephemeris for any satellite in {observation_files}")
    raise InputError(
        f"{navigation_files}: the ephemerides are of {_date(typical)}, "
        f"but the observations in {observation_files} are of {_date(drive.start)}"
    )


def _date(time: GpsTime) -> str:
    return f"{time.calendar():%Y-%m-%d %H:%M}"


def _listed(paths: Sequence[Path]) -> str:
    return ", ".join(map(str, paths[:3])) + (f" and {len(paths) - 3} more" if len(paths) > 3 else "")
