"""`gnss-integrity compare`."""

import argparse
import re

from gnss_integrity_nodes.cli.run import Run, add_drive_arguments
from gnss_integrity_nodes.cli.terminal import print_table
from gnss_integrity_nodes.evaluation.metrics import metrics_table
from gnss_integrity_nodes.formats.results.output_folder import staged, write_summary
from gnss_integrity_nodes.formats.results.solution_table import TableWriter, write_records

HELP = "Run several methods on one drive, into one table and one report."

_USUAL_METHODS = ("default", "spp", "raim-spp", "fgo", "sw-fgo", "swfde-fgo")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_drive_arguments(parser)
    parser.add_argument(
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
    with staged(arguments.out, first.input_paths) as scratch:
        for name, each in runs.items():
            each.record(each.solutions(), {scratch / f"solution-{name}.csv": TableWriter})
        results = {name: each.result() for name, each in runs.items()}
        figures = {name: result["metrics"] for name, result in results.items()}
        write_records(scratch / "comparison.csv", [{"method": name, **each} for name, each in figures.items()])
        first.write_report(scratch, {name: each.history for name, each in runs.items()})
        write_summary(scratch, first.description() | {"methods": results})
    print_table(metrics_table(figures))
    first.print_notes()
    return 0
