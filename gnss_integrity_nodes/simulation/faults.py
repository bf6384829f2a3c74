"""Faults injected into any stream of records. A fault is written KIND:NAME=VALUE,NAME=VALUE."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, TypeVar

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints, Names
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import L1_HZ, SYSTEM_NAMES, carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import TIME_TOLERANCE_S, GpsTime
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import Settings, setting
from gnss_integrity_nodes.settings.loading import load_settings, parse_assignments, unknown_name

_Record = TypeVar("_Record")

_LARGEST_M = 1e6
_SYSTEMS = "".join(SYSTEM_NAMES)
_SATELLITES = re.compile(rf"ALL|[1-9]\d?|[{_SYSTEMS}](\d\d)?(\+[{_SYSTEMS}](\d\d)?)*", re.ASCII)
_AFFECTS = "`code` alone, or `all`: code, carrier and Doppler alike."


@dataclass(frozen=True)
class Moment:
    """What a fault may know at an epoch, for the satellites that it has struck."""

    age_s: float
    draws: Floats  # a standard normal number for each satellite, which stays the same throughout
    random: np.random.Generator


@dataclass(frozen=True)
class Fault(Settings):
    kind: ClassVar[str]

    satellites: str = setting("1", "Names (G05+C12), systems (E), `all`, or how many strong ones to draw.")
    start_s: float = setting(0.0, "From the input's first epoch.", minimum=0.0)
    duration_s: float = setting(math.inf, "How long it lasts.", minimum=0.0)
    affects: str = setting("code", _AFFECTS, choices=("code", "all"))

    def __post_init__(self) -> None:
        super().__post_init__()
        if not _SATELLITES.fullmatch(self.satellites.upper()):
            raise InputError(f"satellites is {self.satellites!r}; give names (G05+C12), a system (E), a count or all")

    def covers(self, elapsed_s: float) -> bool:
        return 0 <= elapsed_s - self.start_s + TIME_TOLERANCE_S < self.duration_s

    def range_error(self, moment: Moment) -> tuple[Floats | float, Floats | float]:
        """The error in metres and its rate, for each satellite or for all."""
        return 0.0, 0.0


@dataclass(frozen=True)
class Step(Fault):
    kind = "step"
    size_m: float = setting(30.0, "Added to the range.", minimum=-_LARGEST_M, maximum=_LARGEST_M)

    def range_error(self, moment: Moment) -> tuple[float, float]:
        return self.size_m, 0.0


@dataclass(frozen=True)
class Noise(Fault):
    """A new draw at each epoch. The defaults are the open-sky experiment of Xia, Wen and Hsu (2024)."""

    kind = "noise"
    satellites: str = setting("3", "As for every fault.")
    mean_m: float = setting(15.0, "Mean of the error.", minimum=-_LARGEST_M, maximum=_LARGEST_M)
    sigma_m: float = setting(5.0, "Its standard deviation.", minimum=0.0, maximum=_LARGEST_M)

    def range_error(self, moment: Moment) -> tuple[Floats, float]:
        return moment.random.normal(self.mean_m, self.sigma_m, len(moment.draws)), 0.0


@dataclass(frozen=True)
class Ramp(Fault):
    """A satellite clock that runs away."""

    kind = "ramp"
    affects: str = setting("all", _AFFECTS, choices=("code", "all"))
    rate_mps: float = setting(0.5, "Growth of the range error.", minimum=-1e3, maximum=1e3)

    def range_error(self, moment: Moment) -> tuple[float, float]:
        return self.rate_mps * moment.age_s, self.rate_mps


@dataclass(frozen=True)
class Constellation(Fault):
    """Each satellite of a system has an error of its own. A shared one would vanish in that system's clock bias."""

    kind = "constellation"
    satellites: str = setting("G", "As for every fault.")
    affects: str = setting("all", _AFFECTS, choices=("code", "all"))
    sigma_m: float = setting(30.0, "Spread of the satellites' steps.", minimum=0.0, maximum=_LARGEST_M)
    sigma_mps: float = setting(0.0, "Spread of their ramps.", minimum=0.0, maximum=1e3)

    def range_error(self, moment: Moment) -> tuple[Floats, Floats]:
        return moment.draws * (self.sigma_m + self.sigma_mps * moment.age_s), moment.draws * self.sigma_mps


@dataclass(frozen=True)
class Reflection(Fault):
    """A longer path that wanders slowly and keeps its C/N0, so that neither Doppler nor carrier gives it away."""

    kind = "reflection"
    affects: str = setting("all", _AFFECTS, choices=("code", "all"))
    size_m: float = setting(40.0, "Median extra path; satellites differ.", minimum=0.0, maximum=_LARGEST_M)
    period_s: float = setting(120.0, "Of its wandering, by a quarter of its size.", minimum=1.0)

    def range_error(self, moment: Moment) -> tuple[Floats, Floats]:
        size_m = self.size_m * np.exp(0.3 * moment.draws)
        rate_radps = 2 * math.pi / self.period_s
        angle_rad = rate_radps * moment.age_s + 10 * moment.draws
        return size_m * (1 + 0.25 * np.sin(angle_rad)), size_m * 0.25 * rate_radps * np.cos(angle_rad)


@dataclass(frozen=True)
class Slip(Fault):
    """The carrier jumps, and the receiver does not flag it."""

    kind = "slip"
    cycles: float = setting(1.0, "Added to the carrier of each signal.", minimum=-1e9, maximum=1e9)


