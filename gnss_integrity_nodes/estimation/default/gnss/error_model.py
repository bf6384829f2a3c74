"""How good each measurement is, from its signal's strength and history, scaled by what the residuals have shown."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats, Ints, Table
from gnss_integrity_nodes.estimation.common.sky import Sky
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.gnss.tracks import Tracks
from gnss_integrity_nodes.estimation.default.rows import Kind, Rows
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_ASSUMED_DBHZ, _HIGHEST_DBHZ = 38.0, 60.0
_FIRST_BEST_DBHZ, _USUAL_BEST_DBHZ, _BEST_FALL_DBPS = 42.0, 45.0, 0.005
_PEAK_MEMORY_S, _PEAK_GAP_S, _SWITCH_GAP_S = 100.0, 60.0, 5.0
_CLASS_DB, _CLASSES = 5.0, 12
_TAIL = 4.0  # degrees of freedom of the Student's t that keeps an outlier from inflating a scale
_LARGEST_SCALE = 400.0
_CORRECTED_SHARE = 0.5  # of the errors that do not depend on C/N0; the rest is multipath and the base's own
_REFLECTED_BELOW, _FIRST_REFLECTED_SHARE = 0.3, 0.1  # a switch, and the share of such signals


@dataclass(frozen=True, eq=False)
class Errors(Table):
    """A row for each signal."""

    code_variance_m2: Floats
    code_repeats: Floats
    doppler_variance_m2ps2: Floats
    doppler_repeats: Floats
    carrier_variance_m2: Floats
    band_repeats: Floats
    rate_caution: Floats  # on the variances of Doppler and carrier, should the weak signals' all be wrong
    lasting_m: Floats  # one sigma of the atmosphere's slope to the east and north, and of the satellite's own error
    quality_class: Ints


class ErrorModel:
    """It learns a scale for each class of signal, which describes the receiver, and one more for the street."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._best_dbhz = _FIRST_BEST_DBHZ
        self._gives_carrier = False
        self._code_scale, self._doppler_scale = np.ones((2, 2 * _CLASSES))
        self.street_scale = calibration.first_street_scale
        self._reflected_share = _FIRST_REFLECTED_SHARE
        self._learned_s = 0.0

    def bias_sigmas(self) -> float:
        """Where many reflections are caught, more pass unseen, and their errors need not cancel.

        When most signals are reflected, they can agree on the vehicle's mirror image in a wall. Few are caught then,
        and what shows it is that even the best fit scatters more than the receiver's signals should.
        """
        model, share = self._calibration, self._reflected_share
        caught = model.reflected_bias_sigmas * share * (1 + share / model.reflected_doubling_share)
        return model.bias_sigmas + caught + model.street_bias_sigmas * math.log(self.street_scale)

    def errors(
        self, ranges: RangeEpoch, sky: Sky, tracks: Tracks, corrected: Bools, interval_s: float, speed_mps: float
    ) -> Errors:
        """`corrected` marks the pseudoranges that a base station has corrected."""
        model = self._calibration
        locked = np.isfinite(ranges.carrier_m)
        self._gives_carrier |= bool(locked.any())
        unlocked = self._gives_carrier & ~locked
        quality_dbhz = self._quality_dbhz(ranges, tracks, interval_s)
        quality_class = np.clip(quality_dbhz // _CLASS_DB, 0, _CLASSES - 1).astype(int) + _CLASSES * unlocked
        weakness = 10 ** ((35.0 - quality_dbhz) / model.variance_decade_db)
        lock_factor = np.where(unlocked, model.unlocked_factor**2, 1.0)
        sin_elevation = np.maximum(sky.sin_elevation, 0.05)

        floor_m = model.code_floor_m * np.where(ranges.satellite.astype("U1") == "R", model.glonass_floor_factor, 1.0)
        # Corrections are relative, so they leave a signal without one further from the others than it was.
        uncorrected = np.where(corrected, _CORRECTED_SHARE, 1.0 + corrected.sum() / max(len(ranges), 1))
        code_m2 = ((floor_m * uncorrected) ** 2 + model.code_at_35_dbhz_m**2 * weakness) * lock_factor
        code_m2 *= (0.7 / sin_elevation) ** (2 * model.elevation_power)
        code_m2 *= self._code_scale[quality_class] * self.street_scale

        # A signal whose pseudorange was long a moment ago comes by a reflection, and so do its rates.
        suspicion = np.where(tracks.unseen_s < _SWITCH_GAP_S, 1 / np.maximum(tracks["switch"], 0.01), 1.0)
        reflected_m2ps2 = (model.doppler_speed_share * speed_mps) ** 2 * suspicion * weakness
        noise_m2ps2 = model.doppler_floor_mps**2 + model.doppler_at_35_dbhz_mps**2 * weakness
        doppler_m2ps2 = (noise_m2ps2 + reflected_m2ps2) * lock_factor
        carrier_m2 = model.carrier_step_m**2 * interval_s + (model.carrier_share * interval_s) ** 2 * reflected_m2ps2

        paired = (ranges.satellite[:, None] == ranges.satellite).sum(axis=1) > 1
        band_repeats = np.where(paired, model.second_band_repeats, 1.0)
        persistent = _repeats(tracks.unseen_s / model.persistence_s + tracks.travelled_m / model.persistence_m)
        code_repeats = model.white_share + (1 - model.white_share) * persistent
        slant = (
            model.atmosphere_slope_m
            * np.where(corrected, _CORRECTED_SHARE**2, 1.0)
            / np.sqrt(0.1 + 0.9 * sin_elevation**2)
        )
        own_m = np.sqrt((model.lasting_floor_m * uncorrected) ** 2 + model.lasting_share**2 * code_m2)
        return Errors(
            code_m2,
            band_repeats * np.where(np.isinf(tracks.unseen_s), model.first_repeats, code_repeats),
            doppler_m2ps2 * self._doppler_scale[quality_class],
            band_repeats * _repeats(tracks.unseen_s / model.doppler_persistence_s),
            carrier_m2,
            band_repeats,
            1 + model.rate_caution_at_35_dbhz * weakness,
            np.column_stack([slant[:, None] * sky.direction_enu[:, :2], own_m]),
            quality_class,
        )

    def _quality_dbhz(self, ranges: RangeEpoch, tracks: Tracks, interval_s: float) -> Floats:
        cn0_dbhz = np.where(ranges.cn0_dbhz > 0, np.minimum(ranges.cn0_dbhz, _HIGHEST_DBHZ), _ASSUMED_DBHZ)
        self._best_dbhz = cn0_dbhz.max(initial=self._best_dbhz - _BEST_FALL_DBPS * interval_s)
        fall_db = np.maximum(tracks["peak_dbhz"] - cn0_dbhz, 0.0) * np.exp(-tracks.unseen_s / _PEAK_MEMORY_S)
        fall_db[tracks.unseen_s > _PEAK_GAP_S] = 0.0
        tracks["peak_dbhz"] = cn0_dbhz + fall_db
        gain_db = self._calibration.best_cn0_share * (self._best_dbhz - _USUAL_BEST_DBHZ)
        return np.asarray(cn0_dbhz - gain_db - self._calibration.fall_share * fall_db)

    def learn(self, errors: Errors, rows: Rows, switch: Floats, residual: Floats, doubt: Floats, span_s: float) -> None:
        """Moves each scale towards the one that its residuals ask for. `doubt` is the solved state's part in each."""
        model, span_s = self._calibration, min(span_s, 1.0)
        code, doppler = rows.kind == Kind.CODE, rows.kind == Kind.DOPPLER
        unexplained = np.maximum(1 - doubt * rows.weights(switch), 0.2)
        square = residual**2 / np.where(code, rows.variance + doubt, rows.variance * unexplained)
        excess = (_TAIL + 1) * square / (_TAIL + square) / model.learning_target - 1
        for scale, chosen, learning_s in (
            (self._code_scale, code, model.code_learning_s),
            (self._doppler_scale, doppler, model.doppler_learning_s),
        ):
            growth = 1 + min(span_s / learning_s, 0.9) * excess[chosen]
            np.multiply.at(scale, errors.quality_class[rows.signal[chosen]], growth)
            np.clip(scale, model.least_scale, _LARGEST_SCALE, out=scale)
        if code.any():
            say = 1 / (rows.variance[code] / self.street_scale + doubt[code])
            growth = 1 + span_s / model.street_learning_s * (say @ excess[code]) / say.sum()
            self.street_scale = min(max(self.street_scale * float(growth), 1.0), _LARGEST_SCALE)
            reflected_share = float(np.mean(switch[code] < _REFLECTED_BELOW))
            self._learned_s = min(self._learned_s + span_s, model.street_learning_s)
            rising = reflected_share > self._reflected_share  # at the start there is no past to average that with
            memory_s = self._learned_s if rising else model.street_learning_s
            self._reflected_share += span_s / memory_s * (reflected_share - self._reflected_share)


def _repeats(decay: Floats) -> Floats:
    """Samples of a Gauss-Markov error tell as much about a constant as this many times fewer independent ones."""
    renewed = -np.expm1(-decay)
    return np.asarray((2 - renewed) / renewed)
