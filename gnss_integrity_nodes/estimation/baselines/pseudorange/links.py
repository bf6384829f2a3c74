"""How Doppler ties an epoch's position to the previous one."""

import math
from weakref import WeakKeyDictionary

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.baselines.pseudorange.node import Node
from gnss_integrity_nodes.estimation.baselines.pseudorange.velocity import Velocity, doppler_velocity
from gnss_integrity_nodes.estimation.common.window import Key, Window, linear_factor, nonlinear_factor

_DOPPLER_SIGMA_PER_S = 0.1  # a range rate's sigma, as a share of its pseudorange's
_ACCELERATION_M2PS3 = 4.0  # white noise: a car's speed changes by about 2 m/s in a second
_START_SIGMA_MPS = 100.0


class DopplerLink:
    """Wen, Zhang and Hsu 2022, equations 6 to 13, with the mean of the velocities at both ends of the step."""

    def __init__(self) -> None:
        self._velocities: WeakKeyDictionary[Node, Velocity | None] = WeakKeyDictionary()

    def attach(self, window: Window, node: Node, previous: Node | None) -> bool:
        self._velocities[node] = _measured_velocity(node)
        if previous is None:
            return False
        ends = [velocity for each in (previous, node) if (velocity := self._velocities[each]) is not None]
        if not ends:
            return False
        step_s, shift_m = _step(node, previous)
        travel_m = step_s * np.mean([end.velocity_ecef_mps for end in ends], axis=0)
        # Neighbouring links share a velocity, so the mean of two counts as no better than one.
        covariance_m2 = step_s**2 * np.mean([end.covariance_ecef_m2ps2 for end in ends], axis=0)
        unseen_m2 = _ACCELERATION_M2PS3 * step_s**3 / (12 if len(ends) == 2 else 3)
        whiten = _whitening(covariance_m2 + unseen_m2 * np.eye(3))
        terms = [(previous.key, -whiten @ _position(previous)), (node.key, whiten @ _position(node))]
        window.add(linear_factor(terms, whiten @ (travel_m - shift_m)))
        return True

    def velocity(self, window: Window, node: Node) -> Velocity | None:
        return self._velocities[node]


class ConstantVelocity:
    """A Kalman filter's model: the velocity is a state that white acceleration drives and Doppler measures."""

    def __init__(self) -> None:
        self._keys: WeakKeyDictionary[Node, Key] = WeakKeyDictionary()

    def attach(self, window: Window, node: Node, previous: Node | None) -> bool:
        key = self._keys[node] = window.new_variable(np.zeros(3))
        if (measured := _measured_velocity(node)) is not None:
            whiten = _whitening(measured.covariance_ecef_m2ps2)
            window.add(linear_factor([(key, whiten)], whiten @ measured.velocity_ecef_mps))
        if previous is None:
            window.add(linear_factor([(key, np.eye(3) / _START_SIGMA_MPS)], np.zeros(3)))
            return False
        step_s, shift_m = _step(node, previous)
        earlier = self._keys[previous]
        # Under white acceleration, the change of velocity and the error of the trapezoid rule are independent.
        change = np.eye(3) / math.sqrt(_ACCELERATION_M2PS3 * step_s)
        window.add(linear_factor([(earlier, -change), (key, change)], np.zeros(3)))
        sigma_m = math.sqrt(_ACCELERATION_M2PS3 * step_s**3 / 12)
        half_step = -step_s / 2 * np.eye(3)
        matrices = [matrix / sigma_m for matrix in (-_position(previous), _position(node), half_step, half_step)]
        joined = np.hstack(matrices)

        def trapezoid(*variables: Floats) -> tuple[Floats, list[Floats]]:
            return joined @ np.concatenate(variables) + shift_m / sigma_m, matrices

        window.add(nonlinear_factor([previous.key, node.key, earlier, key], 3, trapezoid))
        return True

    def velocity(self, window: Window, node: Node) -> Velocity:
        return Velocity(window.value(self._keys[node]), window.covariance(self._keys[node]), math.nan)


def _measured_velocity(node: Node) -> Velocity | None:
    epoch = node.pseudoranges
    return doppler_velocity(epoch.ranges, epoch.sky, _DOPPLER_SIGMA_PER_S * epoch.sigma_m, epoch.visible)


def _step(node: Node, previous: Node) -> tuple[float, Floats]:
    """The time between two epochs, and the way between the places that their states count from."""
    now, before = node.pseudoranges, previous.pseudoranges
    return now.ranges.time - before.ranges.time, np.subtract(now.sky.position_ecef_m, before.sky.position_ecef_m)


def _position(node: Node) -> Floats:
    """Picks the position out of the node's state."""
    return np.eye(3, node.pseudoranges.design.shape[1])


def _whitening(covariance: Floats) -> Floats:
    return np.linalg.inv(np.linalg.cholesky(covariance))
