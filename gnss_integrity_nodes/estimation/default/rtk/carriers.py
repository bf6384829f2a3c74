"""Carriers against the base's, each with a float ambiguity in the window for as long as its arc lasts.

They tie every epoch's position to the arc's first to a centimetre, so the codes average over the whole arc.
"""

import math

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.rtk.refinement import Rtk
from gnss_integrity_nodes.estimation.default.sensor import Sensor, Solved
from gnss_integrity_nodes.estimation.default.state import POSITION, Transition

_CLOCK, _CLOCK_SIGMA_M = "carrier clock", 30.0  # the rover's less the base's, new at each epoch
_VAGUEST_M = 8.0  # gtsam fails on a state that is 4096 times less certain than its ties to others
_FEWEST_SATELLITES, _MOST_SATELLITES = 4, 12  # each further one costs time, and adds little to a float solution
_INFLATION_AT_1_HZ = 4.0  # for multipath that lasts a few seconds; the walk is for what lasts longer
_WALK_M2PS, _LINK_S = 5e-5, 300.0
_WIDTH, _SLIPPED_BELOW, _FEWEST_AGREEING = 4.0, 0.2, 6


class Carriers(Sensor):
    def __init__(self, rtk: Rtk) -> None:
        self._rtk = rtk
        self._carriers: Differences | None = None  # those that have an ambiguity
        self._names: list[str] = []
        self._slipped: set[str] = set()
        self.restart()

    def restart(self) -> None:
        self._before: Differences | None = None  # all of the last epoch's

    def predict(self, transition: Transition) -> None:
        carriers = self._carriers = self._chosen(transition)
        self._names = _names(carriers) if carriers else []
        stay = {*self._names, _CLOCK} - self._slipped if carriers else set()
        transition.drop(
            [name for name in transition.blocks if name.startswith(("ambiguity", _CLOCK)) and name not in stay]
        )
        if not (carriers and self._before):
            return
        if _CLOCK not in transition.blocks:
            transition.add([_CLOCK], np.zeros(1), np.zeros(1))
        transition.matrix[transition.blocks[_CLOCK]] = 0.0
        new = [name for name in self._names if name not in transition.blocks]
        clock = transition.previous.blocks[_CLOCK] if len(new) < len(carriers) else slice(0)  # else it is free
        _start_ambiguities(transition, self._before.select(np.isin(_names(self._before), new)), clock)
        walk_m2ps = _WALK_M2PS + carriers.link_sigma_m**2 / _LINK_S
        transition.loosen(transition.indices(self._names), walk_m2ps * transition.interval_s)

    def _chosen(self, transition: Transition) -> Differences | None:
        """The most precise carrier of each of the best satellites. One that has an ambiguity keeps its place."""
        carriers = self._rtk.carriers()
        if not (carriers and self._before) or transition.previous.position_sigma_m > _VAGUEST_M:
            return None
        carriers = carriers.select(np.isin(carriers.arc, self._before.arc))
        is_new = np.array([name not in transition.blocks for name in _names(carriers)], bool)
        best: dict[str, int] = {}
        for row in np.lexsort((carriers.carrier_sigma_m, is_new)).tolist():
            best.setdefault(carriers.ranges.satellite[row], row)
        if len(best) < _FEWEST_SATELLITES:
            return None
        return carriers.select(np.sort(list(best.values())[:_MOST_SATELLITES]))

    def measure(self, transition: Transition, earlier: Measurements) -> Measurements:
        if not (carriers := self._carriers):
            return super().measure(transition, earlier)
        ambiguities, clock = transition.indices(self._names), transition.blocks[_CLOCK]
        innovation_m = _misfit_m(carriers, transition.predicted[POSITION]) - transition.predicted[ambiguities]
        transition.predicted[clock] = np.median(innovation_m)
        transition.loosen(clock, _CLOCK_SIGMA_M**2)
        design = np.zeros((len(carriers), len(transition.predicted)))
        design[:, POSITION], design[:, clock] = carriers.gradient_ecef, 1.0
        design[np.arange(len(carriers)), ambiguities] = 1.0
        # A satellite whose other measurements are all excluded is excluded here too.
        sound = np.isin(carriers.ranges.satellite, earlier.source[earlier.inflation < math.inf])
        return Measurements.of(
            Kind.CARRIER,
            design,
            innovation_m - transition.predicted[clock],
            carriers.carrier_sigma_m**2,
            inflation=np.where(sound, max(_INFLATION_AT_1_HZ / transition.interval_s, 1.0), math.inf),
            width=_WIDTH,
            source=carriers.ranges.satellite,
        )

    def turn_off(self, measured: Measurements, switch: Floats) -> None:
        """All of them, unless most agree. Any four fit some step exactly, and would pin the position to it."""
        is_carrier = measured.kind == Kind.CARRIER
        count, agreeing = int(is_carrier.sum()), int((switch[is_carrier] > 0.5).sum())
        if agreeing < min(max(_FEWEST_AGREEING, count // 2 + 1), count):
            measured.inflation[is_carrier], switch[is_carrier] = math.inf, 0.0

    def learn(self, solved: Solved) -> None:
        """A carrier whose switch goes off has slipped, or is NLOS. Its ambiguity starts again."""
        switch = solved.switch[solved.measured.kind == Kind.CARRIER].tolist()
        self._slipped = {name for name, each in zip(self._names, switch, strict=True) if each < _SLIPPED_BELOW}
        self._before = self._rtk.carriers()


def _start_ambiguities(transition: Transition, before: Differences, clock: slice) -> None:
    """Each is what the last epoch's position and clock left of its carrier.

    A prior about the code would count that code again, reflected or not, and one wide enough breaks the solver.
    """
    previous, names = transition.previous, _names(before)
    left_m = _misfit_m(before, previous.mean[POSITION]) - previous.mean[clock].sum()
    transition.add(names, left_m, math.sqrt(_INFLATION_AT_1_HZ) * before.carrier_sigma_m)
    rows = transition.indices(names)
    transition.matrix[rows, POSITION], transition.matrix[rows, clock] = -before.gradient_ecef, -1.0


def _misfit_m(carriers: Differences, position_ecef_m: Floats) -> Floats:
    """The troposphere was removed for the origin's height, and the ranges are curved about it."""
    moved_m = position_ecef_m - carriers.origin_ecef_m
    along_m = carriers.gradient_ecef @ moved_m
    range_m = np.linalg.norm(carriers.ranges.satellite_position_ecef_m - position_ecef_m, axis=1)
    return np.asarray(carriers.carrier_misfit_m - along_m - (moved_m @ moved_m - along_m**2) / (2 * range_m))


def _names(carriers: Differences) -> list[str]:
    return [f"ambiguity {arc}" for arc in carriers.arc.tolist()]
