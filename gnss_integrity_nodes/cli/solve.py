"""`gnss-integrity solve`."""

import argparse

from gnss_integrity_nodes.cli.run import Run, add_run_arguments
from gnss_integrity_nodes.pipeline import solve

HELP = "Solve a recorded drive offline, with no ROS."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)


def run(arguments: argparse.Namespace) -> int:
    drive = Run(arguments)
    return drive.finish(solve(drive.records(), drive.estimator_settings, drive.integrity_settings))
