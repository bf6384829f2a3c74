"""The IMU's rows of a transition, which the window has linearised again when hindsight turns the attitude."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats, Ints
from gnss_integrity_nodes.estimation.default.imu import state as own
from gnss_integrity_nodes.estimation.default.imu.factor import preintegrate
from gnss_integrity_nodes.estimation.default.imu.state import Body, indices_of
from gnss_integrity_nodes.estimation.default.state import DISPLACEMENT, POSITION, Transition
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.inertial.rotations import skew
from gnss_integrity_nodes.inertial.settings import InertialSettings

_NOTABLE_TURN_RAD = 0.02
_SOURCES = np.r_[: own.SIZE, own.POSITION]  # the displacement follows the position


class InertialLink:
    def __init__(self, earlier: Body, steps: ImuIncrements, settings: InertialSettings) -> None:
        """`earlier` is the body as it was predicted for the previous epoch."""
        self._earlier, self._steps, self._settings = earlier, steps, settings

    def fill(self, transition: Transition, unaided: bool) -> Body:
        """Returns the predicted body. `unaided` says that no satellite was seen at the previous epoch."""
        start = self._start = self._earlier.solved(transition.previous.mean[indices_of(transition.previous.blocks)])
        self._later, matrix, noise = preintegrate(start, self._steps, self._settings)
        if unaided:
            # A correction by the constraints turns with the heading's error. Otherwise they would seem to measure it.
            matrix[:, own.ATTITUDE] -= matrix[:, own.VELOCITY] @ skew((start.mean - self._earlier.mean)[own.VELOCITY])
        else:
            transition.relinearise = self._relinearise
        rows = _set_matrix(transition, matrix)
        transition.noise[np.ix_(rows, rows)] = noise[np.ix_(_SOURCES, _SOURCES)]
        transition.predicted[rows] = self._later.mean[_SOURCES]
        transition.predicted[DISPLACEMENT] -= start.mean[own.POSITION]
        return self._later

    def _relinearise(self, transition: Transition, previous_mean: Floats) -> bool:
        before = indices_of(transition.previous.blocks)
        if math.dist(previous_mean[before[own.ATTITUDE]], self._start.mean[own.ATTITUDE]) < _NOTABLE_TURN_RAD:
            return False
        self._start = self._earlier.solved(previous_mean[before])
        later, matrix, _ = preintegrate(self._start, self._steps, self._settings)
        change = later.mean - self._later.mean
        turn = later.rotation_ecef_body @ self._later.rotation_ecef_body.T
        change[own.ATTITUDE] = Rotation.from_matrix(turn).as_rotvec()
        change -= matrix @ (previous_mean - transition.previous.mean)[before]
        transition.offset[_set_matrix(transition, matrix)] = change[_SOURCES]
        return True


def _set_matrix(transition: Transition, matrix: Floats) -> Ints:
    """Returns the rows that it has set."""
    rows: Ints = np.r_[indices_of(transition.blocks), DISPLACEMENT]
    transition.matrix[rows] = 0.0
    transition.matrix[np.ix_(rows, indices_of(transition.previous.blocks))] = matrix[_SOURCES]
    transition.matrix[DISPLACEMENT, POSITION] -= np.eye(3)
    return rows