@dataclass(frozen=True)
class Outage(Fault):
    kind = "outage"
    satellites: str = setting("all", "As for every fault.")


FAULTS: dict[str, type[Fault]] = {
    fault.kind: fault for fault in (Step, Noise, Ramp, Constellation, Reflection, Slip, Outage)
}


def parse_fault(text: str) -> Fault:
    kind, *assignments = re.findall(r"[^\s,:]+", text) or [""]
    try:
        if kind.lower() not in FAULTS:
            raise unknown_name("fault", kind, FAULTS)
        fault: Fault = load_settings(None, parse_assignments(assignments), [FAULTS[kind.lower()]])[0]
    except InputError as error:
        raise InputError(f"fault {text!r}: {error}") from None
    return fault


class Injector:
    """Applies faults to a stream, and remembers which satellites each has struck."""

    def __init__(self, faults: Sequence[Fault], seed: int = 0) -> None:
        self.faults = faults
        self.struck: list[dict[str, float]] = [{} for _ in faults]  # for each fault, each satellite's draw
        self.first_time: GpsTime | None = None
        self._randoms = [np.random.default_rng([seed, index]) for index in range(len(faults))]
        self._glonass_channels: dict[str, int] = {}
        self._interrupted: set[str] = set()

    def apply(self, records: Iterable[_Record]) -> Iterator[_Record | ObservationEpoch]:
        """Only the rover's epochs change."""
        for record in records:
            if isinstance(record, GlonassEphemeris):
                self._glonass_channels[record.satellite] = record.channel
            yield self._faulty(record) if isinstance(record, ObservationEpoch) else record

    def _faulty(self, epoch: ObservationEpoch) -> ObservationEpoch:
        self.first_time = self.first_time or epoch.time
        elapsed_s = epoch.time - self.first_time
        for fault, struck, random in zip(self.faults, self.struck, self._randoms, strict=True):
            if not fault.covers(elapsed_s):
                continue
            hit = np.isin(epoch.satellite, _victims(fault, epoch, list(struck), random))
            names, satellite_of_row = np.unique(epoch.satellite[hit], return_inverse=True)
            struck.update({name: random.standard_normal() for name in names.tolist() if name not in struck})
            if isinstance(fault, Outage):
                self._interrupted.update(names.tolist())
                epoch = epoch.select(~hit)
            elif isinstance(fault, Slip):
                epoch = replace(epoch, carrier_cycles=epoch.carrier_cycles + fault.cycles * hit)
            else:
                moment = Moment(elapsed_s - fault.start_s, np.array([struck[name] for name in names]), random)
                error_m, rate_mps = (
                    np.broadcast_to(values, len(names))[satellite_of_row] for values in fault.range_error(moment)
                )
                epoch = self._lengthened(epoch, np.flatnonzero(hit), error_m, rate_mps, fault.affects == "all")
        return self._reacquired(epoch) if self._interrupted else epoch

    def _lengthened(
        self, epoch: ObservationEpoch, rows: Ints, error_m: Floats, rate_mps: Floats, with_carrier: bool
    ) -> ObservationEpoch:
        pseudorange_m, carrier_cycles, doppler_hz = (
            values.copy() for values in (epoch.pseudorange_m, epoch.carrier_cycles, epoch.doppler_hz)
        )
        pseudorange_m[rows] += error_m
        if with_carrier:
            cycles_per_m = np.array([self._frequency_hz(epoch, row) for row in rows]) / SPEED_OF_LIGHT_MPS
            carrier_cycles[rows] += error_m * cycles_per_m
            doppler_hz[rows] -= rate_mps * cycles_per_m
        return replace(epoch, pseudorange_m=pseudorange_m, carrier_cycles=carrier_cycles, doppler_hz=doppler_hz)

    def _frequency_hz(self, epoch: ObservationEpoch, row: int) -> float:
        satellite = str(epoch.satellite[row])
        by_name_hz = carrier_frequency_hz(satellite[0], epoch.signal[row][:1], self._glonass_channels.get(satellite, 0))
        return next(float(hz) for hz in (epoch.frequency_hz[row], by_name_hz, L1_HZ) if not math.isnan(hz))

    def _reacquired(self, epoch: ObservationEpoch) -> ObservationEpoch:
        """A satellite that returns from an outage has lost its carrier lock."""
        returned = np.isin(epoch.satellite, list(self._interrupted))
        self._interrupted.difference_update(epoch.satellite.tolist())
        return replace(epoch, loss_of_lock=epoch.loss_of_lock | returned)


def _victims(fault: Fault, epoch: ObservationEpoch, earlier: list[str], random: np.random.Generator) -> Names:
    wanted = fault.satellites.upper()
    if wanted == "ALL":
        return epoch.satellite
    if not wanted.isdigit():
        names = wanted.split("+")
        return epoch.satellite[np.isin(epoch.satellite, names) | np.isin(epoch.satellite.astype("U1"), names)]
    missing = int(wanted) - len(earlier)
    if missing > 0:
        # A weak satellite may be masked anyway, and a fault on it would test nothing.
        by_strength = dict.fromkeys(epoch.satellite[np.argsort(-epoch.cn0_dbhz, kind="stable")].tolist())
        others = [name for name in by_strength if name not in earlier]
        earlier = earlier + random.permutation(others[: max(len(others) // 2, missing)])[:missing].tolist()
    return np.array(earlier, "U3")
