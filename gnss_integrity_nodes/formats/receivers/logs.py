"""Files of UBX, NovAtel, SBF and RTCM bytes, through the same decoders as a live stream."""

from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from gnss_integrity_nodes.formats.io.text import Progress, Rehearsal, head_lines, open_binary, open_text, read_head
from gnss_integrity_nodes.formats.receivers.contents import PROTOCOLS, listed_messages
from gnss_integrity_nodes.formats.receivers.decoder import Decoder, Record
from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
from gnss_integrity_nodes.formats.receivers.reports import Reports, noting_reports
from gnss_integrity_nodes.formats.receivers.rtcm.decoder import UNDATED, RtcmDecoder
from gnss_integrity_nodes.formats.receivers.sbf.blocks import between_blocks
from gnss_integrity_nodes.formats.receivers.sbf.decoder import SCRAMBLED, SbfDecoder
from gnss_integrity_nodes.formats.receivers.ubx.decoder import LEGACY_RAW
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

_CHUNK_BYTES = 1 << 14
_IMU_SEARCH_S = 120.0


class UnknownWeekError(InputError):
    """The file's observations have only a time of week."""


def decoder_for(head: bytes) -> type[Decoder] | None:
    """Of several protocols on one port, the first that carries observations."""
    found: list[type[Decoder]] = [decoder for decoder in PROTOCOLS if decoder.recognises(head)]
    if SbfDecoder in found and RtcmDecoder in found and not RtcmDecoder.recognises(between_blocks(head)):
        found.remove(RtcmDecoder)  # SBF logs the corrections that came in, which are another station's
    if len(found) > 1:
        with_epochs = (decoder for decoder in found[:-1] if _has_epoch(decoder("", Rehearsal()).feed(head)))
        return next(with_epochs, found[-1])
    return found[0] if found else NovatelDecoder if _is_wide_text(head) else None


def read_records(path: Path, decoder: Decoder, progress: Progress | None = None) -> Iterator[Record]:
    """Everything that the decoder finds in the file, in the order of recording."""
    if _is_wide_text(read_head(path)):
        with open_text(path, decoder.skipped, progress) as lines:
            for line in lines:
                yield from decoder.feed(f"{line}\r\n".encode())
    else:
        with open_binary(path, decoder.skipped, progress) as stream:
            while chunk := stream.read(_CHUNK_BYTES):
                yield from decoder.feed(chunk)
    yield from decoder.finish()


def read_receiver_log(
    path: Path,
    skipped: Skipped,
    progress: Progress | None = None,
    near: GpsTime | None = None,
    reports: Reports | None = None,
    glonass_channels: dict[str, int] | None = None,
) -> Iterator[NavigationRecord | ObservationEpoch]:
    """A log's epochs and navigation records. `near` dates RTCM: any time within three days of its start."""
    source, protocol, has_epoch = str(path), decoder_for(read_head(path)), False
    if protocol is None:
        raise InputError(f"{path}: the content is not UBX, NovAtel, SBF or RTCM 3")
    decoder = protocol(source, skipped)
    if protocol is RtcmDecoder:
        decoder = RtcmDecoder(source, skipped, near=near, glonass_channels=glonass_channels)
    for record in noting_reports(read_records(path, decoder, progress), reports):
        has_epoch |= isinstance(record, ObservationEpoch)
        yield record
    if not has_epoch and skipped.counts[source, LEGACY_RAW]:
        raise InputError(f"{path}: there is no RXM-RAWX, only {LEGACY_RAW}")
    if not has_epoch and skipped.counts[source, SCRAMBLED]:
        raise InputError(f"{path}: there are only {SCRAMBLED}")
    if not has_epoch and skipped.counts[source, UNDATED]:
        raise UnknownWeekError(f"{path}: no RTCM message in it gives the week; add a navigation file of that day")


def why_no_measurements(path: Path) -> str:
    """What the log holds in their place, and what to enable."""
    if (decoder := decoder_for(read_head(path))) is None:
        return ""
    protocol, messages = PROTOCOLS[decoder], listed_messages(path, decoder)
    holds = f"it holds {messages}, with no range that can be used; " if messages else ""
    return f"as {protocol.name}, {holds}{protocol.remedy}"


def has_imu(path: Path) -> bool:
    """Whether the file is a NovAtel log with raw IMU samples in its first minutes."""
    if not path.is_file() or decoder_for(read_head(path)) is not NovatelDecoder:
        return False
    first_time = None
    for record in read_records(path, NovatelDecoder(str(path), Rehearsal())):
        if isinstance(record, ImuSample):
            return True
        if isinstance(record, ObservationEpoch):
            first_time = first_time or record.time
            if record.time - first_time > _IMU_SEARCH_S:
                break
    return False


def read_logged_imu(path: Path, skipped: Skipped) -> Iterator[ImuSample]:
    """A log with no samples is refused at once."""
    records = read_records(path, NovatelDecoder(str(path), skipped))
    samples = (record for record in records if isinstance(record, ImuSample))
    if (first := next(samples, None)) is None:
        raise InputError(f"{path}: as an IMU, a receiver's log needs NovAtel's raw IMU logs, of a known model")
    return chain([first], samples)


def _has_epoch(records: list[Record]) -> bool:
    return any(isinstance(record, ObservationEpoch) for record in records)


def _is_wide_text(head: bytes) -> bool:
    """NovAtel's ASCII logs, as a Windows shell or editor saves them in UTF-16."""
    if b"\0" not in head[:8] or NovatelDecoder.recognises(head):
        return False
    return NovatelDecoder.recognises("\n".join(head_lines(head)).encode())
