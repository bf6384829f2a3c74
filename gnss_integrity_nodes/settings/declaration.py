"""A group of settings is a frozen dataclass. ROS parameters, `--config` and the reference page derive from it."""

import math
from dataclasses import dataclass, field, fields
from typing import Any, TypeVar

from gnss_integrity_nodes.problems import InputError

Value = TypeVar("Value", bool, int, float, str, tuple[float, ...], tuple[str, ...])

_UNITS = {
    "m": "m", "s": "s", "hz": "Hz", "deg": "degrees", "rad": "rad", "mps": "m/s", "mps2": "m/s^2", "radps": "rad/s",
    "dbhz": "dB-Hz", "cycles": "cycles", "epochs": "epochs", "sigmas": "standard deviations",
}  # fmt: skip


@dataclass(frozen=True)
class Declaration:
    default: Any
    description: str
    minimum: float
    maximum: float
    choices: tuple[str, ...]


def setting(
    default: Value,
    description: str,
    *,
    minimum: float = -math.inf,
    maximum: float = math.inf,
    choices: tuple[str, ...] = (),
) -> Value:
    """Declares a field of a `Settings` group. Its name ends in its unit, and the limits are inclusive."""
    return field(
        default=default, metadata={"declaration": Declaration(default, description, minimum, maximum, choices)}
    )


@dataclass(frozen=True)
class Settings:
    """Base of each group. Names are unique across the groups that one file can set."""

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        return {entry.name: entry.metadata["declaration"] for entry in fields(cls)}

    def __post_init__(self) -> None:
        for name, declared in self.declarations().items():
            value = getattr(self, name)
            if declared.choices and value not in declared.choices:
                raise InputError(f"{name} is {value!r}; it must be one of {', '.join(declared.choices)}")
            if isinstance(value, int | float) and not declared.minimum <= value <= declared.maximum:
                raise InputError(f"{name} is {value}; it must be from {declared.minimum:g} to {declared.maximum:g}")


def unit_of(name: str) -> str:
    """From the end of a setting's name. Empty for a pure number."""
    stem, root, _ = name.partition("_per_sqrt_s")
    unit = _UNITS.get(stem.rpartition("_")[2], "")
    return f"{unit} per sqrt(s)" if root else unit
