"""Correlated random numbers as a function of time or distance, so that any span can be computed by itself."""

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints

_CELLS = 1 << 15  # after which a channel repeats
_CHANNELS = 512
_SMOOTH_SIGMA = np.sqrt(151 / 315)  # of a cubic B-spline through standard normal numbers


class RandomField:
    """Independent channels of standard normal numbers along a coordinate, whose unit is the correlation length."""

    def __init__(self, random: np.random.Generator) -> None:
        self._values = random.standard_normal(_CELLS)
        self._shifts = random.permutation(_CHANNELS) * (_CELLS / _CHANNELS) + random.random(_CHANNELS)

    def stepped(self, coordinate: Floats | Ints | float, channel: Ints | int) -> Floats:
        """Constant from one whole number to the next."""
        return self._at(np.floor(coordinate).astype(int) + self._shifts[channel].astype(int))

    def smooth(self, coordinate: Floats | float, channel: Ints | int) -> tuple[Floats, Floats]:
        """A twice differentiable value, and its slope."""
        whole, after = np.divmod(coordinate + self._shifts[channel], 1.0)
        a, b, c, d = (self._at(whole.astype(int) + step) for step in range(4))
        linear, square, cube = (c - a) / 2, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2
        value = (a + 4 * b + c) / 6 + after * (linear + after * (square + after * cube))
        return value / _SMOOTH_SIGMA, (linear + after * (2 * square + 3 * after * cube)) / _SMOOTH_SIGMA

    def _at(self, cell: Ints) -> Floats:
        return np.take(self._values, cell & (_CELLS - 1))
