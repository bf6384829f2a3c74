"""The receiver's clock: its oscillator, its jumps, and the delay that it adds to each system and band."""

from statistics import median

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.rows import weighted_median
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

_MILLISECOND_M = SPEED_OF_LIGHT_MPS / 1000
_STATES = np.ix_(*[[CLOCK, DRIFT, CLOCK_STEP]] * 2)
_FIRST_DRIFT_NOISE_M2PS3, _LEAST_DRIFT_NOISE_M2PS3 = 0.3, 1e-3
_BIAS_SIGMA_M, _BIAS_NOISE_M2PS = 30.0, 1e-3
_LARGE_BIAS_M = 100.0  # phones have kilometres


class Clock:
    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._drift_noise_m2ps3 = _FIRST_DRIFT_NOISE_M2PS3
        self._tags_show_clock = True
        self._bias_of: dict[int, int] = {}  # the index in the state, by clock group

    def predict(self, transition: Transition, interval_s: float) -> None:
        model, mean = self._calibration, transition.previous.mean
        transition.matrix[_STATES] = np.array([[1, interval_s, 0], [0, 1, 0], [0, interval_s, 0]])
        transition.predicted[CLOCK_STEP] = mean[DRIFT] * interval_s
        transition.predicted[CLOCK] += mean[DRIFT] * interval_s
        intensity = np.array([[2 * self._drift_noise_m2ps3 + 3 * _LEAST_DRIFT_NOISE_M2PS3]])
        noise = integrated_noise(intensity, interval_s, model.smoothness)
        noise[::2, ::2] += model.clock_noise_m2ps * interval_s
        noise[0, 0] += model.wander_m2ps * interval_s
        transition.noise[_STATES] = noise
        biases = list(self._bias_of.values())
        transition.noise[biases, biases] = _BIAS_NOISE_M2PS * interval_s

    def learn(self, drift_change_mps: float, interval_s: float) -> None:
        """A steered clock's drift changes a hundred times as fast as a free crystal's."""
        seen_m2ps3 = min(drift_change_mps**2 / interval_s, 20 * self._drift_noise_m2ps3)
        share = min(interval_s, 1.0) / self._calibration.drift_learning_s
        learned_m2ps3 = self._drift_noise_m2ps3 + share * (seen_m2ps3 - self._drift_noise_m2ps3)
        self._drift_noise_m2ps3 = max(learned_m2ps3, _LEAST_DRIFT_NOISE_M2PS3)

    def follow_jumps(
        self, transition: Transition, group: Ints, code_m: Floats, weight: Floats, carrier_m: Floats, interval_s: float
    ) -> None:
        """Moves the prediction by the jumps that cost no information: whole milliseconds, and those in the time tags.

        `code_m` is the pseudoranges less the ranges, and `carrier_m` the same for the carriers' steps.
        """
        predicted = transition.predicted
        known = np.array([each in self._bias_of for each in group.tolist()], bool)
        tag_m = SPEED_OF_LIGHT_MPS * (interval_s - round(interval_s, 3))
        carrier_m = carrier_m[np.isfinite(carrier_m)]
        carrier_jump_m = median(carrier_m.tolist()) - predicted[CLOCK_STEP] if len(carrier_m) else 0.0
        code_jump_m = tag_m * self._tags_show_clock
        if known.any():
            misfit_m = code_m[known] - predicted[[self._bias_of[each] for each in group[known].tolist()]]
            code_jump_m = weighted_median(misfit_m, weight[known]) - predicted[CLOCK]
        if abs(tag_m) > (10.0 if len(carrier_m) >= 3 else 200.0):
            seen_m = carrier_jump_m if len(carrier_m) >= 3 else code_jump_m
            self._tags_show_clock = abs(_within_millisecond(seen_m - tag_m)) < abs(_within_millisecond(seen_m))
        tag_m *= self._tags_show_clock
        code_jump_m -= _within_millisecond(code_jump_m - tag_m)
        carrier_jump_m -= _within_millisecond(carrier_jump_m - tag_m)
        # The tags took part in the jump, so that much less time has passed than they say.
        late = predicted[RATE] * min(max(code_jump_m / SPEED_OF_LIGHT_MPS, -0.03), 0.03)
        predicted[PLACE] -= late
        predicted[STEP] -= late
        predicted[CLOCK] += code_jump_m
        predicted[CLOCK_STEP] += carrier_jump_m

    def biases(self, transition: Transition, group: Ints, code_m: Floats) -> Ints:
        """The index in the state of each signal's bias. A group that is new gets one."""
        for new in sorted(set(group.tolist()).difference(self._bias_of)):
            seen_m = np.median(code_m[group == new]) - transition.predicted[CLOCK]
            mean_m, sigma_m = (seen_m, _LARGE_BIAS_M) if abs(seen_m) > _LARGE_BIAS_M else (0.0, _BIAS_SIGMA_M)
            self._bias_of[new] = transition.add_block(f"bias {new}", np.array([mean_m]), np.array([sigma_m])).start
        return np.array([self._bias_of[each] for each in group.tolist()], int)


def _within_millisecond(distance_m: float) -> float:
    return float(distance_m - round(distance_m / _MILLISECOND_M) * _MILLISECOND_M)
