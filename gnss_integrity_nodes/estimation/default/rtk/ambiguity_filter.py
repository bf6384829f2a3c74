"""Every carrier's ambiguity as a state, beside the atmosphere and the multipath, for as long as its arc lasts.

Position and clocks are free at each epoch, so the filter holds only what the carriers say of each other, with their
noise averaged. Where the antenna is comes from the window alone, when the integers are searched for. These states, up
to 200, would be too slow in each of the window's fault hypotheses.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats, Ints
from gnss_integrity_nodes.estimation.carrier.differences import LATE_S, Differences
from gnss_integrity_nodes.estimation.carrier.fixing import Resolution
from gnss_integrity_nodes.estimation.common.factoring import whitening
from gnss_integrity_nodes.estimation.default.rtk.ambiguities import FREE_M, Ambiguities, Prior, free_clocks_m2
from gnss_integrity_nodes.estimation.default.rtk.carrier_errors import CarrierErrors, carrier_errors
from gnss_integrity_nodes.gnss.time import GpsTime

_SHORTEST_STEP_S = 0.9
_PASSING_STEPS, _REFLECTION_STEPS = 4.0, 10.0  # that such errors last, so that this many count as one
_SLIP_SIGMAS = 4.0
_LARGEST_SCALE, _LEARNING_SHARE = 9.0, 0.2
_UNMISTAKABLE = 1e-6  # the chance that other integers would fit as well, below which the residuals are believed


@dataclass(frozen=True, eq=False)
class _State:
    """Each carrier's ambiguity in metres, then the lasting errors."""

    time: GpsTime
    names: list[str]
    mean: Floats
    covariance: Floats
    gradient_ecef: Floats  # of each carrier

    def rows(self, names: list[str]) -> Ints:
        """-1 for a state that it lacks, which takes a padded row of zeros."""
        row_of = {name: row for row, name in enumerate(self.names)}
        return np.array([row_of.get(name, -1) for name in names])


class _Epoch:
    """An epoch's carriers, and the state that is predicted for them."""

    def __init__(self, carriers: Differences, before: _State, slip_sigmas: float) -> None:
        self._carriers, self._errors = carriers, carrier_errors(carriers)
        self._state = _predicted(before, carriers, self._errors)
        self._design = np.hstack([np.eye(len(carriers)), self._errors.design])
        left_m = carriers.carrier_misfit_m - self._design @ self._state.mean
        self._innovation_m = _less_clocks(carriers, left_m, np.ones(len(carriers), bool))
        self._cross = self._design @ self._state.covariance
        self._spread_m2 = self._cross @ self._design.T + self._errors.passing_m2
        self._free_m2 = FREE_M**2 * carriers.gradient_ecef @ carriers.gradient_ecef.T + free_clocks_m2(carriers)
        self._restart_slipped(slip_sigmas)

    def _restart_slipped(self, limit_sigmas: float) -> None:
        """A carrier that the others contradict, by Baarda's test, has slipped or is NLOS."""
        for _ in range(len(self._carriers)):
            root = whitening(self._spread_m2 + self._free_m2)
            sigmas = np.abs(root.T @ (root @ self._innovation_m)) / np.linalg.norm(root, axis=0)
            if sigmas[row := sigmas.argmax()] <= limit_sigmas:
                return
            self._state.mean[row] += self._innovation_m[row]
            self._innovation_m[row] = 0.0
            for matrix in (self._state.covariance, self._cross, self._spread_m2):
                matrix[row, row] += FREE_M**2

    def _whitening(self, in_full: bool = False) -> Floats:
        """Of the innovation. Only the newest epoch counts in full, as the next ones will repeat its passing errors."""
        repeated_m2 = (_PASSING_STEPS - 1) * self._errors.passing_m2
        repeated_m2 += np.diag((_REFLECTION_STEPS - _PASSING_STEPS) * self._errors.reflection_m2)
        return whitening(self._spread_m2 + self._free_m2 + (0.0 if in_full else repeated_m2))

    def posterior(self, in_full: bool = False) -> _State:
        root = self._whitening(in_full)
        gain = (root @ self._cross).T
        mean = self._state.mean + gain @ (root @ self._innovation_m)
        return replace(self._state, mean=mean, covariance=self._state.covariance - gain @ gain.T)

    def position(self, scale: float) -> Prior:
        """Where the turning sky has put the antenna. Reflections that drift can make this hundreds of metres wrong."""
        root = self._whitening()
        gain = FREE_M**2 * (root @ self._carriers.gradient_ecef).T
        position_ecef_m = self._carriers.origin_ecef_m + gain @ (root @ self._innovation_m)
        return Prior(position_ecef_m, scale * (FREE_M**2 * np.eye(3) - gain @ gain.T))

    def ambiguities(self, scale: float, newest: _State) -> Ambiguities:
        """Without that position, which no fault hypothesis protects. It is forgotten at the newest epoch learnt."""
        rows, errors_m2 = slice(len(self._carriers)), scale * self._errors.covariance_m2
        gradient = np.pad(newest.gradient_ecef, ((0, 1), (0, 0)))[newest.rows(self._state.names[rows])]
        anywhere_m2 = FREE_M**2 * gradient @ gradient.T
        return Ambiguities(
            carriers=replace(self._carriers, carrier_sigma_m=np.sqrt(errors_m2.diagonal())),
            errors_m2=errors_m2,
            predicted_m=self._state.mean[rows],
            covariance_m2=scale * self._state.covariance[rows, rows] + anywhere_m2,
            innovation_m=self._innovation_m,
            spread_m2=scale * self._spread_m2 + anywhere_m2,
            cross_m2=scale * self._cross[:, rows] + anywhere_m2,
        )


