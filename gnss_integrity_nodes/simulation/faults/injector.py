"""Applies faults to a stream of records."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar, cast

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Names
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import L1_HZ, carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.simulation.faults.fault import Fault, Moment
from gnss_integrity_nodes.simulation.faults.geometry import Geometry
from gnss_integrity_nodes.simulation.faults.satellites import Outage

_Record = TypeVar("_Record")


class Injector:
    """Remembers which satellites each fault has struck."""

    def __init__(self, faults: Sequence[Fault], seed: int = 0) -> None:
        self.faults = faults
        self.struck: list[dict[str, float]] = [{} for _ in faults]  # for each fault, each satellite's draw
        self.first_time: GpsTime | None = None
        self._seed, self._elapsed_s = seed, 0.0
        self._randoms = [np.random.default_rng([seed, index]) for index in range(len(faults))]
        self._geometry = Geometry() if any(fault.needs_geometry for fault in faults) else None
        self._glonass_channels: dict[str, int] = {}
        self._interrupted: set[str] = set()

    def apply(self, records: Iterable[_Record]) -> Iterator[_Record]:
        return (cast(_Record, self._spoiled_record(record)) for record in records)

    def _spoiled_record(self, record: object) -> object:
        if self._geometry and isinstance(record, NavigationRecord):
            self._geometry.navigation.add(record)
        if isinstance(record, GlonassEphemeris):
            self._glonass_channels[record.satellite] = record.channel
        if isinstance(record, ObservationEpoch):
            self.first_time = self.first_time or record.time
            self._elapsed_s = record.time - self.first_time
            return self._reacquired(self._spoiled(record, None))
        if isinstance(record, BaseEpoch):
            return replace(record, observations=self._spoiled(record.observations, record.position_ecef_m))
        return self._spoiled_ephemeris(record) if isinstance(record, KeplerEphemeris) else record

    def _spoiled(self, sound: ObservationEpoch, base_ecef_m: Floats | None) -> ObservationEpoch:
        """The rover's epoch, or that of a base at this place."""
        epoch, receiver = sound, "rover" if base_ecef_m is None else "base"
        elapsed_s = sound.time - self.first_time if self.first_time else 0.0
        for index, (fault, struck, random) in enumerate(zip(self.faults, self.struck, self._randoms, strict=True)):
            if not (fault.covers(elapsed_s) and fault.reaches(receiver)):
                continue
            hit = np.isin(epoch.satellite, _victims(fault, epoch, list(struck), random))
            names, satellite_of_hit = np.unique(epoch.satellite[hit], return_inverse=True)
            struck.update({name: random.standard_normal() for name in names.tolist() if name not in struck})
            if isinstance(fault, Outage):
                self._interrupted.update(names.tolist())
            moment = Moment(
                age_s=elapsed_s - fault.start_s,
                seed=(self._seed, index),
                random=random,
                satellites=names,
                draws=np.array([struck[name] for name in names]),
                hit=hit,
                satellite_of_hit=satellite_of_hit,
                frequency_hz=self._frequencies_hz(epoch),
                view=self._geometry.view(sound, base_ecef_m) if self._geometry and fault.needs_geometry else None,
            )
            epoch = fault.spoiled(epoch, moment)
        return epoch

    def _spoiled_ephemeris(self, ephemeris: KeplerEphemeris) -> KeplerEphemeris:
        for fault, struck in zip(self.faults, self.struck, strict=True):
            name = ephemeris.satellite
            if fault.covers(self._elapsed_s) and (name in struck or fault.names(np.array([name]))[0]):
                ephemeris = fault.spoiled_ephemeris(ephemeris)
        return ephemeris

    def _frequencies_hz(self, epoch: ObservationEpoch) -> Floats:
        frequency_hz = epoch.frequency_hz.copy()
        for row in np.flatnonzero(np.isnan(frequency_hz)):
            name = str(epoch.satellite[row])
            named_hz = carrier_frequency_hz(name[0], epoch.signal[row][:1], self._glonass_channels.get(name, 0))
            frequency_hz[row] = L1_HZ if math.isnan(named_hz) else named_hz
        return frequency_hz

    def _reacquired(self, epoch: ObservationEpoch) -> ObservationEpoch:
        """A satellite that returns from an outage has lost its carrier lock."""
        if not self._interrupted:
            return epoch
        returned = np.isin(epoch.satellite, list(self._interrupted))
        self._interrupted.difference_update(epoch.satellite.tolist())
        return replace(epoch, loss_of_lock=epoch.loss_of_lock | returned)


def _victims(fault: Fault, epoch: ObservationEpoch, earlier: list[str], random: np.random.Generator) -> Names:
    if not fault.satellites.isdigit():
        return epoch.satellite[fault.names(epoch.satellite)]
    missing = int(fault.satellites) - len(earlier)
    if missing > 0:
        # A weak satellite may be masked anyway, and a fault on it would test nothing.
        by_strength = dict.fromkeys(epoch.satellite[np.argsort(-epoch.cn0_dbhz, kind="stable")].tolist())
        others = [name for name in by_strength if name not in earlier]
        earlier = earlier + random.permutation(others[: max(len(others) // 2, missing)])[:missing].tolist()
    return np.array(earlier, "U3")
