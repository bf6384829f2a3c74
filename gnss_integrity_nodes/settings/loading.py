"""Settings from a flat YAML file or a ROS parameter file, and from overrides."""

import codecs
import difflib
import logging
import math
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import Settings

if TYPE_CHECKING:
    import yaml

_log = logging.getLogger(__name__)

LARGEST_FILE_BYTES = 1_000_000
_DEEPEST_NAMESPACE = 8
_MOST_SECTIONS = 1000
_ROS_PARAMETERS = "ros__parameters"
_ROS_OWN_PARAMETERS = ("use_sim_time", "start_type_description_service", "qos_overrides")
_SOLVING_NODES = ("estimator", "integrity_monitor", "imu_mechanization")
_TRUTH_VALUES = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


def load_settings(
    path: Path | None,
    overrides: Mapping[str, object],
    groups: Sequence[type[Settings]],
    node_only: Collection[str] = (),
) -> tuple[Any, ...]:
    """One instance of each group: the defaults, then the file, then the overrides, which may be text.

    A ROS parameter file may also have the `node_only` names, which are passed over.
    """
    owners = {name: group for group in groups for name in group.declarations()}
    values = _file_values(path, owners, node_only) if path else {}
    values |= {name: _checked(name, value, owners) for name, value in overrides.items()}
    return tuple(group(**{name: values[name] for name in group.declarations() if name in values}) for group in groups)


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


def _file_values(path: Path, owners: Mapping[str, type[Settings]], node_only: Collection[str]) -> dict[str, object]:
    values: dict[str, object] = {}
    named: dict[str, object] = {}  # one run stands for all the solving nodes, so they have to agree
    for section, entries in sorted(_sections(path, _parse(path), (), count()), key=lambda found: "*" not in found[0]):
        seen = {} if "*" in section else named
        for key, node in entries:
            name, place = str(key.value).strip(), f"{path}, line {key.start_mark.line + 1}"
            if section and name not in owners:
                if name in node_only or name.startswith(_ROS_OWN_PARAMETERS):
                    continue
                if "*" in section and not _is_misspelt(name, owners):  # it may be meant for any node at all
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


def _is_misspelt(name: str, known: Collection[str]) -> bool:
    return bool(difflib.get_close_matches(name.lower(), known, 1, cutoff=0.85))


def _text_of(name: str, node: "yaml.Node") -> str | list[str]:
    if node.id == "scalar":  # type: ignore[attr-defined]
        return str(node.value)
    if all(isinstance(getattr(item, "value", None), str) for item in node.value):
        return [item.value for item in node.value]
    raise InputError(f"{name} takes a value, not a section")


def _sections(
    path: Path, node: "yaml.Node | None", names: tuple[str, ...], visits: Iterator[int]
) -> Iterator[tuple[str, list[tuple["yaml.Node", "yaml.Node"]]]]:
    """The name and entries of each section that concerns the solution. A flat file's one section has no name."""
    import yaml

    if node is None or node.value == "":
        return
    if next(visits) > _MOST_SECTIONS:  # aliases can make a few lines stand for billions
        raise InputError(f"{path}: over the limit of {_MOST_SECTIONS} sections")
    if not isinstance(node, yaml.MappingNode) or len(names) > _DEEPEST_NAMESPACE:
        raise InputError(f"{path}, line {node.start_mark.line + 1}: expected lines of the form `name: value`")
    if names and names[-1] == _ROS_PARAMETERS:
        node_name = "/".join(names[:-1]).rpartition("/")[2] or "*"
        if "*" in node_name or node_name in _SOLVING_NODES:
            yield node_name, node.value
        return
    plain = [(key, value) for key, value in node.value if not isinstance(value, yaml.MappingNode)]
    if plain and names and plain[0][0].value != _ROS_PARAMETERS:
        raise InputError(
            f"{path}, line {plain[0][0].start_mark.line + 1}: {plain[0][0].value} is under {names[-1]!r}; "
            f"settings stand at the top of the file, or under a node's {_ROS_PARAMETERS}"
        )
    if not names:
        yield "", plain
    for key, value in node.value:
        if isinstance(value, yaml.MappingNode):
            yield from _sections(path, value, (*names, str(key.value)), visits)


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
    return root


def _encoding(content: bytes) -> str:
    if content.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if content.startswith(codecs.BOM_UTF16_LE) or content[1:2] == b"\0":
        return "utf-16-le"
    if content.startswith((codecs.BOM_UTF16_BE, b"\0")):
        return "utf-16-be"
    return "utf-8"  # a legacy code page can differ in comments alone
