"""The wheels' speed, which measures the IMU's velocity along the car."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.imu.sensor import Imu
from gnss_integrity_nodes.estimation.default.imu.state import DELAY, widened
from gnss_integrity_nodes.estimation.default.imu.vehicle import TYRE_CORRELATION_S, TYRE_WIDTH, is_broken
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.sensor import Fault, Sensor, Solved
from gnss_integrity_nodes.estimation.default.state import State, Transition
from gnss_integrity_nodes.gnss.aiding import WheelSpeed
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.solution import Estimate

SLIP_PROBABILITY = 1e-4  # that the wheels slip too gently for their switch to notice
_NAME = "wheels"
_SCALE_SIGMA, _SCALE_WALK_PER_SQRT_S = 0.03, 2e-4
_NOISE_MPS, _SLIP_PER_MPS2, _LAG_S, _HALF_TRACK_M = 0.05, 0.005, 0.05, 0.8
_FRESH_S = 0.3
_GRIP_S = 3.0  # after a slip, as its tail would pass the switch
_STILL_MPS = 0.06
_DISAGREE = "the wheel speed disagrees with the IMU and GNSS, and is not used"


class Wheels(Sensor):
    def __init__(self, imu: Imu) -> None:
        self._imu = imu
        self._latest: WheelSpeed | None = None
        self._time = self._slipped = GpsTime(0, 0.0)

    @property
    def turning(self) -> bool:
        wheel = self._fresh()
        return wheel is not None and abs(wheel.forward_mps) > _STILL_MPS

    def _fresh(self) -> WheelSpeed | None:
        return self._latest if self._latest and abs(self._time - self._latest.time) < _FRESH_S else None

    def listen(self, inputs: Inputs) -> None:
        self._time = inputs.ranges.time
        for record in inputs.aiding:
            if isinstance(record, WheelSpeed) and math.isfinite(record.forward_mps):
                self._latest = record

    def predict(self, transition: Transition) -> None:
        if _NAME in transition.blocks:
            transition.loosen(transition.blocks[_NAME], _SCALE_WALK_PER_SQRT_S**2 * transition.interval_s)
        elif self._latest and self._imu.body:
            transition.add([_NAME], np.ones(1), np.array([_SCALE_SIGMA]))

    def measure(self, transition: Transition, earlier: Measurements) -> Measurements:
        wheel, body, axle = self._fresh(), self._imu.body, self._imu.axle
        if not (wheel and body and axle):
            return super().measure(transition, earlier)
        speed_mps, forward_mps2, scale = axle.velocity_mps[0], axle.acceleration_mps2[0], transition.blocks[_NAME]
        design = axle.design[:1].copy()
        design[0, DELAY] += forward_mps2
        design = widened(design, transition)
        design[0, scale] = speed_mps
        lead_s = wheel.time - self._time + body.mean[DELAY]
        slip_mps, turn_mps = _SLIP_PER_MPS2 * forward_mps2 * speed_mps, _HALF_TRACK_M * body.rate_radps[2]
        measured = Measurements.of(
            Kind.OTHER,
            design,
            wheel.forward_mps - transition.predicted[scale] * (speed_mps + forward_mps2 * lead_s),
            math.hypot(_NOISE_MPS, slip_mps, _LAG_S * forward_mps2, turn_mps) ** 2,
            inflation=max(TYRE_CORRELATION_S / transition.interval_s, 1.0),
            width=TYRE_WIDTH,
            source=_NAME,
        )
        if is_broken(measured, transition):
            self._slipped = self._time
        return super().measure(transition, earlier) if self._time - self._slipped < _GRIP_S else measured

    def faults(self) -> Sequence[Fault]:
        return [Fault(_NAME, SLIP_PROBABILITY, frozenset({_NAME}), common=True)] if self._latest else []

    def learn(self, solved: Solved) -> None:
        if _NAME in solved.excluded:
            self._slipped = self._time

    def describe(self, estimate: Estimate, state: State) -> Estimate:
        if self._imu.body is None or estimate.mode is None:
            return estimate
        scale = float(state.mean[state.blocks[_NAME]][0]) if _NAME in state.blocks else 1.0
        note = estimate.note or _DISAGREE * (self._time - self._slipped < _GRIP_S)
        return replace(estimate, note=note, extras={**estimate.extras, "wheel_scale": scale})
