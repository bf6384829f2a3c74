"""Array types, and the base of records that hold a row for each signal."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Self

Floats: TypeAlias = NDArray[np.floating[Any]]
Ints: TypeAlias = NDArray[np.integer[Any]]
Bools: TypeAlias = NDArray[np.bool_]
Names: TypeAlias = NDArray[np.str_]


def unknown(*shape: int) -> Floats:
    """An array of NaN, which stands for a missing value throughout the project."""
    return np.full(shape, np.nan)


def keep_scratch_memory() -> None:
    """Stops glibc from returning an epoch's temporaries to the kernel, and faulting them in again at the next.

    It keeps twice the largest block that was ever freed (M_MMAP_THRESHOLD in mallopt(3)), so this frees one.
    """
    np.empty(8 << 20, np.uint8)


@dataclass(frozen=True, eq=False)
class Table:
    """A record whose array fields all have the same number of rows."""

    def __len__(self) -> int:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                return len(value)
        return 0

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The rows of all. Fields that are not arrays are the first part's."""
        return parts[0]._with_columns(lambda name, _: np.concatenate([getattr(part, name) for part in parts]))

    def select(self, rows: Bools | Ints) -> Self:
        return self._with_columns(lambda _, column: column[rows])

    def _with_columns(self, change: Callable[[str, NDArray[Any]], NDArray[Any]]) -> Self:
        """`dataclasses.replace` is slower, and an epoch makes a dozen tables."""
        table = object.__new__(type(self))
        vars(table).update(
            {name: change(name, old) if isinstance(old, np.ndarray) else old for name, old in vars(self).items()}
        )
        return table
