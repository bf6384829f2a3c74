"""A Kalman filter for each fault hypothesis: the window's own model, without the measurements that it suspects.

A filter has never seen its suspects, so it is free of their faults whatever these are: steps or slow ramps, in the
window or long since marginalised. The hypotheses are no fault, each fault, and each pair of common
faults.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import TypeAlias

import numpy as np
from scipy.linalg import blas, lapack

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.sensor import Fault
from gnss_integrity_nodes.estimation.default.state import Transition

Hypothesis: TypeAlias = frozenset[str]  # the names of its faults


@dataclass(frozen=True, eq=False)
class Bank:
    """The arrays have a row for each hypothesis. The first is that of no fault."""

    mean: Floats
    covariance: Floats
    hypotheses: tuple[Hypothesis, ...] = (frozenset(),)
    faults: tuple[Fault, ...] = ()
    assumes: Floats = field(default_factory=lambda: np.zeros((1, 0)))  # 1 for each fault that a hypothesis holds

    def declared(self, faults: Sequence[Fault]) -> "Bank":
        """A fault that is new has spoiled nothing yet, so its filters branch off those without it."""
        faults = tuple(fault for fault in faults if fault.suspects)
        if [fault.name for fault in faults] == [fault.name for fault in self.faults]:
            return replace(self, faults=faults)
        names, known = [fault.name for fault in faults], {fault.name for fault in self.faults}
        pairs = combinations([fault.name for fault in faults if fault.common], 2)
        hypotheses = tuple(map(frozenset, [(), *combinations(names, 1), *pairs]))
        parents = [self.hypotheses.index(hypothesis & known) for hypothesis in hypotheses]
        assumes = np.array([[name in hypothesis for name in names] for hypothesis in hypotheses], float)
        return Bank(self.mean[parents], self.covariance[parents], hypotheses, faults, assumes)

    def advanced(self, transition: Transition, measured: Measurements, switch: Floats) -> "Bank":
        lost = 1 - np.reshape([fault.kept(measured) for fault in self.faults], (len(self.faults), len(measured)))
        weight = measured.weights(switch) * np.maximum(1 - self.assumes @ lost, 0.0)
        step = (self.mean - transition.previous.mean) @ transition.matrix.T + transition.offset
        covariance = _propagated(self.covariance, transition)
        for row, (design, innovation) in enumerate(_whitened(measured, weight, step)):
            step[row] += _update(covariance[row], design, innovation)
        return replace(self, mean=transition.predicted + step, covariance=covariance)


def _propagated(covariance: Floats, transition: Transition) -> Floats:
    """`matrix @ covariance @ matrix.T + noise`. The states of errors only decay, which saves most of that work."""
    matrix = transition.matrix
    source = np.abs(matrix).argmax(axis=1)
    decay = matrix[np.arange(len(matrix)), source]
    is_mixed = np.count_nonzero(matrix, axis=1) > 1
    mixed = np.flatnonzero(is_mixed)
    rows = (matrix[mixed] @ covariance).reshape(-1, matrix.shape[1]) @ np.ascontiguousarray(matrix.T)
    rows = rows.reshape(len(covariance), len(mixed), len(matrix))
    corner = rows[:, :, mixed]
    rows[:, :, mixed] = (corner + corner.transpose(0, 2, 1)) / 2  # no update would damp an asymmetry that rounding left
    if len(matrix) != matrix.shape[1] or (source != np.arange(len(matrix)))[~is_mixed & (decay != 0)].any():
        covariance = covariance.take(source, axis=1).take(source, axis=2)
    later = covariance * np.outer(decay, decay)
    later[:, mixed], later[:, :, mixed] = rows, rows.transpose(0, 2, 1)
    later += transition.noise
    return np.asarray(later)


def _update(covariance: Floats, design: Floats, innovation: Floats) -> Floats:
    """The Kalman update by rows of unit variance. It changes the covariance in place, and returns the step."""
    if not len(innovation):
        return np.zeros(len(covariance))
    cross = design @ covariance
    spread = cross @ design.T
    spread.flat[:: len(spread) + 1] += 1.0
    root, failure = lapack.dpotrf(spread.T, lower=True, clean=False, overwrite_a=True)
    if failure:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    gain = blas.dtrsm(1.0, root, cross.T, side=True, lower=True, trans_a=True, overwrite_b=True)
    blas.dgemm(-1.0, gain, gain, 1.0, covariance.T, trans_b=True, overwrite_c=True)
    return np.asarray(gain @ blas.dtrsv(root, innovation, lower=True))


def _whitened(measured: Measurements, weight: Floats, step: Floats) -> Iterator[tuple[Floats, Floats]]:
    """Each filter's design and innovation. Doppler and TDCP see only eight states, so eight rows say all they do."""
    is_rate = (measured.kind == Kind.DOPPLER) | (measured.kind == Kind.TDCP)
    own = np.flatnonzero(~is_rate & (weight[0] * measured.variance > 1e-5))
    rates = measured.design[is_rate]
    seen = np.flatnonzero(rates.any(axis=0))
    design = np.zeros((len(weight), len(own) + len(seen), measured.design.shape[1]))
    innovation = np.empty(design.shape[:2])
    scale = np.sqrt(weight[:, own])
    np.multiply(scale[:, :, None], measured.design[own], out=design[:, : len(own)])
    innovation[:, : len(own)] = scale * measured.innovation[own]
    if len(seen):
        rates = np.column_stack([rates[:, seen], measured.innovation[is_rate]])
        products = (rates[:, :, None] * rates[:, None, :]).reshape(len(rates), -1)
        normal = (weight[:, is_rate] @ products).reshape(len(weight), len(seen) + 1, -1)
        normal += 1e-9 * np.eye(len(seen) + 1)  # a filter may have too few of them
        normal[:, -1, -1] = 2 * normal[:, -1, -1] + 1.0  # only has to be large enough
        root = np.linalg.cholesky(normal)
        design[:, len(own) :, seen] = root[:, :-1, :-1].transpose(0, 2, 1)
        innovation[:, len(own) :] = root[:, -1, :-1]
    return zip(design, innovation - (design @ step[:, :, None])[:, :, 0], strict=True)
