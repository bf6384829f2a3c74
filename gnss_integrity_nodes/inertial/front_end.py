"""From an IMU's samples to increments in the vehicle's axes. It works on plain floats, as it runs at 400 Hz."""

import math
from collections.abc import Iterable, Iterator
from typing import TypeVar

import numpy as np

from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.ephemeris import Vector
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.rotations import mounting_rotation
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import STANDARD_GRAVITY_MPS2

LONGEST_BRIDGE_S = 0.15  # a sample or a step may be held for this long

_SHORTEST_STEP_S = 0.0185  # 20 ms, less some jitter
_IMPOSSIBLE = 1e4
_CLIPPED_SAMPLES = 3
_SMALLEST_RANGES = (1.9 * STANDARD_GRAVITY_MPS2, math.radians(120))  # just under any common sensor's
_ZERO: Vector = (0.0, 0.0, 0.0)

_Other = TypeVar("_Other")


class ImuFrontEnd:
    """Applies units, mounting and time offset, and sums samples into steps with coning and sculling (Savage 1998)."""

    def __init__(self, settings: InertialSettings) -> None:
        self._offset_s = settings.imu_time_offset_s
        self._accel_scale = STANDARD_GRAVITY_MPS2 if settings.imu_accel_unit == "g" else 1.0
        self._gyro_scale = math.radians(1) if settings.imu_gyro_unit == "degps" else 1.0
        self._rotation_imu_body = mounting_rotation(settings.imu_mounting_deg).T
        self._accel_clipping = _Clipping(_SMALLEST_RANGES[0] / self._accel_scale)
        self._gyro_clipping = _Clipping(_SMALLEST_RANGES[1] / self._gyro_scale)
        self._time: GpsTime | None = None
        self._last_rate = self._last_force = _ZERO
        self.dropped_samples = 0  # not numbers, or out of order
        self._begin_step()

    def restart(self) -> None:
        """The next sample begins a new stream."""
        self._time = None

    def add(self, sample: ImuSample) -> ImuIncrements | None:
        """Gives a step when this sample completes one. A gap is one long step, with a fault."""
        force, rate = sample.specific_force_body_mps2, sample.angular_rate_body_radps
        interval_s = sample.time - self._time if self._time else -math.inf
        if not math.hypot(*force, *rate) < _IMPOSSIBLE or -LONGEST_BRIDGE_S < interval_s <= 0:
            self.dropped_samples += 1
            return None
        self._time = sample.time
        if self._accel_clipping.clipped(force):
            self._fault = "the accelerometer is saturated; choose a wider range, or damp the IMU's mount"
        if self._gyro_clipping.clipped(rate):
            self._fault = "the gyro is saturated; choose a wider range, or check imu_gyro_unit"
        if interval_s < 0:  # the first sample, or the clock has stepped back
            self._begin_step()
        elif interval_s > LONGEST_BRIDGE_S:
            self._step_s += interval_s
            self._fault = f"the IMU's samples have a gap of {interval_s:.2f} s; check its link and its driver's queue"
        else:
            self._integrate(force, rate, interval_s)
        self._last_force, self._last_rate = force, rate
        return self._end_step(sample.time) if self._step_s >= _SHORTEST_STEP_S else None

    def apply(self, records: Iterable[ImuSample | _Other]) -> Iterator[ImuIncrements | _Other]:
        """The same stream, with increments in the place of samples."""
        for record in records:
            if not isinstance(record, ImuSample):
                yield record
            elif (step := self.add(record)) is not None:
                yield step

    def _begin_step(self) -> None:
        self._step_s, self._fault = 0.0, ""
        self._angle = self._velocity = self._coning = self._sculling = _ZERO

    def _integrate(self, force: Vector, rate: Vector, interval_s: float) -> None:
        gyro_s, accel_s = self._gyro_scale * interval_s, self._accel_scale * interval_s
        angle, velocity = _plus(_ZERO, gyro_s, rate), _plus(_ZERO, accel_s, force)
        angle_before = _plus(self._angle, gyro_s / 6, self._last_rate)
        velocity_before = _plus(self._velocity, accel_s / 6, self._last_force)
        self._coning = _plus(self._coning, 0.5, _cross(angle_before, angle))
        self._sculling = _plus(self._sculling, 0.5, _cross(angle_before, velocity))
        self._sculling = _plus(self._sculling, 0.5, _cross(velocity_before, angle))
        self._angle, self._velocity = _plus(self._angle, 1.0, angle), _plus(self._velocity, 1.0, velocity)
        self._step_s += interval_s

    def _end_step(self, time: GpsTime) -> ImuIncrements:
        turning = _cross(self._angle, self._velocity)
        velocity = _plus(_plus(self._velocity, 0.5, turning), 1 / 6, _cross(self._angle, turning))
        both = np.array([_plus(self._angle, 1.0, self._coning), _plus(velocity, 1.0, self._sculling)])
        both = both @ self._rotation_imu_body
        step = ImuIncrements(time + self._offset_s, np.array([self._step_s]), both[:1], both[1:], self._fault)
        self._begin_step()
        return step


class _Clipping:
    """A sensor at the end of its range repeats one large value."""

    def __init__(self, smallest_range: float) -> None:
        self._smallest_range = smallest_range
        self._peak, self._repeats = 0.0, 0

    def clipped(self, reading: Vector) -> bool:
        peak = max(map(abs, reading))
        self._repeats = self._repeats + 1 if peak == self._peak else 1
        self._peak = peak
        return self._repeats >= _CLIPPED_SAMPLES and peak >= self._smallest_range


def _plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def _cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
