"""Zip archives, and the limit on all unpacking. A zip of one file stands for it, and one of several for a folder."""

import lzma
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from typing import IO

from gnss_integrity_nodes.problems import InputError

ZIP_MAGIC = b"PK\x03\x04"
MAX_DECOMPRESSION_RATIO = 200  # real files stay under 20
MAX_ARCHIVE_FILES = 10_000
_ALWAYS_ALLOWED_BYTES = 8 << 20


def check_ratio(path: Path, unpacked_bytes: int) -> None:
    if unpacked_bytes > _ALWAYS_ALLOWED_BYTES and unpacked_bytes > MAX_DECOMPRESSION_RATIO * path.stat().st_size:
        raise InputError(f"{path}: it unpacks to over the limit of {MAX_DECOMPRESSION_RATIO} times its size")


def holds_several(path: Path) -> bool:
    try:
        if not path.is_file():
            return False
        with path.open("rb") as file:
            if file.read(len(ZIP_MAGIC)) != ZIP_MAGIC:
                return False
    except OSError:  # whoever reads the file says why that fails
        return False
    with _opened(path, path) as archive:
        return len(_files(archive)) > 1


def unpacked(path: Path) -> Path:
    """For a zip of several files, a temporary folder of them. For `drive.zip/NAME`, that file. Else the path itself."""
    archive = next((each for each in (path, *path.parents) if holds_several(each)), None)
    if archive is None:
        return path
    status = archive.stat()
    folder = Path(_extracted(archive, (archive.resolve(), status.st_size, status.st_mtime_ns)).name, archive.name)
    name = path.relative_to(archive)
    while not (name.parts and (folder / name).exists()):  # what people zip is often the drive's folder
        entries = list(folder.iterdir())
        if len(entries) != 1 or not entries[0].is_dir():
            if name.parts:
                raise InputError(f"{archive}: the archive has no {name}")
            break
        folder = entries[0]
    return folder / name


def copy_only_member(path: Path, stream: IO[bytes], output: IO[bytes]) -> None:
    with _opened(path, stream) as archive:
        files = _files(archive)
        if len(files) != 1:
            remedy = f"name one, as in {path}/NAME" if holds_several(path) else "unpack it"
            raise InputError(f"{path}: the archive holds {len(files)} files; {remedy}")
        with archive.open(files[0]) as member:
            shutil.copyfileobj(member, output)


@cache
def _extracted(path: Path, _version: object) -> "TemporaryDirectory[str]":
    """The cache keeps the folder until the program ends."""
    from multiprocessing.util import Finalize

    scratch = TemporaryDirectory(prefix="gnss-integrity-")
    Finalize(scratch, shutil.rmtree, (scratch.name, True), exitpriority=0)  # a campaign's worker skips `atexit`
    with _opened(path, path) as archive:
        files = _files(archive)
        if len(files) > MAX_ARCHIVE_FILES:
            raise InputError(f"{path}: the archive is over the limit of {MAX_ARCHIVE_FILES} files")
        if len({file.filename for file in files}) < len(files):
            raise InputError(f"{path}: the archive holds two files of one name; unpack it first")
        check_ratio(path, sum(file.file_size for file in files))  # no more is ever read than a member declares
        for file in files:
            file.filename = file.filename.replace("\\", "/")  # as Windows PowerShell writes them
            archive.extract(file, Path(scratch.name, path.name))
    return scratch


def _files(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """Without folders, and what macOS adds."""

    def is_content(name: str) -> bool:
        parts = PurePosixPath(name).parts
        return bool(parts) and not name.endswith("/") and "__MACOSX" not in parts and parts[-1] != ".DS_Store"

    return [file for file in archive.infolist() if is_content(file.filename.replace("\\", "/"))]


@contextmanager
def _opened(path: Path, source: Path | IO[bytes]) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(source) as archive:
            if any(file.flag_bits & 1 for file in archive.infolist()):
                raise InputError(f"{path}: the zip archive needs a password; unpack it first")
            yield archive
    except (zipfile.BadZipFile, lzma.LZMAError, zlib.error, EOFError, ValueError) as error:
        raise InputError(f"{path}: the zip archive is damaged or cut short: {error}") from None
    except (OSError, RuntimeError) as error:  # such as a full disk, or a method that Python lacks
        raise InputError(f"{path}: cannot be unpacked: {getattr(error, 'strerror', None) or error}") from None
