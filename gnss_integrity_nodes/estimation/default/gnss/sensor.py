"""The GNSS receiver as a sensor, with a base station's corrections where there are any."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.sky import above_masks, clock_groups, sky_from
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.gnss.biases import bias_names, follow_bias_steps, predict_biases
from gnss_integrity_nodes.estimation.default.gnss.clock import Clock
from gnss_integrity_nodes.estimation.default.gnss.consistency import loosen_by_scatter
from gnss_integrity_nodes.estimation.default.gnss.equations import carrier_steps, codes, dopplers, two_bands
from gnss_integrity_nodes.estimation.default.gnss.faults import SatelliteFaults
from gnss_integrity_nodes.estimation.default.gnss.noise import NoiseModel
from gnss_integrity_nodes.estimation.default.gnss.position_jump import PositionJump
from gnss_integrity_nodes.estimation.default.gnss.range_errors import RangeErrors
from gnss_integrity_nodes.estimation.default.gnss.steps import Steps, remember, steps_of
from gnss_integrity_nodes.estimation.default.gnss.tracks import Tracks
from gnss_integrity_nodes.estimation.default.measurements import Measurements
from gnss_integrity_nodes.estimation.default.rtk.refinement import Rtk
from gnss_integrity_nodes.estimation.default.sensor import Fault, Sensor, Solved
from gnss_integrity_nodes.estimation.default.state import (
    CLOCK,
    CLOCK_STEP,
    DRIFT,
    POSITION,
    VELOCITY,
    State,
    Transition,
)
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.solution import Estimate, Signals, Use

_OFF_BELOW, _ON_ABOVE = 0.1, 0.25  # switches, which leave 1 % and 6 % of the weight
_PROBATION_S, _SOUND_SIGMAS = 10.0, 3.0  # for which all residuals of an excluded satellite must be within this


class Gnss(Sensor):
    """Its first measurements are the pseudoranges, one for each of `ranges`."""

    def __init__(self, settings: EstimatorSettings, calibration: Calibration, rtk: Rtk) -> None:
        self._settings, self._calibration, self._rtk = settings, calibration, rtk
        self._noise_model = NoiseModel(calibration)
        self.street = self._noise_model.street
        self._clock = Clock(calibration)
        self._errors = RangeErrors()
        self._satellite_faults = SatelliteFaults()
        self._position_jump = PositionJump()
        self.restart()

    def listen(self, inputs: Inputs) -> None:
        self._all_ranges = two_bands(self._rtk.correct(inputs))
        self._all_sky = sky_from(inputs.near_ecef_m, self._all_ranges)
        self._visible = above_masks(self._all_ranges, self._all_sky, self._settings)
        self._all_groups = clock_groups(self._all_ranges)
        self.ranges = self._all_ranges.select(self._visible)
        self._corrected = self._rtk.corrected(self.ranges)

    def restart(self) -> None:
        self._tracks = Tracks()
        self.street.restart()
        self._probation_s: dict[str, float] = {}  # that each excluded satellite has left

    def predict(self, transition: Transition) -> None:
        sky = self._all_sky.select(self._visible)
        # What a base leaves of the errors has nothing to do with what the broadcast does, so it has its own states.
        suffixes = [" corrected" * corrected for corrected in self._corrected.tolist()]
        self._biases = bias_names(self._all_groups[self._visible], suffixes)
        self._clock.predict(transition)
        self._errors.predict(transition, self.ranges, sky, suffixes)
        predict_biases(transition, self._biases, self.ranges.pseudorange_m - sky.range_m)

    def measure(self, transition: Transition, earlier: Measurements) -> Measurements:
        model, ranges, tracks, interval_s = self._calibration, self.ranges, self._tracks, transition.interval_s
        self._rtk.forget_other_site(transition)
        predicted, self._interval_s = transition.predicted, interval_s
        sky = self._sky = sky_from(predicted[POSITION], ranges, transition.rotation_enu_ecef)
        speed_mps = math.hypot(*predicted[VELOCITY])
        tracks.advance(ranges, interval_s, speed_mps * interval_s)
        rms_speed_mps = math.sqrt(speed_mps**2 + transition.variance(VELOCITY))
        noise = self._noise = self._noise_model.noise(ranges, sky, tracks, interval_s, rms_speed_mps)

        left = np.where(self._corrected, self._rtk.error_share(), 1.0)
        errors = self._errors.design(transition, ranges, sky, left, noise.lasting_multipath_m)
        errors[np.arange(len(ranges)), transition.indices(self._biases)] = 1.0
        steps = steps_of(ranges, tracks, interval_s)
        code_m = ranges.pseudorange_m - sky.range_m - errors @ predicted
        tdcp_m = steps.carrier_m - (sky.range_m - tracks["range_m"])
        self._follow_receiver(transition, code_m, tdcp_m, steps)
        nearer_m = sky.direction_ecef @ (predicted[POSITION] - sky.position_ecef_m)  # since a jump of the time tags
        self._range_m = sky.range_m - nearer_m

        code = codes(ranges.satellite, code_m + nearer_m - predicted[CLOCK], errors, sky, noise, model)
        self._position_jump.test(transition, code, self.street.inflation())
        loosen_by_scatter(transition, code, model)
        doppler = dopplers(ranges, sky, predicted, noise, model)
        tdcp = carrier_steps(ranges.satellite, tdcp_m + nearer_m, sky, predicted, noise, model, interval_s)
        measured = Measurements.join([code, doppler, tdcp])
        if self._probation_s:
            measured.inflation[np.isin(measured.source, list(self._probation_s))] = math.inf
        return measured

    def _follow_receiver(self, transition: Transition, code_m: Floats, tdcp_m: Floats, steps: Steps) -> None:
        """Takes into the prediction what all carriers, all codes, or all codes of one band have jumped by."""
        predicted, variance_m2 = transition.predicted, self._noise.code_m2
        jump_m = self._clock.follow_carriers(
            transition, tdcp_m - predicted[CLOCK_STEP], steps.carrier_m - steps.doppler_m
        )
        excess_m = steps.code_m - np.where(np.isfinite(steps.doppler_m), steps.doppler_m, steps.carrier_m - jump_m)
        innovation_m, excess_m = self._clock.follow_codes(transition, code_m - predicted[CLOCK], variance_m2, excess_m)
        follow_bias_steps(transition, transition.indices(self._biases), innovation_m, variance_m2, excess_m)

    def turn_off(self, measured: Measurements, switch: Floats) -> None:
        """Turns fully off the pseudoranges whose switches are nearly off, with hysteresis against flicker."""
        tracks, switch = self._tracks, switch[: len(self.ranges)]
        before = tracks["excluded"] > 0
        now = switch < np.where(before, _ON_ABOVE, _OFF_BELOW)
        if self._probation_s:
            now |= np.isin(self.ranges.satellite, list(self._probation_s))
        tracks["switch"], tracks["excluded"] = switch, now.astype(float)
        switch[now] = 0.0
        self._use = np.where(now, Use.EXCLUDED, np.where(before, Use.READMITTED, Use.USED))

    def faults(self) -> Sequence[Fault]:
        weight = self._tracks["switch"] ** 2 / self._noise.code_m2
        return self._satellite_faults.declared(
            self.ranges.satellite, weight, self._noise.rate_caution, self._interval_s
        )

    def learn(self, solved: Solved) -> None:
        self._noise_model.learn(self._noise, self._tracks, solved, self._interval_s)
        if len(solved.measured) > 8 and np.isfinite(self._tracks.unseen_s).any():
            self._clock.learn(solved.step[DRIFT], self._interval_s)
        remember(self.ranges, self._tracks)
        self._tracks["range_m"] = self._range_m - self._sky.direction_ecef @ solved.step[POSITION]
        if self._probation_s:
            odd = solved.residual**2 > _SOUND_SIGMAS**2 * (solved.measured.variance + solved.state_variance)
            unsound = set(solved.measured.source[odd].tolist())
            left_s = {
                name: _PROBATION_S if name in unsound else time_s - self._interval_s
                for name, time_s in self._probation_s.items()
            }
            self._probation_s = {name: time_s for name, time_s in left_s.items() if time_s > 0}
        if solved.excluded:
            self._probation_s |= dict.fromkeys(solved.excluded, _PROBATION_S)
            self._use[np.isin(self.ranges.satellite, list(solved.excluded))] = Use.EXCLUDED

    def describe(self, estimate: Estimate, state: State) -> Estimate:
        if estimate.mode is None:
            return estimate
        street = {"street_scale": self.street.scale, "nlos_share": self.street.nlos_share}
        return self._position_jump.describe(replace(estimate, extras={**estimate.extras, **street}))

    def nominal_bias(self, state: State) -> Floats:
        """Of each state, for NLOS errors that pass their switches."""
        return (self.street.bias_sigmas() + self.street.unproven_bias_sigmas()) * self._errors.multipath_shares(state)

    def signals(self, solved: Solved) -> Signals:
        def spread(values: Floats, otherwise: float) -> Floats:
            column = np.full(len(self._all_ranges), otherwise)
            column[self._visible] = values[: len(self.ranges)]
            return column

        return Signals(
            satellite=self._all_ranges.satellite,
            signal=self._all_ranges.signal,
            use=spread(self._use, Use.MASKED).astype(int),
            clock_group=self._all_groups,
            direction_enu=self._all_sky.direction_enu,
            cn0_dbhz=self._all_ranges.cn0_dbhz,
            weight_per_m2=spread(1 / self._noise.code_m2, 0.0),
            switch=spread(solved.switch, 0.0),
            residual_m=spread(solved.residual, np.nan),
        )
