"""Finds what the parameter files of the command line hold for this node, and ROS would pass over."""

from collections.abc import Collection, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import yaml

from gnss_integrity_nodes.nodes.runtime.parameter_file import check_parameter_file
from gnss_integrity_nodes.problems import InputError


def check_given_files(arguments: Sequence[str], full_name: str, own: Collection[str], *, is_renamed: bool) -> None:
    """`own` are the node's parameters. A section with none of them may be that of another node, renamed."""
    namespace, _, name = full_name.rpartition("/")
    for path in (Path(value) for flag, value in pairwise(arguments) if flag == "--params-file"):
        try:
            sections = dict(_sections(yaml.load(path.read_bytes(), yaml.BaseLoader), ""))
        except (OSError, yaml.YAMLError, RecursionError):
            continue  # ROS has read it, so it is a pipe or in a dialect of ROS's own
        named = [key for key in sections if _base(key) == name]
        if namespace and named == [f"/{name}"]:
            raise InputError(f"{path}: {name} is {full_name}, so its key has no effect; write it as /**/{name}")
        if not (is_renamed and named):  # or the other sections may be those of its twins
            others = [_base(key) for key, names in sections.items() if not set(names) & set(own)]
            check_parameter_file(path, [name, *(key for key in others if "*" not in key)])


def _sections(tree: object, key: str) -> Iterator[tuple[str, Collection[str]]]:
    for name, value in tree.items() if isinstance(tree, dict) else ():
        if name != "ros__parameters":
            yield from _sections(value, f"{key}/{name.strip('/')}")
        elif isinstance(value, dict):
            yield key, value.keys()


def _base(key: str) -> str:
    return key.rpartition("/")[2]
