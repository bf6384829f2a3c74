"""Settings from a flat YAML file or a ROS parameter file, and from overrides."""

import codecs
import difflib
import logging
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import Settings

if TYPE_CHECKING:
    import yaml

_log = logging.getLogger(__name__)

LARGEST_FILE_BYTES = 1_000_000
_DEEPEST_NAMESPACE = 8
_NODE_BYTES = 10  # what a value counts for beside its text, when aliases are written out
_ROS_PARAMETERS = "ros__parameters"
_ROS_OWN_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_WILDCARDS = ("*", "**")
_PACKAGE = "gnss_integrity"
_TRUTH_VALUES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Nodes:
    """What a ROS parameter file may hold for this package."""

    solving: Collection[str] = ()  # the nodes whose sections are read
    others: Collection[str] = ()
    parameters: Collection[str] = ()  # which only nodes have, and which are passed over


_NO_NODES = Nodes()


@dataclass(frozen=True)
class _Section:
    node: str  # without its namespace; a flat file's one section has none
    line: int
    entries: list[tuple["yaml.Node", "yaml.Node"]]


def load_settings(
    path: Path | None,
    overrides: Mapping[str, object],
    groups: Sequence[type[Settings]],
    nodes: Nodes = _NO_NODES,
) -> tuple[Any, ...]:
    """One instance of each group: the defaults, then the file, then the overrides, which may be text."""
    owners = {name: group for group in groups for name in group.declarations()}
    values = _file_values(path, owners, nodes) if path else {}
    values |= {name: _checked(name, value, owners) for name, value in overrides.items()}
    return tuple(group(**{name: values[name] for name in group.declarations() if name in values}) for group in groups)


def check_node_names(path: Path, groups: Sequence[type[Settings]], nodes: Nodes) -> None:
    """Refuses a section that was meant for this package and names none of its nodes, as ROS would pass it over."""
    _checked_sections(path, {name for group in groups for name in group.declarations()}, nodes)


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    """From texts of the form NAME=VALUE. ROS's NAME:=VALUE is taken too."""
    values = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"{assignment!r} is not of the form NAME=VALUE")
        values[name.strip().removesuffix(":")] = value.strip()
    return values


def unknown_name(kind: str, name: str, known: Collection[str]) -> InputError:
    """The error for a name that is not among the known ones, with the nearest of them."""
    near = [other for other in known if name and other.startswith(name.lower())]
    near = near or difflib.get_close_matches(name.lower(), known, 1)
    hint = f"did you mean {near[0]}?" if near else f"the choices are {', '.join(known)}"
    return InputError(f"unknown {kind} {name!r}; {hint}")


def _checked(name: str, value: object, owners: Mapping[str, type[Settings]]) -> object:
    if name not in owners:
        raise unknown_name("setting", name, owners)
    declared = owners[name].declarations()[name]
    if isinstance(declared.default, tuple):
        kind = type(declared.default[0]) if declared.default else str
        items = value if isinstance(value, list | tuple) else re.findall(r"[^\s,\[\]]+", str(value))
        return tuple(_scalar(name, item, kind) for item in items)
    converted = _scalar(name, value, type(declared.default))
    converted = next((choice for choice in declared.choices if choice.lower() == str(converted).lower()), converted)
    _check_alone(name, converted, owners[name])
    return converted


def _check_alone(name: str, value: object, group: type[Settings]) -> None:
    """Checks one value by itself, so that its error can name the line. Rules across settings wait for the group."""
    alone = object.__new__(group)
    vars(alone).update({other: declared.default for other, declared in group.declarations().items()}, **{name: value})
    Settings.__post_init__(alone)


