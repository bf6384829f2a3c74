"""Integer least squares by the LAMBDA method (Teunissen 1995): decorrelation, then a search."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas
from scipy.special import erfc

from gnss_integrity_nodes.arrays import Floats

_SWAP_GAIN = 0.95  # a swap must shrink a variance to this share, which bounds the number of swaps
_BEAMS = ((16, 3), (128, 5), (1024, 7))  # partial candidates kept at a level, and integers tried for each


@dataclass(frozen=True, eq=False)
class Decorrelation:
    """`transform @ covariance @ transform.T == lower @ diag(variances) @ lower.T`, roughly the most precise first."""

    transform: Floats  # integers, with an integer inverse
    lower: Floats
    variances: Floats  # of each combination, given those before it

    def leading(self, count: int) -> "Decorrelation":
        """The most precise combinations alone, for a partial fix."""
        return Decorrelation(self.transform[:count], self.lower[:count, :count], self.variances[:count])

    @property
    def adop_cycles(self) -> float:
        return math.exp(np.log(self.variances).mean() / 2)

    def chance_within(self, squared_distance: float) -> float:
        """That a point at random has integers this near. It is at most the volume of that ellipsoid."""
        half = len(self.variances) / 2
        log_volume = half * math.log(math.pi * squared_distance * self.adop_cycles**2 + 1e-300) - math.lgamma(half + 1)
        return math.exp(min(log_volume, 0.0))

    def failure_rates(self, variance_factor: float = 1.0) -> Floats:
        """Of bootstrapping the first 1, 2, ... combinations. Integer least squares fails no more often."""
        wrong = erfc(1 / np.sqrt(8 * variance_factor * self.variances))
        return np.asarray(-np.expm1(np.cumsum(np.log1p(-np.minimum(wrong, 1 - 1e-16)))))


@dataclass(frozen=True, eq=False)
class Candidates:
    """Integer values of the decorrelated combinations, and their squared distances from the float ones."""

    best: Floats
    second: Floats
    best_distance: float
    second_distance: float  # no other candidate than the best is nearer; a lower bound if the search was cut short
    rival_distances: Floats  # of the second and the next few that were found

    def wrong_probability(self, variance_factor: float = 1.0) -> float:
        """That the best is not the true one, given the floats. To accept it below a limit bounds the failure rate."""
        odds = float(np.exp(np.minimum(self.best_distance - self.rival_distances, 0) / (2 * variance_factor)).sum())
        return odds / (1 + odds)

    @property
    def ratio(self) -> float:
        return self.second_distance / max(self.best_distance, 1e-9)


def decorrelate(covariance: Floats) -> Decorrelation:
    """Swaps neighbours while that flattens the variances. Only a swap needs its row reduced."""
    size = len(covariance)
    order, lower, sorted_variances = _sorted_factors(covariance)
    # The factor and the transform take the same row operations. BLAS does those in place, if the rows are contiguous.
    rows = np.ascontiguousarray(np.hstack([lower, np.eye(size)[order]]))
    variances: list[float] = sorted_variances.tolist()
    first, mixing = 0, np.ones((2, 2))
    while first < size - 1:
        second = first + 1
        link = rows.item(second, first)
        link -= round(link)
        swapped = variances[second] + link * link * variances[first]
        if swapped >= _SWAP_GAIN * variances[first]:
            first += 1
            continue
        _reduce(rows, second)
        link = rows.item(second, first)
        share, new_link = variances[second] / swapped, link * variances[first] / swapped
        variances[first], variances[second] = swapped, share * variances[first]
        blas.dswap(rows[first], rows[second])
        pair = rows[first:, first : first + 2]
        mixing[0, 0], mixing[1, 0], mixing[1, 1] = new_link, share, -link
        pair[:] = pair.dot(mixing)
        rows[first, first], rows[first, second], rows[second, second] = 1.0, 0.0, 1.0
        first = max(first - 1, 0)
    return Decorrelation(rows[:, size:], rows[:, :size], np.array(variances))


def _sorted_factors(covariance: Floats) -> tuple[list[int], Floats, Floats]:
    """LDL' that takes the most precise of the rest at each step, which spares most swaps."""
    size = len(covariance)
    columns, variances, order = np.zeros((size, size)), np.zeros(size), []
    remaining = covariance.diagonal().copy()
    for step in range(size):
        pivot = int(remaining.argmin())
        if not 0 < remaining[pivot] < math.inf:
            raise np.linalg.LinAlgError("the ambiguities' covariance is not positive definite")
        variances[step] = remaining[pivot]
        column = covariance[pivot] - (columns[:step, pivot] * variances[:step]) @ columns[:step]
        columns[step] = column / variances[step]
        remaining -= column * columns[step]
        remaining[pivot] = math.inf
        order.append(pivot)
    return order, np.tril(columns.T[order], -1) + np.eye(size), variances


def _reduce(rows: Floats, row: int) -> None:
    end, reduced = row, rows[row]
    while len(large := np.rint(reduced[:end]).nonzero()[0]):
        end = large.item(-1)
        blas.daxpy(rows[end], reduced, len(reduced), -round(reduced.item(end)))


def search(decorrelation: Decorrelation, floats: Floats) -> Candidates:
    """The two integer vectors nearest to `transform @ floats`.

    The tree is searched a level at a time, keeping the nearest branches. If no branch that was cut could have beaten
    the second candidate the result is exact; otherwise the beam widens, up to a limit that bounds the time.
    """
    combined = decorrelation.transform @ floats
    for width, children in _BEAMS:
        residuals, distances, nearest_cut = _beam(decorrelation, combined, width, children)
        if nearest_cut >= distances[1]:
            break
    best, second = np.round(combined - residuals[:2] @ decorrelation.lower.T)
    rivals = distances[1:].copy()
    rivals[0] = min(rivals[0], nearest_cut)
    return Candidates(best, second, float(distances[0]), float(rivals[0]), rivals)


def _beam(decorrelation: Decorrelation, combined: Floats, width: int, children: int) -> tuple[Floats, Floats, float]:
    offsets = np.arange(children) - children // 2
    residuals: Floats = np.zeros((1, len(combined)))
    distances: Floats = np.zeros(1)
    nearest_cut = math.inf
    for level, variance in enumerate(decorrelation.variances.tolist()):
        conditional = combined[level] - residuals @ decorrelation.lower[level]
        steps = (conditional - np.rint(conditional))[:, None] + offsets
        reached = (distances[:, None] + steps * steps / variance).ravel()
        ranking = reached.argsort()
        nearest_cut = min(nearest_cut, distances.item(0) + (children / 2) ** 2 / variance)
        if len(ranking) > width:
            nearest_cut = min(nearest_cut, reached.item(ranking[width]))
        kept = ranking[:width]
        residuals, distances = residuals[kept // children], reached[kept]
        residuals[:, level] = steps.ravel()[kept]
    return residuals, distances, nearest_cut
