"""The default method's steps for an epoch."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats
from gnss_integrity_nodes.estimation.common.sky import Sky, above_masks, clock_groups, sky_from
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.gnss.carrier import carrier_steps_m, remember_carriers
from gnss_integrity_nodes.estimation.default.gnss.clock import Clock
from gnss_integrity_nodes.estimation.default.gnss.consensus import excluded, heed_dissent, is_false_start, with_rival
from gnss_integrity_nodes.estimation.default.gnss.error_model import ErrorModel, Errors
from gnss_integrity_nodes.estimation.default.gnss.measurements import carrier_rows, code_rows, doppler_rows, two_bands
from gnss_integrity_nodes.estimation.default.gnss.start import cold_start
from gnss_integrity_nodes.estimation.default.gnss.tracks import Tracks
from gnss_integrity_nodes.estimation.default.graph import Node, SwitchableGraph, smooth
from gnss_integrity_nodes.estimation.default.hypotheses.subsets import Subsets
from gnss_integrity_nodes.estimation.default.imu.motion import Motion, trusted
from gnss_integrity_nodes.estimation.default.motion import manoeuvre_bias_enu_m
from gnss_integrity_nodes.estimation.default.rows import Rows, solve_switches
from gnss_integrity_nodes.estimation.default.rtk.refinement import Rtk
from gnss_integrity_nodes.estimation.default.smoothing import in_hindsight
from gnss_integrity_nodes.estimation.default.state import CLOCK, DRIFT, POSITION, VELOCITY, State, Transition
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.separation import major_sigma_m
from gnss_integrity_nodes.solution import Bound, Estimate, Mode, Signals, Use

_COASTING_SIGMA_M = 25.0  # with under four satellites, a position less certain than this is not given
_LOST_SIGMA_M = 300.0  # a prediction less certain than this is given up for a cold start
_LONGEST_INTERVAL_S = 60.0


class Tracker:
    def __init__(self, settings: EstimatorSettings, calibration: Calibration | None = None) -> None:
        self._settings = settings
        self._calibration = calibration or Calibration()
        self._error_model = ErrorModel(self._calibration)
        self._motion = Motion(settings, self._calibration)
        self._rtk = Rtk(settings)
        self._time = GpsTime(0, 0.0)
        self._restart()

    def _restart(self) -> None:
        """Forgets where the vehicle is, and keeps what was learned of the receiver."""
        self._state: State | None = None
        self._graph = SwitchableGraph(self._settings.window_epochs, self._settings.false_alarm_rate)
        self._motion.restart()
        self._rtk.restart()
        self._clock = Clock(self._calibration)
        self._tracks = Tracks()
        self._subsets = Subsets()

    def update(self, inputs: Inputs) -> Estimate:
        interval_s, self._time = inputs.ranges.time - self._time, inputs.ranges.time
        rotation = rotation_enu_ecef_at(inputs.near_ecef_m)
        all_ranges = two_bands(self._rtk.correct(inputs))
        all_sky = sky_from(inputs.near_ecef_m, all_ranges, rotation)
        visible = above_masks(all_ranges, all_sky, self._settings)
        ranges = all_ranges.select(visible)

        self._motion.listen(inputs)
        transition = self._predict(interval_s, rotation)
        if transition is None:
            self._restart()
            transition, interval_s = cold_start(ranges), 1.0
        if transition is None:
            return Estimate(self._time, self._settings.method, note="too few satellites to start")
        sky = sky_from(transition.predicted[POSITION], ranges, rotation)
        rows, errors = self._measure(transition, ranges, sky, interval_s)

        switch, step, covariance = solve_switches(rows, transition.covariance())
        use = self._exclude(switch[: len(ranges)])
        still = self._motion.standstill(transition, step, covariance)
        if still is not None:
            rows, switch = Rows.join([rows, still]), np.append(switch, np.ones(len(still)))
        node = self._graph.add(transition, rows, switch, step)
        state = self._state = self._graph.solve(transition.blocks)
        self._subsets.predict(transition, interval_s)
        self._subsets.update(rows, rows.weights(node.switch * trusted(rows)), ranges.satellite, errors, node.step)

        residual = rows.misfit - rows.design @ node.step
        self._error_model.learn(errors, rows, switch, residual, node.doubt, interval_s)
        if len(rows) > 8 and len(self._graph.nodes) > 1:
            self._clock.learn(node.step[DRIFT], interval_s)
        remember_carriers(ranges, sky.range_m - sky.direction_ecef @ node.step[POSITION], self._tracks)

        signals = _signals(all_ranges, all_sky, visible, use, errors, node.switch, residual)
        estimate = self._motion.describe(self._estimate(state, signals, still is not None, rotation), state, rotation)
        if estimate.mode:
            estimate = replace(estimate, hypotheses=with_rival(estimate.hypotheses, rows, node.step, rotation))
            if is_false_start(residual[: len(ranges)], float(major_sigma_m(estimate.position_covariance_enu_m2))):
                self._state = None
        return self._rtk.refine(estimate, state, self._subsets, rotation)

    def smooth(self, history: Sequence[Inputs]) -> list[Estimate]:
        nodes_of: dict[SwitchableGraph, list[Node]] = {}  # each restart makes a new graph
        causal: list[tuple[Estimate, Node | None]] = []
        for inputs in history:
            estimate = self.update(inputs)
            node = self._graph.nodes[-1] if self._graph.nodes else None
            causal.append((estimate, node))
            if node:
                nodes_of.setdefault(self._graph, []).append(node)
        for nodes in nodes_of.values():
            smooth(nodes)
        return [in_hindsight(estimate, node) for estimate, node in causal]

    def _predict(self, interval_s: float, rotation: Floats) -> Transition | None:
        """None when there is nothing left to predict from."""
        if self._state is None or interval_s > _LONGEST_INTERVAL_S:
            return None
        if major_sigma_m(rotation @ self._state.covariance[POSITION, POSITION] @ rotation.T) > _LOST_SIGMA_M:
            return None
        transition = Transition(self._state)
        self._motion.predict(transition, interval_s, rotation)
        self._clock.predict(transition, interval_s)
        return transition

    def _measure(self, transition: Transition, ranges: RangeEpoch, sky: Sky, interval_s: float) -> tuple[Rows, Errors]:
        """The pseudoranges' rows come first, one for each signal."""
        model = self._calibration
        speed_mps = math.hypot(*transition.predicted[VELOCITY])
        self._tracks.advance(ranges, interval_s, speed_mps * interval_s)
        doubt_m2ps2 = np.trace(transition.covariance()[VELOCITY, VELOCITY])
        corrected, rms_speed_mps = self._rtk.corrected(ranges), math.sqrt(speed_mps**2 + doubt_m2ps2)
        errors = self._error_model.errors(ranges, sky, self._tracks, corrected, interval_s, rms_speed_mps)

        group, code_m = clock_groups(ranges), ranges.pseudorange_m - sky.range_m
        step_m = carrier_steps_m(ranges, sky.range_m, self._tracks, interval_s)
        before_m = transition.predicted[POSITION].copy()
        self._clock.follow_jumps(transition, group, code_m, 1 / errors.code_variance_m2, step_m, interval_s)
        nearer_m = sky.direction_ecef @ (transition.predicted[POSITION] - before_m)
        bias = self._clock.biases(transition, group, code_m)

        code = code_rows(code_m + nearer_m, bias, sky, transition.predicted, errors, model)
        if self._state is not None:
            heed_dissent(transition, code, model, interval_s)
        doppler = doppler_rows(ranges, sky, transition.predicted, errors, model)
        carrier = carrier_rows(step_m + nearer_m, sky, transition.predicted, errors, model, interval_s)
        return self._motion.constrained(transition, Rows.join([code, doppler, carrier])), errors

    def _exclude(self, switch: Floats) -> Floats:
        """Turns the switches of excluded pseudoranges fully off, and returns each one's use."""
        before = self._tracks["excluded"] > 0
        now = excluded(switch, before)
        self._tracks["switch"], self._tracks["excluded"] = switch, now.astype(float)
        switch[now] = 0.0
        return np.where(now, Use.EXCLUDED, np.where(before, Use.READMITTED, Use.USED))

    def _estimate(self, state: State, signals: Signals, still: bool, rotation: Floats) -> Estimate:
        covariance = state.covariance + self._subsets.lasting_covariance(self._calibration.accuracy_share)
        position_m2 = rotation @ covariance[POSITION, POSITION] @ rotation.T
        satellites = signals.weighted_satellites()
        if satellites < 4 and major_sigma_m(position_m2) > _COASTING_SIGMA_M:
            return Estimate(self._time, self._settings.method, signals=signals, note="too few satellites for too long")
        velocity_m2ps2 = rotation @ covariance[VELOCITY, VELOCITY] @ rotation.T
        hypotheses = self._subsets.hypotheses(rotation, self._error_model.bias_sigmas())
        statistic, threshold = self._graph.test()
        return Estimate(
            self._time,
            self._settings.method,
            Mode.SINGLE if satellites else Mode.DEAD_RECKONING,
            state.mean[POSITION],
            position_m2 + self._calibration.separation_share * hypotheses.scatter_enu_m2(),
            rotation @ state.mean[VELOCITY],
            velocity_m2ps2,
            standstill=still,
            clock_bias_m=float(state.mean[CLOCK]),
            clock_drift_mps=float(state.mean[DRIFT]),
            bound=Bound.SOLUTION_SEPARATION,
            signals=signals,
            hypotheses=hypotheses.widened(manoeuvre_bias_enu_m(position_m2, velocity_m2ps2, self._calibration)),
            false_alarm_rate=self._settings.false_alarm_rate,
            test_statistic=statistic,
            test_threshold=threshold,
            extras={"street_scale": self._error_model.street_scale},
        )


def _signals(
    ranges: RangeEpoch, sky: Sky, visible: Bools, use: Floats, errors: Errors, switch: Floats, residual: Floats
) -> Signals:
    def spread(values: Floats, otherwise: float) -> Floats:
        column = np.full(len(ranges), otherwise)
        column[visible] = values[: len(errors)]
        return column

    return Signals(
        satellite=ranges.satellite,
        signal=ranges.signal,
        use=spread(use, Use.MASKED).astype(int),
        clock_group=clock_groups(ranges),
        direction_enu=sky.direction_enu,
        cn0_dbhz=ranges.cn0_dbhz,
        weight_per_m2=spread(1 / errors.code_variance_m2, 0.0),
        switch=spread(switch, 0.0),
        residual_m=spread(residual, np.nan),
    )
