"""`gnss-integrity replay`."""

import argparse
import logging
from collections.abc import Iterable, Iterator
from importlib.util import find_spec

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.cli.run import Run, add_run_arguments
from gnss_integrity_nodes.formats.drive.base_position import typed_numbers
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.solution import Solution

HELP = "Play a recorded drive through the ROS 2 nodes, on a private domain of this machine."
EXAMPLES = "gnss-integrity replay drive.obs drive.nav --truth truth.csv --rate 5 --out results"

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_arguments(parser)
    options.group(parser, "input").add_argument(
        "--rate",
        type=options.at_least(0.0),
        default=0.0,
        metavar="X",
        help="times real time (default: 0, as fast as possible with no epoch lost)",
    )


def run(arguments: argparse.Namespace) -> int:
    if not (find_spec("rclpy") and find_spec("gnss_integrity")):
        raise InputError(
            "replay needs ROS 2 and this package's messages: source your workspace, or run scripts/setup and use "
            ".venv/bin/gnss-integrity. solve gives the same results with no ROS"
        )
    from gnss_integrity_nodes.nodes.harness.collector import Collector
    from gnss_integrity_nodes.nodes.harness.processes import PrivateGraph
    from gnss_integrity_nodes.nodes.runtime.settings import ReplaySettings

    drive = Run(arguments)
    replay = ReplaySettings(
        inputs=tuple(map(str, arguments.inputs)),
        truth=str(arguments.truth or ""),
        imu=str(arguments.imu or ""),
        imu_time_offset_s=drive.estimator_settings.imu_time_offset_s,
        base=tuple(map(str, arguments.base)),
        base_position=tuple(typed_numbers(arguments.base_position)) if arguments.base_position else (),
        gps_week=arguments.gps_week or 0,
        topics=tuple(arguments.topic),
        rate=arguments.rate,
        start_s=arguments.start,
        duration_s=arguments.duration,
        inject=tuple(arguments.inject),
        seed=arguments.seed,
    )
    # Reading the drive here as well gives solve's warnings, counts and progress, and shows which epochs were lost.
    epoch_times = (record.time for record in drive.records() if isinstance(record, ObservationEpoch))
    with PrivateGraph() as graph:
        solutions = Collector(graph).solutions(
            epoch_times, replay, drive.estimator_settings, drive.integrity_settings, with_imu=drive.drive.has_imu
        )
        return drive.finish(_counting_drops(solutions))


def _counting_drops(solutions: Iterable[Solution]) -> Iterator[Solution]:
    from gnss_integrity_nodes.nodes.harness.collector import DROPPED

    dropped = 0
    for solution in solutions:
        dropped += solution.protection.reason == DROPPED
        yield solution
    if dropped:
        _log.warning("the nodes dropped %d epochs, which have no position; lower --rate, or leave it out", dropped)
