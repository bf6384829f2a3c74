"""Noise and multipath of each measurement, from its signal's strength and history, scaled by what residuals show."""

import math
from dataclasses import dataclass

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints, Table
from gnss_integrity_nodes.estimation.common.sky import Sky
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.gnss.street import Street
from gnss_integrity_nodes.estimation.default.gnss.tracks import Tracks
from gnss_integrity_nodes.estimation.default.measurements import Kind
from gnss_integrity_nodes.estimation.default.sensor import Solved
from gnss_integrity_nodes.gnss.ranges import RangeEpoch

_ASSUMED_DBHZ, _HIGHEST_DBHZ = 38.0, 60.0
_FIRST_BEST_DBHZ, _USUAL_BEST_DBHZ, _BEST_FALL_DBPS = 42.0, 45.0, 0.005
_PEAK_MEMORY_S, _PEAK_GAP_S, _SWITCH_GAP_S = 100.0, 60.0, 5.0
_CLASS_DB, _CLASSES = 5.0, 12
_TAIL = 4.0  # degrees of freedom of the Student's t that keeps an outlier from inflating a scale
_MULTIPATH_S, _MULTIPATH_M = 30.0, 8.0  # over which it is renewed
_DOPPLER_CORRELATION_S = 1.5
_TDCP_BIAS_S = 10.0
_RATE_CAUTION_AT_35_DBHZ = 100.0

# Of the scales of code, Doppler and TDCP. Some receivers' carriers are of no use at all.
_LEARNING_S = np.array([240.0, 3.0, 8.0])
_LEAST_SCALE, _LARGEST_SCALE = np.array([[0.8], [0.8], [1.0]]), np.array([[400.0], [400.0], [1e6]])


@dataclass(frozen=True, eq=False)
class Noise(Table):
    """A row for each signal."""

    code_m2: Floats
    code_inflation: Floats
    lasting_multipath_m: Floats  # the part of the code's sigma that has a state
    doppler_m2ps2: Floats
    doppler_inflation: Floats
    tdcp_m2: Floats
    tdcp_inflation: Floats  # carriers that err beyond their model err alike from epoch to epoch
    rate_caution: Floats  # on the variances of Doppler and TDCP, should the weak signals' all be wrong
    quality_class: Ints


