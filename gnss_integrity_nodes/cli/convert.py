"""`gnss-integrity convert`."""

import argparse
import shlex
from pathlib import Path

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.cli.terminal import with_progress
from gnss_integrity_nodes.formats.drive.inputs import Inputs
from gnss_integrity_nodes.formats.results.output_folder import staged
from gnss_integrity_nodes.formats.ros.source_messages import timeline
from gnss_integrity_nodes.pipeline import excerpt
from gnss_integrity_nodes.problems import InputError, Skipped
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault

HELP = "Write a recorded drive as a ROS 2 bag of the nodes' input topics, for ros2 bag play."
EXAMPLES = "gnss-integrity convert drive.obs drive.nav --imu imu.csv --out drive.mcap"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_input_options(parser)
    options.group(parser, "output").add_argument(
        "--out", type=Path, required=True, metavar="BAG", help="a new folder, or a new NAME.mcap"
    )
    options.add_settings_options(parser)
    options.add_fault_options(parser)


def run(arguments: argparse.Namespace) -> int:
    from gnss_integrity_nodes.formats.ros.bags.writer import write_bag  # it loads slowly

    out, skipped = arguments.out, Skipped()
    is_file = out.suffix == ".mcap" and not out.is_dir()
    if (out.exists() or out.is_symlink()) and (not out.is_dir() or any(out.iterdir())):
        raise InputError(f"{out}: it exists, and a bag is never written over anything; choose another --out")
    offset_s = options.chosen_settings(arguments, None)[0].imu_time_offset_s
    injector = Injector([parse_fault(text) for text in arguments.inject], arguments.seed)
    drive = Inputs(options.chosen_sources(arguments), skipped, offset_s)
    truth, records = drive.truth(), excerpt(injector.apply(drive), arguments.start, arguments.duration)
    with (
        staged(out.parent if is_file else out) as scratch,
        write_bag(
            scratch / (out.name if is_file else "drive.mcap"),
            truth,
            simulated=drive.simulated,
            with_metadata=not is_file,
        ) as bag,
    ):
        for due, record in with_progress(timeline(records, offset_s), "convert", lambda: drive.progress):
            bag.add_record(due, record)
    print(*(f"{count:9d}  {topic}" for topic, count in sorted(bag.counts.items())), sep="\n")
    notes = drive.notes + options.fault_notes(arguments, injector) + options.skipped_notes(skipped)
    print(*notes, "To play it:", f"  ros2 bag play {shlex.quote(str(out))} --clock", sep="\n")
    return 0
