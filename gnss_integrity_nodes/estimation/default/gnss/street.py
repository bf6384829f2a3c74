"""How bad the street is, and the nominal bias that the protection levels allow for because of it."""

import math

import numpy as np

from gnss_integrity_nodes.arrays import Floats

_MEMORY_S = 18.0
_FIRST_SCALE, _LARGEST_SCALE = 4.5, 400.0  # it starts as a canyon
_NLOS_BELOW, _FIRST_NLOS_SHARE = 0.3, 0.1  # a switch, and the share of such signals
# Multipath makes signals fade. Only where they fade less than this may residuals shrink the sigmas, to that share.
_OPEN_SKY_FADING_DB, _OPEN_SKY_SIGMA, _FADING_MEMORY_S = 1.2, 0.35, 30.0

# The nominal bias, in sigmas of the lasting multipath. These were chosen on simulated canyons.
_LEAST_BIAS_SIGMAS = 0.5
_NLOS_BIAS_SIGMAS, _NLOS_SQUARED_BIAS_SIGMAS = 4.0, 150.0
_START_FACTOR, _START_S = 2.5, 100.0
_SCALE_BIAS_SIGMAS, _SCATTER_BIAS_SIGMAS, _SCATTER_MEMORY_S = 4.0, 40.0, 10.0
_CALM_BIAS_SIGMAS = 4.0
_UNPROVEN_BIAS_SIGMAS, _PROOF_SIGNAL_S, _UNKNOWNS = 8.0, 60.0, 5


class Street:
    def __init__(self) -> None:
        self.scale = _FIRST_SCALE  # of every pseudorange's variance
        self.nlos_share = _FIRST_NLOS_SHARE  # of the signals, lately
        self._fading_db = _OPEN_SKY_FADING_DB
        self._learned_s = self._age_s = 0.0
        self._spare_signal_s = 0.0  # of pseudoranges beyond the unknowns, since the start
        self._seen_scale = self._log_scatter = 0.0  # from the residuals alone, and its recent peak above 1

    def restart(self) -> None:
        self._age_s = self._spare_signal_s = 0.0

    def bias_sigmas(self) -> float:
        """Where many NLOS signals are caught, more pass unseen, and their errors need not cancel.

        When most signals are reflected, they can agree on the vehicle's mirror image in a wall. Few are caught then,
        and what shows it is that even the best fit scatters more than the receiver's signals should. That is likeliest
        soon after a start, before the vehicle has passed other walls.
        """
        caught = _NLOS_BIAS_SIGMAS * self.nlos_share + _NLOS_SQUARED_BIAS_SIGMAS * self.nlos_share**2
        young = 1 + _START_FACTOR * math.exp(-self._age_s / _START_S)
        scattered = _SCALE_BIAS_SIGMAS * math.log(max(self.scale, 1.0)) + _SCATTER_BIAS_SIGMAS * self._log_scatter
        return _LEAST_BIAS_SIGMAS + young * caught + scattered

    def unproven_bias_sigmas(self) -> float:
        """After a start, small residuals prove a good street only as far as there were signals to spare."""
        return _UNPROVEN_BIAS_SIGMAS * math.exp(-self._spare_signal_s / _PROOF_SIGNAL_S)

    def inflation(self) -> float:
        """Of the separations' variances, before a fault is excluded: a bad street would have one at every corner."""
        return max(self.bias_sigmas() / _CALM_BIAS_SIGMAS, 1.0)

    def note_fading(self, fall_db: Floats, interval_s: float) -> None:
        """`fall_db` is how far each signal is below its recent peak. A C/N0 that never changes was not measured."""
        self._age_s += interval_s
        if len(fall_db):
            fading_db = min(float(fall_db.mean()) or _OPEN_SKY_FADING_DB, 2 * _OPEN_SKY_FADING_DB)
            self._fading_db = max(fading_db, self._fading_db * math.exp(-interval_s / _FADING_MEMORY_S))

    def learn(self, excess: float, switch: Floats, span_s: float) -> None:
        """`excess` is the share by which the pseudoranges' squared residuals exceed their variances."""
        self._learned_s = min(self._learned_s + span_s, _MEMORY_S)
        least = min(max(self._fading_db / _OPEN_SKY_FADING_DB, _OPEN_SKY_SIGMA), 1.0) ** 2
        growth = 1 + excess * span_s / min(self._learned_s + _MEMORY_S / 2, _MEMORY_S)
        seen_scale, self.scale = self.scale * (1 + excess), min(max(self.scale * growth, least), _LARGEST_SCALE)
        self._seen_scale += span_s / min(self._learned_s, _SCATTER_MEMORY_S) * (seen_scale - self._seen_scale)
        log_scatter = math.log(max(min(self._seen_scale, self.scale), 1.0))
        self._log_scatter = max(log_scatter, self._log_scatter * math.exp(-span_s / _SCATTER_MEMORY_S))
        self._spare_signal_s += span_s * max(int((switch >= _NLOS_BELOW).sum()) - _UNKNOWNS, 0)
        nlos_share = float(np.count_nonzero(switch < _NLOS_BELOW) / len(switch))
        rising = nlos_share > self.nlos_share  # at the start there is no past to average that with
        self.nlos_share += span_s / (self._learned_s if rising else _MEMORY_S) * (nlos_share - self.nlos_share)
