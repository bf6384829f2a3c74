"""`gnss-integrity settings`."""

import argparse
import math
import textwrap
from dataclasses import asdict
from pathlib import Path

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.formats.results.output_folder import create_text, staged
from gnss_integrity_nodes.nodes.runtime.parameter_file import SOLVER_GROUPS
from gnss_integrity_nodes.settings.declaration import Declaration, unit_of
from gnss_integrity_nodes.settings.loading import unknown_name

HELP = "List the names for --set and --config, or write a starting file."
EXAMPLES = """\
gnss-integrity settings alert
gnss-integrity settings --set horizontal_alert_limit_m=20 --out car.yaml
gnss-integrity solve drive.ubx --config car.yaml --out results"""

_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("words", nargs="*", metavar="WORD", help="only the settings with one of these in their name")
    options.add_settings_options(parser)
    output = options.group(parser, "output")
    output.add_argument("--out", "--write", type=Path, metavar="FILE", help="write them as a file for --config")
    options.add_overwrite_option(parser)


def run(arguments: argparse.Namespace) -> int:
    estimator, integrity = options.chosen_settings(arguments, None)
    values = asdict(estimator) | asdict(integrity)
    # A group's own settings, which most users want, come before those that it inherits.
    declarations = {
        name: group.declarations()[name]
        for group in reversed(SOLVER_GROUPS)
        for owner in group.__mro__
        for name in vars(owner).get("__annotations__", ())
    }
    for word in arguments.words:
        if not any(word.lower() in name for name in declarations):
            raise unknown_name("setting", word, declarations)
    names = [name for name in declarations if any(word.lower() in name for word in arguments.words or [""])]
    text = "\n".join(_entry(name, values[name], declarations[name]) for name in names)
    if (out := arguments.out) is None:
        print(text, end="")
        return 0
    with staged(out.parent, overwrite=arguments.overwrite) as scratch, create_text(scratch / out.name) as file:
        file.write(f"# Settings for gnss-integrity's --config. One that is left out has its default.\n\n{text}")
    print(f"Wrote {len(names)} settings to {out}; use them with --config")
    return 0


def _entry(name: str, value: object, declared: Declaration) -> str:
    """As YAML, so that the list can be pasted into a file."""
    facts = [f"Default: {_text(declared.default)}."]
    if type(declared.default) is not bool and not isinstance(declared.default, str):
        facts.append(f"Unit: {unit_of(name) or 'none'}.")
    if declared.choices:
        facts.append(f"One of {', '.join(declared.choices)}.")
    elif math.isfinite(declared.minimum):
        facts.append(f"From {declared.minimum:g} to {declared.maximum:g}.")
    comments = (
        textwrap.fill(text, _WIDTH, initial_indent="  # ", subsequent_indent="  # ", break_on_hyphens=False)
        for text in (declared.description, " ".join(facts))
    )
    return "\n".join((f"{name}: {_text(value)}", *comments, ""))


def _text(value: object) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_text, value))}]"
    return str(value).lower() if isinstance(value, bool) else ".inf" if value == math.inf else str(value)
