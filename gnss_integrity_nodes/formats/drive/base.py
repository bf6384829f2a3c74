"""A base station's files, and their merging into the rover's records."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import tee
from pathlib import Path
from typing import TypeAlias, TypeVar

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.drive.base_position import ALWAYS, Site, read_sites
from gnss_integrity_nodes.formats.drive.readers import find_inputs
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.io.text import Rehearsal
from gnss_integrity_nodes.gnss.aiding import SURVEYED, BaseEpoch, Survey
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

_log = logging.getLogger(__name__)

SAME_EPOCH_S = 0.025  # receivers stamp an epoch some milliseconds off the whole second
_OLDEST_S = 120.0  # the most that `max_correction_age_s` can be

BaseRecord: TypeAlias = BaseEpoch | NavigationRecord
_Record = TypeVar("_Record")


def read_base(
    paths: Sequence[Path],
    skipped: Skipped,
    rover_start: GpsTime,
    position_ecef_m: Floats | None = None,
    survey: Survey = SURVEYED,
    glonass_channels: dict[str, int] | None = None,
) -> Iterator[BaseRecord]:
    """RINEX, RTCM 3, UBX or NovAtel files of a base. Bad input raises now, and the records then stream.

    The first position in the files also holds for the epochs before it, which a live stream would have had to drop.
    `survey` is that of the given position.
    """
    drive = read_drive(paths, skipped, needs_navigation=False, near=rover_start, glonass_channels=glonass_channels)
    files, source = [path for path, _ in find_inputs(paths, Rehearsal()) if path.is_file()], ", ".join(map(str, paths))
    if position_ecef_m is not None:
        sites = (site.overridden(position_ecef_m, survey) for site in _readable_sites(files, rover_start))
        first = next(sites, Site(ALWAYS, position_ecef_m, survey=survey))
        return _placed(drive, first, sites, source, skipped)
    stated, ahead = tee(read_sites(files, rover_start))
    if not any(site.is_known for site in ahead):
        raise InputError(
            f"{source}: the base's position is not in the data (a message 1005 or 1006 counts only for the station "
            "that it names); give the base position"
        )
    return _placed(drive, next(stated), stated, source, skipped)


def _readable_sites(files: Sequence[Path], near: GpsTime) -> Iterator[Site]:
    """A given position is the remedy for a header whose own cannot be read."""
    with suppress(InputError):
        yield from read_sites(files, near)


def _placed(
    records: Iterable[NavigationRecord | ObservationEpoch],
    site: Site,
    sites: Iterator[Site],
    source: str,
    skipped: Skipped,
) -> Iterator[BaseRecord]:
    coming = next(sites, None)
    for record in records:
        if not isinstance(record, ObservationEpoch):
            yield record
        elif len(record):
            while coming and coming.after < record.time:
                site, coming = coming, next(sites, None)
            if site.is_known:
                yield site.epoch(record)
            else:
                warning = f"station {site.station!r} has not given its position, and is not used until it does"
                skipped.flawed(source, str(record.time), warning, "base epochs without the base's position")


def with_base(records: Iterable[_Record], base: Iterable[BaseRecord]) -> Iterator[_Record | BaseRecord]:
    """Each base epoch, after its navigation records, comes just before the first rover epoch that is not earlier."""
    steps = _steps(base)
    navigation, epoch = next(steps)
    rover_time, base_time, met = None, epoch and epoch.observations.time, False
    for record in records:
        if isinstance(record, ObservationEpoch):
            rover_time = record.time
            while epoch and (age_s := rover_time - epoch.observations.time) >= -SAME_EPOCH_S:
                yield from navigation
                if age_s <= _OLDEST_S:
                    met = True
                    yield epoch
                navigation, epoch = next(steps)
            if epoch is None:
                yield from navigation
                navigation = []
        yield record
    if rover_time and base_time and not met:
        _log.warning(
            "the base, which starts at %s, has no epoch for the rover, which ends at %s", base_time, rover_time
        )


def _steps(base: Iterable[BaseRecord]) -> Iterator[tuple[list[NavigationRecord], BaseEpoch | None]]:
    navigation: list[NavigationRecord] = []
    for record in base:
        if isinstance(record, BaseEpoch):
            yield navigation, record
            navigation = []
        else:
            navigation.append(record)
    yield navigation, None
