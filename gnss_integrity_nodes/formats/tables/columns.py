"""Reads tables of named columns, as programs and spreadsheets write them.

The header may follow a title, and its names may differ in case, spacing and punctuation. Cells may be parted by commas,
semicolons, tabs, bars or spaces, and numbers may have decimal commas and thousands marks.
"""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import TypeAlias, TypeVar

from gnss_integrity_nodes.formats.io.text import Progress, open_text
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

HEAD_LINES = 100  # the header must be among these
DELIMITERS = ("\t", ";", "|", ",", " ")
COMMAS_OR_SPACES = ", "

_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([, ']\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([. ']\d{3})+(,\d*)?"),
}
_TYPOGRAPHY = str.maketrans("\u2212\u2019", "-'")
# Empty, a comment, a code fence or units. A spreadsheet's error, or an accountant's minus, does start a row.
_NO_ROW = re.compile(r"$|%|```|#(?!N/A|[A-Z/0]+[!?]|##+[,;\t])|\((?!\d)")
_UNIT_SIGNS = str.maketrans({"\N{DEGREE SIGN}": "deg", "\N{MICRO SIGN}": "u", "\N{GREEK SMALL LETTER MU}": "u"})
_NO_LETTER = re.compile(r"[^a-z0-9]")
_LARGEST_NUMBER = 1e19  # above a Unix time in nanoseconds
_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-")

_Item = TypeVar("_Item")

Spellings: TypeAlias = Mapping[str, float]  # a column's titles, the likeliest first, with the factor to its own unit

METRES = {"m": 1.0, "metres": 1.0, "meters": 1.0, "km": 1e3, "mm": 1e-3, "ft": 0.3048, "feet": 0.3048}
METRES_PER_SECOND = {"mps": 1.0, "m/s": 1.0, "km/s": 1e3, "km/h": 1 / 3.6, "kph": 1 / 3.6, "mph": 0.44704}
DEGREES = {"deg": 1.0, "degrees": 1.0, "rad": math.degrees(1), "radians": math.degrees(1)}


@dataclass(frozen=True)
class TableLayout:
    columns: Mapping[str, int]  # positions, under the reader's own names
    width: int  # cells in a row
    delimiter: str  # a space stands for any run of white space
    first_row: int  # index of the line after the header
    decimal_mark: str = "."
    titles: Sequence[str] = ()  # as the header has them
    factors: Mapping[str, float] = field(default_factory=dict)  # to the unit in the reader's name

    def only(self, names: Collection[str]) -> "TableLayout":
        """The other columns then count as unused."""
        return replace(self, columns={name: index for name, index in self.columns.items() if name in names})

    def unused_titles(self) -> list[str]:
        return [title for index, title in enumerate(self.titles) if title and index not in self.columns.values()]


class Row:
    """Its methods raise ValueError, which costs the row."""

    def __init__(self, cells: list[str], layout: TableLayout) -> None:
        self._cells, self._columns, self._decimal_mark = cells, layout.columns, layout.decimal_mark
        self._factors = layout.factors

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def text(self, name: str) -> str:
        return self._cells[self._columns[name]].strip()

    def optional(self, name: str) -> float:
        """NaN for an empty cell, for a number that nothing measures, and for a column that the table does not have."""
        if name not in self._columns:
            return math.nan
        cell = self._cells[self._columns[name]]
        try:
            value = parse_number(cell, self._decimal_mark)
        except ValueError:
            raise ValueError(f"{name} is {cell.strip()[:40]!r}, which is not a number") from None
        return value * self._factors.get(name, 1.0) if abs(value) < _LARGEST_NUMBER else math.nan

    def number(self, name: str) -> float:
        value = self.optional(name)
        if not math.isfinite(value):
            raise ValueError(f"{name} has no value")
        return value


def parse_number(cell: str, decimal_mark: str = ".") -> float:
    if decimal_mark == ".":
        try:
            return float(cell)
        except ValueError:
            pass
    cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip()
    if cell.lower() in _MISSING:
        return math.nan
    if _GROUPED[decimal_mark].fullmatch(cell):
        cell = re.sub(f"[^-+\\d{decimal_mark}]", "", cell)
    return float(cell.replace(decimal_mark, "."))


