"""From a receiver's channels to an epoch: RINEX names, and cycle slips from lock times."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats, Ints, Names, unknown
from gnss_integrity_nodes.gnss.signals import carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime

SATELLITE_COUNTS = {"G": 32, "R": 32, "E": 36, "C": 63, "J": 10}
UNUSED_SIGNALS = "observations of SBAS, NavIC or unidentified signals"
GLONASS_CHANNELS = range(-7, 7)

_LOCK_TOLERANCE_S = 0.05
_LAST_WEEK = 9999


def satellite_name(system: str, number: int) -> str:
    if not 1 <= number <= SATELLITE_COUNTS[system]:
        raise ValueError(f"there is no satellite {system}{number:02d}")
    return f"{system}{number:02d}"


def checked_time(week: int, tow_s: float) -> GpsTime:
    # A receiver's clock may run a little past the end of the week before the week number steps.
    if not (0 <= week <= _LAST_WEEK and -1 <= tow_s <= SECONDS_PER_WEEK + 1):
        raise ValueError(f"week {week}, {tow_s} s is not a time")
    return GpsTime(week, 0.0) + tow_s


def measured(values: Floats, valid: Bools) -> Floats:
    """The values in double precision, and NaN where they are not valid or not finite."""
    return np.where(valid & np.isfinite(values), values, np.nan).astype(float, copy=False)


def is_pseudorange(values_m: Floats) -> Bools:
    """Wide enough for a receiver clock that is some tens of milliseconds off."""
    return (values_m > 1e6) & (values_m < 1e8)


class SystemCodes(NamedTuple):
    """A protocol's numbers for one system."""

    system: str
    first_satellite: int
    signals: Mapping[int, str]


class SignalTable:
    """Looks up a protocol's system, satellite and signal numbers, a whole epoch at a time."""

    def __init__(self, systems: Mapping[int, SystemCodes]) -> None:
        self._satellites = np.zeros((256, 256), "U3")
        self._signals = np.zeros((256, 256), "U2")
        self._rows = np.zeros((256, 256), np.uint8)  # in the table of frequencies, whose row 0 is unknown
        frequencies_hz = [unknown(len(GLONASS_CHANNELS) + 1)]
        for code, (system, first, signals) in systems.items():
            names = [satellite_name(system, number + 1) for number in range(SATELLITE_COUNTS[system])]
            self._satellites[code, first : first + len(names)] = names
            for number, signal in signals.items():
                self._signals[code, number], self._rows[code, number] = signal, len(frequencies_hz)
                channels = (*GLONASS_CHANNELS, None)
                frequencies_hz.append(np.array([carrier_frequency_hz(system, signal[0], k) for k in channels]))
        self._frequencies_hz = np.array(frequencies_hz)

    def look_up(self, system: Ints, satellite: Ints, signal: Ints, slot: Ints) -> tuple[Names, Names, Floats, Bools]:
        """Satellites, signals, frequencies, and which rows are known. `slot` is the GLONASS channel plus 7."""
        satellites, rows = self._satellites[system, np.minimum(satellite, 255)], self._rows[system, signal]
        frequency_hz = self._frequencies_hz[rows, np.minimum(slot, len(GLONASS_CHANNELS))]
        return satellites, self._signals[system, signal], frequency_hz, (satellites != "") & (rows > 0)


class SlipDetector:
    """A carrier is continuous only if its lock time has grown by the time since that carrier was last given.

    This also finds the slips that fell into lost frames, or into epochs without a valid carrier.
    """

    def __init__(self) -> None:
        self._columns: dict[tuple[str, str], int] = {}
        self._previous: Floats = np.zeros((3, 0))  # each signal's time, lock time and state, when it last had a carrier
        self._signals, self._at = b"", np.zeros(0, int)  # of the latest epoch, which the next mostly has too

    def slips(
        self,
        time: GpsTime,
        satellites: Names,
        signals: Names,
        carrier: Floats,
        lock_s: Floats,
        step_s: Floats,
        state: Ints,
    ) -> Bools:
        """The true lock time is up to `step_s` more than `lock_s`. A change of `state` shifts the carrier."""
        now_s = time.week * SECONDS_PER_WEEK + time.tow_s
        at, has_carrier = self._columns_of(satellites, signals), ~np.isnan(carrier)
        then_s, old_lock_s, old_state = self._previous.take(at, axis=1)
        self._previous[:, at[has_carrier]] = np.array([np.full(len(at), now_s), lock_s, state])[:, has_carrier]
        elapsed_s, most_s = now_s - then_s, lock_s + _LOCK_TOLERANCE_S
        spans_gap = (lock_s > 0) & (elapsed_s > 0) & (elapsed_s <= most_s)
        has_grown = (old_lock_s <= lock_s) & (old_lock_s + elapsed_s <= most_s + step_s)
        return np.asarray(has_carrier & ~(spans_gap & has_grown & (state == old_state)))

    def _columns_of(self, satellites: Names, signals: Names) -> Ints:
        if (names := satellites.tobytes() + signals.tobytes()) != self._signals:
            columns, keys = self._columns, zip(satellites.tolist(), signals.tolist(), strict=True)
            self._signals, self._at = names, np.array([columns.setdefault(key, len(columns)) for key in keys], int)
            self._previous = np.hstack([self._previous, unknown(3, len(columns) - self._previous.shape[1])])
        return self._at
