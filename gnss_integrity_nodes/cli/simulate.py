"""`gnss-integrity simulate`."""

import argparse
import re
import shlex
from contextlib import nullcontext
from functools import partial
from pathlib import Path

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.formats.drive.inputs import SIMULATED
from gnss_integrity_nodes.formats.results.output_folder import staged
from gnss_integrity_nodes.simulation import files
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault

HELP = "Write a simulated city drive as RINEX files, with its truth."
EXAMPLES = """\
gnss-integrity simulate --scene canyon --duration 300 --imu --out drive
gnss-integrity simulate --inject step:satellites=G05,size_m=30,start_s=60 --out drive"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_out_option(parser)
    options.add_simulation_options(parser)
    options.group(parser, "output").add_argument(
        "--imu", action="store_true", help="also write a MEMS IMU's samples, and wheel speed"
    )
    options.group(parser, "output").add_argument(
        "--base", action="store_true", help="also write a base station's observations"
    )
    options.add_fault_options(parser)


def run(arguments: argparse.Namespace) -> int:
    drive = SimulatedDrive(options.chosen_simulation(vars(arguments)), arguments.seed)
    injector = Injector([parse_fault(text) for text in arguments.inject], arguments.seed)
    out = arguments.out
    base, surveyed = SimulatedBase(drive), ""
    records = injector.apply(with_base(drive, base if arguments.base else ()))
    names = [files.OBSERVATION_NAME, files.NAVIGATION_NAME, files.TRUTH_NAME, *[files.IMU_NAME] * arguments.imu]
    into = partial(staged, is_own=_is_simulated, overwrite=arguments.overwrite)
    with (
        into(out, names=names) as scratch,
        into(out / files.BASE_FOLDER) if arguments.base else nullcontext() as base_scratch,
    ):
        files.write_drive(scratch, drive, records, [f"injected {text}" for text in arguments.inject], base_scratch)
        if arguments.imu:
            files.write_imu(scratch, drive)
        if base_scratch:
            surveyed = files.write_base_position(base_scratch, base.position_ecef_m)
    words = [out / files.OBSERVATION_NAME, out / files.NAVIGATION_NAME, "--truth", out / files.TRUTH_NAME]
    words += ["--imu", out / files.IMU_NAME] * arguments.imu
    words += ["--base", out / files.BASE_FOLDER / files.BASE_NAME, f"--base-position={surveyed}"] * arguments.base
    print(f"Simulated {drive.epoch_count} epochs: scene {drive.settings.scene}, errors {drive.settings.errors}.")
    print(*options.fault_notes(arguments, injector), "To solve them:", sep="\n")
    print(f"  gnss-integrity solve {shlex.join(map(str, words))} --out results")
    return 0


def _is_simulated(path: Path) -> bool:
    """By its label. A truth has that in a column, and what lies beside a base goes with the base."""
    base = path.with_name(files.BASE_NAME)
    with (base if path.suffix == ".txt" and base.is_file() else path).open("rb") as file:
        head = file.read(4096).decode("ascii", "replace")
    return SIMULATED in head or bool(re.match(r".*,source\n.*,simulated\n", head))
