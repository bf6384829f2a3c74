"""Carriers against the base's, each with a float ambiguity in the window for as long as its arc lasts.

They tie every epoch's position to the arc's first to a centimetre, so the codes average over the whole arc.
"""

import math

import numpy as np

from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.rtk.refinement import Rtk
from gnss_integrity_nodes.estimation.default.sensor import Sensor, Solved
from gnss_integrity_nodes.estimation.default.state import POSITION, Transition

_CLOCK = "carrier clock"  # the rover's less the base's, new at each epoch
_UNKNOWN_M = 300.0  # an ambiguity starts from its code, which must not count again that way
_MOST_SATELLITES = 16  # each further one costs time, and adds nothing to a float solution
_INFLATION_AT_1_HZ = 4.0  # for multipath that lasts a few seconds; the walk is for what lasts longer
_WALK_M2PS, _LINK_S = 5e-5, 300.0
_WIDTH, _SLIPPED_BELOW = 4.0, 0.2


class Carriers(Sensor):
    def __init__(self, rtk: Rtk) -> None:
        self._rtk = rtk
        self._carriers: Differences | None = None
        self._names: list[str] = []
        self._slipped: set[str] = set()

    def predict(self, transition: Transition) -> None:
        carriers = self._carriers = self._chosen(transition)
        self._names = [f"ambiguity {arc}" for arc in carriers.arc.tolist()] if carriers else []
        stay = {*self._names, _CLOCK} - self._slipped if carriers else set()
        transition.drop(
            [name for name in transition.blocks if name.startswith(("ambiguity", _CLOCK)) and name not in stay]
        )
        if not carriers:
            return
        if _CLOCK not in transition.blocks:
            transition.add([_CLOCK], np.zeros(1), np.zeros(1))
        transition.matrix[transition.blocks[_CLOCK]] = 0.0
        new = np.array([name not in transition.blocks for name in self._names])
        start_m = (carriers.carrier_misfit_m - carriers.code_misfit_m)[new]
        transition.add(np.array(self._names)[new].tolist(), start_m, np.full(len(start_m), _UNKNOWN_M))
        walk_m2ps = _WALK_M2PS + carriers.link_sigma_m**2 / _LINK_S
        transition.loosen(transition.indices(self._names), walk_m2ps * transition.interval_s)

    def _chosen(self, transition: Transition) -> Differences | None:
        """The most precise carrier of each of the best satellites. One that has an ambiguity keeps its place."""
        carriers = self._rtk.carriers()
        if not carriers:
            return None
        is_new = np.array([f"ambiguity {arc}" not in transition.blocks for arc in carriers.arc.tolist()])
        best: dict[str, int] = {}
        for row in np.lexsort((carriers.carrier_sigma_m, is_new)).tolist():
            best.setdefault(carriers.ranges.satellite[row], row)
        return carriers.select(np.sort(list(best.values())[:_MOST_SATELLITES]))

    def measure(self, transition: Transition, earlier: Measurements) -> Measurements:
        if not (carriers := self._carriers):
            return super().measure(transition, earlier)
        ambiguities, clock = transition.indices(self._names), transition.blocks[_CLOCK]
        moved_m = transition.predicted[POSITION] - carriers.origin_ecef_m
        # The troposphere was removed for the origin's height, and the ranges are curved about it.
        range_m = np.linalg.norm(carriers.ranges.satellite_position_ecef_m - transition.predicted[POSITION], axis=1)
        innovation_m = carriers.carrier_misfit_m - carriers.gradient_ecef @ moved_m - transition.predicted[ambiguities]
        across_m2 = moved_m @ moved_m - (carriers.gradient_ecef @ moved_m) ** 2
        innovation_m -= across_m2 / (2 * range_m)
        transition.predicted[clock] = np.median(innovation_m)
        transition.loosen(clock, _UNKNOWN_M**2)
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

    def learn(self, solved: Solved) -> None:
        """A carrier whose switch goes off has slipped, or is NLOS. Its ambiguity starts again."""
        switch = solved.switch[solved.measured.kind == Kind.CARRIER].tolist()
        self._slipped = {name for name, each in zip(self._names, switch, strict=True) if each < _SLIPPED_BELOW}
