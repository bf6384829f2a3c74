"""Weighted least squares on the pseudoranges of one epoch."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.estimation.common.sky import clock_groups, first_frequency
from gnss_integrity_nodes.gnss.design import design_matrix
from gnss_integrity_nodes.gnss.geodesy import near_the_ground
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_CONVERGED_M = 1e-3
_GROSS_ERROR_M = 1000.0  # more than any reflection adds


@dataclass(frozen=True, eq=False)
class Fix:
    position_ecef_m: Floats
    residual_m: Floats


@dataclass(frozen=True, eq=False)
class Consensus:
    position_ecef_m: Floats
    ranges: RangeEpoch  # those that agree on it
    redundancy: int
    sigma_m: float  # of one range, from the residuals


def solve_position(ranges: RangeEpoch, group: Ints, sigma_m: Floats, start_ecef_m: Floats) -> Fix | None:
    """None with too few satellites, or when the iteration does not settle."""
    position_m = start_ecef_m
    for _ in range(12):
        offset_m = ranges.satellite_position_ecef_m - position_m
        range_m = np.linalg.norm(offset_m, axis=1)
        design = design_matrix(offset_m / range_m[:, None], group)
        misfit_m = ranges.pseudorange_m - range_m
        step_m, _, rank, _ = np.linalg.lstsq(design / sigma_m[:, None], misfit_m / sigma_m, rcond=1e-9)
        if rank < design.shape[1]:
            return None
        position_m = position_m + step_m[:3]
        if math.hypot(*step_m[:3]) < _CONVERGED_M:
            return Fix(position_m, misfit_m - design @ step_m)
    return None


def consensus(ranges: RangeEpoch, most_outliers: int, gross_error_m: float = _GROSS_ERROR_M) -> Consensus | None:
    """A fit from no prior knowledge, that drops the worst range until no gross error is left."""
    fewest = max(len(ranges) - most_outliers, 4)
    while len(ranges) >= fewest:
        group = clock_groups(ranges)
        if len(ranges) < 3 + len(set(group)):
            group = np.zeros_like(group)  # the systems' clocks differ by metres only
        fix = solve_position(ranges, group, np.ones(len(ranges)), np.zeros(3))
        if fix is not None and np.abs(fix.residual_m).max() < gross_error_m:
            redundancy = len(ranges) - 3 - len(set(group))
            sigma_m = math.sqrt(fix.residual_m @ fix.residual_m / max(redundancy, 1))
            return Consensus(fix.position_ecef_m, ranges, redundancy, sigma_m)
        residual_m = ranges.pseudorange_m - np.median(ranges.pseudorange_m) if fix is None else fix.residual_m
        ranges = ranges.select(np.arange(len(ranges)) != np.abs(residual_m).argmax())
    return None


def rough_fit(ranges: RangeEpoch) -> Consensus | None:
    preferred = first_frequency(ranges)
    return consensus(preferred if len(preferred) >= 4 else ranges, len(ranges))


def rough_position(ranges: RangeEpoch) -> Floats | None:
    """Good enough for elevations and the atmosphere. It survives gross errors."""
    fit = rough_fit(ranges)
    return fit.position_ecef_m if fit and near_the_ground(fit.position_ecef_m) else None
