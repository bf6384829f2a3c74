"""The sliding window: gtsam's iSAM2, with old variables marginalised and factors that can be taken back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any, TypeAlias

import gtsam
import numpy as np

from gnss_integrity_nodes.arrays import Floats

Key: TypeAlias = int
Factor: TypeAlias = Any  # a gtsam.NonlinearFactor

# The newest gtsam for Python 3.10 is 4.3a1, whose wrapper lacks three calls. There, slower ones give the same numbers.
_FULL_WRAPPER = hasattr(gtsam.IncrementalFixedLagSmoother, "getISAM2Result")


@dataclass(eq=False)
class Slot:
    """A factor's place in the graph. It is void once one of the factor's variables has left the window."""

    factor: Factor
    index: int | None = None  # None until the next solve


class Window:
    """Changes are collected, and `solve` applies them in one iSAM2 step. Every variable is a vector."""

    def __init__(self, epochs: float, *, stiff: bool = False, linear: bool = False) -> None:
        """A stiff graph holds millimetres beside hundreds of metres, and needs QR in place of Cholesky."""
        parameters = gtsam.ISAM2Params()
        parameters.setFactorization("QR" if stiff else "CHOLESKY")
        parameters.enableRelinearization = not linear  # it would only eliminate the whole window again
        parameters.relinearizeSkip = 1
        parameters.setRelinearizeThreshold(0.01)
        parameters.findUnusedFactorSlots = True  # keeps memory flat
        self._smoother = gtsam.IncrementalFixedLagSmoother(epochs - 0.5, parameters)
        self._keys = count()
        self._epoch = 0
        self._clear_changes()

    def _clear_changes(self) -> None:
        self._new_values = gtsam.Values()
        self._last_epochs: dict[Key, float] = {}
        self._added: list[Slot] = []
        self._removed: list[int] = []
        self._estimate: Any = None

    def advance(self) -> None:
        """Starts the next epoch. The next solve marginalises the variables that are then too old."""
        self._epoch += 1

    def new_variable(self, start: Floats) -> Key:
        key = next(self._keys)
        self._new_values.insert(key, start)
        self.keep(key)
        return key

    def keep(self, key: Key) -> None:
        """Makes a variable count as one of the current epoch, for those that outlive an epoch."""
        self._last_epochs[key] = self._epoch

    def add(self, factor: Factor) -> Slot:
        self._added.append(Slot(factor))
        return self._added[-1]

    def remove(self, slot: Slot) -> None:
        if slot.index is None:
            self._added.remove(slot)
        else:
            self._removed.append(slot.index)

    def replace(self, slot: Slot, factor: Factor) -> Slot:
        self.remove(slot)
        return self.add(factor)

    def solve(self) -> None:
        """One Gauss-Newton step. gtsam raises RuntimeError when the system is indeterminate."""
        graph = gtsam.NonlinearFactorGraph()
        for slot in self._added:
            graph.push_back(slot.factor)
        self._smoother.update(graph, self._new_values, self._last_epochs, self._removed)
        if self._added:
            for slot, index in zip(self._added, self._new_indices(), strict=True):
                slot.index = index
        self._clear_changes()

    def value(self, key: Key) -> Floats:
        if _FULL_WRAPPER:
            return np.asarray(self._smoother.calculateEstimateVector(key))
        if self._estimate is None:
            self._estimate = self._smoother.calculateEstimate()
        return np.asarray(self._estimate.atVector(key))

    def covariance(self, key: Key) -> Floats:
        return np.asarray(self._smoother.marginalCovariance(key))

    def joint_covariance(self, keys: Sequence[Key]) -> Floats:
        """In the order of the keys."""
        isam = self._smoother.getISAM2()
        if _FULL_WRAPPER:
            return np.asarray(isam.jointMarginalCovariance(list(keys)).fullMatrix())
        point, graph, ordering = isam.getLinearizationPoint(), gtsam.NonlinearFactorGraph(), gtsam.Ordering()
        for factor in self._factors():
            if factor is not None:
                graph.push_back(factor)
        for key in (*sorted(set(point.keys()).difference(keys)), *keys):
            ordering.push_back(key)
        size = sum(len(point.atVector(key)) for key in keys)
        triangle = np.asarray(np.linalg.qr(graph.linearize(point).jacobian(ordering)[0], mode="r"))
        root = np.linalg.inv(triangle[-size:, -size:])
        return root @ root.T

    def _new_indices(self) -> Sequence[int | None]:
        if _FULL_WRAPPER:
            return list(self._smoother.getISAM2Result().getNewFactorsIndices())
        factors = self._factors()
        index_of = {id(factor): index for index, factor in enumerate(factors)}
        return [index_of.get(id(slot.factor)) for slot in self._added]

    def _factors(self) -> list[Factor | None]:
        graph = self._smoother.getFactors()
        return [graph.at(index) for index in range(graph.size())]


def linear_factor(terms: Sequence[tuple[Key, Floats]], target: Floats) -> Factor:
    """The cost `|sum(matrix @ variable) - target|^2` of up to three variables, already whitened."""
    origin = gtsam.Values()
    for key, matrix in terms:
        origin.insert(key, np.zeros(matrix.shape[1]))
    unit = gtsam.noiseModel.Unit.Create(len(target))
    return gtsam.LinearContainerFactor(gtsam.JacobianFactor(*(x for term in terms for x in term), target, unit), origin)


def nonlinear_factor(keys: Sequence[Key], rows: int, error: Callable[..., tuple[Floats, Sequence[Floats]]]) -> Factor:
    """`error` takes the variables' values, and returns the whitened error with its Jacobian for each variable."""

    def callback(_: Factor, values: Any, jacobians: list[Floats] | None) -> Floats:
        residual, derivatives = error(*(values.atVector(key) for key in keys))
        if jacobians is not None:
            for index, derivative in enumerate(derivatives):
                jacobians[index] = derivative
        return residual

    return gtsam.CustomFactor(gtsam.noiseModel.Unit.Create(rows), list(keys), callback)
