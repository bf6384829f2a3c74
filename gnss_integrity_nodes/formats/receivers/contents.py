"""Which messages a log holds, and which ones a receiver has to send for it to be of use."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from gnss_integrity_nodes.formats.io.framing import NMEA, Framer
from gnss_integrity_nodes.formats.io.text import Rehearsal, open_binary
from gnss_integrity_nodes.formats.receivers.decoder import Decoder
from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
from gnss_integrity_nodes.formats.receivers.novatel.logs import LOG_IDS
from gnss_integrity_nodes.formats.receivers.rtcm.decoder import RtcmDecoder
from gnss_integrity_nodes.formats.receivers.sbf.blocks import BLOCK_NAMES, block_number
from gnss_integrity_nodes.formats.receivers.sbf.decoder import SbfDecoder
from gnss_integrity_nodes.formats.receivers.ubx.decoder import UbxDecoder

_MOST_NAMES = 12
_NOVATEL_NAMES = {number: name for name, number in LOG_IDS.items()}


class Protocol(NamedTuple):
    name: str
    message_name: Callable[[bytes], str]
    remedy: str  # for a log without measurements


def _ubx_name(frame: bytes) -> str:
    from pyubx2 import UBX_MSGIDS  # not at start-up

    return str(UBX_MSGIDS.get(frame[2:4], f"UBX {frame[2:4].hex('-')}"))


def _novatel_name(frame: bytes) -> str:
    if frame[0] in b"#%":
        return frame[1:].partition(b",")[0].decode("ascii", "replace")
    number = frame[4] + 256 * frame[5]
    return f"{_NOVATEL_NAMES[number]}B" if number in _NOVATEL_NAMES else f"log {number}"


def _rtcm_name(frame: bytes) -> str:
    if len(frame) < 8:
        return "empty frames"
    number = frame[3] << 4 | frame[4] >> 4
    return f"{number} (MSM{number % 10})" if 1070 < number < 1140 and 0 < number % 10 < 8 else str(number)


# In the order in which they are tried on a log that holds several.
PROTOCOLS: dict[type[Decoder], Protocol] = {
    UbxDecoder: Protocol(
        "UBX", _ubx_name, "enable RXM-RAWX and RXM-SFRBX, which takes a receiver with raw output (M8T, F9P or later)"
    ),
    NovatelDecoder: Protocol("NovAtel", _novatel_name, "log RANGEB or RANGECMPB, and RAWEPHEMB"),
    SbfDecoder: Protocol(
        "SBF",
        lambda block: BLOCK_NAMES.get(block_number(block), f"block {block_number(block)}"),
        "enable MeasEpoch (Meas3 is not read), MeasExtra, GPSNav, GLONav, GALNav and BDSNav",
    ),
    RtcmDecoder: Protocol(
        "RTCM 3", _rtcm_name, "enable one of MSM4 to MSM7 for each system, such as 1077, 1087, 1097 and 1127"
    ),
}


def listed_messages(path: Path, decoder: type[Decoder]) -> str:
    """The commonest, with their counts."""
    framings = {framing.first_byte: framing for framing in (NMEA, *decoder.framings())}
    framer, name_of = Framer(list(framings.values()), lambda offset, cause: None), PROTOCOLS[decoder].message_name
    counts: Counter[str] = Counter()
    with open_binary(path, Rehearsal()) as stream:
        while True:
            chunk = stream.read(1 << 16)
            frames = (frame for _, frame in framer.frames(chunk, last=not chunk))
            counts.update("NMEA" if framings[frame[:1]] is NMEA else name_of(frame) for frame in frames)
            if not chunk:
                break
    others = f" and {len(counts) - _MOST_NAMES} other kinds" if len(counts) > _MOST_NAMES else ""
    return ", ".join(f"{count} of {name}" for name, count in counts.most_common(_MOST_NAMES)) + others
