"""Every carrier's ambiguity as a state, beside the atmosphere and the multipath, for as long as its arc lasts.

Position and clocks are free at each epoch, so the filter holds only what the carriers say of each other. It averages
their noise, and sees the sky turn. What the codes and the IMU know comes in once, with the window's position, when
the integers are searched for. These states, up to 200, would be too slow in each of the window's fault hypotheses.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.carrier.fixing import Resolution
from gnss_integrity_nodes.estimation.common.factoring import whitening
from gnss_integrity_nodes.estimation.default.rtk.ambiguities import FREE_M, Ambiguities, free_clocks_m2
from gnss_integrity_nodes.estimation.default.rtk.carrier_errors import CarrierErrors, carrier_errors
from gnss_integrity_nodes.gnss.time import GpsTime

_SHORTEST_STEP_S = 0.9  # the passing errors are taken to last a second
_REFLECTION_STEPS = 10.0  # but those of a faded signal, this many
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

    def posterior(self) -> _State:
        reflections_m2 = np.diag((_REFLECTION_STEPS - 1) * self._errors.reflection_m2)
        root = whitening(self._spread_m2 + self._free_m2 + reflections_m2)
        gain = (root @ self._cross).T
        mean = self._state.mean + gain @ (root @ self._innovation_m)
        return replace(self._state, mean=mean, covariance=self._state.covariance - gain @ gain.T)

    def ambiguities(self, scale: float) -> Ambiguities:
        rows, errors_m2 = slice(len(self._carriers)), scale * self._errors.covariance_m2
        return Ambiguities(
            carriers=replace(self._carriers, carrier_sigma_m=np.sqrt(errors_m2.diagonal())),
            errors_m2=errors_m2,
            predicted_m=self._state.mean[rows],
            covariance_m2=scale * self._state.covariance[rows, rows],
            innovation_m=self._innovation_m,
            spread_m2=scale * self._spread_m2,
            cross_m2=scale * self._cross[:, rows],
        )


class AmbiguityFilter:
    def __init__(self) -> None:
        self._scale = 1.0  # of every variance, by the fixes' residuals of late
        self.restart()

    def restart(self) -> None:
        self._state = _State(GpsTime(0, 0.0), [], np.zeros(0), np.zeros((0, 0)))

    def update(self, carriers: Differences, at_own_time: Differences | None) -> Ambiguities:
        """A late base epoch is learnt from at its own time, where it has not aged."""
        slip_sigmas = _SLIP_SIGMAS * math.sqrt(self._scale)
        if at_own_time and self._is_due(at_own_time):
            self._state = _Epoch(at_own_time, self._state, slip_sigmas).posterior()
        epoch = _Epoch(carriers, self._state, slip_sigmas)
        if at_own_time is None and self._is_due(carriers):
            self._state = epoch.posterior()
        return epoch.ambiguities(self._scale)

    def rescale(self, resolution: Resolution) -> None:
        """It follows larger residuals at once, and smaller ones slowly."""
        if resolution.chance_of_fit < _UNMISTAKABLE:
            seen = self._scale * resolution.variance_factor
            self._scale = min(max(seen, self._scale + _LEARNING_SHARE * (seen - self._scale), 1.0), _LARGEST_SCALE)

    def _is_due(self, carriers: Differences) -> bool:
        return carriers.ranges.time - self._state.time >= _SHORTEST_STEP_S


def _predicted(state: _State, carriers: Differences, errors: CarrierErrors) -> _State:
    """Of these carriers' arcs and satellites. The others' states are dropped."""
    names, count = [f"ambiguity {arc}" for arc in carriers.arc.tolist()] + errors.names, len(carriers)
    row_of = {name: row for row, name in enumerate(state.names)}
    before = np.array([row_of.get(name, -1) for name in names])  # a new state takes a padded row of zeros
    decay = np.exp(-abs(carriers.ranges.time - state.time) / errors.correlation_s)
    kept = np.concatenate([np.ones(count), decay]) * (before >= 0)
    sigma = np.concatenate([np.full(count, FREE_M), np.ones(len(decay))])
    mean = np.pad(state.mean, (0, 1))[before] * kept
    covariance = np.pad(state.covariance, (0, 1))[before][:, before] * np.outer(kept, kept)
    is_known = before[:count] >= 0
    mean[:count] += ~is_known * _less_clocks(carriers, carriers.carrier_misfit_m - mean[:count], is_known)
    return _State(carriers.ranges.time, names, mean, covariance + np.diag((1 - kept**2) * sigma**2))


def _less_clocks(carriers: Differences, left_m: Floats, is_known: Bools) -> Floats:
    """Less each integer group's clock, roughly, by a carrier whose ambiguity is known or else by the codes."""
    clock_m = np.empty(len(carriers))
    for member in carriers.integer_group == np.unique(carriers.integer_group)[:, None]:
        readings_m = left_m[member & is_known] if is_known[member].any() else carriers.code_misfit_m[member]
        clock_m[member] = np.sort(readings_m)[len(readings_m) // 2]
    return np.asarray(left_m - clock_m)
