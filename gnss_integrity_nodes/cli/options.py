"""Options that several subcommands have, and what they stand for."""

import argparse
import math
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base_position import parse_base_position, typed_survey
from gnss_integrity_nodes.formats.drive.inputs import Sources
from gnss_integrity_nodes.gnss.aiding import SURVEYED
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.runtime.parameter_file import load_solver_settings
from gnss_integrity_nodes.problems import InputError, Skipped, WarningLog
from gnss_integrity_nodes.settings.loading import load_settings, parse_assignments
from gnss_integrity_nodes.simulation.faults import FAULTS, Injector
from gnss_integrity_nodes.simulation.settings import SimulationSettings

Number = TypeVar("Number", int, float)

_ADVICE = {
    "method and settings": "Use the default method: it alone is meant for a vehicle, and it takes an IMU and a base "
    "when they are given. The others reproduce papers, for comparison. `gnss-integrity settings` lists the settings."
}


def group(parser: argparse.ArgumentParser, title: str) -> "argparse._ArgumentGroup":
    """The section of --help with that title, which is made when it is first asked for."""
    found = next((each for each in parser._action_groups if each.title == title), None)
    return found or parser.add_argument_group(title, _ADVICE.get(title))


def at_least(minimum: Number) -> Callable[[str], Number]:
    """An option's type: a finite number of the minimum's own kind."""

    def number(text: str) -> Number:
        value = type(minimum)(text)
        if not minimum <= value < math.inf:
            raise argparse.ArgumentTypeError(f"{text} must be {minimum:g} or more")
        return value

    return number


def _base_position(text: str) -> str:
    """It stays text, as its digits tell how well it is known."""
    try:
        parse_base_position(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text


def add_input_options(parser: argparse.ArgumentParser) -> None:
    inputs = group(parser, "input")
    inputs.add_argument(
        "inputs", nargs="+", type=Path, metavar="INPUT", help="a drive's files, in any order, or their folder"
    )
    inputs.add_argument("--truth", type=Path, metavar="FILE", help="a reference track to score against, or its bag")
    inputs.add_argument("--imu", type=Path, metavar="FILE", help="IMU samples: a table, a NovAtel log or a bag")
    inputs.add_argument(
        "--base", type=Path, action="append", default=[], metavar="FILE", help="a base station's data; repeatable"
    )
    inputs.add_argument(
        "--base-position",
        type=_base_position,
        metavar="LAT,LON,HEIGHT",
        help="of the base's antenna, in degrees and ellipsoidal metres, or as ECEF X,Y,Z (default: as its data say)",
    )
    add_week_option(parser)
    inputs.add_argument(
        "--topic",
        action="append",
        default=[],
        metavar="NAME",
        help="a bag's topic to use, where it has several of one kind, or for wheel speed; repeatable",
    )
    inputs.add_argument(
        "--start", type=at_least(0.0), default=0.0, metavar="S", help="seconds to skip after the first epoch"
    )
    inputs.add_argument("--duration", type=at_least(0.0), default=math.inf, metavar="S", help="seconds to process")


def add_week_option(parser: argparse.ArgumentParser) -> None:
    group(parser, "input").add_argument(
        "--gps-week", type=_gps_week, metavar="N", help="of an RTCM file that does not give its own"
    )


def _gps_week(text: str) -> int:
    if not (text.isdecimal() and 0 < int(text) < 10_000):
        raise argparse.ArgumentTypeError(f"{text!r} is not a full GPS week number, such as 2158")
    return int(text)


def chosen_sources(arguments: argparse.Namespace) -> Sources:
    return Sources(
        arguments.inputs,
        arguments.imu,
        arguments.base,
        parse_base_position(arguments.base_position) if arguments.base_position else None,
        arguments.gps_week,
        arguments.truth,
        arguments.topic,
        typed_survey(arguments.base_position) if arguments.base_position else SURVEYED,
    )


def add_method_option(parser: argparse.ArgumentParser) -> None:
    declared = EstimatorSettings.declarations()["method"]
    group(parser, "method and settings").add_argument(
        "--method", metavar="NAME", help=f"{', '.join(declared.choices)} (default: {declared.default})"
    )


def add_settings_options(parser: argparse.ArgumentParser) -> None:
    group(parser, "method and settings").add_argument(
        "--config", type=Path, metavar="FILE", help="settings, as flat YAML or a ROS parameter file"
    )
    group(parser, "method and settings").add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="one setting, over the file's; repeatable"
    )


def add_fault_options(parser: argparse.ArgumentParser) -> None:
    group(parser, "faults").add_argument(
        "--inject",
        action="append",
        default=[],
        metavar="FAULT",
        help=f"add a fault ({', '.join(FAULTS)}), such as step:satellites=G05,size_m=30,start_s=60; repeatable",
    )
    group(parser, "faults").add_argument(
        "--seed", type=at_least(0), default=0, metavar="N", help="of the random numbers (default: 0)"
    )


def add_out_option(parser: argparse.ArgumentParser) -> None:
    group(parser, "output").add_argument(
        "--out", type=Path, required=True, metavar="DIR", help="folder for the results"
    )
    add_overwrite_option(parser)
    parser.set_defaults(warnings=WarningLog())  # for the results; `main` puts one here that listens


def add_overwrite_option(parser: argparse.ArgumentParser) -> None:
    group(parser, "output").add_argument(
        "--overwrite", action="store_true", help="also replace files that no earlier run wrote"
    )


def chosen_settings(arguments: argparse.Namespace, method: str | None) -> tuple[EstimatorSettings, IntegritySettings]:
    overrides = parse_assignments(arguments.set) | ({"method": method} if method else {})
    return load_solver_settings(arguments.config, overrides)


def add_simulation_options(parser: argparse.ArgumentParser) -> None:
    for name, declared in SimulationSettings.declarations().items():
        stem, _, unit = name.rpartition("_")
        choices = f" One of {', '.join(declared.choices)}." if declared.choices else ""
        group(parser, "the simulated drive").add_argument(
            f"--{(stem or name).replace('_', '-')}",
            dest=name,
            metavar=unit.upper(),
            help=f"{declared.description}{choices} (default: {declared.default})".replace("%", "%%"),
        )


def chosen_simulation(arguments: Mapping[str, object]) -> SimulationSettings:
    given = {name: value for name in SimulationSettings.declarations() if (value := arguments[name])}
    settings: SimulationSettings = load_settings(None, given, [SimulationSettings])[0]
    return settings


def fault_notes(arguments: argparse.Namespace, injector: Injector) -> list[str]:
    return [
        f"Injected {text}: {' '.join(sorted(struck)) or 'it struck no satellite'}"
        for text, struck in zip(arguments.inject, injector.struck, strict=True)
    ]


def skipped_notes(skipped: Skipped) -> list[str]:
    return [f"Skipped in {source}: {count} {kind}" for (source, kind), count in skipped.counts.items()]
