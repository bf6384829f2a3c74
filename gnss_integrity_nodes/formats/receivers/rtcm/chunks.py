"""Undoes HTTP's chunked transfer encoding, which an NTRIP 2 caster may put in the middle of a frame."""

import re

_SIZE_LINE = re.compile(rb"(?:\r\n)?([0-9A-Fa-f]{1,6})(?:;[ -~]{0,64})?\r\n")
_PARTIAL_SIZE_LINE = re.compile(rb"(?:\r\n?)?(?:[0-9A-Fa-f]{1,6}(?:;[ -~]{0,64})?\r?)?")
_HTTP = b"HTTP/1."
_LONGEST_HEADER_BYTES = 8192


class Dechunker:
    """For a stream from its start, with or without the HTTP header. One that is not chunked passes unchanged."""

    def __init__(self) -> None:
        self._held = b""
        self._at_start = True
        self._chunked = True  # until the stream shows otherwise
        self._left_bytes = 0  # of the present chunk

    def feed(self, data: bytes) -> bytes:
        if not self._chunked:
            return data
        data, self._held = self._held + data, b""
        at, pieces = 0, []
        if self._at_start and _HTTP.startswith(data[: len(_HTTP)]):
            end = data.find(b"\r\n\r\n", 0, _LONGEST_HEADER_BYTES)
            if end < 0 and len(data) < _LONGEST_HEADER_BYTES:
                self._held = data
                return b""
            at = end + 4 if end >= 0 else 0
        self._at_start = False
        while at < len(data):
            if self._left_bytes:
                pieces.append(piece := data[at : at + self._left_bytes])
                at, self._left_bytes = at + len(piece), self._left_bytes - len(piece)
            elif line := _SIZE_LINE.match(data, at):
                at, self._left_bytes = line.end(), int(line[1], 16)
            elif _PARTIAL_SIZE_LINE.fullmatch(data, at):
                self._held = data[at:]
                break
            else:
                self._chunked = False
                pieces.append(data[at:])
                break
        return b"".join(pieces)
