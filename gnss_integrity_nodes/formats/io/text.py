"""Opens files as people have them: compressed or not, in any usual encoding and with any line ends."""

import codecs
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, Any, BinaryIO

from gnss_integrity_nodes.formats.io.archives import ZIP_MAGIC, check_ratio, copy_only_member, holds_several, unpacked
from gnss_integrity_nodes.problems import InputError, Skipped

MAX_LINE_CHARACTERS = 65_536
_MAX_NESTING = 3
_CHUNK_BYTES = 1 << 16
_MOST_NMEA_BYTES = 1 << 27  # before a log's first other message: about two days at 1 Hz
_NMEA_SENTENCE = re.compile(rb"\$[A-Z]{4}[ -)+-~]{0,500}\*[0-9A-Fa-f]{2}[\r\n]*")

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass
class Progress:
    """The share of a file that has been read, which whoever reads it keeps up to date."""

    share: float = 0.0


@contextmanager
def open_binary(path: Path, skipped: Skipped | None = None, progress: Progress | None = None) -> Iterator[BinaryIO]:
    """A forward-only stream of the content, out of any gzip, bzip2, compress or zip wrapping.

    An archive that is cut short gives what it holds if there is a `skipped` to count it, and an error otherwise.
    """
    with ExitStack() as stack:
        with _reported(path):
            if not path.exists():
                path = unpacked(path)
            if path.exists() and not path.is_file():
                raise InputError(f"{path}: this is {'a folder' if path.is_dir() else 'a device or pipe'}, not a file")
            file = stack.enter_context(path.open("rb"))
            size = path.stat().st_size
            if not size:
                raise InputError(f"{path}: the file is empty")
            stream: Any = file
            for _ in range(_MAX_NESTING + 1):
                inner = _unwrapped(path, stream, stack)
                if inner is None:
                    break
                stream = io.BufferedReader(_Guarded(path, stack.enter_context(inner).read1, skipped), _CHUNK_BYTES)
            else:
                raise InputError(f"{path}: archives are nested more than {_MAX_NESTING} deep; unpack it first")

        def read(count: int) -> bytes:
            chunk: bytes = stream.read1(count)
            if progress:
                progress.share = min(file.tell() / size, 1.0)
            return chunk

        yield io.BufferedReader(_Guarded(path, read, skipped), _CHUNK_BYTES)


@contextmanager
def open_text(path: Path, skipped: Skipped | None = None, progress: Progress | None = None) -> Iterator[Iterator[str]]:
    """The lines without their ends, as `open_binary` unpacks them and with Hatanaka's compression undone."""
    with open_binary(path, skipped, progress) as stream, ExitStack() as stack:
        lines = _lines(path, stream)
        first = next(lines, None)
        if first is None:
            raise InputError(f"{path}: the file is empty")
        lines = chain([first], lines)
        if "CRINEX VERS" in first:
            lines = stack.enter_context(_expanded_hatanaka(path, lines, skipped))
        yield lines


def read_head(path: Path) -> bytes:
    """The start of the unpacked content, by which a format is recognised. A zip of several files has none.

    A receiver may talk NMEA alone until it is set up, so where that fills the start, it is left out.
    """
    if holds_several(path):
        return b""
    with open_binary(path, Rehearsal()) as stream:
        head = stream.read(_CHUNK_BYTES)
        if not _is_mostly_nmea(head):
            return head
        head = _NMEA_SENTENCE.sub(b"", head)
        while len(head) < _CHUNK_BYTES and stream.tell() < _MOST_NMEA_BYTES and (chunk := stream.read(_CHUNK_BYTES)):
            head = _NMEA_SENTENCE.sub(b"", head + chunk)
        return head[:_CHUNK_BYTES]


def starts_with_nmea(path: Path) -> bool:
    with open_binary(path, Rehearsal()) as stream:
        return _is_mostly_nmea(stream.read(_CHUNK_BYTES))


def _is_mostly_nmea(content: bytes) -> bool:
    return 2 * len(_NMEA_SENTENCE.sub(b"", content)) < len(content)


def head_lines(head: bytes) -> list[str]:
    return _tidied(_decoder(head).decode(head)).split("\n")


class Rehearsal(Skipped):
    """For a look ahead at what will be read again: it warns of nothing, and keeps the first complaint."""

    def __init__(self) -> None:
        super().__init__()
        self.first_damage = ""

    def damaged(self, source: str, place: str, cause: str) -> None:
        self.first_damage = self.first_damage or f"{place}: {cause}"

    def flawed(self, source: str, place: str, warning: str, kind: str, count: int = 1) -> None:
        pass


def _decoder(head: bytes) -> io.IncrementalNewlineDecoder:
    """Bytes that are not UTF-8 become one placeholder each, which keeps the columns of a Latin-1 header in place."""
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if head.startswith(mark)), "utf-8-sig")
    even_zeros, odd_zeros = head[0:64:2].count(0), head[1:64:2].count(0)
    if encoding == "utf-8-sig" and abs(even_zeros - odd_zeros) > min(len(head), 64) / 3:
        encoding = "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)


