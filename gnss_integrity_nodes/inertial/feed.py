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
_FIRST_SUSPENSION_S, _LONGEST_SUSPENSION_S = 10.0, 160.0


class ImuFeed:
    def __init__(self, settings: InertialSettings, road_vehicle: bool) -> None:
        self._buffer = IncrementBuffer()
        self._checks = ImuChecks(settings, road_vehicle)
        self._alignment = Alignment(settings, road_vehicle)
        self._warned: set[str] = set()
        self._running = False
        self._unchecked: ImuIncrements | None = None
        self._time = self._suspended_until = GpsTime(0, 0.0)
        self._suspension, self._suspension_s = "", _FIRST_SUSPENSION_S

    def steps_to(self, time: GpsTime, aiding: Iterable[AidingRecord], velocity: GnssVelocity | None) -> ImuIncrements:
        """`cut` and `compare` at once, for a method that has its velocity before it needs the steps."""
        steps = self.cut(time, aiding)
        self.compare(velocity)
        return steps if steps.fault else self._judged(steps)

    def cut(self, time: GpsTime, aiding: Iterable[AidingRecord]) -> ImuIncrements:
        """The steps since the last epoch. With a `fault`, which is logged once, the method must do without them."""
        self.compare(None)
        for record in aiding:
            if isinstance(record, ImuIncrements):
                self._buffer.add(record)
        self._time, self._unchecked = time, self._buffer.cut(time)
        return self._judged(self._unchecked)

    def compare(self, velocity: GnssVelocity | None) -> None:
        """Gives the last steps to the checks and the alignment. The velocity at their end must be from GNSS alone."""
        if self._unchecked is not None:
            steps, self._unchecked = self._unchecked, None
            self._checks.add(steps, velocity)
            self._alignment.add(self._judged(steps), velocity)

    def suspend(self, fault: str) -> None:
        """For a fault that the method has found. It stands for a while, and twice as long each time that it returns."""
        if self._time - self._suspended_until > _LONGEST_SUSPENSION_S:
            self._suspension_s = _FIRST_SUSPENSION_S
        self._suspension, self._suspended_until = fault, self._time + self._suspension_s
        self._suspension_s = min(2 * self._suspension_s, _LONGEST_SUSPENSION_S)

    def _judged(self, steps: ImuIncrements) -> ImuIncrements:
        if steps.fault != NO_IMU:
            suspension = self._suspension if steps.time < self._suspended_until else ""
            steps = replace(steps, fault=self._checks.fault or steps.fault or suspension)
        if steps.fault and (self._running or steps.fault != NO_IMU):
            self._warn(steps.time, steps.fault)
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
