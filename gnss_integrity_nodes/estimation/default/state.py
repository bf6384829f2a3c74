"""The state of an epoch, and its linear step from the epoch before.

Every state starts with the same twelve numbers. Position and clock lie side by side, since a range sees both alike.
Named blocks follow as they are needed: the bias of each clock group, and what a motion model adds.
"""

from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats

POSITION, CLOCK, PLACE = slice(0, 3), 3, slice(0, 4)  # of the antenna, in ECEF; the clock in metres
VELOCITY, DRIFT, RATE = slice(4, 7), 7, slice(4, 8)
DISPLACEMENT, CLOCK_STEP, STEP = slice(8, 11), 11, slice(8, 12)  # since the previous epoch, which the carrier measures
COMMON_SIZE = 12


@dataclass
class State:
    mean: Floats
    covariance: Floats
    blocks: dict[str, slice]


class Transition:
    """`new - predicted = matrix @ (old - previous.mean) + noise`. Each part of the method fills in its own rows."""

    def __init__(self, previous: State) -> None:
        size = len(previous.mean)
        self.previous = previous
        self.blocks = dict(previous.blocks)
        self.predicted = previous.mean.copy()
        self.matrix = np.eye(size)
        self.noise = np.zeros((size, size))

    @classmethod
    def from_nothing(cls, mean: Floats, sigma: Floats) -> "Transition":
        transition = cls(State(np.zeros(0), np.zeros((0, 0)), {}))
        transition._append(mean, sigma)
        return transition

    def add_block(self, name: str, mean: Floats, sigma: Floats) -> slice:
        start = len(self.predicted)
        self._append(mean, sigma)
        self.blocks[name] = slice(start, len(self.predicted))
        return self.blocks[name]

    def _append(self, mean: Floats, sigma: Floats) -> None:
        count = len(mean)
        self.predicted = np.concatenate([self.predicted, mean])
        self.matrix = np.vstack([self.matrix, np.zeros((count, self.matrix.shape[1]))])
        self.noise = np.pad(self.noise, (0, count))
        self.noise[-count:, -count:] = np.diag(sigma**2)

    def loosen(self, block: slice, variance: float) -> None:
        indices = np.arange(block.start, block.stop)
        self.noise[indices, indices] += variance

    def covariance(self) -> Floats:
        return np.asarray(self.matrix @ self.previous.covariance @ self.matrix.T + self.noise)


def integrated_noise(intensity: Floats, interval_s: float, smoothness: float) -> Floats:
    """Covariance of a quantity, its rate and its step, where the rate is a random walk of that intensity matrix.

    White noise in the rate leaves a step uncertain even when the rates at both ends are known. Vehicles and
    oscillators are smoother than that, and `smoothness` is the share of it that remains over one second.
    """
    step = interval_s**3 * (1 / 4 + min(smoothness * interval_s**2, 1.0) / 12)
    shared = interval_s**2 / 2
    pattern = np.array([[step, shared, step], [shared, interval_s, shared], [step, shared, step]])
    size = 3 * len(intensity)
    return np.reshape(pattern[:, None, :, None] * intensity[None, :, None, :], (size, size))
