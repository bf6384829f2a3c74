"""Regenerates the claims in docs/papers.md, and the tables of docs/reference/paper-results.md."""

import argparse
import logging
import os
import sys
from pathlib import Path

from claims import chen, wen, xia, zhang
from claims.runs import METHODS, ROWS, Drive, Rows, run
from real_drives import publish

from gnss_integrity_nodes.evaluation.metrics import figure_text
from gnss_integrity_nodes.problems import InputError

PAPERS = xia, wen, zhang, chen
TARGET_MS = 15.0  # the median epoch of swfde-fgo


def claims(data: Path) -> Rows:
    rows = [list(claim) for paper in PAPERS for claim in paper.claims(data)]
    # A paper or claim is named once, where it changes.
    short = [
        [*("" if row[:end] == above[:end] else row[end - 1] for end in (1, 2)), *row[2:]]
        for above, row in zip([[], *rows], rows, strict=False)
    ]
    return [["Paper", "Claim", "Our data", "Paper's", "Ours", "Reproduced"], *short]


def speed(data: Path) -> Rows:
    figures = {name: run(Drive(data, xia.MEDIUM), name).figures() for name in METHODS}
    keys = "mean_error_m", "median_hpl_m", "misleading_epochs", "median_ms", "p99_ms"
    rows = [[name, *(figure_text(figures[name][key]) for key in keys)] for name in METHODS]
    return [["", *(ROWS[key] for key in keys)], *rows]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", metavar="TABLE", help="as the pages' comments name them; all by default")
    parser.add_argument("--data", type=Path, default=os.environ.get("GNSS_INTEGRITY_DATA"), help="holds drives/")
    parser.add_argument("--write", action="store_true", help="put the tables into the pages")
    arguments = parser.parse_args()
    if arguments.data is None:
        parser.error("name the recordings' folder with --data or GNSS_INTEGRITY_DATA")
    tables = {
        table.__name__: table for table in (*(table for paper in PAPERS for table in paper.TABLES), speed, claims)
    }
    chosen = arguments.tables or list(tables)
    if not set(chosen) <= set(tables):
        parser.error(f"the tables are {', '.join(tables)}")
    for name in chosen:
        print(f"\n{name}")
        header, *rows = tables[name](arguments.data)
        publish(name, header, rows, arguments.write, "papers.md" if name == "claims" else "reference/paper-results.md")
    if "speed" in chosen and run(Drive(arguments.data, xia.MEDIUM), "swfde-fgo").figures()["median_ms"] > TARGET_MS:
        print(f"swfde-fgo takes more than {TARGET_MS:g} ms for its median epoch", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(str(error))
