"""What all faults share."""

import math
import re
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats, Ints, Names
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.ephemeris import KeplerEphemeris
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES
from gnss_integrity_nodes.gnss.time import TIME_TOLERANCE_S
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import Settings, setting
from gnss_integrity_nodes.simulation.faults.geometry import View

LARGEST_M = 1e6
_SYSTEMS = "".join(SYSTEM_NAMES)
_SATELLITES = re.compile(rf"ALL|[1-9]\d?|[{_SYSTEMS}](\d\d)?(\+[{_SYSTEMS}](\d\d)?)*", re.ASCII)


@dataclass(frozen=True)
class Moment:
    """What a fault may know at an epoch."""

    age_s: float
    seed: tuple[int, int]
    random: np.random.Generator
    satellites: Names  # those that it strikes
    draws: Floats  # a standard normal number for each of them, which stays the same throughout
    hit: Bools  # the rows of the epoch that are theirs
    satellite_of_hit: Ints
    frequency_hz: Floats  # of each row
    view: View | None  # for a fault that needs the geometry, once the receiver's place is known

    def by_row(self, by_satellite: Floats | float) -> Floats:
        """Zero for the rows that are spared."""
        values = np.zeros(len(self.hit))
        values[self.hit] = np.broadcast_to(by_satellite, len(self.satellites))[self.satellite_of_hit]
        return values

    def lengthened(
        self,
        epoch: ObservationEpoch,
        code_m: Floats | float,
        carrier_m: Floats | float = 0.0,
        rate_mps: Floats | float = 0.0,
    ) -> ObservationEpoch:
        cycles_per_m = self.frequency_hz / SPEED_OF_LIGHT_MPS
        return replace(
            epoch,
            pseudorange_m=epoch.pseudorange_m + code_m,
            carrier_cycles=epoch.carrier_cycles + carrier_m * cycles_per_m,
            doppler_hz=epoch.doppler_hz - rate_mps * cycles_per_m,
        )


@dataclass(frozen=True)
class Fault(Settings):
    kind: ClassVar[str]
    needs_geometry: ClassVar[bool] = False

    satellites: str = setting("all", "Names (G05+C12), systems (E), `all`, or how many strong ones to draw.")
    start_s: float = setting(0.0, "From the input's first epoch, whatever `--start` is.", minimum=0.0)
    duration_s: float = setting(math.inf, "How long it lasts.", minimum=0.0)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not _SATELLITES.fullmatch(self.satellites.upper()):
            raise InputError(f"satellites is {self.satellites!r}; give names (G05+C12), a system (E), a count or all")

    def covers(self, elapsed_s: float) -> bool:
        return 0 <= elapsed_s - self.start_s + TIME_TOLERANCE_S < self.duration_s

    def names(self, satellites: Names) -> Bools:
        """Which of these it strikes by name or by system. A count names none."""
        wanted = self.satellites.upper().split("+")
        return np.isin(satellites, wanted) | np.isin(satellites.astype("U1"), wanted) | (wanted == ["ALL"])

    def reaches(self, receiver: str) -> bool:
        """The `rover`, or the `base`."""
        return receiver == "rover"

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        return epoch

    def spoiled_ephemeris(self, ephemeris: KeplerEphemeris) -> KeplerEphemeris:
        return ephemeris
