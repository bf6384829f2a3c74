"""Cuts a byte stream into checked frames, and finds the next frame after noise. All receiver protocols share this."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import xor

_LONGEST_SYNC_BYTES = 48
_END_OF_TEXT = re.compile(rb"[^ -)+-~]")  # an asterisk, or anything that is not printable


@dataclass(frozen=True)
class Framing:
    """How to find one kind of frame."""

    first_byte: bytes
    header: bytes  # a pattern for what follows the first byte, as far as `size` has to read
    size: Callable[[bytes, int], int]  # of the frame that starts there; a lower bound while its end has not come
    is_sound: Callable[[bytes], bool]
    limit_bytes: int


def text_size(checksum_digits: int) -> Callable[[bytes, int], int]:
    """For a line that ends in an asterisk and a checksum. A line that breaks off before ends there, and is unsound."""

    def size(buffer: bytes, start: int) -> int:
        end = _END_OF_TEXT.search(buffer, start)
        if end is None:
            return len(buffer) - start + 1
        return end.end() - start + (checksum_digits if end[0] == b"*" else 0)

    return size


def _nmea_is_sound(frame: bytes) -> bool:
    return frame[-3:].upper() == b"*%02X" % reduce(xor, frame[1:-3], 0)


NMEA = Framing(b"$", rb"[GP][A-Z]{3,5},", text_size(2), _nmea_is_sound, 2048)


class Framer:
    """Gives the same frames however the bytes are chunked.

    A header is false once a sound frame lies inside the span that it claims. So noise that looks like the start of a
    long frame holds a live stream back only until the next real frame is complete.
    """

    def __init__(self, framings: Sequence[Framing], on_damage: Callable[[int, str], None]) -> None:
        self._framings = {framing.first_byte[0]: framing for framing in framings}
        patterns = (re.escape(framing.first_byte) + b"(?=" + framing.header + b")" for framing in framings)
        self._sync = re.compile(b"|".join(patterns), re.DOTALL)
        self._on_damage = on_damage
        self._buffer = b""
        self._offset = 0  # of the buffer in the stream

    def frames(self, data: bytes, *, last: bool = False) -> Iterator[tuple[int, bytes]]:
        """The frames that the data completes, each with its offset in the stream. The caller must take them all."""
        buffer = self._buffer + data
        starts = [match.start() for match in self._sync.finditer(buffer)]
        starts.append(len(buffer))
        done, keep = 0, len(buffer) if last else max(len(buffer) - _LONGEST_SYNC_BYTES, 0)
        for index, start in enumerate(starts[:-1]):
            if start < done:
                continue
            framing = self._framings[buffer[start]]
            end = start + framing.size(buffer, start)
            if end - start > framing.limit_bytes:
                cause = f"the frame is over the limit of {framing.limit_bytes} bytes"
            elif starts[index + 1] < end and self._encloses_frame(buffer, starts, index, min(end, len(buffer))):
                cause = "the frame is cut short"
            elif end > len(buffer):
                if not last:
                    done = keep = start
                    break
                cause = "the frame is cut short"
            elif framing.is_sound(frame := buffer[start:end]):
                done = end
                yield self._offset + start, frame
                continue
            else:
                cause = "the checksum is wrong"
            done = start + 1
            self._on_damage(self._offset + start, cause)
        keep = max(keep, done)
        self._buffer, self._offset = buffer[keep:], self._offset + keep

    def _encloses_frame(self, buffer: bytes, starts: list[int], index: int, limit: int) -> bool:
        while (start := starts[index := index + 1]) < limit:
            framing = self._framings[buffer[start]]
            size = framing.size(buffer, start)
            if size <= min(limit - start, framing.limit_bytes) and framing.is_sound(buffer[start : start + size]):
                return True
        return False
