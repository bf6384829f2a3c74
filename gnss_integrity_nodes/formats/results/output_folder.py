"""Writes a set of files so that a failed or interrupted run leaves the earlier set as it was."""

import json
import shutil
import signal
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from gnss_integrity_nodes import __version__
from gnss_integrity_nodes.problems import InputError

SUMMARY_NAME = "summary.json"
SUMMARY_FORMAT = 1


@contextmanager
def staged(folder: Path, inputs: Sequence[Path] = ()) -> Iterator[Path]:
    """A scratch folder whose files move into `folder` when the block succeeds.

    With a new summary, the other files that the earlier summary lists are removed. No input is ever replaced.
    """
    created = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot write results there: {cause}") from None
    try:
        yield scratch
        _publish(scratch, folder, {path.resolve() for path in inputs})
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
    (scratch / SUMMARY_NAME).write_text(strict_json(summary, indent=2) + "\n")


def strict_json(content: object, indent: int | None = None) -> str:
    """JSON has no NaN and no infinity: they become null and "inf"."""
    spelled = {"NaN": None, "Infinity": "inf", "-Infinity": "-inf"}
    return json.dumps(json.loads(json.dumps(content, default=str), parse_constant=spelled.get), indent=indent)


def _publish(scratch: Path, folder: Path, inputs: set[Path]) -> None:
    names = {path.name for path in scratch.iterdir()}
    for name in sorted(names):
        if (folder / name).resolve() in inputs:
            raise InputError(f"{folder / name}: an input would be replaced by a result; choose another --out")
        if (folder / name).is_dir():
            raise InputError(f"{folder / name}: a folder is in the way of a result")
    stale = _listed_files(folder) - names if SUMMARY_NAME in names else set()
    held = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})  # never half of each run
    try:
        for path in list(folder.iterdir()):
            if path.name in stale and path.is_file() and path.resolve() not in inputs:
                path.unlink()
        for name in names:
            (scratch / name).replace(folder / name)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, held)


def _listed_files(folder: Path) -> set[str]:
    try:
        summary = json.loads((folder / SUMMARY_NAME).read_bytes())
        return set(summary["files"]) if summary["program"] == "gnss-integrity" else set()
    except (OSError, ValueError, KeyError, TypeError):
        return set()
