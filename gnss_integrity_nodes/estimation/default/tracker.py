"""The default method's steps for an epoch. docs/model.md has their equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.calibration import Calibration
from gnss_integrity_nodes.estimation.default.gnss.consistency import is_false_start, with_alternative_solution
from gnss_integrity_nodes.estimation.default.gnss.sensor import Gnss
from gnss_integrity_nodes.estimation.default.graph import Node, SwitchableGraph, smooth
from gnss_integrity_nodes.estimation.default.hypotheses.bank import Bank
from gnss_integrity_nodes.estimation.default.hypotheses.exclusion import Excluded, Exclusion
from gnss_integrity_nodes.estimation.default.hypotheses.history import BankHistory
from gnss_integrity_nodes.estimation.default.hypotheses.separation import Separated
from gnss_integrity_nodes.estimation.default.hypotheses.variance_factor import VarianceFactor
from gnss_integrity_nodes.estimation.default.imu.heading import Heading
from gnss_integrity_nodes.estimation.default.imu.sensor import Imu
from gnss_integrity_nodes.estimation.default.imu.wheels import Wheels
from gnss_integrity_nodes.estimation.default.measurements import Fit, Measurements, solve_switches
from gnss_integrity_nodes.estimation.default.motion import ConstantVelocity, manoeuvre_bias_enu_m, zero_velocity_update
from gnss_integrity_nodes.estimation.default.rtk.carriers import Carriers
from gnss_integrity_nodes.estimation.default.rtk.refinement import Rtk
from gnss_integrity_nodes.estimation.default.sensor import Fault, Sensor, Solved
from gnss_integrity_nodes.estimation.default.smoothing import in_hindsight
from gnss_integrity_nodes.estimation.default.start import first_state, move_within_reach
from gnss_integrity_nodes.estimation.default.state import CLOCK, DRIFT, PLACE, POSITION, VELOCITY, State, Transition
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.monitor import EXCLUSIONS
from gnss_integrity_nodes.integrity.separation import major_sigma_m
from gnss_integrity_nodes.solution import Bound, Estimate, Mode

_COASTING_SIGMA_M = 25.0  # with under four satellites, a position less certain than this is not given
_LOST_SIGMA_M = 300.0  # a prediction less certain than this is given up for a restart
_LONGEST_INTERVAL_S, _LONGEST_RESTART_S = 60.0, 900.0
_GOOD_SIGMA_M = 60.0  # in three dimensions, as the one above
_SCATTER_SHARE = 0.3  # of the hypotheses' scatter, which the published covariance adds to the model's
_UNKNOWN_PLACE_M = 1000.0


@dataclass(frozen=True, eq=False)
class Belief:
    """All that an epoch hands on to a later one."""

    time: GpsTime
    state: State
    bank: Bank


@dataclass(frozen=True, eq=False)
class Prior:
    transition: Transition
    bank: Bank  # of the epoch that the transition starts from


@dataclass(frozen=True, eq=False)
class Posterior:
    node: Node
    solved: Solved
    separated: Separated
    standstill: bool


class Tracker:
    def __init__(
        self, settings: EstimatorSettings, calibration: Calibration | None = None, more: Sequence[Sensor] = ()
    ) -> None:
        self._settings = settings
        self._calibration = calibration or Calibration()
        self._motion = ConstantVelocity(self._calibration, settings.road_vehicle)
        self._rtk = Rtk(settings)
        self._gnss, self._imu = Gnss(settings, self._calibration, self._rtk), Imu(settings, self._calibration)
        self._wheels = Wheels(self._imu)
        aids = self._imu, self._wheels, Heading(settings, self._imu), Carriers(self._rtk), self._rtk.held_fix
        self._sensors = [self._gnss, *aids, *more]
        self._empty_window()
        self._exclusion, self._variance_factor = Exclusion(), VarianceFactor()
        self._last: Belief | None = None
        self._last_good: Belief | None = None
        self._good_at_start: Belief | None = None  # to go back to, should the start prove false
        self._node: Node | None = None

    def update(self, inputs: Inputs) -> Estimate:
        time, self._node = inputs.ranges.time, None
        prior = self._predict(inputs)
        if prior is None:
            return Estimate(time, self._settings.method, note="too few satellites to start")
        measured = self._measure(prior.transition)
        posterior = self._solve(prior, measured)
        if excluded := self._test(posterior):
            posterior = self._exclude(posterior, excluded)
        posterior = self._learn(time, posterior)
        estimate = self._bound(time, posterior)
        return self._rtk.refine(estimate, posterior.separated, posterior.solved.state.blocks)

    def smooth(self, history: Sequence[Inputs]) -> list[Estimate]:
        chains: list[list[Node]] = []  # each restart makes a new graph
        causal: list[tuple[Estimate, Node | None]] = []
        for inputs in history:
            causal.append((self.update(inputs), self._node))
            if self._node:
                if self._node.key == 0:
                    chains.append([])
                chains[-1].append(self._node)
        for nodes in chains:
            smooth(nodes)
        return [in_hindsight(estimate, node) for estimate, node in causal]

    def _predict(self, inputs: Inputs) -> Prior | None:
        time, rotation, last = inputs.ranges.time, rotation_enu_ecef_at(inputs.near_ecef_m), self._last
        for sensor in self._sensors:
            sensor.listen(inputs)
        if last and time - last.time <= _LONGEST_INTERVAL_S:
            prior = Prior(Transition(last.state, time - last.time, rotation), last.bank)
            self._motion.predict(prior.transition)
        elif restarted := self._restart(time, rotation):
            prior = restarted
        else:
            return None
        for sensor in self._sensors:
            sensor.predict(prior.transition)
        return prior

    def _restart(self, time: GpsTime, rotation: Floats) -> Prior | None:
        """From the last good position if it is within reach: the height, the biases and the atmosphere still hold."""
        self._empty_window()
        self._rtk.restart()
        for sensor in self._sensors:
            sensor.restart()
        first, good = first_state(self._gnss.ranges), self._last_good
        if first is None:
            return None
        # Should two starts from it prove false, the fault may be its own.
        self._good_at_start = None if good is self._good_at_start else good
        if good and time - good.time < _LONGEST_RESTART_S:
            transition = Transition(good.state, time - good.time, rotation)
            if move_within_reach(transition, first.mean[POSITION], self._settings.road_vehicle):
                return Prior(transition, good.bank)
        transition = Transition(first, 1.0, rotation)
        self._motion.predict(transition)
        covariance = first.covariance.copy()
        covariance[PLACE, PLACE] += _UNKNOWN_PLACE_M**2 * np.eye(4)  # it came from every satellite, the suspects too
        return Prior(transition, Bank(first.mean[None], covariance[None]))

    def _empty_window(self) -> None:
        self._graph = SwitchableGraph(self._settings.window_epochs)
        self._history = BankHistory(self._settings.window_epochs)

    def _measure(self, transition: Transition) -> Measurements:
        measured = Measurements.none(len(transition.predicted))
        for sensor in self._sensors:
            if len(more := sensor.measure(transition, measured)):
                measured = Measurements.join([measured, more]) if len(measured) else more
        return measured

    def _solve(self, prior: Prior, measured: Measurements) -> Posterior:
        """The switches, then the window, then the filter of each fault hypothesis."""
        transition = prior.transition
        fit = solve_switches(measured, transition.covariance())
        for sensor in self._sensors:
            sensor.turn_off(measured, fit.switch)
        if still := self._zero_velocity_update(transition, fit):
            measured, fit = Measurements.join([measured, still]), fit.with_more(still)
        node = self._node = self._graph.add(transition, measured, fit)
        mean = self._graph.solve()

        self._exclusion.fade(transition.interval_s)
        faults = [fault for sensor in self._sensors for fault in sensor.faults()]
        bank = self._history.advanced(prior.bank, node, self._exclusion.suspected(faults), mean[POSITION])
        state = State(mean, bank.covariance[0], transition.blocks)  # the window's marginal, which it need not compute
        return self._posterior(node, state, bank, faults, still is not None)

    def _zero_velocity_update(self, transition: Transition, fit: Fit) -> Measurements | None:
        if self._imu.body is None:
            return zero_velocity_update(transition, fit)
        return None if self._wheels.turning else self._imu.zero_velocity_update(transition, fit)

    def _posterior(
        self,
        node: Node,
        state: State,
        bank: Bank,
        faults: Sequence[Fault],
        still: bool,
        excluded: frozenset[str] = frozenset(),
    ) -> Posterior:
        step, bias = state.mean - node.transition.predicted, self._gnss.nominal_bias(state)
        solved = Solved(
            state, step, node.measured, node.measured.residual(step), node.switch, node.state_variance, excluded
        )
        rotation = node.transition.rotation_enu_ecef
        position_m2, velocity_m2ps2 = _covariances_enu(state, rotation)
        manoeuvre_m = manoeuvre_bias_enu_m(position_m2, velocity_m2ps2, self._calibration)
        return Posterior(node, solved, Separated(bank, faults, rotation, bias, manoeuvre_m), still)

    def _test(self, posterior: Posterior) -> Excluded | None:
        bank = posterior.separated.bank
        return self._exclusion.attempt(bank, self._settings.false_alarm_rate, self._gnss.street.inflation())

    def _exclude(self, failed: Posterior, excluded: Excluded) -> Posterior:
        """The window starts again from the filter that never saw the fault."""
        self._empty_window()
        faults = failed.separated.faults
        bank = excluded.bank.declared(self._exclusion.suspected(faults))
        state = State(bank.mean[0], bank.covariance[0], failed.solved.state.blocks)
        return self._posterior(failed.node, state, bank, faults, failed.standstill, excluded.sources)

    def _learn(self, time: GpsTime, posterior: Posterior) -> Posterior:
        """A street that this very epoch shows to be worse widens its level already."""
        solved, belief = posterior.solved, Belief(time, posterior.solved.state, posterior.separated.bank)
        for sensor in self._sensors:
            sensor.learn(solved)
        if solved.excluded:  # the fault may have had a part in a fix
            self._rtk.restart()
        sigma_m = solved.state.position_sigma_m
        if is_false_start(solved, sigma_m):
            self._last, self._last_good = None, self._good_at_start
        else:
            self._last = belief if sigma_m < _LOST_SIGMA_M else None
            self._last_good = belief if sigma_m < _GOOD_SIGMA_M else self._last_good
        bias = np.maximum(posterior.separated.nominal_bias, self._gnss.nominal_bias(solved.state))
        return replace(posterior, separated=replace(posterior.separated, nominal_bias=bias))

    def _bound(self, time: GpsTime, posterior: Posterior) -> Estimate:
        """The estimate, with all that the monitor needs for its levels."""
        estimate = self._estimate(time, posterior)
        for sensor in self._sensors:
            estimate = sensor.describe(estimate, posterior.solved.state)
        return estimate

    def _estimate(self, time: GpsTime, posterior: Posterior) -> Estimate:
        solved, rotation = posterior.solved, posterior.node.transition.rotation_enu_ecef
        state, signals = solved.state, self._gnss.signals(solved)
        position_m2, velocity_m2ps2 = _covariances_enu(state, rotation)
        satellites = signals.weighted_satellites()
        if satellites < 4 and major_sigma_m(position_m2) > _COASTING_SIGMA_M:
            return Estimate(time, self._settings.method, signals=signals, note="too few satellites for too long")
        hypotheses = posterior.separated.hypotheses(state.mean[POSITION])
        scatter_m2 = _SCATTER_SHARE * hypotheses.scatter_enu_m2()
        hypotheses = self._variance_factor.applied(hypotheses, posterior.node.transition.interval_s)
        hypotheses = with_alternative_solution(hypotheses, solved, rotation)
        statistic, threshold = self._graph.test(self._settings.false_alarm_rate)
        return Estimate(
            time,
            self._settings.method,
            Mode.SINGLE if satellites else Mode.DEAD_RECKONING,
            state.mean[POSITION],
            position_m2 + scatter_m2,
            rotation @ state.mean[VELOCITY],
            velocity_m2ps2,
            standstill=posterior.standstill,
            clock_bias_m=float(state.mean[CLOCK]),
            clock_drift_mps=float(state.mean[DRIFT]),
            bound=Bound.SOLUTION_SEPARATION,
            signals=signals,
            hypotheses=hypotheses,
            false_alarm_rate=self._settings.false_alarm_rate,
            test_statistic=statistic,
            test_threshold=threshold,
            extras={EXCLUSIONS: float(self._exclusion.count)},
        )


def _covariances_enu(state: State, rotation_enu_ecef: Floats) -> list[Floats]:
    """Of the position and of the velocity."""
    return [rotation_enu_ecef @ state.covariance[each, each] @ rotation_enu_ecef.T for each in (POSITION, VELOCITY)]
