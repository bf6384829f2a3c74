"""NovAtel's frames and headers, and layouts that read a log's binary and ASCII forms alike."""

import struct
import zlib
from collections.abc import Callable
from typing import Any, NamedTuple

from gnss_integrity_nodes.formats.io.framing import Framing, text_size
from gnss_integrity_nodes.formats.receivers.tracking import checked_time
from gnss_integrity_nodes.gnss.time import GpsTime

LOG_IDS = {
    "RANGE": 43, "RANGECMP": 140, "RANGECMP2": 1273, "RANGECMP4": 2050,
    "GPSEPHEM": 7, "RAWEPHEM": 41, "RAWGPSSUBFRAME": 25, "QZSSEPHEMERIS": 1336, "QZSSRAWEPHEM": 1331,
    "QZSSRAWSUBFRAME": 1330, "GLOEPHEMERIS": 723, "BDSEPHEMERIS": 1696, "GALEPHEMERIS": 1122,
    "GALINAVEPHEMERIS": 1309, "GALFNAVEPHEMERIS": 1310, "IONUTC": 8, "QZSSIONUTC": 1347, "BDSIONO": 1590,
    "BESTPOS": 42, "HEADING2": 1335, "INSPVA": 507, "INSPVAS": 508, "INSPVAX": 1465,
    "RAWIMU": 268, "RAWIMUS": 325, "RAWIMUX": 1461, "RAWIMUSX": 1462, "INSCONFIG": 1945,
}  # fmt: skip
_LOG_NAMES = {number: name for name, number in LOG_IDS.items()}

_LONG_HEADER = struct.Struct("<3xBHBBH3xBHII")
_SHORT_HEADER = struct.Struct("<4xHHI")
_LONG_SYNC, _SHORT_SYNC = b"\xaa\x44\x12", b"\xaa\x44\x13"
_LIMIT_BYTES = 32_768
_UARTS = range(0x20, 0x80)  # COM1 to COM3; the header's byte does not tell the later ones from USB
# In these states the receiver has not yet taken its time from a satellite.
_UNSET_CLOCK = {20: b"UNKNOWN", 60: b"APPROXIMATE"}


class Log(NamedTuple):
    name: str  # without the A or B of the format; empty for a binary log that is not read
    week: int
    tow_s: float
    body: bytes
    is_binary: bool
    clock_is_set: bool = True
    is_response: bool = False
    is_second_antenna: bool = False
    status: int | None = None  # the receiver's status word, which a short header lacks
    is_on_uart: bool = False

    def time(self) -> GpsTime | None:
        return checked_time(self.week, self.tow_s) if self.clock_is_set and self.week else None


def _crc(data: bytes) -> int:
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF  # CRC-32 without its inversions


def _binary_size(buffer: bytes, start: int) -> int:
    if buffer[start + 2] == _SHORT_SYNC[2]:
        return _SHORT_HEADER.size + buffer[start + 3] + 4
    return buffer[start + 3] + buffer[start + 8] + 256 * buffer[start + 9] + 4


def _ascii_is_sound(frame: bytes) -> bool:
    return frame[-9:].lower() == b"*%08x" % _crc(frame[1:-9])


def _reply_size(buffer: bytes, start: int) -> int:
    end = buffer.find(b"\n", start)
    return (len(buffer) if end < 0 else end) - start + 1


_ASCII_HEADER = rb"[A-Z][A-Z0-9_]{2,30},"
LOG_FRAMINGS = (
    Framing(b"\xaa", rb"\x44(?:\x12[\x1c-\x40]|\x13.).{6}", _binary_size, lambda frame: not _crc(frame), _LIMIT_BYTES),
    Framing(b"#", _ASCII_HEADER, text_size(8), _ascii_is_sound, 2 * _LIMIT_BYTES),
    Framing(b"%", _ASCII_HEADER, text_size(8), _ascii_is_sound, 2 * _LIMIT_BYTES),
)
REPLY_FRAMING = Framing(b"<", rb"OK\r\n|ERROR:", _reply_size, bytes.isascii, 256)  # these lines have no checksum


def read_log(frame: bytes) -> Log:
    # Only the lowest bit of the source names the antenna: older receivers set others in every log.
    if frame.startswith(_LONG_SYNC):
        size, number, kind, port, _, clock, week, tow_ms, status = _LONG_HEADER.unpack_from(frame)
        name, body = _LOG_NAMES.get(number, ""), frame[size:-4]
        clock_is_set = clock not in _UNSET_CLOCK
        return Log(
            name, week, tow_ms / 1000, body, True, clock_is_set, kind >= 0x80, bool(kind & 1), status, port in _UARTS
        )
    if frame.startswith(_SHORT_SYNC):
        number, week, tow_ms = _SHORT_HEADER.unpack_from(frame)
        return Log(_LOG_NAMES.get(number, ""), week, tow_ms / 1000, frame[_SHORT_HEADER.size : -4], True)
    header, _, body = frame[1:-9].partition(b";")
    fields = header.split(b",")
    name, _, source = fields[0].decode().partition("_")
    if frame.startswith(b"%"):
        return Log(name[:-1], int(fields[1]), float(fields[2]), body, False)
    clock_is_set = fields[4] not in _UNSET_CLOCK.values()
    week, tow_s, status = int(fields[5]), float(fields[6]), int(fields[7], 16)
    return Log(
        name[:-1],
        week,
        tow_s,
        body,
        False,
        clock_is_set,
        name[-1] == "R",
        source == "1",
        status,
        fields[1].startswith(b"COM"),
    )


def as_binary(log: Log, body: bytes) -> bytes:
    """A frame from the first antenna with the log's name and time, and with this body."""
    header = struct.pack(
        "<3sBH2xH3xBHI8x", _LONG_SYNC, 28, LOG_IDS[log.name], len(body), 180, log.week, round(log.tow_s * 1000)
    )
    return header + body + _crc(header + body).to_bytes(4, "little")


class Layout:
    """The leading fields of a log, such as `week:I seconds:d`, with the codes of `struct` and three more.

    `e` is an enumeration, whose ASCII names `enumerations` turns into numbers; others become -1. `x` and `X` are one
    and four bytes that ASCII writes in hexadecimal. Fields named `_` are not read.
    """

    def __init__(self, layout: str, enumerations: dict[str, int] | None = None) -> None:
        names, codes = zip(*(field.split(":") for field in layout.split()), strict=True)
        numbers = {name.encode(): number for name, number in (enumerations or {}).items()}
        parsers: dict[str, Callable[[bytes], Any]] = {
            "d": float,
            "f": float,
            "e": lambda text: numbers.get(text, -1),
            "x": lambda text: int(text, 16),
            "X": lambda text: int(text, 16),
            "30s": lambda text: bytes.fromhex(text.decode()),
        }
        binary_codes = [{"e": "I", "x": "B", "X": "I"}.get(code, code) for code in codes]
        read = [(name, at) for at, name in enumerate(names) if name != "_"]
        self._names = [name for name, _ in read]
        self._parsers = [(name, at, parsers.get(codes[at], int)) for name, at in read]
        self._struct = struct.Struct(
            "<"
            + "".join(
                f"{struct.calcsize('<' + code)}x" if name == "_" else code
                for name, code in zip(names, binary_codes, strict=True)
            )
        )

    def read(self, log: Log) -> dict[str, Any]:
        if log.is_binary:
            return dict(zip(self._names, self._struct.unpack_from(log.body), strict=True))
        fields = log.body.split(b",")
        return {name: parse(fields[at]) for name, at, parse in self._parsers}
