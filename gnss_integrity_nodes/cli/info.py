"""`gnss-integrity info`."""

import argparse
from collections.abc import Iterator
from pathlib import Path

from gnss_integrity_nodes.evaluation.inventory import Inventory
from gnss_integrity_nodes.formats.readers import READERS, recognise
from gnss_integrity_nodes.formats.text import Progress
from gnss_integrity_nodes.formats.truth import read_truth
from gnss_integrity_nodes.problems import InputError, Skipped

HELP = "Say what is in each file."


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", type=Path, metavar="INPUT", help="files, or folders of them")


def run(arguments: argparse.Namespace) -> int:
    """Describes all that it can before it fails for a file that was named. A folder may hold other things too."""
    errors = []
    for given in arguments.inputs:
        is_folder = given.is_dir() and not recognise(given)
        paths = sorted(path for path in given.iterdir() if not path.name.startswith(".")) if is_folder else [given]
        if not paths:
            errors.append(f"{given}: the folder is empty")
        for path in paths:
            try:
                print(path, *(f"  {label:18}{value}" for label, value in _lines(path)), sep="\n")
            except InputError as error:
                if is_folder:
                    print(error)
                else:
                    errors.append(str(error))
    if errors:
        raise InputError("; ".join(errors))
    return 0


def _lines(path: Path) -> Iterator[tuple[str, str]]:
    skipped = Skipped()
    if reader := recognise(path):
        yield "Format", reader.name
        yield from Inventory(reader.read(path, skipped, Progress())).lines()
    else:
        try:
            truth = read_truth(path, skipped)
        except InputError:
            formats = ", ".join(reader.name for reader in READERS)
            raise InputError(f"{path}: the content is none of these: {formats}, track of positions") from None
        yield from (
            ("Format", "track of positions, for --truth"),
            ("First", str(truth.start)),
            ("Last", str(truth.end)),
        )
    for (_, kind), count in skipped.counts.items():
        yield "Skipped", f"{count} {kind}"
