"""All the conventions of one receiver's data."""

import logging

from gnss_integrity_nodes.estimation.conventions.convention import Evidence
from gnss_integrity_nodes.estimation.conventions.orbits import WrongSystem
from gnss_integrity_nodes.estimation.conventions.signs import CarrierSign, DopplerSign
from gnss_integrity_nodes.estimation.conventions.time_scale import TimeScale
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch

_log = logging.getLogger(__name__)
_REVIEW_S = 10  # it divides the minute, at which other ephemerides are chosen


class ReceiverConventions:
    def __init__(self, navigation: Navigation, label: str = "") -> None:
        """`label` starts each finding."""
        self._navigation, self._label = navigation, label
        self.time_scale = TimeScale()
        self._conventions = (self.time_scale, WrongSystem(), DopplerSign(), CarrierSign())
        self._circumstances: tuple[float, ...] = ()
        self._satellites: set[str] = set()
        self._warned: set[str] = set()
        self.findings: list[str] = []

    def applied(self, epoch: ObservationEpoch) -> ObservationEpoch:
        """Learns from the epoch, and returns it by the formats' conventions."""
        self._satellites.update(epoch.satellite.tolist())
        period = (epoch.time.tow_s + self.time_scale.offset_s) // _REVIEW_S
        circumstances = period, len(self._satellites), self._navigation.revision
        review = len(epoch) and circumstances != self._circumstances
        if review:
            self._circumstances = circumstances
        evidence = Evidence(epoch, self._navigation)
        for convention in self._conventions:
            if not convention.settled or (review and convention.provisional):
                convention.examine(evidence)
            if (epoch := convention.applied(epoch)) is not evidence.epoch:
                evidence = Evidence(epoch, self._navigation)
        self.findings = [self._label + each.finding for each in self._conventions if each.finding]
        for finding in self.findings:
            if finding not in self._warned:
                self._warned.add(finding)
                _log.warning("%s", finding)
        return epoch
