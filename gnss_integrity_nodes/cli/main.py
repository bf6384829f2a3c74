"""Parses the command line, runs one subcommand, and turns bad input into one line."""

import argparse
import logging
import os
import re
import signal
import sys
import textwrap
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from gnss_integrity_nodes import __version__
from gnss_integrity_nodes.problems import InputError, WarningLog

# Each is a module of this package, with HELP, EXAMPLES, add_arguments(parser) and run(arguments).
COMMANDS = ("solve", "replay", "compare", "convert", "info", "settings", "simulate", "campaign")

_PROGRAM = "gnss-integrity"
_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")
_EXAMPLES = """\
gnss-integrity simulate --duration 60 --out drive
gnss-integrity solve drive --truth drive/truth.csv --out results
gnss-integrity solve --help"""


class _Formatter(argparse.HelpFormatter):
    def _split_lines(self, text: str, width: int) -> list[str]:
        return textwrap.wrap(text, width, break_on_hyphens=False)  # names stay whole

    def _fill_text(self, text: str, width: int, indent: str) -> str:
        """Wraps each paragraph, but leaves the examples whole, to be pasted."""
        return "\n\n".join(
            part if "\n  " in part else textwrap.fill(part, width, initial_indent=indent, subsequent_indent=indent)
            for part in text.split("\n\n")
        )


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(formatter_class=_Formatter, **options)

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are small, so threads only cost time. NumPy reads these when a subcommand first imports it.
    for variable in _THREAD_VARIABLES:
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format=f"{_PROGRAM}: warning: %(message)s", level=logging.WARNING)
    logging.captureWarnings(True)
    logging.getLogger().addHandler(warnings := WarningLog())
    earlier_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)  # unwinds, and so cleans up
    try:
        return _dispatch(list(sys.argv[1:] if argv is None else argv), warnings)
    except InputError as error:
        return _fail(str(error))
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return 1
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except KeyboardInterrupt:
        print(f"{_PROGRAM}: interrupted", file=sys.stderr)
        return 130
    finally:
        signal.signal(signal.SIGTERM, earlier_handler)
        logging.getLogger().removeHandler(warnings)
        logging.captureWarnings(False)


def _dispatch(words: list[str], warnings: WarningLog) -> int:
    if words and words[0] in COMMANDS:
        command = import_module(f"{__package__}.{words[0]}")  # the others' libraries stay unloaded
        parser = _Parser(prog=f"{_PROGRAM} {words[0]}", description=command.HELP, allow_abbrev=False)
        command.add_arguments(parser)
        parser.epilog = "\n\n".join(filter(None, (_examples(command.EXAMPLES), parser.epilog)))
        parser.set_defaults(warnings=warnings)
        return int(command.run(parser.parse_intermixed_args(_negatives_attached(words[1:]))))
    parser = _Parser(prog=_PROGRAM, description="GNSS positions with protection levels.", allow_abbrev=False)
    parser.epilog = _examples(_EXAMPLES)
    parser.add_argument("--version", action="version", version=f"{_PROGRAM} {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND")
    for name in COMMANDS:
        commands.add_parser(name, help=import_module(f"{__package__}.{name}").HELP)
    parser.parse_args(words)
    parser.print_help(sys.stderr)
    return 2


def _examples(commands: str) -> str:
    return "examples:\n" + textwrap.indent(commands, "  ")


def _negatives_attached(words: list[str]) -> list[str]:
    """argparse takes a value such as -33.9,151.2,40 for an option, unless an equals sign ties it to its own."""
    attached: list[str] = []
    for word in words:
        if attached and re.fullmatch(r"--[\w-]+", attached[-1]) and re.match(r"-\.?\d", word):
            attached[-1] += f"={word}"
        else:
            attached.append(word)
    return attached


def _fail(message: str) -> int:
    print(f"{_PROGRAM}: error: {' '.join(message.splitlines())}", file=sys.stderr)
    return 1
