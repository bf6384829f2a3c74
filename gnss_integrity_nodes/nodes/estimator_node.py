"""The estimator as a node: observations, ephemerides and any aiding in, an estimate for each epoch out."""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np
from gnss_integrity import msg
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.ros.messages import navigation_entries
from gnss_integrity_nodes.gnss.ephemeris import Vector
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverAlarms
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.inputs.aiding import AidingInbox
from gnss_integrity_nodes.nodes.inputs.coasting import Coasting
from gnss_integrity_nodes.nodes.inputs.geometry import Geometry, imu_parameters, matrix_of
from gnss_integrity_nodes.nodes.inputs.source import source_of
from gnss_integrity_nodes.nodes.outputs.levels import JUST_AFTER_NS
from gnss_integrity_nodes.nodes.outputs.map_frame import OriginKeeper
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import OK, WARN, Health, Node, run_node, take_message
from gnss_integrity_nodes.nodes.runtime.conversion import (
    MessageError,
    from_message,
    nanoseconds_of,
    stamp_of,
    to_message,
)
from gnss_integrity_nodes.nodes.runtime.settings import BodySettings, FrameSettings, QueueSettings
from gnss_integrity_nodes.solution import Estimate

_MOST_SIGNALS = 1024
_STAMP_SLIP_NS = 10**9  # a driver that reconnects measures its clock's offset anew
_RECENT_S = 3.0  # how long the diagnostics dwell on an event


