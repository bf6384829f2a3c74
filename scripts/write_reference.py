"""Writes the pages of docs/reference/ that follow from the code's declarations. Run it with .venv/bin/python."""

import argparse
import pkgutil
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from gnss_integrity_nodes import nodes
from gnss_integrity_nodes.cli.main import COMMANDS
from gnss_integrity_nodes.nodes.runtime.base import Node
from gnss_integrity_nodes.settings.declaration import Declaration
from gnss_integrity_nodes.simulation.faults import FAULTS, Fault

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "reference"
_MARK = "<!-- scripts/write_reference.py writes this page. -->"


def node_classes() -> Iterator[type[Node]]:
    for module in pkgutil.iter_modules(nodes.__path__):
        if module.name.endswith("_node"):
            members = vars(import_module(f"{nodes.__name__}.{module.name}")).values()
            name = module.name.removesuffix("_node")
            yield next(each for each in members if isinstance(each, type) and getattr(each, "NAME", "") == name)


def row(name: str, declared: Declaration) -> str:
    default = list(declared.default) if isinstance(declared.default, tuple) else declared.default
    shown = str(default).lower() if isinstance(default, bool) else str(default) or '""'
    allowed = ", ".join(f"`{choice}`" for choice in declared.choices)
    if type(default) in (int, float):
        allowed = f"{declared.minimum:g} to {declared.maximum:g}"
    return f"| `{name}` | `{shown}` | {allowed} | {declared.description} |"


def table(kind: str, declarations: dict[str, Declaration]) -> list[str]:
    rows = (row(*entry) for entry in declarations.items())
    return ["", f"| {kind} | Default | Values | Meaning |", "|---|---|---|---|", *rows]


def parameters() -> Iterator[str]:
    yield "# Parameters"
    yield "\n`gnss-integrity settings` lists those that `--set` and `--config` take too."
    for node in node_classes():
        yield f"\n## {node.NAME}"
        yield from table("Parameter", dict(entry for group in node.SETTINGS for entry in group.declarations().items()))


def commands() -> Iterator[str]:
    yield from ("# Commands", "", "| `gnss-integrity` | Does |", "|---|---|")
    users: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name in COMMANDS:
        command, parser = import_module(f"gnss_integrity_nodes.cli.{name}"), argparse.ArgumentParser(add_help=False)
        yield f"| `{name}` | {command.HELP} |"
        command.add_arguments(parser)
        for action in parser._actions:
            usage = f"{' '.join(action.option_strings[:1])} {action.metavar or ''}".strip()
            users[usage, (action.help or "").replace("%%", "%")].append(name)
    yield from ("", "| Option | Meaning | Of |", "|---|---|---|")
    for (usage, meaning), names in sorted(users.items(), key=lambda item: (item[0][0].startswith("-"), item[0][0])):
        yield f"| `{usage}` | {meaning} | {', '.join(names)} |"


def faults() -> Iterator[str]:
    yield "# Faults to inject"
    yield "\nA fault is written `KIND:NAME=VALUE,NAME=VALUE`. Every kind takes these values."
    yield from table("Value", shared := Fault.declarations())
    for kind, fault in FAULTS.items():
        yield f"\n## {kind}\n\n{fault.__doc__}"
        yield from table("Value", {name: own for name, own in fault.declarations().items() if own != shared.get(name)})


def pages() -> dict[Path, str]:
    return {FOLDER / f"{page.__name__}.md": "\n".join([_MARK, *page(), ""]) for page in (parameters, commands, faults)}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text)
