"""The real drives that have truth, and what the benchmarks and tests on them share."""

import argparse
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from gnss_integrity_nodes.evaluation.history import History, Reference
from gnss_integrity_nodes.evaluation.metrics import metrics
from gnss_integrity_nodes.formats.drive.inputs import Record
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import Truth, read_truth
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.solution import Solution

_DOCS = Path(__file__).resolve().parents[1] / "docs"

Rows = Iterable[Sequence[object]]


@dataclass(frozen=True)
class Drive:
    name: str
    folder: str
    patterns: tuple[str, ...]  # the observations first
    fitted_s: tuple[float, float] | None = None  # the span of the truth that the constants are fitted on, if any
    truth_name: str = "truth.csv"

    def files(self, data: Path) -> list[Path]:
        return [path for pattern in self.patterns for path in sorted((data / "drives" / self.folder).glob(pattern))]

    def records(self, data: Path) -> list[Record]:
        return list(read_drive(self.files(data), Skipped()))

    def truth_file(self, data: Path) -> Path:
        return data / "drives" / self.folder / self.truth_name

    def truth(self, data: Path) -> Truth:
        return read_truth(self.truth_file(data), Skipped())


DRIVES = {
    drive.name: drive
    for drive in (
        Drive("Medium, F9P", "hk-medium", ("*f9p.splitter.obs", "hksc137c.*"), (100, 500)),
        Drive("Medium, M8T", "hk-medium", ("*m8t.GC.obs", "hksc137c.*"), (0, 790)),
        Drive("Medium, M8T with Galileo", "hk-medium", ("*m8t.GEJ.obs", "hksc137c.*"), (0, 790)),
        Drive("Medium, NovAtel", "hk-medium", ("*flexpak6.obs", "hksc137c.*"), (0, 500)),
        Drive("Medium, Pixel 4", "hk-medium", ("*pixel4.obs", "hksc137c.*"), (0, 790)),
        Drive("Medium, Mi 8", "hk-medium", ("*mi8.obs", "hksc137c.*"), (0, 790)),
        Drive("Hong Kong 2019", "hk-2019", ("*.obs", "hksc*"), (0, 490)),
        Drive("Hong Kong, standing", "hk-static", ("*.obs", "hksc*")),
        Drive("Beijing 1", "beijing-1", ("rover.obs.gz", "rover.nav.gz"), (0, 700)),
        Drive("Shanghai, on foot", "shanghai-walk-rtk", ("rover.rtcm3.gz", "rover.nav")),
        Drive("Tokyo, 5 Hz", "tokyo-imu", ("ranges.csv.gz",)),
        Drive("Open sky, standing", "open-sky-1m", ("rover.obs", "base.nav")),
        Drive("Station AJAC", "station-ajac", ("AJAC*", "GRAS*")),
        Drive("Station WUHN", "station-wuhn", ("wuhn2470.01o", "wuhn2470.01n")),
        Drive("Harsh, M8T", "hk-harsh-rinex", ("*m8t.GC.obs.gz", "hkqt*")),
        Drive("Harsh, M8T with Galileo", "hk-harsh-rinex", ("*m8t.GEJ.obs.gz", "hkqt*")),
        Drive("Harsh, NovAtel", "hk-harsh-rinex", ("*flexpak6.obs.gz", "hkqt*")),
        Drive("Harsh, NovAtel's table", "hk-harsh", ("ranges.csv.gz",)),
        Drive("Marunouchi", "tokyo-marunouchi", ("rover.obs", "rover.nav")),
        Drive("Beijing 2", "beijing-2", ("rover.obs.gz", "rover.nav.gz")),
        Drive("Mountain View, Pixel 5", "gsdc-mtv-pixel5", ("*.21o.gz", "*.21n")),
        Drive("Mountain View, Pixel 4", "gsdc-mtv-2021", ("pixel4.obs.gz", "hksc*")),
        Drive("Mountain View, Samsung", "gsdc-mtv-2021", ("sm-g988b.obs.gz", "hksc*"), None, "sm-g988b.truth.csv"),
        Drive("Fredericton", "fredericton", ("observations.rnx.gz", "navigation.nav.gz")),
    )
}


def score(solutions: Iterable[Solution], truth: Reference) -> dict[str, float]:
    history = History(truth)
    for solution in solutions:
        history.add(solution)
    return metrics(history)


def misleading(figures: dict[str, float]) -> float:
    """Counted once for each of the four levels."""
    return sum(figures[f"misleading{axis}_epochs"] for axis in ("", "_vertical", "_along", "_cross"))


def command_line(description: str | None) -> argparse.Namespace:
    if os.environ.get("OPENBLAS_NUM_THREADS") != "1":
        raise SystemExit("set OPENBLAS_NUM_THREADS=1, as the command line and the nodes do")
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds drives/")
    parser.add_argument("--write", action="store_true", help="replace the table in the manual")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes, where nothing is timed")
    return parser.parse_args()


def print_table(header: Sequence[object], rows: Rows) -> list[str]:
    """Prints a table as it grows, and returns its lines."""
    lines = [_line(header), "|---|" + "--:|" * (len(header) - 1)]
    print("", *lines, sep="\n")
    for row in rows:
        lines.append(_line(row))
        print(lines[-1], flush=True)
    return lines


def _line(cells: Sequence[object]) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def publish(name: str, header: Sequence[str], rows: Rows, write: bool, page: str = "results.md") -> None:
    """Prints a table. In the page it replaces the one after the comment `<!-- name -->`."""
    lines, comment = print_table(header, rows), f"<!-- {name} -->"
    if write:
        text = (_DOCS / page).read_text()
        old = re.search(re.escape(comment) + r"\n(\|.*\n)*", text)
        if old is None:
            raise SystemExit(f"docs/{page} has no {comment}")
        (_DOCS / page).write_text(text[: old.start()] + "\n".join([comment, *lines, text[old.end() :]]))


def publish_chosen_tables(description: str | None, page: str, *tables: Callable[[Path], Rows]) -> None:
    """Those that the command line names. Each takes the folder of drives, and gives its header and then its rows."""
    by_name = {table.__name__: table for table in tables}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder of recordings, which holds drives/")
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(by_name)}; all by default")
    parser.add_argument("--write", action="store_true", help=f"replace the tables in docs/{page}")
    arguments = parser.parse_args()
    if unknown := set(arguments.tables) - by_name.keys():
        parser.error(f"there is no table {', '.join(sorted(unknown))}")
    for name in arguments.tables or by_name:
        rows = iter(by_name[name](arguments.data / "drives"))
        publish(name, list(map(str, next(rows))), rows, arguments.write, page)
