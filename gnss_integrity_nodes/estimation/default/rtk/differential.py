"""A base station's corrections to the pseudoranges, in a form that can come and go with no step in the clocks."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.carrier.differences import Differences
from gnss_integrity_nodes.estimation.common.sky import clock_groups
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_ORDINARY_M = 10.0  # a correction that moves further than this from the others has no say in the base's clock


class CodeCorrections:
    """Takes the base's clock out of its corrections, so that corrected and uncorrected ranges share the rover's."""

    def __init__(self) -> None:
        self._last_m: dict[tuple[str, str], float] = {}

    def apply(self, ranges: RangeEpoch, differences: Differences) -> RangeEpoch:
        """A satellite that the base has keeps only its corrected signals. The others stay as they are."""
        names = differences.ranges.names()
        row_of = {name: row for row, name in enumerate(ranges.names())}
        rows = np.array([row_of[name] for name in names], int)
        correction_m = ranges.pseudorange_m[rows] - differences.ranges.pseudorange_m
        last_m = np.array([self._last_m.get(name, np.nan) for name in names])
        group = clock_groups(differences.ranges)
        for member in (group == each for each in np.unique(group)):
            correction_m[member] -= _base_clock_m(correction_m[member], last_m[member])
        self._last_m = dict(zip(names, correction_m.tolist(), strict=True))

        pseudorange_m, kept = ranges.pseudorange_m.copy(), ~np.isin(ranges.satellite, differences.ranges.satellite)
        pseudorange_m[rows] -= correction_m
        kept[rows] = True
        return replace(ranges, pseudorange_m=pseudorange_m).select(kept)


def _base_clock_m(correction_m: Floats, last_m: Floats) -> float:
    """The one that keeps the mean correction as it was, whichever satellites rise and set."""
    continued = np.isfinite(last_m)
    clock_m = (correction_m - last_m)[continued] if continued.any() else correction_m
    middle_m = np.sort(clock_m)[len(clock_m) // 2]
    return float(clock_m[np.abs(clock_m - middle_m) < _ORDINARY_M].mean())
