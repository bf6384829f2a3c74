"""Switchable measurements, linear about an epoch's predicted state, and how their switches are found.

A switch `s` in [0, 1] costs `(s * residual / sigma)^2 + (width * (1 - s))^2`, as in Suenderhauf and Protzel 2012.
Given the residual its best value has a closed form, so switches and state are solved in turn. The width of a
pseudorange is smaller for a long residual than for a short one, because a reflection can only lengthen a range.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints, Table
from gnss_integrity_nodes.estimation.common.factoring import whitening
from gnss_integrity_nodes.estimation.default.state import POSITION

_COLD_VARIANCE_M2 = 900.0  # a position less certain than this gets the slower schedule
# The share of the prediction's variance that each round adds to a measurement's. It lets coarse measurements
# settle the state before precise ones are judged against it (graduated non-convexity).
_WARM_SCHEDULE = (*(0.2**step for step in range(5)), 0.0, 0.0)
_COLD_SCHEDULE = (*(0.5**step for step in range(14)), 0.0, 0.0)


class Kind(IntEnum):
    CODE = 0
    DOPPLER = 1
    CARRIER_STEP = 2
    CONSTRAINT = 3


@dataclass(frozen=True, eq=False)
class Rows(Table):
    design: Floats
    misfit: Floats  # measured less predicted
    variance: Floats
    repeats: Floats  # how many such measurements are worth one independent one
    long_width: Floats  # the residual, in sigmas, at which the switch is a half
    short_width: Floats
    kind: Ints
    signal: Ints  # the row of the epoch's ranges; -1 for a constraint

    @classmethod
    def of(
        cls,
        kind: Kind,
        design: Floats,
        misfit: Floats,
        variance: Floats | float,
        *,
        repeats: Floats | float = 1.0,
        width: float,
        short_width: float | None = None,
        signal: Ints | None = None,
    ) -> "Rows":
        ones = np.ones(len(misfit))
        signal = np.full(len(misfit), -1) if signal is None else signal
        widths = ones * width, ones * (short_width or width)
        return cls(design, misfit, ones * variance, ones * repeats, *widths, np.full(len(misfit), kind), signal)

    def switches(self, residual: Floats, doubt: Floats | float = 0.0) -> Floats:
        """`doubt` is the variance that the state's own uncertainty adds to a residual."""
        width = np.where(residual > 0, self.long_width, self.short_width)
        return np.asarray(1 / (1 + (residual / width) ** 2 / (self.variance + doubt)))

    def weights(self, switch: Floats) -> Floats:
        return switch**2 / (self.variance * self.repeats)

    def doubt(self, covariance: Floats) -> Floats:
        return np.asarray(np.einsum("ij,ij->i", self.design @ covariance, self.design))


def solve_switches(rows: Rows, prior_covariance: Floats) -> tuple[Floats, Floats, Floats]:
    """The switches of a new epoch, with the step from the predicted state and its covariance."""
    root = whitening(prior_covariance)
    prior_information = root.T @ root
    prior_doubt = doubt = rows.doubt(prior_covariance)
    is_code, thinned = rows.kind == Kind.CODE, rows.variance * rows.repeats
    cold = np.trace(prior_covariance[POSITION, POSITION]) > _COLD_VARIANCE_M2
    residual = rows.misfit
    for share in _COLD_SCHEDULE if cold else _WARM_SCHEDULE:
        slack = share * prior_doubt
        switch = rows.switches(residual, slack + is_code * doubt)
        weighted = rows.design.T * (switch**2 / (thinned + slack))
        root = whitening(prior_information + weighted @ rows.design)
        covariance = root.T @ root
        step = covariance @ (weighted @ rows.misfit)
        residual = rows.misfit - rows.design @ step
        doubt = rows.doubt(covariance)
    return switch, step, covariance


def weighted_median(values: Floats, weights: Floats) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order[np.searchsorted(total, total[-1] / 2)]])
