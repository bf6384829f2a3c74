"""States for the errors of a pseudorange that last: the atmosphere, the orbit and clock, and the code's bias.

For a signal with `g = (f1 / f)^2`, after the broadcast models:

    error = wet / sin(el) + g * obliquity * (zenith + gradient . pierce point) + own
    own   = orbit and clock + g * obliquity * the satellite's own ionosphere + code bias + lasting multipath

Two bands cannot tell the four parts of `own` apart. So a satellite has one state of unit variance for each band, and
the Cholesky factor of their covariance is their design. That is the same model with half the states.
"""

import math

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.sky import Sky
from gnss_integrity_nodes.estimation.default.state import VELOCITY, State, Transition
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.signals import L1_HZ

ATMOSPHERE = "atmosphere"  # wet delay, the ionosphere at the zenith in m, and its gradients east and north in m per Mm

_SHELL_RADIUS_MM, _SHELL_RATIO = 6.721, 6371 / 6721  # a thin shell at 350 km
_WET_M = 0.15
_ORBIT_M = {"G": 0.5, "E": 0.5, "J": 0.5, "C": 0.75, "R": 1.5}
_CODE_BIAS_M = {"G": 0.25, "E": 0.25, "J": 0.25, "C": 0.25, "R": 1.5}
# What the broadcast model leaves of the ionosphere, as shares of its vertical delay, taken to be at least this.
_LEAST_VERTICAL_M, _ZENITH_SHARE, _GRADIENT_SHARE_PER_MM, _OWN_SHARE = 4.0, 0.8, 0.4, 0.15
_LEAST_GRADIENT_M_PER_MM = 2.1  # so that a level covers the 12 mm/km of a storm, which also comes at night
_ATMOSPHERE_S, _OWN_ERROR_S = 4 * 3600.0, 3600.0
_REFLECTOR_M = 100.0  # of driving, over which lasting multipath is renewed
_MAKE_BIAS_SHARE = 0.3  # of a code bias's variance: it differs between receivers, so no base removes it
_ACTIVITY_S = 300.0
_KEPT_S = 20.0  # for which the state of a lost signal waits for its return
_FIRST_BAND = 1.1  # of `g`: L1, E1, G1 and B1


