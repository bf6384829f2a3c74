"""The state of an epoch, and its linear step from the epoch before.

Every state starts with the same twelve numbers. Position and clock lie side by side, since a range sees both alike.
Named blocks follow, which each sensor adds and drops as it needs them.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints

POSITION, CLOCK, PLACE = slice(0, 3), 3, slice(0, 4)  # of the antenna, in ECEF; the codes' clock in metres
VELOCITY, DRIFT, RATE = slice(4, 7), 7, slice(4, 8)
DISPLACEMENT, CLOCK_STEP, STEP = slice(8, 11), 11, slice(8, 12)  # since the previous epoch, which TDCP measures
COMMON_SIZE = 12
_SMOOTHNESS = 0.2


@dataclass(frozen=True, eq=False)
class State:
    mean: Floats
    covariance: Floats
    blocks: dict[str, slice]

    @property
    def position_sigma_m(self) -> float:
        """In three dimensions."""
        return float(np.sqrt(np.trace(self.covariance[POSITION, POSITION])))


class Transition:
    """`new - predicted = matrix @ (old - previous.mean) + offset + noise`. Each sensor fills in its own rows."""

    def __init__(self, previous: State, interval_s: float, rotation_enu_ecef: Floats) -> None:
        size = len(previous.mean)
        self.previous, self.interval_s, self.rotation_enu_ecef = previous, interval_s, rotation_enu_ecef
        self.blocks = dict(previous.blocks)
        self.predicted = previous.mean.copy()
        self.matrix = np.eye(size)
        self.noise = np.zeros((size, size))
        self._offset: Floats | None = None
        # For rows that are not linear: takes a better mean of the old state, and says whether it has changed them.
        self.relinearise: Callable[[Transition, Floats], bool] | None = None

    @property
    def offset(self) -> Floats:
        """Zero until the transition is linearised again, as the measurements stay linear about `predicted`."""
        if self._offset is None:
            self._offset = np.zeros(len(self.predicted))
        return self._offset

    def add(self, names: Collection[str], mean: Floats, sigma: Floats) -> None:
        """Blocks of equal size, which owe nothing to the past."""
        if not names:
            return
        start, count = len(self.predicted), len(mean)
        size = count // len(names)
        self.blocks |= {name: slice(start + i * size, start + (i + 1) * size) for i, name in enumerate(names)}
        self.predicted = np.concatenate([self.predicted, mean])
        self.matrix = np.vstack([self.matrix, np.zeros((count, self.matrix.shape[1]))])
        before, self.noise = self.noise, np.diag(np.concatenate([np.zeros(start), sigma**2]))
        self.noise[:start, :start] = before

    def drop(self, names: Collection[str]) -> None:
        """Marginalises these blocks. The later ones move up."""
        if not names:
            return
        stays = np.ones(len(self.predicted), bool)
        for name in names:
            stays[self.blocks.pop(name)] = False
        moved = np.cumsum(~stays).tolist()
        self.blocks = {
            name: slice(block.start - moved[block.start], block.stop - moved[block.start])
            for name, block in self.blocks.items()
        }
        self.predicted, self.matrix = self.predicted[stays], self.matrix[stays]
        self.noise = self.noise[np.ix_(stays, stays)]

    def indices(self, names: Collection[str]) -> Ints:
        """Of blocks that hold one number."""
        return np.array([self.blocks[name].start for name in names], int)

    def decay(self, states: Ints, sigma: Floats | float, correlation_s: Floats | float) -> None:
        """Makes these states first-order Gauss-Markov processes."""
        kept = np.exp(-self.interval_s / correlation_s) * np.ones(len(states))
        self.predicted[states] *= kept
        self.matrix[states] *= kept[:, None]
        self.noise[states, states] = kept**2 * self.noise[states, states] + (1 - kept**2) * sigma**2

    def loosen(self, states: slice | Ints | int, variance: Floats | float) -> None:
        indices = np.arange(len(self.predicted))[states]
        self.noise[indices, indices] += variance

    def covariance(self) -> Floats:
        return np.asarray(self.matrix @ self.previous.covariance @ self.matrix.T + self.noise)

    def variance(self, states: slice) -> float:
        """The trace of their predicted covariance."""
        rows = self.matrix[states]
        return float(np.vdot(rows @ self.previous.covariance, rows) + np.trace(self.noise[states, states]))


def integrated_noise(intensity: Floats, interval_s: float) -> Floats:
    """Covariance of a quantity, its rate and its step, where the rate is a random walk of that intensity matrix.

    White noise in the rate leaves a step uncertain even when the rates at both ends are known. Vehicles and
    oscillators are smoother than that, and `_SMOOTHNESS` is the share of it that remains over one second.
    """
    step = interval_s**3 * (1 / 4 + min(_SMOOTHNESS * interval_s**2, 1.0) / 12)
    shared = interval_s**2 / 2
    pattern = np.array([[step, shared, step], [shared, interval_s, shared], [step, shared, step]])
    size = 3 * len(intensity)
    return np.reshape(pattern[:, None, :, None] * intensity[None, :, None, :], (size, size))