class NoiseModel:
    """It learns a scale for each class of signal, which describes the receiver, and one more for the street."""

    def __init__(self, calibration: Calibration) -> None:
        self._calibration = calibration
        self._best_dbhz = _FIRST_BEST_DBHZ
        self._gives_carrier = False
        self._scale = np.ones((3, 2 * _CLASSES))  # by kind and class
        self.street = Street()

    def noise(self, ranges: RangeEpoch, sky: Sky, tracks: Tracks, interval_s: float, speed_mps: float) -> Noise:
        model = self._calibration
        locked = np.isfinite(ranges.carrier_m)
        self._gives_carrier |= bool(locked.any())
        unlocked = self._gives_carrier & ~locked
        quality_dbhz = self._quality_dbhz(ranges, tracks, interval_s)
        quality_class = (
            np.minimum(np.maximum(quality_dbhz // _CLASS_DB, 0), _CLASSES - 1).astype(int) + _CLASSES * unlocked
        )
        weakness = 10 ** ((35.0 - quality_dbhz) / model.variance_decade_db)
        lock_factor = np.where(unlocked, model.unlocked_factor**2, 1.0)
        code_scale, doppler_scale, tdcp_scale = self._scale[:, quality_class]

        code_m2 = (model.code_floor_m**2 + model.code_at_35_dbhz_m**2 * weakness) * lock_factor
        code_m2 *= (0.7 / np.maximum(sky.sin_elevation, 0.05)) ** (2 * model.elevation_power)
        # Small residuals show that the noise is small. They cannot show that of an error which a state takes up.
        lasting_m2 = model.lasting_share**2 * code_m2 * np.maximum(code_scale * self.street.scale, 1.0)
        code_m2 *= code_scale * self.street.scale

        # A signal whose pseudorange was long a moment ago is NLOS, and so are its rates.
        suspicion = np.where(tracks.unseen_s < _SWITCH_GAP_S, 1 / np.maximum(tracks["switch"], 0.01), 1.0)
        nlos_m2ps2 = (model.doppler_speed_share * speed_mps) ** 2 * suspicion * weakness
        thermal_m2ps2 = model.doppler_floor_mps**2 + model.doppler_at_35_dbhz_mps**2 * weakness
        tdcp_m2 = model.carrier_step_m**2 * interval_s + (model.carrier_share * interval_s) ** 2 * nlos_m2ps2

        multipath = _inflation(tracks.unseen_s / _MULTIPATH_S + tracks.travelled_m / _MULTIPATH_M)
        return Noise(
            code_m2,
            model.white_share + (1 - model.white_share) * multipath,
            np.sqrt(lasting_m2),
            (thermal_m2ps2 + nlos_m2ps2) * lock_factor * doppler_scale,
            _inflation(tracks.unseen_s / _DOPPLER_CORRELATION_S),
            tdcp_m2 * tdcp_scale,
            tdcp_scale + _bias_inflation(tracks["tdcp_bias"], interval_s),
            1 + _RATE_CAUTION_AT_35_DBHZ * weakness,
            quality_class,
        )

    def _quality_dbhz(self, ranges: RangeEpoch, tracks: Tracks, interval_s: float) -> Floats:
        cn0_dbhz = np.where(ranges.cn0_dbhz > 0, np.minimum(ranges.cn0_dbhz, _HIGHEST_DBHZ), _ASSUMED_DBHZ)
        self._best_dbhz = cn0_dbhz.max(initial=self._best_dbhz - _BEST_FALL_DBPS * interval_s)
        fall_db = np.maximum(tracks["peak_dbhz"] - cn0_dbhz, 0.0) * np.exp(-tracks.unseen_s / _PEAK_MEMORY_S)
        fall_db[tracks.unseen_s > _PEAK_GAP_S] = 0.0
        tracks["peak_dbhz"] = cn0_dbhz + fall_db
        self.street.note_fading(fall_db, interval_s)
        gain_db = self._calibration.best_cn0_share * (self._best_dbhz - _USUAL_BEST_DBHZ)
        return np.asarray(cn0_dbhz - gain_db - self._calibration.fall_share * fall_db)

    def learn(self, noise: Noise, tracks: Tracks, solved: Solved, interval_s: float) -> None:
        """Moves each scale towards the one that its residuals ask for."""
        model, span_s, measured = self._calibration, min(interval_s, 1.0), solved.measured
        code, used = measured.kind == Kind.CODE, (measured.kind <= Kind.TDCP) & (measured.inflation < math.inf)
        redundancy = np.maximum(1 - solved.state_variance * measured.weights(solved.switch), 0.2)
        square = solved.residual**2 / np.where(
            code, measured.variance + solved.state_variance, measured.variance * redundancy
        )
        excess = (_TAIL + 1) * square / (_TAIL + square) / model.learning_target - 1

        sigmas, tdcp = np.zeros(len(noise)), measured.kind == Kind.TDCP
        sigmas[measured.signal[tdcp]] = np.clip(solved.residual[tdcp] / np.sqrt(measured.variance[tdcp]), -_TAIL, _TAIL)
        tracks["tdcp_bias"] += span_s / _TDCP_BIAS_S * (sigmas - tracks["tdcp_bias"])

        kind = measured.kind[used]
        pace = np.minimum(span_s / _LEARNING_S, 0.9)
        np.multiply.at(self._scale, (kind, noise.quality_class[measured.signal[used]]), 1 + pace[kind] * excess[used])
        np.minimum(np.maximum(self._scale, _LEAST_SCALE), _LARGEST_SCALE, out=self._scale)
        code &= used
        if code.any():
            say = 1 / (measured.variance[code] / self.street.scale + solved.state_variance[code])
            self.street.learn(float(say @ excess[code] / say.sum()), solved.switch[code], span_s)


def _bias_inflation(mean_sigmas: Floats, interval_s: float) -> Floats:
    """Residuals that keep their sign do not average out, and would drag the position for as long as they last."""
    count = _TDCP_BIAS_S / min(interval_s, 1.0)
    return np.asarray(np.maximum(count * mean_sigmas**2 - 2.0, 0.0))


def _inflation(decay: Floats) -> Floats:
    """Samples of a Gauss-Markov error tell as much about a constant as this many times fewer independent ones."""
    renewed = -np.expm1(-decay)
    return np.asarray((2 - renewed) / renewed)
