"""Progress bars and tables for the terminal."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

Item = TypeVar("Item")


def with_progress(items: Iterable[Item], label: str, share: Callable[[], float]) -> Iterator[Item]:
    """Shows a bar on a terminal, and nothing in a log."""
    if not sys.stderr.isatty():
        yield from items
        return
    from tqdm.contrib.logging import tqdm_logging_redirect

    layout = "{desc} {percentage:3.0f}% |{bar}| {elapsed}<{remaining}"
    with tqdm_logging_redirect(total=1.0, desc=label, bar_format=layout, leave=False, miniters=0) as bar:
        for item in items:
            yield item
            bar.update(min(share(), 1.0) - bar.n)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    widths = [max(map(len, cells)) for cells in zip(*rows, strict=True)]
    for label, *cells in rows:
        print(label.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), sep="  ")
