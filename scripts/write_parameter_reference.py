"""Rewrites the end of docs/nodes.md from the nodes' declared settings. Run it with .venv/bin/python."""

import pkgutil
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

from gnss_integrity_nodes import nodes
from gnss_integrity_nodes.nodes.runtime.base import Node
from gnss_integrity_nodes.settings.declaration import Declaration

PAGE = Path(__file__).resolve().parents[1] / "docs" / "nodes.md"
MARK = "<!-- scripts/write_parameter_reference.py writes all that follows. -->\n"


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


def reference() -> str:
    lines = []
    for node in node_classes():
        lines += ["", f"### {node.NAME}", "", "| Parameter | Default | Values | Meaning |", "|---|---|---|---|"]
        lines += [row(*entry) for group in node.SETTINGS for entry in group.declarations().items()]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text().partition(MARK)[0] + MARK + reference())
