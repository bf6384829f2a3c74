"""What rtk-fgo and rtk-ekf share: an epoch's linear model, and its test against what was known before."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg import solve_triangular

from gnss_integrity_nodes.arrays import Bools, Floats, Ints
from gnss_integrity_nodes.estimation.carrier.arcs import NO_ARC
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.common.sky import clock_groups
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.chi_square import chi_square_threshold

UNKNOWN_SIGMA_M = 300.0  # of a clock, a new ambiguity or a first position, about its start
_LASTING_CODE_SHARE = 0.7  # of the code's sigma: multipath and biases, which no averaging removes


@dataclass(frozen=True, eq=False)
class Belief:
    """The position less an origin, then an ambiguity for each arc, in metres from whole cycles near it."""

    origin_ecef_m: Floats
    arcs: list[int]
    whole_cycles: Floats
    mean: Floats
    covariance: Floats
    lasting: Floats  # a column for each code: how far its lasting error, at one sigma, has moved the mean
    codes: list[str]

    @classmethod
    def vague(cls, origin_ecef_m: Floats) -> "Belief":
        return cls(origin_ecef_m, [], np.zeros(0), np.zeros(3), UNKNOWN_SIGMA_M**2 * np.eye(3), np.zeros((3, 0)), [])


class Posterior(NamedTuple):
    mean: Floats
    root: Floats  # times its transpose, the covariance
    design: Floats
    lasting: Floats
    codes: list[str]


@dataclass(frozen=True, eq=False)
class Move:
    """The antenna's displacement since the previous epoch."""

    ecef_m: Floats
    covariance_m2: Floats


