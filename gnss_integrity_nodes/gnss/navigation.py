"""The navigation records at hand, and the choice among them.

What is kept and what is chosen depend on the set of records alone, never on their order or on earlier queries, so that
a replay gives the numbers of an offline run.
"""

import math
from bisect import bisect_left
from typing import Any, Generic, NamedTuple, TypeVar

from gnss_integrity_nodes.gnss.broadcast import is_plausible, warning_bits
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.orbits import Orbit, orbit_of
from gnss_integrity_nodes.gnss.time import GpsTime


class _Ages(NamedTuple):
    """Ages count from the reference time, which for GPS, QZSS and GLONASS lies ahead when a record goes on air."""

    least_s: float
    best_s: float
    greatest_s: float
    kept: int  # records for each satellite: over a day's worth


# Past these ages the error against precise orbits starts to grow by tens of metres an hour.
_AGES = {
    "G": _Ages(-7260, 0, 7200, 64),
    "J": _Ages(-3660, 0, 7200, 64),
    "R": _Ages(-1800, 0, 1800, 128),
    "E": _Ages(-1800, 300, 10_800, 384),
    "C": _Ages(-3600, 1800, 9000, 64),
}
_KLOBUCHAR_AGES = _Ages(-3600, 0, 7 * 86_400, 64)
_KLOBUCHAR_PREFERENCE = "GJC"
_CHOICE_STEP_S = 60  # a choice holds for the whole minute
_FNAV_HANDICAP_S = 3600  # F/NAV says nothing of E1's health, so it stands in only for an I/NAV record that is old
_UPLOAD_SHIFT_S = 60  # a fresh GPS upload has a reference time just before that of the record it replaces

_Record = TypeVar("_Record", bound=NavigationRecord)


def period_of_use(record: NavigationRecord) -> tuple[GpsTime, GpsTime] | None:
    """No epoch outside these times can be given the record. None for ionosphere terms that have no time."""
    if isinstance(record, Klobuchar):
        time, ages = record.time, _KLOBUCHAR_AGES
    else:
        time, ages = record.toe, _AGES[record.satellite[0]]
    return None if time is None else (time + ages.least_s, time + (ages.greatest_s + _CHOICE_STEP_S))


class Navigation:
    """Holds each satellite's newest ephemerides and the newest ionosphere terms, in bounded memory."""

    def __init__(self) -> None:
        self._ephemerides: dict[str, _Newest[Ephemeris]] = {}
        self._ionosphere: dict[tuple[str, bool], _Newest[Klobuchar]] = {}  # by system, and whether they have a time
        self.revision = 0  # grows with each new ephemeris
        self._minute = (0, -1.0)
        self._chosen_orbits: dict[str, Orbit | None] = {}
        self._chosen_terms: list[Klobuchar | None] = []

    def add(self, record: NavigationRecord) -> bool:
        """True when the record is new. An impossible one is refused, unless it warns of an unhealthy satellite."""
        if isinstance(record, Klobuchar):
            if not is_plausible(record):
                return False
            self._chosen_terms.clear()
            group = (record.system, record.time is not None)
            terms = self._ionosphere.setdefault(group, _Newest(_KLOBUCHAR_AGES.kept))
            return terms.add((record.time or GpsTime(0, 0.0), record.alpha, record.beta), record)
        ages = _AGES.get(record.satellite[:1])
        if ages is None or not math.isfinite(record.toe.tow_s) or not (record.health or is_plausible(record)):
            return False
        self._chosen_orbits.pop(record.satellite, None)
        values = (math.inf if value != value else value for value in vars(record).values())  # NaN does not sort
        key = (record.toe, isinstance(record, KeplerEphemeris), *values)
        is_new = self._ephemerides.setdefault(record.satellite, _Newest(ages.kept)).add(key, record)
        self.revision += is_new
        return is_new

    def records(self) -> list[NavigationRecord]:
        terms = [record for group in sorted(self._ionosphere) for record in self._ionosphere[group].records]
        return [*terms, *(record for name in sorted(self._ephemerides) for record in self._ephemerides[name].records)]

    def ephemeris(self, satellite: str, time: GpsTime) -> Ephemeris | None:
        """The record that holds at that time. It may say that the satellite is unhealthy."""
        orbit = self.orbits([satellite], time)[0]
        return orbit.ephemeris if orbit else None

    def orbits(self, satellites: list[str], time: GpsTime) -> list[Orbit | None]:
        minute, chosen = self._enter_minute(time), self._chosen_orbits
        for satellite in set(satellites).difference(chosen):
            ephemeris = self._choose_ephemeris(satellite, minute)
            chosen[satellite] = orbit_of(ephemeris) if ephemeris else None
        return [chosen[satellite] for satellite in satellites]

    def klobuchar(self, time: GpsTime) -> Klobuchar | None:
        """GPS's terms before QZSS's and BeiDou's; of those the last broadcast, else undated ones, else the next."""
        minute = self._enter_minute(time)

        def rank(terms: Klobuchar) -> tuple[int, int, float]:
            age_s = minute - terms.time if terms.time else 0.0
            return _KLOBUCHAR_PREFERENCE.index(terms.system), 2 * (age_s < 0) + (terms.time is None), abs(age_s)

        if not self._chosen_terms:
            candidates = [
                terms
                for (_, dated), held in self._ionosphere.items()
                for terms in (held.valid(minute, _KLOBUCHAR_AGES) if dated else held.records)
            ]
            self._chosen_terms.append(min(reversed(candidates), key=rank, default=None))
        return self._chosen_terms[0]

    def _enter_minute(self, time: GpsTime) -> GpsTime:
        minute = (time.week, time.tow_s // _CHOICE_STEP_S * _CHOICE_STEP_S)
        if minute != self._minute:
            self._minute = minute
            self._chosen_orbits.clear()
            self._chosen_terms.clear()
        return GpsTime(*minute)

    def _choose_ephemeris(self, satellite: str, time: GpsTime) -> Ephemeris | None:
        if satellite not in self._ephemerides:
            return None
        ages = _AGES[satellite[0]]

        def staleness_s(ephemeris: Ephemeris) -> float:
            fnav = isinstance(ephemeris, KeplerEphemeris) and ephemeris.message == "FNAV"
            return abs(time - ephemeris.toe - ages.best_s) + fnav * _FNAV_HANDICAP_S

        candidates = self._ephemerides[satellite].valid(time, ages)
        best = min(reversed(candidates), key=staleness_s, default=None)
        if best is None:
            return None
        for other in candidates:  # oldest first, so that the latest warning stands
            if warning_bits(other) & ~warning_bits(best) and other.toe - best.toe >= -_UPLOAD_SHIFT_S:
                best = other
        return best


class _Newest(Generic[_Record]):
    """A bounded set of records, sorted by keys that start with a time."""

    def __init__(self, capacity: int) -> None:
        self.records: list[_Record] = []
        self._keys: list[tuple[Any, ...]] = []
        self._capacity = capacity

    def add(self, key: tuple[Any, ...], record: _Record) -> bool:
        index = bisect_left(self._keys, key)
        if self._keys[index : index + 1] == [key]:
            return False
        self._keys.insert(index, key)
        self.records.insert(index, record)
        if len(self.records) <= self._capacity:
            return True
        del self._keys[0], self.records[0]
        return index > 0

    def valid(self, time: GpsTime, ages: _Ages) -> list[_Record]:
        first, last = (bisect_left(self._keys, (time + -age_s,)) for age_s in (ages.greatest_s, ages.least_s))
        return self.records[first:last]