class RangeErrors:
    def __init__(self) -> None:
        self._unseen_s: dict[str, float] = {}  # by the name of a satellite's state
        self._names: list[tuple[str, str]] = []  # of the two states that each signal sees
        self._vertical_m = 0.0
        self._multipath_share: dict[str, float] = {}  # of the sigma of the state that a satellite's bands share

    def predict(self, transition: Transition, ranges: RangeEpoch, sky: Sky, suffixes: list[str]) -> None:
        self._follow_activity(transition, ranges, sky)
        vertical_m = max(self._vertical_m, _LEAST_VERTICAL_M)
        gradient = max(vertical_m * _GRADIENT_SHARE_PER_MM, _LEAST_GRADIENT_M_PER_MM)
        sigma = np.array([_WET_M, vertical_m * _ZENITH_SHARE, gradient, gradient])
        if ATMOSPHERE not in transition.blocks:
            transition.add([ATMOSPHERE], np.zeros(4), sigma)
        transition.decay(np.r_[transition.blocks[ATMOSPHERE]], sigma, _ATMOSPHERE_S)
        self._predict_own(transition, ranges, suffixes)

    def _predict_own(self, transition: Transition, ranges: RangeEpoch, suffixes: list[str]) -> None:
        """These states are named after their satellites, such as "G05" and "G05 2"."""
        first = [name + suffix for name, suffix in zip(ranges.satellite.tolist(), suffixes, strict=True)]
        bands = zip(first, ranges.signal.tolist(), (dispersion(ranges) < _FIRST_BAND).tolist(), strict=True)
        self._names = [(name, name if is_first else f"{name} {signal[0]}") for name, signal, is_first in bands]
        unseen_s = {
            name: self._unseen_s.get(name, 0.0) + transition.interval_s
            for name in transition.blocks
            if name[1].isdigit()
        }
        unseen_s |= {name: 0.0 for pair in self._names for name in pair}
        transition.drop([name for name, time_s in unseen_s.items() if time_s > _KEPT_S])
        self._unseen_s = {name: time_s for name, time_s in unseen_s.items() if time_s <= _KEPT_S}
        new = [name for name in self._unseen_s if name not in transition.blocks]
        transition.add(new, np.zeros(len(new)), np.ones(len(new)))
        self._multipath_share = {name: share for name, share in self._multipath_share.items() if name in self._unseen_s}
        share = np.array([self._multipath_share.get(name, 0.0) for name in self._unseen_s])
        renewal_ps = 1 / _OWN_ERROR_S + share**2 * math.hypot(*transition.predicted[VELOCITY]) / _REFLECTOR_M
        transition.decay(transition.indices(self._unseen_s), 1.0, 1 / renewal_ps)

    def _follow_activity(self, transition: Transition, ranges: RangeEpoch, sky: Sky) -> None:
        """The broadcast model errs by a share of the delay, which is small at night and large at solar maximum."""
        if not len(ranges):
            return
        vertical_m = float(np.mean(ranges.ionosphere_m / dispersion(ranges) / obliquity(sky.sin_elevation)))
        if block := transition.blocks.get(ATMOSPHERE):
            vertical_m += max(float(transition.predicted[block][1]), 0.0)
        share = min(transition.interval_s / _ACTIVITY_S, 1.0) if self._vertical_m else 1.0
        self._vertical_m += share * (vertical_m - self._vertical_m)

    def design(self, transition: Transition, ranges: RangeEpoch, sky: Sky, left: Floats, multipath_m: Floats) -> Floats:
        """`left` is the share that a base has left of each signal's errors from above the street, or 1."""
        systems = ranges.satellite.astype("U1").tolist()
        design = np.zeros((len(ranges), len(transition.predicted)))
        g, slant = dispersion(ranges), obliquity(sky.sin_elevation)
        atmosphere = design[:, transition.blocks[ATMOSPHERE]]
        atmosphere[:, 0] = left / np.maximum(sky.sin_elevation, 0.05)
        atmosphere[:, 1] = left * g * slant
        atmosphere[:, 2:] = atmosphere[:, 1:2] * _pierce_point_mm(sky)

        orbit_m2 = (left * [_ORBIT_M[system] for system in systems]) ** 2
        bias_m2 = np.array([_CODE_BIAS_M[system] for system in systems]) ** 2 * np.maximum(left, _MAKE_BIAS_SHARE)
        ionosphere_m2 = (left * slant * _OWN_SHARE * max(self._vertical_m, _LEAST_VERTICAL_M)) ** 2
        first_m2 = orbit_m2 + ionosphere_m2 + bias_m2
        shared_m2 = np.where(g < _FIRST_BAND, first_m2, (orbit_m2 + g * ionosphere_m2) ** 2 / first_m2)
        second_m2 = np.where(g < _FIRST_BAND, 0.0, orbit_m2 + g**2 * ionosphere_m2 + bias_m2 - shared_m2)
        rows, first = np.arange(len(ranges)), transition.indices([name for name, _ in self._names])
        design[rows, first] = np.sqrt(shared_m2 + multipath_m**2)
        design[rows, transition.indices([name for _, name in self._names])] += np.sqrt(second_m2)
        shares = (multipath_m / design[rows, first]).tolist()
        self._multipath_share |= {name: share for (name, _), share in zip(self._names[::-1], shares[::-1], strict=True)}
        return design

    def multipath_shares(self, state: State) -> Floats:
        """Of the sigma of each state."""
        shares = np.zeros(len(state.mean))
        shares[[state.blocks[name].start for name in self._multipath_share]] = list(self._multipath_share.values())
        return shares


def dispersion(ranges: RangeEpoch) -> Floats:
    return (ranges.wavelength_m * (L1_HZ / SPEED_OF_LIGHT_MPS)) ** 2


def obliquity(sin_elevation: Floats) -> Floats:
    return np.asarray(1 / np.sqrt(1 - _SHELL_RATIO**2 * (1 - sin_elevation**2)))


def _pierce_point_mm(sky: Sky) -> Floats:
    """East and north of the antenna along the shell, in thousands of kilometres."""
    cos_elevation = np.sqrt(np.maximum(1 - sky.sin_elevation**2, 1e-12))
    arc_rad = np.arcsin(cos_elevation) - np.arcsin(_SHELL_RATIO * cos_elevation)
    return np.asarray((_SHELL_RADIUS_MM * arc_rad / cos_elevation)[:, None] * sky.direction_enu[:, :2])
