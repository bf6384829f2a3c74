"""A receiver's driver, whatever its make: records from a link or a file, on their topics."""

import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Header

from gnss_integrity_nodes.formats.receivers.decoder import Record
from gnss_integrity_nodes.formats.ros.messages import fill_heading
from gnss_integrity_nodes.formats.ros.source_messages import HEADING_FRAME
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import AntennaHeading, ReceiverAlarms, ReceiverFix, ReferencePose, SbasFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links.clock import StampClock
from gnss_integrity_nodes.links.ephemeris_cache import EphemerisCache
from gnss_integrity_nodes.links.link import Condition, Link
from gnss_integrity_nodes.links.ports import opener
from gnss_integrity_nodes.links.receiver import FilePlayer, Make, Receiver
from gnss_integrity_nodes.links.settings import DriverSettings, LinkSettings
from gnss_integrity_nodes.nodes.inputs.source import SourcePublisher
from gnss_integrity_nodes.nodes.outputs.map_frame import fix_of
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import stamp_of, to_message
from gnss_integrity_nodes.nodes.runtime.linked import LinkedNode
from gnss_integrity_nodes.nodes.runtime.settings import SourceSettings
from gnss_integrity_nodes.problems import InputError

DRIVER_SETTINGS = (DriverSettings, LinkSettings, SourceSettings)

_LONGEST_RETRY_S = 2.0
_LEAST_PATIENCE_S = 3.0
_LATE_S = 1.0
_CORRECTED = ("differential", "rtk_float", "rtk_fixed")


class DriverNode(LinkedNode):
    """A subclass gives its `make`, and extends `deliver` for the records that only it has."""

    def __init__(self) -> None:
        super().__init__()
        driver, link = self.settings(DriverSettings), self.settings(LinkSettings)
        if not driver.source:
            raise InputError("source is not set; give a serial device, tcp://HOST:PORT or a log")
        make, path = self.make(), os.path.expanduser(driver.source)  # noqa: PTH111 (it does not raise)
        is_file = os.path.isfile(path)  # noqa: PTH113 (nor does this)
        self.frame_id = self.settings(SourceSettings).frame_id
        self._source = SourcePublisher(self, self.frame_id)
        self._fixes = self.publisher(topics.RECEIVER_FIX)
        self._alarms = self.publisher(topics.RECEIVER_ALARMS)
        self._headings = self.publisher(topics.HEADING)
        self._stamps = StampClock(self._now_ns)
        self._epoch_time: GpsTime | None = None
        self._cache = None
        if driver.cache_folder and not is_file:
            self._cache = EphemerisCache(driver.cache_folder, self.file_name())
            for record in self._cache.load():
                self._source.add_navigation(record)
        patience_s = max(_LEAST_PATIENCE_S, 3 / driver.rate_hz)
        self._receiver = Receiver(make, self, listen_only=driver.listen_only or is_file, patience_s=patience_s)
        self._feed: FilePlayer | Link
        if is_file:
            self._feed = FilePlayer(Path(path), make, self._receiver)
        else:
            self._feed = Link(
                driver.source,
                opener(driver.source, link.baud_rate, link.stall_timeout_s),
                self._receiver,
                self.raw_log(make.log_suffix),
                stall_timeout_s=max(link.stall_timeout_s, 3 / driver.rate_hz),
                longest_retry_s=_LONGEST_RETRY_S,
            )
        self.worker = self._feed

    def make(self) -> Make:
        raise NotImplementedError

    def condition(self) -> Condition:
        level, text, values = self._receiver.condition()
        lateness_s = self._stamps.lateness_s
        if level == "ok" and lateness_s > _LATE_S:
            level, text = "warn", f"data comes {lateness_s:.1f} s late; the link or the host is overloaded"
        timing = {"lateness_ms": round(1e3 * lateness_s, 1), "stamp_steps": self._stamps.steps}
        return self._feed.condition(Condition(level, text, {**values, **timing}))

    def step(self) -> float:
        self._save_ephemerides()
        return super().step()

    def close(self) -> None:
        super().close()
        self._save_ephemerides()

    def deliver(self, record: Record) -> None:
        if isinstance(record, ObservationEpoch):
            self._source.publish(record, self.header(record.time, self.frame_id).stamp)
            self._epoch_time = record.time
        elif isinstance(record, NavigationRecord):
            if self._source.add_navigation(record) and self._cache:
                self._cache.add(record)
        elif isinstance(record, ReceiverFix):
            fix = fix_of_receiver(self.header(record.time, self.frame_id), record)
            if record.mode in _CORRECTED and fix.status.status == NavSatStatus.STATUS_FIX:
                is_sbas = isinstance(record, SbasFix)
                fix.status.status = NavSatStatus.STATUS_SBAS_FIX if is_sbas else NavSatStatus.STATUS_GBAS_FIX
            self._fixes.publish(fix)
        elif isinstance(record, AntennaHeading):
            message = topics.HEADING.message(header=self.header(record.time, HEADING_FRAME))
            self._headings.publish(fill_heading(record, message))
        elif isinstance(record, ReceiverAlarms):
            message = topics.RECEIVER_ALARMS.message(header=self.header(None, self.frame_id))
            self._alarms.publish(to_message(record, message))

    def interrupted(self) -> None:
        self._stamps.restart()
        self._fixes.publish(fix_of(self.header(None, self.frame_id), None))

    def header(self, time: GpsTime | None, frame_id: str) -> Header:
        """For a message that has just come. Without a time it has that of its arrival."""
        stamp_ns = self._now_ns() if time is None else self._stamps.stamp_ns(time)
        if time is not None and self.settings(DriverSettings).stamp_clock == "gnss":
            stamp_ns = time.unix_ns()
        return Header(stamp=stamp_of(stamp_ns), frame_id=frame_id)

    def _now_ns(self) -> int:
        return int(self.get_clock().now().nanoseconds)

    def _save_ephemerides(self) -> None:
        if self._cache and self._epoch_time:
            self._cache.save(self._epoch_time)


def fix_of_receiver(header: Any, solution: ReceiverFix | ReferencePose) -> NavSatFix:
    """Its covariance is the receiver's own claim."""
    place = solution.latitude_rad, solution.longitude_rad, solution.height_m
    if not all(map(math.isfinite, place)):
        return fix_of(header, None)
    fix = fix_of(header, ecef_from_geodetic(*place))
    if all(0 < sigma_m < math.inf for sigma_m in solution.sigma_enu_m):
        fix.position_covariance = np.diag(np.square(solution.sigma_enu_m)).flatten()
        fix.position_covariance_type = NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
    return fix
