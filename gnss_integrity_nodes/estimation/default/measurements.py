"""Switchable measurements, linear about an epoch's predicted state, and how their switches are found.

A switch `s` in [0, 1] costs `(s * residual / sigma)^2 + (width * (1 - s))^2`, as in Suenderhauf and Protzel 2012.
Given the residual its best value has a closed form, so switches and state are solved in turn. The width of a
pseudorange is smaller for a long residual than for a short one, because NLOS reception can only lengthen a range.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from gnss_integrity_nodes.arrays import Floats, Ints, Names, Table
from gnss_integrity_nodes.estimation.common.factoring import whitening
from gnss_integrity_nodes.estimation.default.state import POSITION

_COLD_VARIANCE_M2 = 900.0  # a position less certain than this gets the slower schedule
# The share of the prediction's variance that each round adds to a measurement's. It lets coarse measurements
# settle the state before precise ones are judged against it (graduated non-convexity).
_WARM_SCHEDULE = (*(0.2**step for step in range(5)), 0.0, 0.0)
_COLD_SCHEDULE = (*(0.5**step for step in range(14)), 0.0, 0.0)


class Kind:
    """Plain numbers, as NumPy compares an array with an enum's member many times more slowly."""

    CODE = 0
    DOPPLER = 1
    TDCP = 2  # time-differenced carrier phase
    CARRIER = 3  # against a base station, with an ambiguity
    OTHER = 4


@dataclass(frozen=True, eq=False)
class Measurements(Table):
    design: Floats
    innovation: Floats  # measured less predicted
    variance: Floats
    inflation: Floats  # for correlation: how many such measurements are worth one independent one; infinite if excluded
    long_width: Floats  # the residual, in sigmas, at which the switch is a half
    short_width: Floats
    kind: Ints
    source: Names  # what a fault would strike, such as "G05" or "wheels"
    signal: Ints  # the row of the epoch's ranges, or -1

    @classmethod
    def of(
        cls,
        kind: int,
        design: Floats,
        innovation: Floats,
        variance: Floats | float,
        *,
        inflation: Floats | float = 1.0,
        width: float,
        short_width: float | None = None,
        source: Names | str = "",
        signal: Ints | int = -1,
    ) -> "Measurements":
        count = len(innovation)
        numbers = np.empty((4, count))
        numbers[0], numbers[1], numbers[2], numbers[3] = variance, inflation, width, short_width or width
        return cls(
            design,
            innovation,
            numbers[0],
            numbers[1],
            numbers[2],
            numbers[3],
            np.full(count, kind),
            np.full(count, source) if isinstance(source, str) else source,
            np.full(count, signal) if isinstance(signal, int) else signal,
        )

    @classmethod
    def none(cls, states: int) -> "Measurements":
        return cls.of(Kind.OTHER, np.zeros((0, states)), np.zeros(0), 1.0, width=1.0)

    def residual(self, step: Floats) -> Floats:
        return np.asarray(self.innovation - self.design @ step)

    def switches(self, residual: Floats, state_variance: Floats | float = 0.0) -> Floats:
        width = np.where(residual > 0, self.long_width, self.short_width)
        return np.asarray(1 / (1 + (residual / width) ** 2 / (self.variance + state_variance)))

    def weights(self, switch: Floats) -> Floats:
        return switch**2 / (self.variance * self.inflation)

    def state_variance(self, covariance: Floats) -> Floats:
        """What the state's own uncertainty adds to each residual's variance."""
        return np.asarray(np.einsum("ij,ij->i", self.design @ covariance, self.design))


@dataclass(frozen=True, eq=False)
class Fit:
    """An epoch's measurements, solved against its prediction."""

    switch: Floats
    step: Floats  # from the predicted state
    covariance: Floats
    state_variance: Floats  # of each measurement

    def with_more(self, certain: Measurements) -> "Fit":
        """For rows that follow the others, and whose switches stay on."""
        state_variance = np.append(self.state_variance, certain.state_variance(self.covariance))
        return Fit(np.append(self.switch, np.ones(len(certain))), self.step, self.covariance, state_variance)


def solve_switches(measured: Measurements, prior_covariance: Floats) -> Fit:
    root = whitening(prior_covariance)
    prior_information = root.T @ root
    predicted_variance = state_variance = measured.state_variance(prior_covariance)
    is_code, inflated = measured.kind == Kind.CODE, measured.variance * measured.inflation
    cold = np.trace(prior_covariance[POSITION, POSITION]) > _COLD_VARIANCE_M2
    residual = measured.innovation
    for number, share in enumerate(_COLD_SCHEDULE if cold else _WARM_SCHEDULE):
        slack = share * predicted_variance
        switch = measured.switches(residual, slack + is_code * state_variance)
        weighted = measured.design.T * (switch**2 / (inflated + slack))
        information = prior_information + weighted @ measured.design
        if cold or number % 3 == 0:  # in between, the covariance hardly changes
            root = whitening(information)
            covariance = root.T @ root
            step, state_variance = covariance @ (weighted @ measured.innovation), measured.state_variance(covariance)
        else:
            step = lapack.dposv(information, weighted @ measured.innovation, lower=True)[1]
        residual = measured.residual(step)
    return Fit(switch, step, covariance, state_variance)


def weighted_median(values: Floats, weights: Floats) -> float:
    order = values.argsort()
    total = weights[order].cumsum()
    return float(values[order[total.searchsorted(total[-1] / 2)]])
