"""`gnss-integrity solve`."""

import argparse

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.cli.run import Run, add_run_arguments

HELP = "Solve a recorded drive offline, with no ROS."
EXAMPLES = """\
gnss-integrity solve drive.ubx --out results
gnss-integrity solve drive.obs drive.nav --truth truth.csv --set horizontal_alert_limit_m=20 --out results
gnss-integrity solve drive.sbf --base base.rtcm3 --imu imu.csv --out results"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    options.group(parser, "output").add_argument(
        "--smooth", action="store_true", help="also write smoothed.csv, from the whole drive: not causal"
    )


def run(arguments: argparse.Namespace) -> int:
    drive = Run(arguments)
    return drive.finish(drive.solutions(smooth=arguments.smooth))
