"""Excludes a fault that the hypotheses single out: the estimate goes on from the filter that never saw it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.hypotheses.bank import Bank
from gnss_integrity_nodes.estimation.default.hypotheses.separation import MODEL_SLACK, priors
from gnss_integrity_nodes.estimation.default.sensor import Fault
from gnss_integrity_nodes.estimation.default.state import POSITION
from gnss_integrity_nodes.integrity.separation import separation_threshold

_LARGEST_WRONG_PROBABILITY = 0.01
_SUSPICION_S = 60.0


@dataclass(frozen=True, eq=False)
class Excluded:
    bank: Bank
    sources: frozenset[str]


class Exclusion:
    def __init__(self) -> None:
        self.count = 0
        self._suspicion: dict[str, float] = {}  # the chance that this fault, and not the excluded one, was the true one

    def fade(self, interval_s: float) -> None:
        fading = math.exp(-interval_s / _SUSPICION_S)
        self._suspicion = {name: fading * chance for name, chance in self._suspicion.items() if chance > 1e-9}

    def suspected(self, faults: Sequence[Fault]) -> Sequence[Fault]:
        """The faults, each likelier by the chance that an exclusion should have struck it instead."""
        more = self._suspicion
        return [replace(f, probability=f.probability + more[f.name]) if f.name in more else f for f in faults]

    def attempt(self, bank: Bank, false_alarm_rate: float, inflation: float = 1.0) -> Excluded | None:
        """None while the separations pass their test, and when no fault stands out from the others.

        `inflation` is on their variances, for a street that moves them more than the model says.
        """
        threshold = separation_threshold(false_alarm_rate, 3 * len(bank.hypotheses))
        squares = _squared_separations(bank, 0) / inflation
        if squares.max() <= threshold**2:
            return None
        prior, _ = priors(bank, bank.faults)
        hypotheses = bank.hypotheses
        # Half the squared separation is the logarithm of the likelihood ratio against no fault.
        score = squares / 2 + np.log(prior + 1e-300)
        score[prior == 0] = score[0] = -math.inf
        explaining = [row for row in np.argsort(-score).tolist() if _explains_all(bank, row, inflation * threshold**2)]
        best = explaining[0] if explaining else int(score.argmax())
        others = (
            explaining[1:]
            if explaining
            else [row for row, each in enumerate(hypotheses) if not each <= hypotheses[best]]
        )
        wrong = np.exp(np.minimum(score[others] - score[best], 0.0))
        if score[best] < 0 or wrong.sum() > _LARGEST_WRONG_PROBABILITY:
            return None
        for row, chance in zip(others, wrong.tolist(), strict=True):
            for name in hypotheses[row] - hypotheses[best]:
                self._suspicion[name] = min(self._suspicion.get(name, 0.0) + chance, _LARGEST_WRONG_PROBABILITY)
        self.count += 1
        sources = frozenset().union(*(fault.suspects for fault in bank.faults if fault.name in hypotheses[best]))
        return Excluded(_without(bank, best), sources)


def _squared_separations(bank: Bank, row: int) -> Floats:
    """Of each position from that of one filter, in sigmas. It holds for the filters that suspect all that one does."""
    separation_m = bank.mean[:, POSITION] - bank.mean[row, POSITION]
    covariance_m2 = bank.covariance[:, POSITION, POSITION]
    variances_m2, axes = np.linalg.eigh(covariance_m2 - (1 - MODEL_SLACK) * covariance_m2[row])
    return np.asarray((np.einsum("hij,hi->hj", axes, separation_m) ** 2 / (np.abs(variances_m2) + 1e-12)).sum(axis=1))


def _explains_all(bank: Bank, row: int, most_square: float) -> bool:
    """Whether this is a single fault, and leaving out any second one as well changes little."""
    pairs = [index for index, hypothesis in enumerate(bank.hypotheses) if hypothesis > bank.hypotheses[row]]
    return len(bank.hypotheses[row]) == 1 and bool(pairs) and _squared_separations(bank, row)[pairs].max() < most_square


def _without(bank: Bank, row: int) -> Bank:
    """Each filter takes over from the one that also never saw the excluded fault.

    Where there is none, it moves as the fault-free filter does, and is unsure of all that move.
    """
    shift = bank.mean[row] - bank.mean[0]
    variances, axes = np.linalg.eigh(bank.covariance[row] - bank.covariance[0])
    unsure = (axes * np.maximum(variances, 0.0)) @ axes.T + np.outer(shift, shift)
    mean, covariance = bank.mean + shift, bank.covariance + unsure
    for index, hypothesis in enumerate(bank.hypotheses):
        if (cleaner := hypothesis | bank.hypotheses[row]) in bank.hypotheses:
            source = bank.hypotheses.index(cleaner)
            mean[index], covariance[index] = bank.mean[source], bank.covariance[source]
    return replace(bank, mean=mean, covariance=covariance)
