"""What one epoch of GNSS says of the motion by itself, which is how a failing IMU is told from faulty signals."""

from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.state import PLACE, RATE, STEP

_KINDS = ((Kind.DOPPLER, RATE), (Kind.TDCP, STEP), (Kind.CODE, PLACE))  # the best first
_FEWEST_SATELLITES = 6
_ROUNDS, _WIDTH = 4, 2.5
_PRIOR_REDUNDANCY = 2.0  # the weight of the error model's variances against the scatter that is seen
_LEAST_AGREEMENT = 0.75
_DISAGREEMENT_SIGMAS, _DISAGREEMENT_SATELLITES = 4.5, 2.5


@dataclass(frozen=True, eq=False)
class GnssMotion:
    kind: int
    innovation: Floats  # of the velocity, the displacement or the position: measured less predicted
    covariance: Floats
    disagrees: bool  # from the prediction, and by more than two faulty satellites could explain


def gnss_motion(measured: Measurements, predicted_covariance: Floats) -> GnssMotion | None:
    """From the best kind of measurement that enough satellites give. None when they do not agree with each other."""
    for kind, states in _KINDS:
        chosen = measured.kind == kind
        design, innovation, variance = (
            measured.design[chosen, states],
            measured.innovation[chosen],
            measured.variance[chosen],
        )
        satellites = len(set(map(tuple, design[:, :2].round(3).tolist())))
        if satellites >= _FEWEST_SATELLITES:
            return _fitted(kind, design, innovation, variance, satellites, predicted_covariance[states, states][:3, :3])
    return None


def _fitted(
    kind: int, design: Floats, innovation: Floats, variance: Floats, satellites: int, predicted_covariance: Floats
) -> GnssMotion | None:
    trust = np.ones(len(innovation))
    for _ in range(_ROUNDS):
        weighted = design.T * (trust / variance)
        covariance = np.linalg.inv(weighted @ design + 1e-12 * np.eye(4))
        fit = covariance @ (weighted @ innovation)
        squares = (innovation - design @ fit) ** 2 / variance
        trust = 1 / (1 + squares / _WIDTH**2)
    agreement = float(_agreement(squares))
    if agreement < _LEAST_AGREEMENT:
        return None

    # The error model learns from residuals, so a failing IMU inflates it. The scatter around the fit does not.
    bands = len(innovation) / satellites  # those of one satellite share its reflections
    scale = (float(trust @ squares) / bands + _PRIOR_REDUNDANCY) / (satellites - 4 + _PRIOR_REDUNDANCY)
    covariance = scale * bands * covariance[:3, :3]
    state_variance = np.einsum("ij,jk,ik->i", design[:, :3], predicted_covariance, design[:, :3])
    with_each_clock = _agreement(
        (innovation - innovation[:, None]) ** 2 / (min(scale, 1.0) * variance + state_variance)
    )
    disagrees = (
        fit[:3] @ np.linalg.solve(covariance + predicted_covariance, fit[:3]) > _DISAGREEMENT_SIGMAS**2
        and (agreement - with_each_clock.max()) * satellites > _DISAGREEMENT_SATELLITES
    )
    return GnssMotion(kind, fit[:3], covariance, bool(disagrees))


def _agreement(squares: Floats) -> Floats:
    """The share of the signals that lie within the width, with a soft edge."""
    return np.asarray((1 / (1 + (squares / _WIDTH**2) ** 2)).mean(axis=-1))
