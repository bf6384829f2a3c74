"""Bad input: an error when the run cannot go on, and a counted warning when it can."""

import logging
from collections import Counter
from collections.abc import Sequence

_log = logging.getLogger(__name__)

_MOST_TITLES = 40
_MOST_WARNINGS = 10_000


class InputError(Exception):
    """A fault in what the user gave. Its text is one line that names the file, the place and the cause."""


class Skipped:
    """Counts the records that readers had to pass over, and warns of the first of each kind."""

    def __init__(self) -> None:
        self.counts: Counter[tuple[str, str]] = Counter()  # by source and kind

    def damaged(self, source: str, place: str, cause: str) -> None:
        """A record that could not be read, such as `damaged("a.obs", "line 12", "the epoch is cut short")`."""
        if not self.counts[source, "damaged records"]:
            _log.warning("%s, %s: %s; the record is skipped", source, place, cause)
        self.counts[source, "damaged records"] += 1

    def flawed(self, source: str, place: str, warning: str, kind: str, count: int = 1) -> None:
        """A part that is wrong or missing, while the rest of its record is used."""
        if not self.counts[source, kind]:
            _log.warning("%s, %s: %s", source, place, warning)
        self.counts[source, kind] += count

    def unused_columns(self, source: str, titles: Sequence[str]) -> None:
        """Counted once, however often the table is read."""
        if titles:
            listed = ", ".join(title[:40] for title in titles[:_MOST_TITLES]) + ", ..." * (len(titles) > _MOST_TITLES)
            self.counts[source, f"unused column{'s' * (len(titles) > 1)} ({listed})"] = len(titles)

    def unsupported(self, source: str, kind: str, count: int = 1) -> None:
        """Sound records that the project does not use, such as `unsupported("a.obs", "SBAS observations")`."""
        self.counts[source, kind] += count


class WarningLog(logging.Handler):
    """Keeps each different warning of a run, for its report."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._counts: Counter[str] = Counter()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        self._counts[text if text in self._counts or len(self._counts) < _MOST_WARNINGS else "further warnings"] += 1

    def lines(self) -> list[str]:
        return [text if count == 1 else f"{text} ({count} times)" for text, count in self._counts.items()]
