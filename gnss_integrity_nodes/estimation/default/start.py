"""Where the chain of states begins: from one epoch alone, or again from the last position that was good."""

import math

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.sky import clock_groups, sky_from
from gnss_integrity_nodes.estimation.common.snapshot import rough_position
from gnss_integrity_nodes.estimation.default.state import (
    CLOCK,
    COMMON_SIZE,
    DISPLACEMENT,
    DRIFT,
    PLACE,
    POSITION,
    VELOCITY,
    State,
    Transition,
)
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_PLACE_SIGMA_M, _RATE_SIGMA_MPS, _UNKNOWN_DRIFT_MPS = 200.0, 20.0, 1000.0
_SPEED_MPS, _GRADE = 15.0, 0.04  # one sigma of each, sustained
_REACH_SIGMAS = 4.0


def first_state(ranges: RangeEpoch) -> State | None:
    """None until there are enough satellites for a position and a check of it."""
    satellites = set(ranges.satellite.tolist())
    if len(satellites) < 4 + len({name[0].replace("J", "G") for name in satellites}):
        return None
    position_ecef_m = rough_position(ranges)
    if position_ecef_m is None:
        return None
    sky, group = sky_from(position_ecef_m, ranges), clock_groups(ranges)
    mean, sigma = np.zeros(COMMON_SIZE), np.full(COMMON_SIZE, _RATE_SIGMA_MPS)
    mean[POSITION], sigma[PLACE] = position_ecef_m, _PLACE_SIGMA_M
    drift_mps: Floats = (ranges.range_rate_mps - sky.satellite_range_rate_mps)[np.isfinite(ranges.range_rate_mps)]
    if len(drift_mps):
        mean[DRIFT] = np.median(drift_mps)
    else:
        sigma[DRIFT] = _UNKNOWN_DRIFT_MPS
    mean[CLOCK] = np.median((ranges.pseudorange_m - sky.range_m)[group == np.bincount(group).argmax()]) - mean[DRIFT]
    return State(mean, np.diag(sigma**2), {})


def move_within_reach(transition: Transition, rough_ecef_m: Floats, road_vehicle: bool) -> bool:
    """Lets the vehicle be anywhere that it can have driven to. False if the satellites put it beyond that.

    A rough position far above or below the road is wrong itself, and says nothing.
    """
    vertical = np.outer(transition.rotation_enu_ecef[2], transition.rotation_enu_ecef[2])
    reach_m = _SPEED_MPS * transition.interval_s
    climb_m = reach_m * (_GRADE if road_vehicle else 1.0)
    moved_m = rough_ecef_m - transition.predicted[POSITION]
    on_the_road = math.hypot(*vertical @ moved_m) < _REACH_SIGMAS * climb_m + _PLACE_SIGMA_M
    moved_m = (moved_m - vertical @ moved_m) * on_the_road
    transition.predicted[POSITION] += moved_m
    transition.noise[POSITION, POSITION] = (
        reach_m**2 * (np.eye(3) - vertical) + climb_m**2 * vertical + np.outer(moved_m, moved_m)
    )
    for states in VELOCITY, DISPLACEMENT:
        transition.matrix[states] = transition.predicted[states] = 0.0
        transition.loosen(states, _RATE_SIGMA_MPS**2)
    return math.hypot(*moved_m) < _REACH_SIGMAS * reach_m + _PLACE_SIGMA_M
