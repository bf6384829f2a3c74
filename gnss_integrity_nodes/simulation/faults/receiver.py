"""Faults of the rover's own receiver, as phone chips have them."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import TIME_TOLERANCE_S
from gnss_integrity_nodes.settings.declaration import setting
from gnss_integrity_nodes.simulation.faults.fault import LARGEST_M, Fault, Moment

_BETWEEN_BANDS_HZ = 1.4e9


@dataclass(frozen=True)
class CodeClock(Fault):
    """The codes' clock steps or drifts, and that of the carriers and the Doppler does not."""

    kind = "code-clock"
    size_m: float = setting(
        30.0, "Of the first step, and the spread of later offsets.", minimum=-LARGEST_M, maximum=LARGEST_M
    )
    every_s: float = setting(math.inf, "It steps to a new offset this often.", minimum=0.01)
    rate_mps: float = setting(0.0, "Its drift.", minimum=-1e3, maximum=1e3)
    band: str = setting("all", "`upper` is L1, E1, G1 and B1; `lower` the others.", choices=("all", "upper", "lower"))

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        steps = int((moment.age_s + TIME_TOLERANCE_S) / self.every_s)
        share = np.random.default_rng([*moment.seed, steps]).standard_normal() if steps else 1.0
        in_band = (self.band == "all") | ((moment.frequency_hz > _BETWEEN_BANDS_HZ) == (self.band == "upper"))
        return moment.lengthened(epoch, in_band * moment.by_row(share * self.size_m + self.rate_mps * moment.age_s))


@dataclass(frozen=True)
class CarrierNoise(Fault):
    """Carriers that are of no use, though the receiver flags none."""

    kind = "carrier-noise"
    sigma_m: float = setting(1.0, "Of a new error of each carrier at each epoch.", minimum=0.0, maximum=LARGEST_M)
    sigma_mps: float = setting(0.0, "Spread of the satellites' drifts.", minimum=0.0, maximum=1e3)

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        noise_m = moment.hit * moment.random.normal(0.0, self.sigma_m, len(epoch))
        return moment.lengthened(epoch, 0.0, noise_m + moment.by_row(moment.draws * self.sigma_mps * moment.age_s))