@dataclass(eq=False)
class Epoch:
    """Whitened rows for the codes, then for the carriers, over the position's step and a clock for each group.

    A carrier's row also has its ambiguity, in metres from `whole_cycles`, with the factor `1 / sigma_m`.
    """

    differences: Differences
    carrier_rows: Ints  # of the differences
    whole_cycles: Floats
    design: Floats
    misfit: Floats
    sigma_m: Floats
    code_kept: Bools
    continued: Ints  # each carrier's place among the previous epoch's, or -1 for a new ambiguity

    @classmethod
    def of(cls, differences: Differences, before: Belief) -> "Epoch":
        carriers = np.flatnonzero(differences.arc != NO_ARC)
        groups, group = np.unique(clock_groups(differences.ranges), return_inverse=True)
        clock_m = np.array([np.median(differences.code_misfit_m[group == index]) for index in range(len(groups))])[
            group
        ]
        carrier_m = (differences.carrier_misfit_m - clock_m)[carriers]
        wavelength_m = differences.ranges.wavelength_m[carriers]
        places = {arc: place for place, arc in enumerate(before.arcs)}
        continued = np.array([places.get(arc, -1) for arc in differences.arc[carriers].tolist()], int)
        whole_cycles = np.round(carrier_m / wavelength_m)
        whole_cycles[continued >= 0] = before.whole_cycles[continued[continued >= 0]]

        rows = np.concatenate([np.arange(len(differences)), carriers])
        sigma_m = np.concatenate([differences.code_sigma_m, differences.carrier_sigma_m[carriers]])
        design = np.hstack([differences.gradient_ecef, np.eye(len(groups))[group]])[rows] / sigma_m[:, None]
        misfit = (
            np.concatenate([differences.code_misfit_m - clock_m, carrier_m - wavelength_m * whole_cycles]) / sigma_m
        )
        return cls(differences, carriers, whole_cycles, design, misfit, sigma_m, np.ones(len(group), bool), continued)

    @property
    def origin_ecef_m(self) -> Floats:
        return np.array(self.differences.origin_ecef_m)

    @property
    def codes(self) -> slice:
        return slice(len(self.differences))

    @property
    def carriers(self) -> slice:
        return slice(len(self.differences), None)

    def belief(self, mean: Floats, covariance: Floats, filtered: Posterior) -> Belief:
        """From a solution for the position, the clocks and this epoch's ambiguities."""
        kept = np.r_[:3, self.design.shape[1] : len(mean)]
        arcs = self.differences.arc[self.carrier_rows].tolist()
        covariance, lasting = covariance[np.ix_(kept, kept)], filtered.lasting[kept]
        return Belief(self.origin_ecef_m, arcs, self.whole_cycles, mean[kept], covariance, lasting, filtered.codes)

    def posterior(self, before: Belief, move: Move) -> Posterior:
        """A Kalman update in information form. It takes errors as white, and follows what lasting ones would do."""
        states, carriers = self.design.shape[1], len(self.carrier_rows)
        design = np.zeros((len(self.misfit), states + carriers))
        design[:, :states] = self.design
        design[self.carriers, states:] = np.diag(1 / self.sigma_m[self.carriers])
        design[np.flatnonzero(~self.code_kept)] = 0.0

        old = np.flatnonzero(self.continued >= 0)
        source, target = np.r_[:3, 3 + self.continued[old]], np.r_[:3, states + old]
        known = before.covariance[np.ix_(source, source)]
        known[:3, :3] += move.covariance_m2
        mean, information = np.zeros(states + carriers), np.eye(states + carriers) / UNKNOWN_SIGMA_M**2
        mean[target] = before.mean[source]
        mean[:3] += before.origin_ecef_m + move.ecef_m - self.origin_ecef_m
        whitener = _inverse_root(known)
        information[np.ix_(target, target)] = whitener.T @ whitener
        root = _inverse_root(information + design.T @ design).T
        gain = root @ (design @ root).T

        ranges = self.differences.ranges
        names = np.char.add(ranges.satellite, ranges.signal.astype("U1")).tolist()
        columns = {name: column for column, name in enumerate(dict.fromkeys(before.codes + names))}
        lasting = np.zeros((len(mean), len(columns)))
        lasting[target, : len(before.codes)] = before.lasting[source]
        lasting -= gain @ (design @ lasting)
        lasting[:, [columns[name] for name in names]] += _LASTING_CODE_SHARE * gain[:, self.codes]
        return Posterior(mean + gain @ (self.misfit - design @ mean), root, design, lasting, list(columns))

    def screen(self, before: Belief, move: Move, false_alarm_rate: float) -> Posterior:
        """Baarda's w-test: excludes codes and restarts ambiguities, the worst first, until none stands out."""
        filtered, is_clean = self.posterior(before, move), True
        mean, root, design, *_ = filtered
        explained = design @ root
        parity = np.eye(len(design)) - explained @ explained.T
        residual = self.misfit - design @ mean
        testable = np.concatenate([self.code_kept, self.continued >= 0])
        while (testable := testable & (parity.diagonal() > 1e-6)).any():
            statistic = testable * np.abs(residual) / np.sqrt(np.maximum(parity.diagonal(), 1e-6))
            row = int(statistic.argmax())
            if statistic[row] <= chi_square_threshold(1, false_alarm_rate):
                break
            is_clean, gain = False, parity[row] / parity[row, row]
            residual, parity = residual - gain * residual[row], parity - np.outer(gain, parity[row])
            self._reject(row)
        return filtered if is_clean else self.posterior(before, move)

    def reject_largest(self, filtered: Posterior, false_alarm_rate: float) -> bool:
        """The paper's test (equation 9) on this epoch alone. Says whether it failed, and so cost a measurement."""
        testable = np.concatenate([self.code_kept, self.continued >= 0])
        residual = testable * np.abs(self.misfit - filtered.design @ filtered.mean)
        threshold = chi_square_threshold(int(testable.sum()) - self.design.shape[1], false_alarm_rate)
        if fails := bool(np.linalg.norm(residual) > threshold):
            self._reject(int(residual.argmax()))
        return fails

    def _reject(self, row: int) -> None:
        if row < len(self.code_kept):
            self.code_kept[row] = False
        else:
            self._restart(row - len(self.code_kept))

    def _restart(self, carrier: int) -> None:
        row, wavelength_m = (
            len(self.code_kept) + carrier,
            self.differences.ranges.wavelength_m[self.carrier_rows[carrier]],
        )
        cycles = round(self.misfit[row] * self.sigma_m[row] / wavelength_m)
        self.continued[carrier] = -1
        self.whole_cycles[carrier] += cycles
        self.misfit[row] -= cycles * wavelength_m / self.sigma_m[row]


def _inverse_root(matrix: Floats) -> Floats:
    return np.asarray(solve_triangular(np.linalg.cholesky(matrix), np.eye(len(matrix)), lower=True, check_finite=False))


class FloatSolver(Protocol):
    def update(self, epoch: Epoch, before: Belief, move: Move, filtered: Posterior) -> tuple[Floats, Floats]:
        """Mean and covariance of the screened epoch's position step, clocks and ambiguities."""


class Filter:
    """The baseline: what an earlier epoch put into the belief is never taken back."""

    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings

    def update(self, epoch: Epoch, before: Belief, move: Move, filtered: Posterior) -> tuple[Floats, Floats]:
        while not self._settings.rtk_w_test and epoch.reject_largest(filtered, self._settings.false_alarm_rate):
            filtered = epoch.posterior(before, move)
        return filtered.mean, filtered.root @ filtered.root.T
