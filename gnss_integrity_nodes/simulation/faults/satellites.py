"""Faults of single satellites, and of their signals' paths."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.settings.declaration import setting
from gnss_integrity_nodes.simulation.faults.fault import LARGEST_M, Fault, Moment

_AFFECTS = "`code` alone, or `all`: code, carrier and Doppler alike."


@dataclass(frozen=True)
class SatelliteFault(Fault):
    satellites: str = setting("1", "As for every fault.")
    affects: str = setting("code", _AFFECTS, choices=("code", "all"))


@dataclass(frozen=True)
class RangeFault(SatelliteFault):
    """One that an estimator is to detect, and to exclude."""

    def range_error(self, moment: Moment) -> tuple[Floats | float, Floats | float]:
        """The error in metres and its rate, for each satellite or for all."""
        raise NotImplementedError

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        error_m, rate_mps = map(moment.by_row, self.range_error(moment))
        return moment.lengthened(epoch, error_m, *((error_m, rate_mps) if self.affects == "all" else ()))


@dataclass(frozen=True)
class Step(RangeFault):
    """A constant error of the range."""

    kind = "step"
    size_m: float = setting(30.0, "Added to the range.", minimum=-LARGEST_M, maximum=LARGEST_M)

    def range_error(self, moment: Moment) -> tuple[float, float]:
        return self.size_m, 0.0


@dataclass(frozen=True)
class Noise(RangeFault):
    """A new draw at each epoch. The defaults are the open-sky experiment of Xia, Wen and Hsu (2024)."""

    kind = "noise"
    satellites: str = setting("3", "As for every fault.")
    mean_m: float = setting(15.0, "Mean of the error.", minimum=-LARGEST_M, maximum=LARGEST_M)
    sigma_m: float = setting(5.0, "Its standard deviation.", minimum=0.0, maximum=LARGEST_M)

    def range_error(self, moment: Moment) -> tuple[Floats, float]:
        return moment.random.normal(self.mean_m, self.sigma_m, len(moment.draws)), 0.0


@dataclass(frozen=True)
class Ramp(RangeFault):
    """A satellite clock that runs away."""

    kind = "ramp"
    affects: str = setting("all", _AFFECTS, choices=("code", "all"))
    rate_mps: float = setting(0.5, "Growth of the range error.", minimum=-1e3, maximum=1e3)

    def range_error(self, moment: Moment) -> tuple[float, float]:
        return self.rate_mps * moment.age_s, self.rate_mps


@dataclass(frozen=True)
class Constellation(RangeFault):
    """Each satellite of a system has an error of its own. A shared one would vanish in that system's clock bias."""

    kind = "constellation"
    satellites: str = setting("G", "As for every fault.")
    affects: str = setting("all", _AFFECTS, choices=("code", "all"))
    sigma_m: float = setting(30.0, "Spread of the satellites' steps.", minimum=0.0, maximum=LARGEST_M)
    sigma_mps: float = setting(0.0, "Spread of their ramps.", minimum=0.0, maximum=1e3)

    def range_error(self, moment: Moment) -> tuple[Floats, Floats]:
        return moment.draws * (self.sigma_m + self.sigma_mps * moment.age_s), moment.draws * self.sigma_mps


@dataclass(frozen=True)
class Reflection(RangeFault):
    """A longer path that wanders slowly and keeps its C/N0, so that neither Doppler nor carrier gives it away."""

    kind = "reflection"
    affects: str = setting("all", _AFFECTS, choices=("code", "all"))
    size_m: float = setting(40.0, "Median extra path; satellites differ.", minimum=0.0, maximum=LARGEST_M)
    period_s: float = setting(120.0, "Of its wandering, by a quarter of its size.", minimum=1.0)

    def range_error(self, moment: Moment) -> tuple[Floats, Floats]:
        size_m = self.size_m * np.exp(0.3 * moment.draws)
        rate_radps = 2 * math.pi / self.period_s
        angle_rad = rate_radps * moment.age_s + 10 * moment.draws
        return size_m * (1 + 0.25 * np.sin(angle_rad)), size_m * 0.25 * rate_radps * np.cos(angle_rad)


@dataclass(frozen=True)
class Slip(SatelliteFault):
    """The carrier jumps, and the receiver does not flag it. It jumps back if the fault ends."""

    kind = "slip"
    cycles: float = setting(1.0, "Added to the carrier of each signal.", minimum=-1e9, maximum=1e9)

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        return replace(epoch, carrier_cycles=epoch.carrier_cycles + self.cycles * moment.hit)


@dataclass(frozen=True)
class Outage(SatelliteFault):
    """No measurements, and a loss of lock afterwards."""

    kind = "outage"
    satellites: str = setting("all", "As for every fault.")

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        return epoch.select(~moment.hit)
