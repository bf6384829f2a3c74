"""The receiver's clock: its oscillator, and its jumps.

An error that all codes share is the receiver's. On many chips the codes' clock steps or drifts, and the Doppler's does
not; on some the carriers' does too. So the codes and the carriers each follow the oscillator only as far as their
steps from one epoch to the next agree with the Doppler.
"""

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.gnss.jumps import Jumps, Shared
from gnss_integrity_nodes.estimation.default.state import (
    CLOCK,
    CLOCK_STEP,
    DRIFT,
    PLACE,
    RATE,
    STEP,
    Transition,
    integrated_noise,
)
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS

_STATES = np.ix_(*[[CLOCK, DRIFT, CLOCK_STEP]] * 2)
_FIRST_DRIFT_NOISE_M2PS3, _LEAST_DRIFT_NOISE_M2PS3 = 0.3, 1e-3
_DRIFT_LEARNING_S = 16.0
_PHASE_NOISE_M2PS = 1e-3
_DOPPLER_STEP_M, _UNSEEN_ACCELERATION_MPS2 = 0.1, 0.3  # by which a step differs from the Doppler's mean at its ends
_STEP_SIGMAS, _OFFSET_SIGMAS = 4.0, 6.0


class Clock:
    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._drift_noise_m2ps3 = _FIRST_DRIFT_NOISE_M2PS3
        self._code_jumps, self._carrier_jumps = Jumps(), Jumps()

    def predict(self, transition: Transition) -> None:
        model, mean, interval_s = self._calibration, transition.previous.mean, transition.interval_s
        transition.matrix[_STATES] = np.array([[1, interval_s, 0], [0, 1, 0], [0, interval_s, 0]])
        transition.predicted[CLOCK_STEP] = mean[DRIFT] * interval_s
        transition.predicted[CLOCK] += mean[DRIFT] * interval_s
        intensity = np.array([[2 * self._drift_noise_m2ps3 + 3 * _LEAST_DRIFT_NOISE_M2PS3]])
        noise = integrated_noise(intensity, interval_s)
        noise[::2, ::2] += _PHASE_NOISE_M2PS * interval_s
        noise[0, 0] += model.clock_wander_m2ps * interval_s
        transition.noise[_STATES] += noise

    def learn(self, drift_change_mps: float, interval_s: float) -> None:
        """A steered clock's drift changes a hundred times as fast as a free crystal's."""
        seen_m2ps3 = min(drift_change_mps**2 / interval_s, 20 * self._drift_noise_m2ps3)
        share = min(interval_s, 1.0) / _DRIFT_LEARNING_S
        learned_m2ps3 = self._drift_noise_m2ps3 + share * (seen_m2ps3 - self._drift_noise_m2ps3)
        self._drift_noise_m2ps3 = max(learned_m2ps3, _LEAST_DRIFT_NOISE_M2PS3)

    def follow_carriers(self, transition: Transition, innovation_m: Floats, excess_m: Floats) -> float:
        """`excess_m` is each carrier's step less its integrated Doppler. Returns the jump."""
        by_steps = bool(np.isfinite(excess_m).any())
        if by_steps:
            values_m, variance_m2 = (
                excess_m,
                _DOPPLER_STEP_M**2 + (_UNSEEN_ACCELERATION_MPS2 * transition.interval_s**2) ** 2,
            )
        else:
            values_m, variance_m2 = innovation_m, transition.variance(STEP)
        seen = None
        if len(values_m := values_m[np.isfinite(values_m)]):
            seen = Shared.of(values_m, np.full(len(values_m), variance_m2 * len(values_m)), _STEP_SIGMAS, spreads=3.0)
        jump = self._carrier_jumps.follow(seen, transition.interval_s, by_steps=by_steps)
        transition.predicted[CLOCK_STEP] += jump.size_m
        transition.loosen(CLOCK_STEP, jump.variance_m2)
        return jump.size_m

    def follow_codes(
        self, transition: Transition, innovation_m: Floats, variance_m2: Floats, excess_m: Floats
    ) -> tuple[Floats, Floats]:
        """`excess_m` is each code's step less the range's, in which multipath cancels. Returns both, less the clock."""
        stepped, count, seen = np.isfinite(excess_m), len(innovation_m), None
        if by_steps := int(stepped.sum()) >= 3:
            seen = Shared.of(excess_m[stepped], variance_m2[stepped], _STEP_SIGMAS, spreads=2.0)
        elif count:
            seen = Shared.of(
                innovation_m, (variance_m2 + transition.variance(PLACE) / count) * count, _OFFSET_SIGMAS, 2.0
            )
        jump = self._code_jumps.follow(seen, transition.interval_s, by_steps=by_steps)
        # The time tags took part in the jump, so that much less time has passed than they say.
        late = transition.predicted[RATE] * min(max(jump.exact_m / SPEED_OF_LIGHT_MPS, -0.03), 0.03)
        transition.predicted[PLACE] -= late
        transition.predicted[STEP] -= late
        transition.predicted[CLOCK] += jump.size_m
        transition.loosen(CLOCK, jump.variance_m2)

        innovation_m = innovation_m - jump.size_m + late[CLOCK]
        if count and (common := Shared.of(innovation_m, variance_m2 * count, _OFFSET_SIGMAS, spreads=2.0)).is_real:
            transition.loosen(CLOCK, (common.size_m**2 - common.chance_m**2) * (1.0 if count >= 3 else 0.1))
            innovation_m = innovation_m - common.size_m
        return innovation_m, excess_m - jump.size_m
