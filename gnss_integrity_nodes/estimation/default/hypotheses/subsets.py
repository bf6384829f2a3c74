"""The solution that each fault hypothesis leaves: the window's own model, without the satellites that it suspects.

Each is a Kalman filter that has never seen those satellites' code, Doppler or carrier. It is therefore free of their
faults whatever these are, steps or slow ramps, in the window or long since marginalised. Satellites are dealt into
eight sets, and the hypotheses are every set, every pair of sets and every system. That covers any two satellites,
and many larger groups, with a number of filters that does not grow with the sky. One more filter has every
satellite, and hardly trusts the Doppler and carrier of weak signals, as reflections can shift them all alike.
"""

from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from gnss_integrity_nodes.arrays import Floats, Ints, Names
from gnss_integrity_nodes.estimation.default.gnss.error_model import Errors
from gnss_integrity_nodes.estimation.default.rows import Kind, Rows
from gnss_integrity_nodes.estimation.default.state import PLACE, POSITION, Transition
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES
from gnss_integrity_nodes.solution import Hypotheses

SATELLITE_FAULT_PROBABILITY = 5e-4  # that a satellite's error is outside the error model, and its switch is not off
SYSTEM_FAULT_PROBABILITY = 1e-6
WEAK_RATES_PROBABILITY = 1e-5
_SETS = 8
_SATELLITES_TO_CHECK_A_SYSTEM = 5  # that the other systems need
_UNKNOWN_PLACE_M = 1000.0
_RECENT_S = 30.0
_FORGET_S = 600.0  # after which no trace of a satellite is left in the state
_SHARED_ERRORS = 2  # the first lasting errors belong to no satellite: the atmosphere's slope to the east and north

_SET_FAULTS = [(), *combinations(range(_SETS), 1), *combinations(range(_SETS), 2)]
_SYSTEMS = list(SYSTEM_NAMES)
_COUNT = len(_SET_FAULTS) + len(_SYSTEMS) + 1
_SUSPECTS_SET = np.array([[index in fault for index in range(_SETS)] for fault in _SET_FAULTS])
# Measurements are summed once for each part: a set, a system, all with cautious weights, or the constraints.
# A hypothesis adds up its parts.
_KEEPS_PART = np.column_stack([block_diag(~_SUSPECTS_SET, 1 - np.eye(len(_SYSTEMS)), 1.0), np.ones(_COUNT)])
_PARTS, _CAUTIOUS, _CONSTRAINTS = _KEEPS_PART.shape[1], -2, -1


