"""Sound measurements that a converter wrote by the wrong convention."""

from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.gnss.ephemeris import KeplerEphemeris
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S
from gnss_integrity_nodes.settings.declaration import setting
from gnss_integrity_nodes.simulation.faults.fault import Fault, Moment


@dataclass(frozen=True)
class _OfOneReceiver(Fault):
    receiver: str = setting("rover", "Whose data it is in.", choices=("rover", "base", "both"))

    def reaches(self, receiver: str) -> bool:
        return self.receiver in (receiver, "both")


@dataclass(frozen=True)
class UtcTags(_OfOneReceiver):
    """Epochs that are labelled in UTC."""

    kind = "utc"

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        return replace(epoch, time=epoch.time + -epoch.time.leap_seconds())


@dataclass(frozen=True)
class CarrierSign(_OfOneReceiver):
    """Carriers with the opposite of RINEX's sign."""

    kind = "carrier-sign"

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        return replace(epoch, carrier_cycles=np.where(moment.hit, -1, 1) * epoch.carrier_cycles)


@dataclass(frozen=True)
class DopplerSign(_OfOneReceiver):
    """Doppler with the opposite of RINEX's sign."""

    kind = "doppler-sign"

    def spoiled(self, epoch: ObservationEpoch, moment: Moment) -> ObservationEpoch:
        return replace(epoch, doppler_hz=np.where(moment.hit, -1, 1) * epoch.doppler_hz)


@dataclass(frozen=True)
class OrbitTime(Fault):
    """A wrong toe in the Keplerian ephemerides that come while it lasts. The defaults put BeiDou's in GPS time."""

    kind = "orbit-time"
    satellites: str = setting("C", "As for every fault.")
    late_s: float = setting(float(BEIDOU_BEHIND_GPS_S), "Added to the toe.", minimum=-3600.0, maximum=3600.0)

    def spoiled_ephemeris(self, ephemeris: KeplerEphemeris) -> KeplerEphemeris:
        return replace(ephemeris, toe=ephemeris.toe + self.late_s)
