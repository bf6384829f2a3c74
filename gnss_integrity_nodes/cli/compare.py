"""`gnss-integrity compare`."""

import argparse
import re

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.cli.run import Run, add_drive_arguments
from gnss_integrity_nodes.cli.terminal import print_table
from gnss_integrity_nodes.evaluation.metrics import metrics_table
from gnss_integrity_nodes.evaluation.verdict import verdict
from gnss_integrity_nodes.formats.results.output_folder import write_summary
from gnss_integrity_nodes.formats.results.solution_table import TableWriter, write_records

HELP = "Run several methods on one drive, into one table and one report."
EXAMPLES = "gnss-integrity compare drive.obs drive.nav --truth truth.csv --method default,spp --out results"

_TABLE_NAME = "comparison.csv"
_USUAL_METHODS = ("default", "spp", "raim-spp", "fgo", "sw-fgo", "swfde-fgo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_drive_arguments(parser)
    options.group(parser, "method and settings").add_argument(
        "--method",
        "--methods",
        dest="methods",
        action="append",
        metavar="NAME,NAME",
        help=f"the methods; repeatable (default: {','.join(_USUAL_METHODS)})",
    )


def run(arguments: argparse.Namespace) -> int:
    names = re.findall(r"[^\s,]+", ",".join(arguments.methods or ())) or list(_USUAL_METHODS)
    runs = {name: Run(arguments, name) for name in dict.fromkeys(names)}
    first = runs[names[0]]
    with first.staged([_TABLE_NAME, *map(_solution_name, runs)]) as scratch:
        for name, each in runs.items():
            each.record(each.solutions(), {scratch / _solution_name(name): TableWriter})
        results = {name: each.result() for name, each in runs.items()}
        figures = {name: result["metrics"] for name, result in results.items()}
        write_records(scratch / _TABLE_NAME, [{"method": name, **each} for name, each in figures.items()])
        first.write_report(scratch, {name: each.history for name, each in runs.items()})
        write_summary(scratch, first.description() | {"methods": results})
    for name, each in runs.items():
        print(f"{name}:", *(f"  {line}" for line in verdict(each.history).lines()), sep="\n")
    print()
    print_table(metrics_table(figures))
    first.print_notes()
    return 0


def _solution_name(method: str) -> str:
    return f"solution-{method}.csv"