def _tidied(text: str) -> str:
    """Without the byte-order marks of joined files, and the non-breaking spaces of text pasted from a page."""
    return text.replace("\ufeff", "").replace("\u00a0", " ")


def _lines(path: Path, stream: IO[bytes]) -> Iterator[str]:
    chunk = stream.read(_CHUNK_BYTES)
    decoder, unfinished, count = _decoder(chunk), "", 0
    while True:
        lines = (unfinished + _tidied(decoder.decode(chunk, final=not chunk))).split("\n")
        if max(map(len, lines)) > MAX_LINE_CHARACTERS:
            number = count + 1 + next(index for index, line in enumerate(lines) if len(line) > MAX_LINE_CHARACTERS)
            raise InputError(f"{path}, line {number}: the line is over the limit of {MAX_LINE_CHARACTERS} characters")
        unfinished = lines.pop()
        count += len(lines)
        yield from lines
        if not chunk:
            break
        chunk = stream.read(_CHUNK_BYTES)
    if unfinished := unfinished.rstrip("\x1a\0"):  # DOS's end-of-file mark, and a lost write's zeros
        yield unfinished


@contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file") from None
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from None


class _Guarded(io.RawIOBase):
    """Holds a stream to the decompression limit, and turns its failures into the project's."""

    def __init__(self, path: Path, read: Callable[[int], bytes], skipped: Skipped | None) -> None:
        self._path, self._read, self._skipped = path, read, skipped
        self._count = 0

    def readable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._count

    def readinto(self, buffer: Any) -> int:
        with _reported(self._path):
            try:
                chunk = self._read(len(buffer))
            except EOFError:
                _cut_short(self._path, self._skipped, f"unpacked byte {self._count}", "the archive is cut short")
                chunk, self._read = b"", lambda count: b""
            self._count += len(chunk)
            check_ratio(self._path, self._count)
        buffer[: len(chunk)] = chunk
        return len(chunk)


def _cut_short(path: Path, skipped: Skipped | None, place: str, cause: str) -> None:
    if skipped is None:
        raise InputError(f"{path}, {place}: {cause}") from None
    skipped.damaged(str(path), place, cause)


def _unwrapped(path: Path, stream: io.BufferedReader, stack: ExitStack) -> Any:
    """The stream inside a compressed one, or None. Libraries load on demand, since most files are plain."""
    magic = stream.peek(4)[:4]
    if magic.startswith(b"\x1f\x8b\x08"):
        import gzip

        return gzip.GzipFile(fileobj=stream)
    if magic.startswith(b"BZh") and magic[3:].isdigit():
        import bz2

        return bz2.BZ2File(stream)
    if magic.startswith(b"\x1f\x9d"):
        import ncompress

        return _spooled(path, partial(ncompress.decompress, stream), stack)
    if magic == ZIP_MAGIC:
        import shutil

        archive = stream if stream.seekable() else _spooled(path, partial(shutil.copyfileobj, stream), stack)
        return _spooled(path, partial(copy_only_member, path, archive), stack)
    return None


def _spooled(path: Path, unpack: Callable[[Any], object], stack: ExitStack) -> IO[bytes]:
    """For unpackers that push their output: it goes to a temporary file, so that memory stays flat."""
    import tempfile

    spool = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115

    class Limited(io.RawIOBase):
        def write(self, chunk: Any) -> int:
            check_ratio(path, spool.tell() + len(chunk))
            return spool.write(chunk)

    unpack(Limited())
    spool.seek(0)
    return spool


@contextmanager
def _expanded_hatanaka(path: Path, lines: Iterator[str], skipped: Skipped | None) -> Iterator[Iterator[str]]:
    """Streams through the `hatanaka` package's program, as its functions hold the whole file in memory."""
    import subprocess
    import threading
    from importlib.resources import files

    command = [str(files("hatanaka.bin") / "crx2rnx"), "-", "-s"]  # -s: go on after a damaged epoch
    process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    source, sink = process.stdout, process.stdin
    assert isinstance(source, io.BufferedReader) and sink
    failures: list[InputError] = []

    def feed() -> None:
        try:
            with suppress(BrokenPipeError), sink:
                sink.writelines(f"{line}\n".encode("ascii", "replace") for line in lines)
        except InputError as error:
            failures.append(error)

    def expanded() -> Iterator[str]:
        yield from _lines(path, io.BufferedReader(_Guarded(path, source.read1, skipped)))
        feeder.join()
        if failures:
            raise failures[0]
        if process.wait():
            _cut_short(path, skipped, "Hatanaka compression", "an epoch is damaged or cut short")

    feeder = threading.Thread(target=feed, daemon=True)
    feeder.start()
    try:
        yield expanded()
    finally:
        process.kill()
        feeder.join()
        source.close()
        process.wait()
