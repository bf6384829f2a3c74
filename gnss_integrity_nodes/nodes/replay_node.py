"""Plays a recorded drive onto a driver's topics, in real time or as fast as results come back."""

import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gnss_integrity import msg
from rclpy.duration import Duration
from rosgraph_msgs.msg import Clock
from std_srvs.srv import SetBool

from gnss_integrity_nodes.formats.drive.base_position import parse_base_position, typed_survey
from gnss_integrity_nodes.formats.drive.inputs import Inputs, Sources
from gnss_integrity_nodes.formats.ros.source_messages import SensorRecord, timeline
from gnss_integrity_nodes.gnss.aiding import SURVEYED
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.inputs.replay_sensors import SensorPlayer
from gnss_integrity_nodes.nodes.inputs.source import SourcePublisher
from gnss_integrity_nodes.nodes.outputs.map_frame import fix_of
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.base import OK, Health, Node, run_node
from gnss_integrity_nodes.nodes.runtime.conversion import header_of, stamp_of, to_message
from gnss_integrity_nodes.nodes.runtime.settings import ReplaySettings, SourceSettings
from gnss_integrity_nodes.pipeline import excerpt
from gnss_integrity_nodes.problems import InputError, Skipped
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault

_CLOCK_TICK_S = 0.02
_PROGRESS_INTERVAL_S = 0.1
_LOOP_S = 1.0  # a larger step back is the start of the next round, which begins this much later
_LONGEST_CATCH_UP_S = 0.1  # after a stall, a burst of epochs would overflow the estimator's queue