class Subsets:
    def __init__(self) -> None:
        self._satellites: list[str] = []
        self._set = np.zeros(0, int)
        self._system = np.zeros(0, int)
        self._unseen_s = np.zeros(0)
        self._weight = np.zeros(0)  # of each satellite's code, lately
        self._in_part = np.zeros((_PARTS, 0))
        self._labels = np.full(_COUNT, "")
        self._offset = np.zeros((_COUNT, 0, 1))  # each solution less the estimate
        self._covariance = np.zeros((_COUNT, 0, 0))
        self._sensitivity = np.zeros((_COUNT, 0, _SHARED_ERRORS))  # to each lasting error, which no filter averages out

    def predict(self, transition: Transition, interval_s: float) -> None:
        matrix = transition.matrix
        self._offset = matrix @ self._offset
        self._covariance = matrix @ self._covariance @ np.ascontiguousarray(matrix.T) + transition.noise
        if not transition.previous.mean.size:  # a cold start's place came from every satellite, the suspects too
            self._covariance[:, PLACE, PLACE] += _UNKNOWN_PLACE_M**2 * np.eye(4)
        self._sensitivity = matrix @ self._sensitivity
        self._unseen_s += interval_s
        self._weight *= np.exp(-interval_s / _RECENT_S)

    def update(self, rows: Rows, weight: Floats, satellite: Names, errors: Errors, step: Floats) -> None:
        """`satellite` and `errors` have a row for each signal. `step` is the estimate's, from the prediction."""
        code, lasting_m = rows.kind == Kind.CODE, errors.lasting_m
        index = self._indices(satellite, np.bincount(rows.signal[code], weight[code], len(satellite)).astype(float))
        size = rows.design.shape[1]
        measured = rows.signal >= 0
        in_part = np.zeros((_PARTS, len(rows)))
        in_part[:, measured] = self._in_part[:, index[rows.signal[measured]]]
        in_part[_CAUTIOUS, measured & ~code] /= errors.rate_caution[rows.signal[measured & ~code]]
        in_part[_CONSTRAINTS] = ~measured

        lasting = np.zeros((len(rows), self._sensitivity.shape[2]))
        lasting[code, :_SHARED_ERRORS] = lasting_m[rows.signal[code], :_SHARED_ERRORS]
        lasting[code, _SHARED_ERRORS + index[rows.signal[code]]] = lasting_m[rows.signal[code], _SHARED_ERRORS]
        weighted = (in_part * weight)[:, None, :] * np.ascontiguousarray(rows.design.T)
        of_part = weighted.reshape(_PARTS * size, -1) @ np.column_stack([rows.design, rows.misfit, lasting])
        normal = (_KEEPS_PART @ of_part.reshape(_PARTS, -1)).reshape(_COUNT, size, -1)
        information = normal[:, :, :size]
        gain = self._covariance @ information
        gain += np.eye(size)
        covariance = np.linalg.solve(gain, self._covariance)
        self._covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
        carried = np.concatenate([self._offset, self._sensitivity], axis=2)
        carried += self._covariance @ (normal[:, :, size:] - information @ carried)
        self._offset, self._sensitivity = carried[:, :, :1] - step[:, None], carried[:, :, 1:]

    def lasting_covariance(self, own_share: float) -> Floats:
        """What the lasting errors add to the covariance of the whole state, with that share of the satellites' own."""
        shared, own = np.hsplit(self._sensitivity[0], [_SHARED_ERRORS])
        return np.asarray(shared @ shared.T + own_share**2 * own @ own.T)

    def keeps(self, satellite: Names) -> Floats:
        """A row for each of `hypotheses`, with 1 for each of these known satellites that it does not suspect."""
        index = [self._satellites.index(name) for name in satellite.tolist()]
        return np.asarray(_KEEPS_PART[np.flatnonzero(self._probabilities()[0])] @ self._in_part[:, index])

    def hypotheses(self, rotation_enu_ecef: Floats, bias_sigmas: float) -> Hypotheses:
        """The bias is that of each satellite's own lasting error at `bias_sigmas`, all with the worst signs."""
        probability, unmonitored = self._probabilities()
        live = np.flatnonzero(probability)
        filtered = rotation_enu_ecef @ self._covariance[live, POSITION, POSITION] @ rotation_enu_ecef.T
        sensitivity = rotation_enu_ecef @ self._sensitivity[live, POSITION]
        difference = sensitivity - sensitivity[0]
        separation_m = self._offset[live, POSITION, 0] @ rotation_enu_ecef.T
        # The estimate is not quite the first filter, as the window revises its switches.
        slack = np.outer(separation_m[0], separation_m[0]) + 0.05 * filtered[0]
        return Hypotheses(
            label=self._labels[live],
            probability=probability[live],
            separation_enu_m=separation_m,
            covariance_enu_m2=filtered + sensitivity @ sensitivity.transpose(0, 2, 1),
            separation_covariance_enu_m2=filtered - filtered[0] + difference @ difference.transpose(0, 2, 1) + slack,
            bias_enu_m=bias_sigmas * np.abs(sensitivity[:, :, _SHARED_ERRORS:]).sum(axis=2),
            unmonitored_probability=unmonitored,
        )

    def _probabilities(self) -> tuple[Floats, float]:
        """Of each hypothesis, and of all that none of them covers."""
        of_set = SATELLITE_FAULT_PROBABILITY * np.bincount(self._set, minlength=_SETS)
        of_sets = np.where(_SUSPECTS_SET, of_set, 1 - of_set).prod(axis=1)
        present = np.bincount(self._system, minlength=len(_SYSTEMS)) > 0
        recent = np.bincount(self._system, self._unseen_s < _RECENT_S, len(_SYSTEMS))
        checked = present & (recent.sum() - recent >= _SATELLITES_TO_CHECK_A_SYSTEM)
        of_system = SYSTEM_FAULT_PROBABILITY * present
        with_another_fault = of_system[checked].sum() * (of_set.sum() + of_system.sum())
        unmonitored = max(1 - of_sets.sum(), 0.0) + of_system[~checked].sum() + with_another_fault
        return np.concatenate([of_sets, of_system * checked, [WEAK_RATES_PROBABILITY]]), float(unmonitored)

    def _indices(self, satellite: Names, weight: Floats) -> Ints:
        """Each signal's place among the known satellites. A new one joins the set that has least weight."""
        names = satellite.tolist()
        seen = set(names)
        if not seen.issubset(self._satellites) or self._unseen_s.max(initial=0.0) > _FORGET_S:
            self._forget(np.flatnonzero(self._unseen_s <= _FORGET_S))
            total = {name: float(weight[satellite == name].sum()) for name in seen.difference(self._satellites)}
            for name in sorted(total, key=lambda name: (-total[name], name)):
                self._enrol(name, total[name])
            self._name_suspects()
        place = {name: index for index, name in enumerate(self._satellites)}
        index = np.array([place[name] for name in names], int)
        self._unseen_s[index] = 0.0
        self._weight = np.maximum(self._weight, np.bincount(index, weight, len(place)))
        return index

    def _forget(self, stay: Ints) -> None:
        self._satellites = [self._satellites[index] for index in stay]
        self._set, self._system = self._set[stay], self._system[stay]
        self._unseen_s, self._weight = self._unseen_s[stay], self._weight[stay]
        self._sensitivity = self._sensitivity[:, :, np.r_[:_SHARED_ERRORS, _SHARED_ERRORS + stay]]

    def _enrol(self, name: str, weight: float) -> None:
        # The mean keeps the sets' sizes alike too: a weak satellite may be strong round the next corner.
        load = np.bincount(self._set, self._weight + (self._weight.mean() if self._satellites else 0.0), _SETS)
        self._satellites.append(name)
        self._set = np.append(self._set, load.argmin())
        self._system = np.append(self._system, _SYSTEMS.index(name[0]))
        self._unseen_s, self._weight = np.append(self._unseen_s, 0.0), np.append(self._weight, weight)
        self._sensitivity = np.pad(self._sensitivity, ((0, 0), (0, 0), (0, 1)))

    def _name_suspects(self) -> None:
        parts = np.eye(_PARTS)
        self._in_part = parts[:, self._set] + parts[:, _SETS + self._system] + parts[:, [_CAUTIOUS]]
        names = np.array(self._satellites, "U3")
        of_sets = [" ".join(sorted(names[row])) for row in _SUSPECTS_SET[:, self._set]]
        self._labels = np.array([*of_sets, *_SYSTEMS, "weak rates"])
