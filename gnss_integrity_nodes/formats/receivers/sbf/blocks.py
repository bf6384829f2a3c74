"""SBF's frames, block numbers, time stamps and satellite numbers."""

import math
import re
import struct
from binascii import crc_hqx
from functools import lru_cache
from typing import Any

from gnss_integrity_nodes.formats.io.framing import Framer, Framing
from gnss_integrity_nodes.formats.receivers.tracking import checked_time
from gnss_integrity_nodes.gnss.time import GpsTime

BODY_AT = 14  # after the header and the time stamp
# Those that are read, and those that a user may have logged in their place.
BLOCK_NAMES = {
    4027: "MeasEpoch", 4000: "MeasExtra", 5922: "EndOfMeas", 4007: "PVTGeodetic", 4092: "RFStatus",
    5891: "GPSNav", 4095: "QZSNav", 4004: "GLONav", 4002: "GALNav", 4081: "BDSNav", 5893: "GPSIon", 4120: "BDSIon",
    4017: "GPSRawCA", 4066: "QZSRawL1CA", 4026: "GLORawCA", 4023: "GALRawINAV", 4047: "BDSRaw",
    4109: "Meas3Ranges", 4110: "Meas3CN0HiRes", 4111: "Meas3Doppler", 4006: "PVTCartesian", 5906: "PosCovGeodetic",
    5919: "DiffCorrIn",
}  # fmt: skip
# By SVID: the system, the first and last SVID of a run, and the first one's number in RINEX.
SATELLITES = {
    svid: f"{system}{svid - first + number:02d}"
    for system, first, last, number in (
        ("G", 1, 32, 1), ("R", 38, 61, 1), ("R", 63, 68, 25), ("E", 71, 106, 1),
        ("C", 141, 180, 1), ("J", 181, 190, 1), ("C", 223, 245, 41),
    )
    for svid in range(first, last + 1)
}  # fmt: skip
CHANNEL_OFFSET = 8  # of GLONASS's frequency numbers

_STAMP = struct.Struct("<8xIH")
_DO_NOT_USE = -2e10
_MULTIPLE_OF_FOUR = b"[" + re.escape(bytes(range(0, 256, 4))) + b"]"


def _size(buffer: bytes, start: int) -> int:
    return max(buffer[start + 6] + 256 * buffer[start + 7], BODY_AT)


def _is_sound(frame: bytes) -> bool:
    return len(frame) > BODY_AT and crc_hqx(frame[4:], 0) == frame[2] + 256 * frame[3]


FRAMING = Framing(b"$", b"@...." + _MULTIPLE_OF_FOUR + b".", _size, _is_sound, 65_532)


def between_blocks(data: bytes) -> bytes:
    """What else came from the receiver's port."""
    parts, done = [], 0
    for offset, block in Framer([FRAMING], lambda offset, cause: None).frames(data, last=True):
        parts.append(data[done:offset])
        done = offset + len(block)
    return b"".join((*parts, data[done:].partition(b"$@")[0]))  # the last block may be cut short


def block_number(block: bytes) -> int:
    return block[4] + 256 * (block[5] & 31)  # the three bits above it are the revision


@lru_cache(maxsize=16)  # dozens of blocks share a stamp
def _time(week: int, tow_ms: int) -> GpsTime:
    return checked_time(week, tow_ms / 1000)


def time_of(block: bytes) -> GpsTime | None:
    """None until the receiver knows it."""
    tow_ms, week = _STAMP.unpack_from(block)
    if tow_ms == 0xFFFFFFFF or week == 0xFFFF:
        return None
    return _time(week, tow_ms)


def satellite_of(block: bytes, systems: str) -> str:
    """Of a block of navigation data. Raises ValueError."""
    satellite = SATELLITES.get(block[BODY_AT], " ")
    if satellite[0] not in systems:
        raise ValueError(f"SVID {block[BODY_AT]} does not belong in block {block_number(block)}")
    return satellite


class Fields:
    """The leading fields of a block's body, such as `week:H _:2x height:d`. A float not to be used becomes NaN."""

    def __init__(self, layout: str) -> None:
        fields = [field.split(":") for field in layout.split()]
        self._names = [name for name, _ in fields if name != "_"]
        self._struct = struct.Struct("<" + "".join(code for _, code in fields))

    def read(self, block: bytes) -> dict[str, Any]:
        values = self._struct.unpack_from(block, BODY_AT)
        if _DO_NOT_USE in values:
            values = tuple(math.nan if value == _DO_NOT_USE else value for value in values)
        return dict(zip(self._names, values, strict=True))
