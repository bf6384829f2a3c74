"""Each sensor's design against a numerical derivative, and a new sensor as docs/architecture.md describes it."""

import inspect
import math
from copy import deepcopy
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pytest

from gnss_integrity_nodes.estimation.default.imu import state as inertial
from gnss_integrity_nodes.estimation.default.imu.vehicle import AxleMotion
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements
from gnss_integrity_nodes.estimation.default.sensor import Fault, Sensor
from gnss_integrity_nodes.estimation.default.state import DISPLACEMENT, POSITION
from gnss_integrity_nodes.estimation.default.tracker import Tracker
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.formats.tables.imu import interleave
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.imu import simulate_imu, simulate_wheel_speed


@pytest.fixture(scope="module")
def predicted(simulated, inputs_of):
    """The sensors and the transition of an epoch in a turn, with a base, an IMU and wheels."""
    records, truth = simulated(0, scene="open-sky", systems="G", frequencies=2, duration_s=42.0)
    aiding = sorted([*simulate_imu(truth, rate_hz=50.0), *simulate_wheel_speed(truth)], key=lambda each: each.time)
    *earlier, last = inputs_of(interleave(with_base(records, SimulatedBase(truth)), aiding), truth)
    tracker = Tracker(EstimatorSettings())
    for inputs in earlier:
        tracker.update(inputs)
    return tracker._predict(last).transition, tracker._sensors


def measure(transition, sensors, nudge):
    transition, sensors = deepcopy((transition, sensors))
    transition.predicted += nudge
    imu = sensors[1]
    imu.body = imu.body.solved(imu.body.mean + nudge[inertial.indices_of(transition.blocks)])
    measured = Measurements.none(len(nudge))
    for sensor in sensors:
        measured = Measurements.join([measured, sensor.measure(transition, measured)])
    return measured


def test_every_design_is_the_derivative_of_its_prediction(predicted):
    size = len(predicted[0].predicted)
    measured = measure(*predicted, np.zeros(size))
    assert set(measured.kind) == {Kind.CODE, Kind.DOPPLER, Kind.TDCP, Kind.CARRIER, Kind.OTHER}
    assert "wheels" in measured.source
    carrier, random = measured.kind == Kind.CARRIER, np.random.default_rng(0)
    for _ in range(6):
        nudge = 1e-3 * random.normal(size=size)
        nudge[DISPLACEMENT] = nudge[POSITION]
        nudge[inertial.indices_of(predicted[0].blocks)[inertial.GYRO_BIAS]] = 0.0  # it also swings the axle, a little
        excess = (measured.innovation - measure(*predicted, nudge).innovation - measured.design @ nudge) / 1e-3
        excess[carrier] -= np.median(excess[carrier])  # their clock is set anew
        assert np.abs(excess[measured.kind != Kind.OTHER]).max() < 0.01
        assert np.abs(excess[measured.kind == Kind.OTHER]).max() < 0.3  # of some tens


def test_the_axles_design_is_the_derivative_of_its_velocity(predicted):
    body = predicted[1][1].body
    axle = AxleMotion.of(body)
    for state, nudge in enumerate(1e-5 * np.eye(inertial.SIZE)):
        change = (AxleMotion.of(body.solved(body.mean + nudge)).velocity_mps - axle.velocity_mps) / 1e-5
        if state not in range(9, 15):  # the biases act through a lever arm and a delay that are nearly zero
            assert change == pytest.approx(axle.design[:, state], abs=0.1), state


def test_the_imus_link_is_linearised_again_about_a_turned_attitude(predicted):
    transition = deepcopy(predicted[0])
    before, after = inertial.indices_of(transition.previous.blocks), inertial.indices_of(transition.blocks)
    turned = transition.previous.mean.copy()
    turned[before[inertial.ATTITUDE]] += [0.0, 0.3, 0.0]
    step = turned - transition.previous.mean
    first = (transition.matrix @ step)[after[inertial.VELOCITY]]
    assert not transition.relinearise(transition, transition.previous.mean)
    assert transition.relinearise(transition, turned)
    again = (transition.matrix @ step + transition.offset)[after[inertial.VELOCITY]]

    # Turning the body turns the velocity that the accelerometers gave it, which is mostly 1 s of g.
    push_mps = -predicted[0].matrix[np.ix_(after[3:6], before[6:9])][[2, 0, 1], [1, 2, 0]]
    cos, sin = math.cos(0.3), math.sin(0.3)
    expected = np.array([[cos - 1, 0, sin], [0, 0, 0], [-sin, 0, cos - 1]]) @ push_mps
    assert math.dist(again, expected) < 0.2 * math.dist(first, expected)


@dataclass(frozen=True)
class Height:
    time: GpsTime
    height_m: float


class Barometer(Sensor):
    def listen(self, inputs):
        self._readings = [each for each in inputs.aiding if isinstance(each, Height)]

    def predict(self, transition):
        if "weather" not in transition.blocks:
            transition.add(["weather"], np.zeros(1), np.ones(1))
        transition.decay(transition.indices(["weather"]), 1.0, correlation_s=3600.0)

    def measure(self, transition, earlier):
        if not self._readings:
            return super().measure(transition, earlier)
        state, weather = transition.predicted, transition.blocks["weather"]
        design = np.zeros((1, len(state)))
        design[0, POSITION], design[0, weather] = transition.rotation_enu_ecef[2], 1.0
        innovation_m = self._readings[-1].height_m - geodetic_from_ecef(state[POSITION])[2] - state[weather]
        return Measurements.of(Kind.OTHER, design, innovation_m, 0.3**2, width=4.0, source="barometer")

    def faults(self):
        return [Fault("barometer", 1e-4, frozenset({"barometer"}), common=True)]


def test_the_manual_shows_this_barometer():
    assert inspect.getsource(Barometer) in (Path(__file__).parents[3] / "docs/architecture.md").read_text()


def test_a_new_sensor_tightens_the_level_and_its_fault_is_covered(simulated, inputs_of):
    records, truth = simulated(scene="suburb", systems="GC", duration_s=60.0)

    def last(*offsets_m):
        """Each epoch has a reading for each offset."""
        tracker = Tracker(EstimatorSettings(), more=[Barometer()])
        for inputs in inputs_of(records, truth):
            time = inputs.ranges.time
            true_m = geodetic_from_ecef(truth.position_ecef_m(time))[2]
            estimate = tracker.update(replace(inputs, aiding=[Height(time, true_m + each) for each in offsets_m]))
        error_m = geodetic_from_ecef(estimate.position_ecef_m)[2] - true_m
        return abs(error_m), Monitor(IntegritySettings()).assess(estimate).vertical_m

    assert last(0.0)[1] < 0.8 * last()[1]
    error_m, level_m = last(12.0)
    assert 8 < error_m < level_m