def checked_time(week: float, tow_s: float) -> GpsTime:
    """From a table's cells. Raises ValueError."""
    if not (0 <= week < 10_000 and week == int(week) and 0 <= tow_s < 2 * SECONDS_PER_WEEK):
        raise ValueError(f"week {week:g} and second {tow_s:g} are not a GPS time")
    return GpsTime(int(week), 0.0) + tow_s


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return line.split()
    if delimiter == COMMAS_OR_SPACES:
        return line.replace(",", " ").split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def spelt(*names: str, units: Mapping[str, float] | None = None) -> dict[str, float]:
    """Each name with each unit after it, and with none, which stands for the column's own."""
    return {f"{name} {unit}": factor for name in names for unit, factor in {**(units or {}), "": 1.0}.items()}


def find_layout(lines: Sequence[str], names: Mapping[str, Spellings], *required: set[str]) -> TableLayout | None:
    """Finds the first line that names all the columns of one of the `required` sets."""
    meanings: dict[str, tuple[int, str, float]] = {}
    for name, spellings in names.items():
        for rank, (spelling, factor) in enumerate([(name, 1.0), *spellings.items()]):
            meanings.setdefault(plain_title(spelling), (rank, name, factor))
    for index, line in enumerate(lines[:HEAD_LINES]):
        for delimiter in (delimiter for delimiter in DELIMITERS if delimiter in line):
            titles = [cell.strip() for cell in split_cells(line.lstrip("%# "), delimiter)]
            cells = [plain_title(title) for title in titles]
            found = sorted(((meanings[cell], at) for at, cell in enumerate(cells) if cell in meanings), reverse=True)
            columns = {name: at for (_, name, _), at in found}
            if any(needed <= columns.keys() for needed in required):
                while not cells[-1]:
                    cells.pop()
                factors = {name: factor for (_, name, factor), _ in found}
                return TableLayout(columns, len(cells), delimiter, index + 1, titles=titles, factors=factors)
    return None


def plain_title(title: str) -> str:
    """Without case, spaces and punctuation."""
    spelt_out = title if title.isascii() else unicodedata.normalize("NFKC", title.translate(_UNIT_SIGNS))
    return _NO_LETTER.sub("", spelt_out.lower())


def decimal_mark_of(lines: Sequence[str], delimiter: str) -> str:
    """The mark that more cells have where it cannot part thousands, or else the one that more cells have at all."""
    cells = [cell.strip() for line in lines for cell in split_cells(line, delimiter)]

    def votes(mark: str, other: str) -> tuple[int, int]:
        decimals = list(filter(re.compile(rf"[{mark}]\d+([eE][-+]?\d+)?$").search, cells))
        return sum(not _GROUPED[other].fullmatch(cell) for cell in decimals), len(decimals)

    return "," if votes(",", ".") > votes(".", ",") else "."


def read_table(
    path: Path,
    skipped: Skipped,
    layout_of: Callable[[list[str]], TableLayout],
    parse: Callable[[Row], _Item],
    progress: Progress | None = None,
) -> Iterator[_Item]:
    """What `parse` makes of each row. `layout_of` gets the first lines, and raises InputError if they do not suit.

    Empty rows, comments, units in brackets and repeated headers are passed over, and a row that cannot be read is
    counted, as are the columns that the layout leaves out. When no row can be read, the first one's fault is the
    error.
    """
    with open_text(path, skipped, progress) as text:
        head = list(islice(text, 2 * HEAD_LINES))
        layout = layout_of(head)
        rows = head[layout.first_row :]
        layout = replace(layout, decimal_mark=decimal_mark_of(rows[:30], layout.delimiter))
        header_lines, filler = set(head[: layout.first_row]), f' \t"{layout.delimiter}'
        early_faults: list[tuple[str, str]] | None = []  # held back until a row shows that the table is readable
        for number, line in enumerate(chain(rows, text), layout.first_row + 1):
            if _NO_ROW.match(line.lstrip(filler)) or line in header_lines:
                continue
            try:
                cells = split_cells(line, layout.delimiter)
                if len(cells) < layout.width or "".join(cells[layout.width :]).strip():
                    raise ValueError(f"the row has {len(cells)} cells, not {layout.width}")
                item = parse(Row(cells, layout))
            except ValueError as error:
                if early_faults is None:
                    skipped.damaged(str(path), f"line {number}", str(error))
                elif len(early_faults) < 10 * HEAD_LINES:
                    early_faults.append((f"line {number}", str(error)))
                else:
                    break
                continue
            if early_faults is not None:
                skipped.unused_columns(str(path), layout.unused_titles())
                for place, cause in early_faults:
                    skipped.damaged(str(path), place, cause)
                early_faults = None
            yield item
    if early_faults:
        raise InputError(f"{path}, {early_faults[0][0]}: {early_faults[0][1]}; no row of the table can be read")
    if early_faults is not None:
        raise InputError(f"{path}: the table has no rows")
