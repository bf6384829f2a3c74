"""`gnss-integrity simulate`."""

import argparse
import shlex
from contextlib import nullcontext

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.formats.results.output_folder import staged
from gnss_integrity_nodes.simulation import files
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault

HELP = "Write a simulated city drive as RINEX files, with its truth."

_BASE_FOLDER = "base"  # apart, so that the drive's folder holds one receiver and can be given as a whole


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_out_option(parser)
    options.add_simulation_options(parser)
    parser.add_argument("--imu", action="store_true", help="also write a MEMS IMU's samples, and wheel speed")
    parser.add_argument("--base", action="store_true", help="also write a base station's observations")
    options.add_fault_options(parser)


def run(arguments: argparse.Namespace) -> int:
    drive = SimulatedDrive(options.chosen_simulation(vars(arguments)), arguments.seed)
    injector = Injector([parse_fault(text) for text in arguments.inject], arguments.seed)
    out = arguments.out
    records = injector.apply(with_base(drive, SimulatedBase(drive) if arguments.base else ()))
    with staged(out) as scratch, staged(out / _BASE_FOLDER) if arguments.base else nullcontext() as base_scratch:
        files.write_drive(scratch, drive, records, [f"injected {text}" for text in arguments.inject], base_scratch)
        if arguments.imu:
            files.write_imu(scratch, drive)
    words = [out / files.OBSERVATION_NAME, out / files.NAVIGATION_NAME, "--truth", out / files.TRUTH_NAME]
    words += ["--imu", out / files.IMU_NAME] * arguments.imu
    words += ["--base", out / _BASE_FOLDER / files.BASE_NAME] * arguments.base
    print(f"Simulated {drive.epoch_count} epochs: scene {drive.settings.scene}, errors {drive.settings.errors}.")
    print(*options.fault_notes(arguments, injector), "To solve them:", sep="\n")
    print(f"  gnss-integrity solve {shlex.join(map(str, words))} --out results")
    return 0