def _scalar(name: str, value: object, kind: type) -> object:
    """Reads by the declared type, since YAML would take `1e-5` for text and `no` for false."""
    text = str(value).strip()
    if isinstance(value, list | tuple | dict):
        raise InputError(f"{name} takes one value, not several")
    if kind is str:
        return text
    if kind is bool:
        if text.lower() not in _TRUTH_VALUES:
            raise InputError(f"{name} is {text!r}; it must be true or false")
        return _TRUTH_VALUES[text.lower()]
    try:
        number = float(text.lower().replace(".inf", "inf").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        number = math.nan
    if math.isnan(number):
        hint = ", with a decimal point and no commas" if "," in text else ""
        raise InputError(f"{name} is {text!r}; it must be a number{hint}")
    if kind is int and not number.is_integer():
        raise InputError(f"{name} is {text!r}; it must be a whole number")
    return kind(number)


def _file_values(path: Path, owners: Mapping[str, type[Settings]], nodes: Nodes) -> dict[str, object]:
    values: dict[str, object] = {}
    named: dict[str, object] = {}  # one run stands for all the solving nodes, so they have to agree
    for section in sorted(_checked_sections(path, owners, nodes), key=lambda each: each.node not in _WILDCARDS):
        is_wildcard = section.node in _WILDCARDS
        seen = {} if is_wildcard else named
        for key, node in section.entries:
            name, place = str(key.value).strip(), f"{path}, line {key.start_mark.line + 1}"
            if section.node in nodes.others:
                if name in owners and name not in nodes.parameters:
                    _log.warning("%s: %s is no parameter of %s; it is ignored", place, name, section.node)
                continue
            if section.node and name not in owners:
                if name in nodes.parameters or name.startswith(_ROS_OWN_PARAMETERS):
                    continue
                if is_wildcard and not _is_misspelt(name, owners):  # it may be meant for any node at all
                    _log.warning("%s: %s is no setting of the estimator or the monitor; it is ignored", place, name)
                    continue
            try:
                value = _checked(name, _text_of(name, node), owners)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
            if seen.setdefault(name, value) != value:
                raise InputError(f"{place}: {name} is given twice, as {seen[name]} and as {value}")
        values |= seen
    return values


def _checked_sections(path: Path, settings: Collection[str], nodes: Nodes) -> list[_Section]:
    """All but those of other packages' nodes."""
    known, sections = [*nodes.solving, *nodes.others], []
    for section in _sections(path, _parse(path), (), 1):
        if section.node in ("", *_WILDCARDS, *known):
            sections.append(section)
        elif name := _own_name(section, settings, nodes):
            error = unknown_name("node", section.node, known)
            raise InputError(f"{path}, line {section.line}: {name} would have no effect under the {error}")
    return sections


def _own_name(section: _Section, settings: Collection[str], nodes: Nodes) -> str | None:
    """A name which shows that the section is meant for this package.

    Other packages have a `method` or a `frame_id` too, so those count only under a key much like one of ours.
    """
    names = [str(key.value).strip() for key, _ in section.entries]
    names = [name for name in names if not name.startswith(_ROS_OWN_PARAMETERS)]
    telling = [name for name in settings if "_" in name]
    found = [name for name in names if name in telling or difflib.get_close_matches(name, telling, 1, cutoff=0.95)]
    key, ours = section.node.lower(), [_PACKAGE, *nodes.solving, *nodes.others]
    if not found and (_PACKAGE in key or difflib.get_close_matches(key.removesuffix("_node"), ours, 1, cutoff=0.8)):
        found = [name for name in names if name in settings or name in nodes.parameters]
        found = found if 2 * len(found) > len(names) else []
    return found[0] if found else None


def _is_misspelt(name: str, known: Collection[str]) -> bool:
    return bool(difflib.get_close_matches(name.lower(), known, 1, cutoff=0.85))


def _text_of(name: str, node: "yaml.Node") -> str | list[str]:
    if node.id == "scalar":  # type: ignore[attr-defined]
        return str(node.value)
    if all(isinstance(getattr(item, "value", None), str) for item in node.value):
        return [item.value for item in node.value]
    raise InputError(f"{name} takes a value, not a section")


def _sections(path: Path, node: "yaml.Node | None", names: tuple[str, ...], line: int) -> Iterator[_Section]:
    import yaml

    if node is None or node.value == "":
        return
    if not isinstance(node, yaml.MappingNode) or len(names) > _DEEPEST_NAMESPACE:
        raise InputError(f"{path}, line {node.start_mark.line + 1}: expected lines of the form `name: value`")
    for key, _ in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise InputError(f"{path}, line {key.start_mark.line + 1}: expected a name before the colon")
    if names and names[-1] == _ROS_PARAMETERS:
        yield _Section("/".join(names[:-1]).rstrip("/").rpartition("/")[2] or "*", line, node.value)
        return
    plain = [(key, value) for key, value in node.value if not isinstance(value, yaml.MappingNode)]
    if plain and names and plain[0][0].value != _ROS_PARAMETERS:
        raise InputError(
            f"{path}, line {plain[0][0].start_mark.line + 1}: {plain[0][0].value} is under {names[-1]!r}; "
            f"settings stand at the top of the file, or under a node's {_ROS_PARAMETERS}"
        )
    if not names:
        yield _Section("", line, plain)
    for key, value in node.value:
        if isinstance(value, yaml.MappingNode):
            named_at = line if key.value == _ROS_PARAMETERS else key.start_mark.line + 1
            yield from _sections(path, value, (*names, str(key.value)), named_at)


def _parse(path: Path) -> "yaml.Node | None":
    import yaml

    try:
        with path.open("rb") as file:
            content = file.read(LARGEST_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(content) > LARGEST_FILE_BYTES:
        raise InputError(f"{path}: larger than {LARGEST_FILE_BYTES} bytes, so it is no settings file")
    text = content.decode(_encoding(content), "replace").lstrip("\ufeff").rstrip("\x1a")
    try:
        root: yaml.Node | None = yaml.compose(text.replace("\xa0", " ").expandtabs(4), yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}, line {line}: not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise InputError(f"{path}: not a YAML settings file") from None
    if root:
        _check_aliases(path, root)
    return root


def _check_aliases(path: Path, root: "yaml.Node") -> None:
    """Aliases can make a few lines stand for billions, so the limit on the size holds with them written out."""
    size_bytes, waiting = 0, [root]
    while waiting:
        value = waiting.pop().value
        if isinstance(value, str):
            size_bytes += len(value)
        else:
            size_bytes += _NODE_BYTES * len(value)
            waiting += (node for item in value for node in (item if isinstance(item, tuple) else [item]))
        if size_bytes > LARGEST_FILE_BYTES:
            raise InputError(
                f"{path}: with its aliases written out, it is over the limit of {LARGEST_FILE_BYTES} bytes"
            )


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith(codecs.BOM_UTF16_LE) or content[1:2] == b"\0":
        return "utf-16-le"
    if content.startswith((codecs.BOM_UTF16_BE, b"\0")):
        return "utf-16-be"
    return "utf-8"  # a legacy code page can differ in comments alone