class ReplayNode(Node):
    """`_play` is the whole replay, in order. It yields the seconds that it can wait, and callbacks run meanwhile."""

    NAME = "replay"
    SETTINGS = (ReplaySettings, SourceSettings)

    def __init__(self) -> None:
        super().__init__()
        self._replay = self.settings(ReplaySettings)
        if not self._replay.inputs:
            raise InputError("inputs is empty; it takes the drive's files")
        self._open()
        self._truth = self._drive.truth()
        self._frame_id = self.settings(SourceSettings).frame_id
        self._source = SourcePublisher(self, self._frame_id)
        self._sensors = SensorPlayer(self, self._drive, self._replay, self._frame_id)
        self._truths = self.publisher(topics.TRUTH)
        self._clock_ticks = self.publisher(topics.CLOCK) if self._replay.publish_clock else None
        self._progress, self._progress_due_s = self.publisher(topics.REPLAY_CLOCK), -math.inf
        self._paused = self._replay.paused
        self._state = "waiting for the estimator" if self._replay.rate else "waiting for the estimator and the monitor"
        self._epochs = 0
        self._played: tuple[GpsTime, float] | None = None  # the last record's time, and when it was due
        self._ticked: GpsTime | None = None
        self._monitor_heard = False
        self._awaited: GpsTime | None = None
        if not self._replay.rate:
            self.subscribe(topics.PROTECTION_LEVEL, self._on_protection_level)
        self.create_service(SetBool, topics.PAUSE_SERVICE, self._on_pause)
        self._player = self._play()

    def health(self) -> Health:
        values = {
            "epochs": self._epochs,
            "progress": round(self._drive.progress, 4),
            "skipped_records": self._skipped.counts.total(),
        }
        return Health(OK, "paused" if self._paused else self._state, values)

    def step(self) -> float:
        return next(self._player, math.inf)

    def _open(self) -> None:
        self._skipped = Skipped()
        self._injector = Injector([parse_fault(text) for text in self._replay.inject], self._replay.seed)
        self._drive = Inputs(_sources(self._replay), self._skipped, self._replay.imu_time_offset_s)

    def _play(self) -> Iterator[float]:
        while not (self._source.subscribers() and (self._replay.rate or self._monitor_heard)):
            yield _CLOCK_TICK_S
        self._state = "waiting for the sensors' subscribers"
        yield from self._sensors.wait_for_subscribers()
        self._state = "playing"
        while self._paused:
            yield math.inf
        yield from self._play_once()
        while self._replay.at_end == "loop" and self._epochs:
            self._open()
            self._source.restart()
            self._sensors.restart()
            yield from self._play_once()
        self._state = "finished"
        self.report()
        self._source.wait_until_delivered(Duration(seconds=2))
        self.finished = self._replay.at_end != "wait"

    def _play_once(self) -> Iterator[float]:
        records = excerpt(self._injector.apply(self._drive), self._replay.start_s, self._replay.duration_s)
        begun = False
        for due, record in timeline(records, self._replay.imu_time_offset_s):
            if isinstance(record, NavigationRecord):
                self._source.add_navigation(record)
            elif isinstance(record, SensorRecord):
                # An IMU may have run for minutes before the first epoch, which nobody wants to sit through.
                paced = begun and self._replay.rate
                yield from self._wait_for_turn(due) if paced else self._wait_for_result()
                self._sensors.publish(record, due)
                if self._sensors.is_far_ahead and not paced:
                    yield from self._sensors.wait_for_increments()
            elif isinstance(record, ObservationEpoch):
                begun = True
                yield from self._wait_for_turn(due)
                if not self._replay.rate:
                    yield from self._sensors.wait_for_increments()
                self._publish_epoch(record)
        yield from self._wait_for_result()

    def _publish_epoch(self, epoch: ObservationEpoch) -> None:
        self._tick(epoch.time)
        self._tell_progress(epoch.time)
        aiding_messages = self._sensors.take_count()
        self._source.publish(epoch, aiding_messages=0 if self._replay.rate else aiding_messages)
        self._epochs += 1
        self._awaited = None if self._replay.rate else epoch.time
        if self._truth is not None and (position_ecef_m := self._truth.position_ecef_m(epoch.time)) is not None:
            self._truths.publish(fix_of(header_of(epoch.time, self._frame_id), position_ecef_m))

    def _wait_for_turn(self, record_time: GpsTime) -> Iterator[float]:
        """Ends when a record of that time may go out."""
        yield 0.0
        yield from self._wait_for_result()
        rate, due_s = self._replay.rate, time.monotonic()
        if rate and self._played:
            step_s = record_time - self._played[0]
            due_s = self._played[1] + (max(step_s, 0.0) if step_s > -_LOOP_S else _LOOP_S) / rate
        while self._paused or time.monotonic() < due_s:
            before_s = time.monotonic()
            if self._paused:
                yield math.inf
                due_s += time.monotonic() - before_s
            else:
                self._tick(record_time + (before_s - due_s) * rate)
                yield min(due_s - before_s, _CLOCK_TICK_S)
        self._played = record_time, max(due_s, time.monotonic() - _LONGEST_CATCH_UP_S)
        if self._ticked is None or abs(record_time - self._ticked) >= _CLOCK_TICK_S:
            self._tick(record_time)

    def _wait_for_result(self) -> Iterator[float]:
        deadline_s = time.monotonic() + self._replay.result_timeout_s
        while self._awaited is not None:
            if time.monotonic() > deadline_s:
                self.warn("no protection level came back", f"going on after {self._awaited}")
                self._awaited = None
            yield math.inf

    def _tick(self, now: GpsTime) -> None:
        if self._ticked is not None and -_LOOP_S < now - self._ticked <= 0:
            return  # every node would take the least step back for a jump
        self._ticked = now
        if self._clock_ticks:
            self._clock_ticks.publish(Clock(clock=stamp_of(now.unix_ns())))
        if time.monotonic() >= self._progress_due_s:
            self._tell_progress(now)

    def _tell_progress(self, now: GpsTime) -> None:
        self._progress_due_s = time.monotonic() + _PROGRESS_INTERVAL_S
        self._progress.publish(msg.ReplayClock(time=to_message(now, msg.GpsTime()), rate=self._replay.rate))

    def _on_protection_level(self, message: Any) -> None:
        self._monitor_heard = True
        if message.estimator_silent or self._awaited is None:
            return
        # The estimator moves a time tag that is in the wrong scale, and keeps the stamp.
        same_stamp = message.header.stamp == header_of(self._awaited, "").stamp
        if same_stamp or GpsTime(message.time.week, message.time.tow_s) == self._awaited:
            self._awaited = None

    def _on_pause(self, request: Any, response: Any) -> Any:
        self._paused = request.data
        response.success, response.message = True, self.health().text
        return response


def _sources(replay: ReplaySettings) -> Sources:
    return Sources(
        [Path(name) for name in replay.inputs],
        Path(replay.imu) if replay.imu else None,
        [Path(name) for name in replay.base],
        parse_base_position(",".join(replay.base_position)) if replay.base_position else None,
        replay.gps_week or None,
        Path(replay.truth) if replay.truth else None,
        replay.topics,
        typed_survey(",".join(replay.base_position)) if replay.base_position else SURVEYED,
    )


def main() -> int:
    return run_node(ReplayNode)


if __name__ == "__main__":
    raise SystemExit(main())
