"""`gnss-integrity solve`."""

import argparse

from gnss_integrity_nodes.cli.run import Run, add_run_arguments

HELP = "Solve a recorded drive offline, with no ROS."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    parser.add_argument(
        "--smooth", action="store_true", help="also write smoothed.csv, from the whole drive: not causal"
    )


def run(arguments: argparse.Namespace) -> int:
    drive = Run(arguments)
    return drive.finish(drive.solutions(smooth=arguments.smooth))
