"""Writes a set of files so that a failed run leaves the earlier set as it was, and no other file is ever lost."""

import hashlib
import json
import os
import shutil
import signal
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any, TextIO

from gnss_integrity_nodes import __version__
from gnss_integrity_nodes.problems import InputError

SUMMARY_NAME = "summary.json"
SUMMARY_FORMAT = 1


@contextmanager
def staged(
    folder: Path,
    inputs: Sequence[Path] = (),
    *,
    names: Collection[str] = (),
    is_own: Callable[[Path], bool] = lambda path: False,
    overwrite: bool = False,
) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` when the block succeeds.

    Without `overwrite` they replace only what an earlier run wrote: what its summary lists, or what `is_own` knows by
    its content. The `names` to be written are checked at once, before any work is done. With a new summary, the other
    files that the earlier summary lists are removed. No input is ever replaced.
    """
    target = _Target(folder, {path.resolve() for path in inputs}, is_own, overwrite)
    target.check(names)
    created = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot write results there: {cause}") from None
    try:
        yield scratch
        target.publish(scratch)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        if created:
            with suppress(OSError):
                folder.rmdir()  # only when it is empty


def create_text(path: Path) -> TextIO:
    """UTF-8 with the line ends as written. A file name that is no valid text does not stop the writing."""
    return path.open("w", encoding="utf-8", errors="replace", newline="")


def write_summary(scratch: Path, content: Mapping[str, Any]) -> None:
    """To be written last, since it lists the files that belong to it."""
    files = sorted(path.name for path in scratch.iterdir())
    summary = {"program": "gnss-integrity", "version": __version__, "format": SUMMARY_FORMAT, **content, "files": files}
    summary["file_sha256"] = {name: _sha256(scratch / name) for name in files}
    (scratch / SUMMARY_NAME).write_text(strict_json(summary, indent=2) + "\n")


def strict_json(content: object, indent: int | None = None) -> str:
    """JSON has no NaN and no infinity: they become null and "inf"."""
    spelled = {"NaN": None, "Infinity": "inf", "-Infinity": "-inf"}
    return json.dumps(json.loads(json.dumps(content, default=str), parse_constant=spelled.get), indent=indent)


@dataclass(frozen=True)
class _Target:
    folder: Path
    inputs: set[Path]
    is_own: Callable[[Path], bool]
    overwrite: bool

    def check(self, names: Collection[str]) -> None:
        listed = self._listed()
        for path in (self.folder / name for name in sorted(names)):
            if path.resolve() in self.inputs:
                raise InputError(f"{path}: an input would be replaced by a result; choose another --out")
            if path.is_dir():
                raise InputError(f"{path}: a folder is in the way of a result")
            is_free = self.overwrite or path.name in listed or not os.path.lexists(path)
            if not (is_free or (path.is_file() and self.is_own(path))):
                raise InputError(f"{path}: this file would be lost; choose another --out, or give --overwrite")

    def publish(self, scratch: Path) -> None:
        names, listed = {path.name for path in scratch.iterdir()}, self._listed()
        self.check(names)
        stale = listed.keys() - names if SUMMARY_NAME in names else set()
        earlier = [path for path in self.folder.iterdir() if path.name in names | stale and path.is_file()]
        changed = [path for path in earlier if (sha256 := listed.get(path.name)) and sha256 != _sha256(path)]
        held = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})  # never half of each run
        try:
            for path in earlier:
                if path.name in stale and path not in changed and path.resolve() not in self.inputs:
                    path.unlink()
                elif path.name in names and path in changed and not self.overwrite:
                    _set_aside(path)
            for name in names:
                (scratch / name).replace(self.folder / name)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, held)

    def _listed(self) -> dict[str, str | None]:
        """The earlier run's files, each with its hash where the summary has one."""
        try:
            summary = json.loads((self.folder / SUMMARY_NAME).read_bytes())
            names = [SUMMARY_NAME, *summary["files"]] if summary["program"] == "gnss-integrity" else []
            return {name: summary.get("file_sha256", {}).get(name) for name in names}
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            return {}


def _set_aside(path: Path) -> None:
    places = (path.with_stem(f"{path.stem}.changed-{number}") for number in count(1))
    path.rename(kept := next(place for place in places if not os.path.lexists(place)))
    print(f"{path} was changed after the earlier run, and is kept as {kept.name}")


def _sha256(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            digest.update(chunk)
    return digest.hexdigest()
