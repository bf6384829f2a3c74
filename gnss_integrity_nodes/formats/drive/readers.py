"""The table of input formats, and the recognition of files by their content."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

from gnss_integrity_nodes.formats.io.archives import unpacked
from gnss_integrity_nodes.formats.io.text import Progress, head_lines, read_head, starts_with_nmea
from gnss_integrity_nodes.formats.receivers import android
from gnss_integrity_nodes.formats.receivers.logs import decoder_for, read_receiver_log, why_no_measurements
from gnss_integrity_nodes.formats.receivers.reports import Reports
from gnss_integrity_nodes.formats.rinex.header import file_kind
from gnss_integrity_nodes.formats.rinex.navigation import NAVIGATION_KINDS, read_navigation
from gnss_integrity_nodes.formats.rinex.observations import read_observations
from gnss_integrity_nodes.formats.ros.bags.observations import read_bag
from gnss_integrity_nodes.formats.ros.bags.storage import is_bag
from gnss_integrity_nodes.formats.tables.ranges import is_ranges_table, read_ranges_table
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

Record: TypeAlias = NavigationRecord | ObservationEpoch


@dataclass(frozen=True)
class Reader:
    """A format. `read` is called more than once for a file, and may be abandoned after a few records."""

    name: str
    recognises: Callable[[Path, bytes], bool]  # from the first 64 KiB, unpacked; for a folder, from no bytes
    read: Callable[[Path, Skipped, Progress], Iterator[Record]]  # in the order of recording
    navigation_only: bool = False  # spares the search for a first epoch
    advice: Callable[[Path], str] | None = None  # for a file that holds no measurements


def receiver_log_reader(
    near: GpsTime | None = None, reports: Reports | None = None, glonass_channels: dict[str, int] | None = None
) -> Reader:
    """`near` dates an RTCM file: any time within three days of its start."""
    read = partial(read_receiver_log, near=near, reports=reports, glonass_channels=glonass_channels)
    return Reader(
        "UBX, NovAtel, SBF or RTCM 3 log",
        lambda _, head: decoder_for(head) is not None,
        read,
        advice=why_no_measurements,
    )


def bag_reader(topics: Collection[str] = (), reports: Reports | None = None, beside_files: bool = False) -> Reader:
    """`topics` choose among several receivers."""
    return Reader("ROS bag", is_bag, partial(read_bag, chosen=topics, reports=reports, beside_files=beside_files))


RECEIVER_LOG, BAG = receiver_log_reader(), bag_reader()

# The first that recognises a file reads it, so formats with a fixed start come before those found by their frames.
READERS = [
    BAG,
    Reader("RINEX observations", lambda _, head: file_kind(head_lines(head)) == "O", read_observations),
    Reader(
        "RINEX navigation",
        lambda _, head: file_kind(head_lines(head)) in NAVIGATION_KINDS,
        read_navigation,
        navigation_only=True,
    ),
    Reader(
        "Android GnssLogger text",
        lambda _, head: android.is_gnss_logger(head_lines(head)),
        android.read_gnss_logger,
        advice=lambda _: android.ADVICE,
    ),
    Reader("ranges table", lambda _, head: is_ranges_table(head_lines(head)), read_ranges_table),
    RECEIVER_LOG,
]


def recognise(path: Path) -> Reader | None:
    head = b"" if path.is_dir() else read_head(path)
    return next((reader for reader in READERS if reader.recognises(path, head)), None)


def find_inputs(paths: Sequence[Path], skipped: Skipped) -> list[tuple[Path, Reader]]:
    """Each input once, with a folder's or a zip's files in its place, sorted, whatever the order given."""
    inputs: dict[Path, tuple[Path, Reader]] = {}
    formats = ", ".join(reader.name for reader in READERS)
    for given in paths:
        if reader := recognise(path := unpacked(given)):
            found = [(path, reader)]
        elif path.is_file() and starts_with_nmea(path):
            raise InputError(
                f"{given}: it holds only NMEA sentences, which have no raw measurements; enable u-blox's RXM-RAWX, "
                "NovAtel's RANGEB, Septentrio's MeasEpoch, or RTCM's MSM4 to MSM7"
            )
        elif not path.is_dir():
            raise InputError(f"{given}: the content is none of the formats that can be read ({formats})")
        elif not (found := list(_folder_inputs(path, skipped))):
            raise InputError(f"{given}: no file in the folder has a format that can be read ({formats})")
        inputs |= {file.resolve(): (file, reader) for file, reader in found}
    return [inputs[path] for path in sorted(inputs)]


def _folder_inputs(folder: Path, skipped: Skipped) -> Iterator[tuple[Path, Reader]]:
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    for path in paths:
        try:
            reader = recognise(path)
        except InputError as error:
            skipped.damaged(str(folder), path.name, str(error).removeprefix(f"{path}: "))
            continue
        if reader:
            yield path, reader
        else:
            skipped.unsupported(str(folder), "files that are not GNSS input")
