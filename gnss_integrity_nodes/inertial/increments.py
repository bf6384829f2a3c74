"""Joins increments, and cuts them at the times of epochs."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.front_end import LONGEST_BRIDGE_S

SAME_TIME_S = 1e-6
NO_IMU = "there are no IMU samples for this time"

_MISSING = "IMU increments are missing; check that none are dropped on the way"
_SHORTEST_REMAINDER_S = 0.005
_LONGEST_LATENCY_S = 3.0  # of an epoch
_MOST_WAITING = 10_000


def no_steps(time: GpsTime, fault: str = "") -> ImuIncrements:
    return ImuIncrements(time, np.empty(0), np.empty((0, 3)), np.empty((0, 3)), fault)


def start_of(steps: ImuIncrements) -> GpsTime:
    return steps.time + -float(steps.interval_s.sum())


def joined(parts: Sequence[ImuIncrements]) -> ImuIncrements:
    """Of consecutive parts, with the first fault among them."""
    return ImuIncrements(
        parts[-1].time,
        np.concatenate([part.interval_s for part in parts]),
        np.concatenate([part.delta_angle_body_rad for part in parts]),
        np.concatenate([part.delta_velocity_body_mps for part in parts]),
        next((part.fault for part in parts if part.fault), ""),
    )


def after(steps: ImuIncrements, time: GpsTime) -> ImuIncrements:
    """What is later than that time, with its share of a step that straddles it."""
    left_s = (steps.time - time) - steps.interval_s.sum() + np.cumsum(steps.interval_s)
    share = np.minimum(left_s / steps.interval_s, 1.0)
    return _scaled(steps, share).select(left_s > SAME_TIME_S)


def last_rate_radps(steps: ImuIncrements) -> Floats:
    """Over the last few steps, which averages some vibration out."""
    return np.asarray(steps.delta_angle_body_rad[-3:].sum(axis=0) / max(steps.interval_s[-3:].sum(), SAME_TIME_S))


def _scaled(steps: ImuIncrements, share: Floats) -> ImuIncrements:
    return replace(
        steps,
        interval_s=steps.interval_s * share,
        delta_angle_body_rad=steps.delta_angle_body_rad * share[:, None],
        delta_velocity_body_mps=steps.delta_velocity_body_mps * share[:, None],
    )


def _rows(steps: ImuIncrements) -> Floats:
    return np.column_stack([steps.interval_s, steps.delta_angle_body_rad, steps.delta_velocity_body_mps])


class IncrementBuffer:
    """Gives the steps from one epoch to the next, using none that ends after the epoch.

    So a node, which may already have later steps, gets the same numbers as an offline run. The last step is held up to
    the epoch, and what that got wrong is taken off the next epoch's first step.
    """

    def __init__(self) -> None:
        self._waiting: deque[ImuIncrements] = deque(maxlen=_MOST_WAITING)
        self._time: GpsTime | None = None  # of the last cut
        self._newest: ImuIncrements | None = None  # of those that were used
        self._held = np.zeros(7)  # interval, angle and velocity that were given out beyond it

    def add(self, steps: ImuIncrements) -> None:
        if not (np.isfinite(_rows(steps)).all() and len(steps) and steps.interval_s.min() > 0):
            return
        while self._waiting and self._waiting[-1].time >= steps.time:  # the IMU's clock has stepped back
            self._waiting.pop()
        self._waiting.append(steps)

    def cut(self, time: GpsTime) -> ImuIncrements:
        """The steps that span exactly the time since the last call, none at the first call, or a fault."""
        due = []
        while self._waiting and self._waiting[0].time - time <= SAME_TIME_S:
            due.append(self._waiting.popleft())
        previous, before, self._time = self._time, self._newest, time
        self._newest = due[-1] if due else before
        if self._newest is None:
            return no_steps(time, self._early(time))
        late_s = max(time - self._newest.time, 0.0)
        last = _rows(self._newest)[-1]
        given, self._held = self._held, last * late_s / last[0]
        if late_s > LONGEST_BRIDGE_S:
            self._held = np.zeros(7)
            return no_steps(time, _late(late_s, time) if due else NO_IMU)
        if previous is None:
            return no_steps(time)

        rows = self._held[None]
        if due:
            steps = joined(due)
            if before is None or abs((previous - before.time) - given[0]) > SAME_TIME_S * 2:
                steps, given = after(steps, previous), np.zeros(7)  # nothing was held, as the stream had stopped
            if steps.fault:
                return no_steps(time, steps.fault)
            rows = np.vstack([_rows(steps), rows])
        if self._newest.fault:
            return no_steps(time, self._newest.fault)
        if abs(rows[:, 0].sum() - given[0] - (time - previous)) > 1e-3:
            return no_steps(time, _MISSING if before else NO_IMU)
        merged = int(np.searchsorted(np.cumsum(rows[:, 0]), given[0] + _SHORTEST_REMAINDER_S)) + 1
        rows = np.vstack([rows[:merged].sum(axis=0) - given, rows[merged:]])
        rows = rows[rows[:, 0] > SAME_TIME_S]
        return ImuIncrements(time, rows[:, 0], rows[:, 1:4], rows[:, 4:])

    def _early(self, time: GpsTime) -> str:
        early_s = self._waiting[-1].time - time if self._waiting else 0.0
        return _late(-early_s, time) if early_s > _LONGEST_LATENCY_S else NO_IMU


def _late(late_s: float, time: GpsTime) -> str:
    if abs(abs(late_s) - time.leap_seconds()) < 1.5:
        return wrong_time_scale(late_s, time)
    side = "behind" if late_s > 0 else "ahead of"
    return f"the IMU's newest sample is {abs(late_s):.1f} s {side} the epoch; check its link and imu_time_offset_s"


def wrong_time_scale(late_s: float, time: GpsTime) -> str:
    leap_s = time.leap_seconds()
    if late_s > 0:
        return f"the IMU's stamps are UTC taken for GPS time; add {leap_s} to imu_time_offset_s"
    return f"the IMU's stamps are GPS time taken for UTC; add -{leap_s} to imu_time_offset_s"
