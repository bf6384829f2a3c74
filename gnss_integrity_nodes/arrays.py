"""Array types, and the base of records that hold a row for each signal."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Names: TypeAlias = NDArray[np.str_]


def unknown(*shape: int) -> Floats:
    """An array of NaN, which stands for a missing value throughout the project."""
    return np.full(shape, np.nan)


@dataclass(frozen=True, eq=False)
class Table:
    """A record whose array fields all have the same number of rows."""

    def __len__(self) -> int:
        return next(len(value) for value in vars(self).values() if isinstance(value, np.ndarray))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of all. Fields that are not arrays are the first part's."""
        names = [name for name, value in vars(parts[0]).items() if isinstance(value, np.ndarray)]
        columns: dict[str, Any] = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        return replace(parts[0], **columns)

    def select(self, rows: Bools | Ints) -> Self:
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        return replace(self, **{name: value[rows] for name, value in columns.items() if isinstance(value, np.ndarray)})
