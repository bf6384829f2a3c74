"""`gnss-integrity simulate`."""

import argparse
import shlex

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.formats.output_folder import staged
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault
from gnss_integrity_nodes.simulation.files import NAVIGATION_NAME, OBSERVATION_NAME, TRUTH_NAME, write_drive

HELP = "Write a simulated city drive as RINEX files, with its truth."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_out_option(parser)
    options.add_simulation_options(parser)
    options.add_fault_options(parser)


def run(arguments: argparse.Namespace) -> int:
    drive = SimulatedDrive(options.chosen_simulation(vars(arguments)), arguments.seed)
    injector = Injector([parse_fault(text) for text in arguments.inject], arguments.seed)
    with staged(arguments.out) as scratch:
        write_drive(scratch, drive, injector.apply(drive), [f"injected {text}" for text in arguments.inject])
    observations, navigation, truth = (
        shlex.quote(str(arguments.out / name)) for name in (OBSERVATION_NAME, NAVIGATION_NAME, TRUTH_NAME)
    )
    print(f"Simulated {drive.epoch_count} epochs: scene {drive.settings.scene}, errors {drive.settings.errors}.")
    print(*options.fault_notes(arguments, injector), "To solve them:", sep="\n")
    print(f"  gnss-integrity solve {observations} {navigation} --truth {truth} --out results")
    return 0
