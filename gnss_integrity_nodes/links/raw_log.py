"""A copy of a connection's bytes, which `solve` reads like any other log."""

import logging
import os
from datetime import datetime, timezone
from itertools import count
from pathlib import Path

from gnss_integrity_nodes.problems import InputError

_log = logging.getLogger(__name__)


class RawLog:
    """Always a new file, even when the host's clock repeats itself. Unbuffered, so that a kill loses nothing."""

    def __init__(self, folder: str, name: str, suffix: str) -> None:
        self.trouble = ""
        place = Path(os.path.expanduser(folder))  # noqa: PTH111 (it does not raise)
        stem = f"{name}-{datetime.now(timezone.utc):%Y%m%dT%H%M%SZ}"
        try:
            place.mkdir(parents=True, exist_ok=True)
            for number in count(1):
                self.path = place / (f"{stem}{suffix}" if number == 1 else f"{stem}_{number}{suffix}")
                try:
                    self._file = self.path.open("xb", buffering=0)
                    break
                except FileExistsError:
                    continue
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{folder}: cannot write a raw log there: {cause}") from None

    def write(self, data: bytes) -> None:
        """A full disk ends the log, and nothing else."""
        try:
            while data and not self.trouble:
                data = data[self._file.write(data) :]
        except OSError as error:
            self.trouble = f"{self.path}: {error.strerror}; the raw log ends here"
            _log.warning("%s", self.trouble)

    def close(self) -> None:
        self._file.close()