class EstimatorNode(Node):
    NAME = "estimator"
    SETTINGS = (EstimatorSettings, QueueSettings, FrameSettings)

    def __init__(self) -> None:
        super().__init__()
        self._solving = self.settings(EstimatorSettings)
        self._estimator = Estimator(self._solving)
        self._ephemerides = msg.Ephemerides()
        self._held: Any = None  # an epoch that has overtaken its ephemerides
        self._missing_revision = 0  # one that was waited for in vain
        self._previous = msg.Observations()
        self._estimate: Estimate | None = None
        self._counts = {
            "epochs": 0,
            "dropped_epochs": 0,
            "coasted_epochs": 0,
            "late_epochs": 0,
            "malformed_messages": 0,
        }
        self._coasting = Coasting(self.settings(QueueSettings).coast_margin_s)
        self._header, self._epoch_time = Header(), GpsTime(0, 0.0)  # of the last epoch that was solved
        self._coasted_ns = 0  # the last coasted stamp, until the receiver's have passed it
        self._missed_epoch = self._is_coasting = False
        self._received_s = self._solved_s = self._dropped_s = -math.inf
        self._solve_time_s = 0.0
        self._origin_keeper = OriginKeeper(self)
        self._estimates = self.publisher(topics.ESTIMATE)
        self._geometry = Geometry(self, BodySettings(self.settings(FrameSettings).base_frame))
        self._inbox = AidingInbox(self, self._refuse, self._coasting.add_imu_time, self._baseline_of)
        self.subscribe(topics.EPHEMERIDES, self._on_ephemerides)
        # DDS drops the oldest epoch of a full queue, so the node cannot fall behind.
        queue = replace(topics.OBSERVATIONS, depth=self.settings(QueueSettings).queue_epochs)
        self._epochs = self.subscribe(queue, self._on_observations)
        self.subscribe(topics.IMU_PLACING, self._on_placing)
        self.create_service(Trigger, topics.RESET_SERVICE, self._on_reset)

    def health(self) -> Health:
        return self._geometry.noted(self._own_health())

    def _own_health(self) -> Health:
        values = (
            self._counts
            | self._inbox.counts
            | {
                "solve_time_ms": round(1e3 * self._solve_time_s, 1),
                "imu_lever_arm_m": list(self._solving.imu_lever_arm_m),
                "subscribers": self._estimates.get_subscription_count(),
            }
        )
        if time.monotonic() - self._dropped_s < _RECENT_S:
            return Health(WARN, "overloaded: dropping old epochs", values)
        if self._estimate is None or time.monotonic() - self._solved_s > _RECENT_S:
            return Health(WARN, "no observations", values)
        if self._estimate.mode is None:
            return Health(WARN, self._estimate.note or "no position", values)
        if self._is_coasting:
            return Health(WARN, "the receiver is silent; coasting on the IMU", values)
        return Health(OK, self._estimate.mode.value, values)

    def step(self) -> float:
        """Gives the estimator an empty epoch for each one that the receiver leaves out, as `solve` does."""
        has_position = self._estimate is not None and self._estimate.mode is not None
        is_silent = time.monotonic() - self._received_s >= self.settings(QueueSettings).coast_margin_s
        is_awaited = self._held is not None or self._previous.aiding_messages  # an unpaced replay fills its own gaps
        if not (has_position and is_silent and not is_awaited and (missing := self._coasting.missing())):
            return math.inf
        if (message := take_message(self._epochs)) is not None:
            self._on_observations(message)
        else:
            self._coast(missing)
        return 0.0

    def _on_reset(self, _: Any, response: Any) -> Any:
        self._estimator.reset()
        response.success, response.message = True, "the estimator starts again, and keeps its ephemerides"
        return response

    def _on_placing(self, message: Any) -> None:
        """The mechanization has found it in /tf_static, as it alone knows the IMU's frame."""
        if (placing := matrix_of(message.pose.position, message.pose.orientation)) is None:
            self._refuse("IMU placing", MessageError("it is no pose"))
            return
        found = {name: value for name, value in imu_parameters(placing).items() if not self.is_given(name)}
        before, self._solving = self._solving, replace(self._solving, **found)
        if self._solving != before:
            self._start_anew()

    def _baseline_of(self, frame: str) -> Vector:
        """A heading's, which is its frame's x axis. Zero leaves it to the parameter."""
        if self.is_given("heading_baseline_m") or (pose := self._geometry.pose_of(frame, "heading_baseline_m")) is None:
            return 0.0, 0.0, 0.0
        return pose[0, 0], pose[1, 0], pose[2, 0]

    def _start_anew(self) -> None:
        self._estimator = Estimator(self._solving)
        self._estimator.add_aiding(self._inbox.alarms)
        self._add_navigation()

    def _on_ephemerides(self, message: Any) -> None:
        self._ephemerides = message
        self._add_navigation()
        if self._held is not None and self._has(self._held.ephemerides_revision):
            self._release()

    def _on_observations(self, message: Any) -> None:
        if self._held is not None:  # the source does not wait for results, so neither does this node for it
            self._missing_revision = self._held.ephemerides_revision
            self._release()
        if self._has(message.ephemerides_revision) or message.ephemerides_revision == self._missing_revision:
            self._process(message)
        else:
            self._held = message

    def _has(self, revision: int) -> bool:
        held = self._ephemerides.revision
        return not revision or (source_of(held) == source_of(revision) and held >= revision)

    def _release(self) -> None:
        message, self._held = self._held, None
        self._process(message)

    def _add_navigation(self) -> None:
        for entry, kind in navigation_entries(self._ephemerides):
            try:
                self._estimator.add_navigation(from_message(entry, kind))
            except (ValueError, LookupError, ArithmeticError) as error:
                self._refuse("ephemeris", error)

    def _process(self, message: Any) -> None:
        try:
            if len(message.satellite) > _MOST_SIGNALS:
                raise MessageError(f"{len(message.satellite)} signals are more than {_MOST_SIGNALS}")
            epoch = from_message(message, ObservationEpoch)
        except MessageError as error:
            self._refuse("observations", error)
            return
        self._received_s = time.monotonic()
        self._missed_epoch |= not self._follow(message, epoch.time)
        self._inbox.drain()
        if not self._coasting.admit(epoch.time):
            self._counts["late_epochs"] += 1
            self.warn("an epoch came after it was coasted through", "check the link, or raise coast_margin_s")
            self._missed_epoch = True
            return
        if self._missed_epoch:  # it may have flagged a slip
            epoch = replace(epoch, loss_of_lock=np.ones(len(epoch), bool))
        if self._coasted_ns and 0 <= self._coasted_ns - nanoseconds_of(message.header.stamp) < _STAMP_SLIP_NS:
            message.header.stamp = stamp_of(self._coasted_ns + JUST_AFTER_NS)
        else:
            self._coasted_ns = 0
        self._missed_epoch = self._is_coasting = False
        self._solve(message, epoch)

    def _coast(self, epoch_time: GpsTime) -> None:
        self._coasted_ns = nanoseconds_of(self._header.stamp) + round(1e9 * (epoch_time - self._epoch_time))
        header = Header(stamp=stamp_of(self._coasted_ns), frame_id=self._header.frame_id)
        self._coasting.fill(epoch_time)
        self._is_coasting = True
        self._counts["coasted_epochs"] += 1
        self._solve(msg.Observations(header=header), ObservationEpoch.of(epoch_time))

    def _solve(self, message: Any, epoch: ObservationEpoch) -> None:
        started_s, self._header, self._epoch_time = time.monotonic(), message.header, epoch.time
        aiding = self._inbox.take_for(message, epoch.time)
        try:
            with np.errstate(all="ignore"):
                for record in aiding:
                    self._estimator.add_aiding(record)
                self._estimate = self._estimator.update(epoch)
        except Exception as error:  # no message from another node may end this one
            self.warn("the estimator failed, and starts again", repr(error))
            self._estimator.reset()
            self._estimate = Estimate(epoch.time, self.settings(EstimatorSettings).method, note="the estimator failed")
        self._estimates.publish(to_message(self._estimate, msg.Estimate(header=message.header)))
        self._counts["epochs"] += 1
        self._solved_s = time.monotonic()
        self._solve_time_s = self._solved_s - started_s

    def _follow(self, message: Any, epoch_time: GpsTime) -> bool:
        """Keeps track of the source. False when epochs may be missing before this one."""
        previous, self._previous = self._previous, message
        if self._estimate is None:
            return True
        if source_of(message.ephemerides_revision) != source_of(previous.ephemerides_revision):
            if epoch_time < self._estimate.time:  # another recording, or the same one again
                self._inbox.alarms = ReceiverAlarms()
                self._start_anew()
            return False
        dropped = message.sequence - previous.sequence - 1
        if dropped > 0:
            self._counts["dropped_epochs"] += dropped
            self._dropped_s = time.monotonic()
            self.warn("overloaded", f"{self._counts['dropped_epochs']} old epochs dropped so far")
        return bool(dropped <= 0)

    def _refuse(self, what: str, error: Exception) -> None:
        self._counts["malformed_messages"] += 1
        self.warn(f"malformed {what}", str(error))


def main() -> int:
    return run_node(EstimatorNode)


if __name__ == "__main__":
    raise SystemExit(main())
