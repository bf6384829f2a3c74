"""All that a method needs of the IMU before its own filter or graph: checked steps, and a first attitude."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace

from gnss_integrity_nodes.gnss.aiding import AidingRecord, ImuIncrements
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.alignment import Alignment, Attitude, GnssVelocity
from gnss_integrity_nodes.inertial.checks import ImuChecks
from gnss_integrity_nodes.inertial.increments import NO_IMU, IncrementBuffer
from gnss_integrity_nodes.inertial.settings import InertialSettings

_log = logging.getLogger(__name__)


class ImuFeed:
    def __init__(self, settings: InertialSettings, road_vehicle: bool) -> None:
        self._buffer = IncrementBuffer()
        self._checks = ImuChecks(settings, road_vehicle)
        self._alignment = Alignment(settings, road_vehicle)
        self._warned: set[str] = set()
        self._running = False

    def steps_to(self, time: GpsTime, aiding: Iterable[AidingRecord], velocity: GnssVelocity | None) -> ImuIncrements:
        """The steps since the last epoch. With a `fault`, which is also logged once, the method must do without them.

        `velocity` must come from GNSS alone, or the checks would compare the IMU with itself.
        """
        for record in aiding:
            if isinstance(record, ImuIncrements):
                self._buffer.add(record)
        steps = self._buffer.cut(time)
        self._checks.add(steps, velocity)
        if steps.fault != NO_IMU:
            steps = replace(steps, fault=self._checks.fault or steps.fault)
        self._alignment.add(steps, velocity)
        if steps.fault and (self._running or steps.fault != NO_IMU):
            self._warn(time, steps.fault)
        self._running |= len(steps) > 0
        return steps

    def attitude(self) -> Attitude | None:
        """At the last epoch. It takes milliseconds, so ask only until the method has started."""
        return self._alignment.attitude()

    def _warn(self, time: GpsTime, fault: str) -> None:
        kind = re.sub(r"[-\d.]+", "", fault)
        if kind not in self._warned:
            self._warned.add(kind)
            _log.warning("at %s, %s; going on with GNSS alone", time, fault)
