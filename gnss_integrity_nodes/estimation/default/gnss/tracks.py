"""What is remembered of each signal from one epoch to the next."""

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_DEFAULTS = {
    "seen_s": -np.inf,
    "odometer_m": 0.0,
    "peak_dbhz": 0.0,
    "switch": 1.0,
    "tdcp_bias": 0.0,  # a running mean of the residuals, in sigmas
    "excluded": 0.0,
    "pseudorange_m": np.nan,
    "range_rate_mps": np.nan,
    "carrier_m": np.nan,
    "range_m": np.nan,  # from the solved position
    "lock_time_s": np.nan,
    "half_cycle_unresolved": 0.0,
    "ephemeris_tow_s": np.nan,
}


class Tracks:
    """Indexing by name reads or writes a column for the signals of the current epoch."""

    def __init__(self) -> None:
        self._row_of: dict[tuple[str, str], int] = {}
        self._columns = {name: np.zeros(0) for name in _DEFAULTS}
        self._rows = np.zeros(0, int)
        self._elapsed_s = self._odometer_m = 0.0
        self.unseen_s: Floats = np.zeros(0)  # infinite for a new signal
        self.travelled_m: Floats = np.zeros(0)  # since the signal was last seen

    def advance(self, ranges: RangeEpoch, interval_s: float, distance_m: float) -> None:
        self._elapsed_s += interval_s
        self._odometer_m += distance_m
        self._rows = np.array([self._row_of.setdefault(name, len(self._row_of)) for name in ranges.names()], int)
        if new := len(self._row_of) - len(self._columns["seen_s"]):
            self._columns = {name: np.append(old, [_DEFAULTS[name]] * new) for name, old in self._columns.items()}
        self.unseen_s = self._elapsed_s - self["seen_s"]
        self.travelled_m = self._odometer_m - self["odometer_m"]
        self["seen_s"], self["odometer_m"] = self._elapsed_s, self._odometer_m

    def __getitem__(self, name: str) -> Floats:
        return self._columns[name][self._rows]

    def __setitem__(self, name: str, values: Floats | float) -> None:
        self._columns[name][self._rows] = values