class AmbiguityFilter:
    def __init__(self) -> None:
        self._scale = 1.0  # of every variance, by the fixes' residuals of late
        self.restart()

    def restart(self) -> None:
        self._state = _State(GpsTime(0, 0.0), [], np.zeros(0), np.zeros((0, 0)), np.zeros((0, 3)))

    def update(self, carriers: Differences, at_own_time: Differences | None, window: Prior) -> Ambiguities:
        """A late base epoch is learnt from at its own time, where it has not aged."""
        slip_sigmas, known = _SLIP_SIGMAS * math.sqrt(self._scale), self._state
        if at_own_time and at_own_time.ranges.time - known.time > 0:
            late = _Epoch(at_own_time, known, slip_sigmas)
            known = late.posterior(in_full=True)
            if self._is_due(at_own_time):
                self._state = late.posterior()
        epoch = _Epoch(carriers, known, slip_sigmas)
        if not epoch.position(self._scale).agrees_with(window):  # some carriers have drifted, unseen by the others
            self.restart()
            epoch = _Epoch(carriers, known := self._state, slip_sigmas)
        if self._is_due(carriers):
            known = self._state = epoch.posterior()
        return epoch.ambiguities(self._scale, known)

    def rescale(self, resolution: Resolution) -> None:
        """It follows larger residuals at once, and smaller ones slowly."""
        if resolution.chance_of_fit < _UNMISTAKABLE:
            seen = self._scale * resolution.variance_factor
            self._scale = min(max(seen, self._scale + _LEARNING_SHARE * (seen - self._scale), 1.0), _LARGEST_SCALE)

    def _is_due(self, carriers: Differences) -> bool:
        return carriers.age_s < LATE_S and carriers.ranges.time - self._state.time >= _SHORTEST_STEP_S


def _predicted(state: _State, carriers: Differences, errors: CarrierErrors) -> _State:
    """Of these carriers' arcs and satellites. The others' states are dropped."""
    names, count = [f"ambiguity {arc}" for arc in carriers.arc.tolist()] + errors.names, len(carriers)
    before = state.rows(names)
    decay = np.exp(-abs(carriers.ranges.time - state.time) / errors.correlation_s)
    kept = np.concatenate([np.ones(count), decay]) * (before >= 0)
    sigma = np.concatenate([np.full(count, FREE_M), np.ones(len(decay))])
    mean = np.pad(state.mean, (0, 1))[before] * kept
    covariance = np.pad(state.covariance, (0, 1))[before][:, before] * np.outer(kept, kept)
    is_known = before[:count] >= 0
    mean[:count] += ~is_known * _less_clocks(carriers, carriers.carrier_misfit_m - mean[:count], is_known)
    covariance += np.diag((1 - kept**2) * sigma**2)
    return _State(carriers.ranges.time, names, mean, covariance, carriers.gradient_ecef)


def _less_clocks(carriers: Differences, left_m: Floats, is_known: Bools) -> Floats:
    """Less each integer group's clock, roughly, by a carrier whose ambiguity is known or else by the codes."""
    clock_m = np.empty(len(carriers))
    for member in carriers.integer_group == np.unique(carriers.integer_group)[:, None]:
        readings_m = left_m[member & is_known] if is_known[member].any() else carriers.code_misfit_m[member]
        clock_m[member] = np.sort(readings_m)[len(readings_m) // 2]
    return np.asarray(left_m - clock_m)
