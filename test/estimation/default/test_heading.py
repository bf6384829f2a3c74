"""Seed 0 stands for 10 s and turns left at 40 s. The antennas lie across the car, and all is simulated."""

import math
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.default.imu import state as own
from gnss_integrity_nodes.estimation.default.imu.heading import Heading
from gnss_integrity_nodes.estimation.default.imu.state import Body, Reading
from gnss_integrity_nodes.estimation.default.state import COMMON_SIZE, State, Transition
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.receivers.reports import Reports, with_headings
from gnss_integrity_nodes.formats.results.solution_table import SolutionRow
from gnss_integrity_nodes.formats.tables.imu import interleave
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.receiver import AntennaHeading
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.rotations import rotation_by
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.heading import simulate_heading
from gnss_integrity_nodes.simulation.imu import simulate_imu
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import UNCONFIRMED_YAW, Mode

BASELINE_M, REVERSE = (0.0, -1.0, 0.0), -0.3
BLIND_START = "outage:start_s=9,duration_s=11"  # in which the car drives off, and 42 m


@cache
def drive(duration_s, speed_factor):
    truth = SimulatedDrive(SimulationSettings(scene="suburb", systems="GC", frequencies=1, duration_s=duration_s), 0)
    truth.trajectory.scale_speeds(speed_factor)
    return truth, list(truth), list(simulate_imu(truth, rate_hz=50.0)), list(simulate_heading(truth, BASELINE_M))


def one_epoch_late(records):
    held = None
    for record in records:
        if isinstance(record, AntennaHeading):
            record, held = held, record
        yield record


@pytest.fixture
def run(bounded_run):
    def solve(duration_s, *faults, speed_factor=1.0, error_deg=lambda _: 0.0, imu=True, late=False, **settings):
        """`error_deg` takes the seconds since the start, and gives None for no heading."""
        truth, records, samples, headings = drive(duration_s, speed_factor)
        errors_deg = map(error_deg, range(duration_s))
        headings = [
            replace(heading, yaw_enu_rad=heading.yaw_enu_rad + math.radians(error))
            for heading, error in zip(headings, errors_deg, strict=True)
            if error is not None
        ]
        records = with_headings(interleave(records, samples if imu else ()), Reports(), headings)
        records = one_epoch_late(records) if late else records
        result = bounded_run(records, truth, *faults, **{"heading_baseline_m": BASELINE_M} | settings)
        rows = list(map(SolutionRow.of, result.solutions))
        true_deg = np.degrees(truth.trajectory.motion(np.arange(float(duration_s))).yaw_rad)
        result.yaw_error_deg = np.abs(([row.yaw_deg for row in rows] - true_deg + 180) % 360 - 180)
        result.yaw_sigma_deg = np.array([row.sigma_yaw_deg for row in rows])
        result.coupled = np.isfinite([row.roll_deg for row in rows])
        result.unconfirmed = np.array([UNCONFIRMED_YAW in each.extras for each in result.estimates])
        result.doubted = np.array(["heading disagrees" in each.note for each in result.estimates])
        return result

    return solve


def test_the_jacobian_is_that_of_the_prediction():
    """Of a tilted baseline on a tilted body, for a heading that is 0.2 s old."""
    settings, time, rate_radps = EstimatorSettings(), GpsTime(2300, 10.0), np.array([0.02, -0.03, 0.1])
    steps = ImuIncrements(time, np.full(50, 0.02), np.tile(0.02 * rate_radps, (50, 1)), np.zeros((50, 3)))
    heading = AntennaHeading(time + -0.2, 0.9, 0.1, (1.0, 0.5, 0.3))

    def measured(nudge):
        rotation = rotation_by(nudge[own.ATTITUDE]) @ rotation_by(np.array([0.2, -0.1, 0.5]))
        imu = SimpleNamespace(body=Body(nudge, rotation, Reading.last_of(steps)), steps=steps)
        transition = Transition(State(np.zeros(COMMON_SIZE), np.eye(COMMON_SIZE), {}), 1.0, np.eye(3))
        transition.add([own.BLOCK], nudge[own.OWN], np.ones(own.SIZE)[own.OWN])
        sensor = Heading(settings, imu)
        sensor.listen(Inputs(SimpleNamespace(time=time), np.zeros(3), [heading]))
        sensor.predict(transition)
        rows = sensor.measure(transition, None)
        return rows.innovation[0], rows.design[0, own.indices_of(transition.blocks)]

    innovation_rad, design = measured(np.zeros(own.SIZE))
    numerical = [(innovation_rad - measured(nudge)[0]) / 1e-6 for nudge in 1e-6 * np.eye(own.SIZE)]
    assert design == pytest.approx(numerical, abs=0.003)


@pytest.mark.parametrize("late", [False, True])
def test_the_imu_is_aligned_at_rest_and_points_forwards_in_reverse(run, late):
    result = run(48, speed_factor=REVERSE, late=late)
    assert result.coupled[7:].all()
    assert result.unconfirmed[7:11].all()
    assert not result.unconfirmed[20:].any()
    assert not result.doubted.any()
    assert result.yaw_error_deg[7:].max() < 1.5
    assert "heading" in result.estimates[-1].hypotheses.label


@pytest.mark.parametrize(("late", "most_deg"), [(False, 1.0), (True, 15.0)])
def test_without_an_imu_it_gives_the_yaw_and_leaves_the_position(run, late, most_deg):
    result = run(48, speed_factor=REVERSE, imu=False, late=late)
    assert result.yaw_error_deg[1:35].max() < 1.5
    assert result.yaw_error_deg[35:].max() < most_deg  # the turn
    assert (result.yaw_error_deg[1:] < 2 * result.yaw_sigma_deg[1:]).all()
    assert result.hpl_m.tolist() == run(48, speed_factor=REVERSE, imu=False, error_deg=lambda _: None).hpl_m.tolist()


def test_it_is_not_used_until_its_baseline_is_known(run, caplog):
    unknown, absent = run(16, heading_baseline_m=(0.0, 0.0, 0.0)), run(16, error_deg=lambda _: None)
    assert caplog.text.count("until heading_baseline_m says") == 1
    assert not absent.coupled[:11].any()
    assert absent.coupled[-1]
    np.testing.assert_array_equal(unknown.yaw_error_deg, absent.yaw_error_deg)
    assert unknown.hpl_m.tolist() == absent.hpl_m.tolist()


@pytest.mark.parametrize("baseline_m", [(1.0, 0.0), (0.0, 0.1, 1.0), (math.nan, 0.0, 0.0)])
def test_a_baseline_that_has_no_heading_is_refused(baseline_m):
    with pytest.raises(InputError, match="heading_baseline_m"):
        EstimatorSettings(heading_baseline_m=baseline_m)


@pytest.mark.parametrize("error_deg", [0.0, 45.0, 180.0])
def test_a_blind_start_is_bounded_whatever_the_integers(run, error_deg):
    result = run(50, BLIND_START, error_deg=lambda _: error_deg)  # the jump back to the satellites has an alarm of 25 s
    assert {estimate.mode for estimate in result.estimates[9:20]} == {Mode.DEAD_RECKONING}
    assert np.isfinite(result.hpl_m[9:]).all()
    assert result.error_m[19] > 30 if error_deg else result.error_m[19] < 4
    assert result.doubted[-1] == bool(error_deg)
    assert result.yaw_error_deg[-1] < 2
    assert result.hpl_m[-1] < 20


def test_a_slow_drive_shows_up_a_wrong_alignment_and_the_imu_is_not_blamed(run, caplog):
    result = run(24, speed_factor=REVERSE, error_deg=lambda _: 90.0)
    assert result.doubted[16:].all()
    assert result.yaw_error_deg[-1] < 3
    assert "the IMU keeps disagreeing" not in caplog.text


def test_at_rest_the_alignment_follows_a_receiver_that_corrects_its_integers(run):
    result = run(22, speed_factor=0.0, error_deg=lambda second: 60.0 * (second < 10))
    assert result.yaw_error_deg[[9, 21]] == pytest.approx([60, 0], abs=1)
    assert result.unconfirmed[21]


def test_a_jump_is_named_and_moves_nothing(run):
    result = run(28, error_deg=lambda second: 15.0 * (20 <= second < 25))
    assert np.flatnonzero(result.doubted).tolist() == list(range(20, 25))
    assert result.yaw_error_deg[20:].max() < 1


def test_a_heading_that_drifts_in_an_outage_drags_the_estimate_and_the_level_follows(run):
    outage = "outage:start_s=20,duration_s=15"
    sound, dragged = (run(35, outage, error_deg=lambda s, rate=rate: rate * max(s - 19, 0)) for rate in (0.0, 0.25))
    assert dragged.error_m[-1] > sound.error_m[-1] + 0.5
    hypotheses = dragged.estimates[-1].hypotheses
    (separation_m,) = hypotheses.separation_enu_m[hypotheses.label == "heading"]
    assert math.hypot(*separation_m) > 0.5


def test_alone_a_wrong_heading_is_dropped_once_the_car_is_too_fast_to_reverse(run):
    result = run(22, imu=False, error_deg=lambda second: 180.0 * (second < 20))
    assert result.doubted[16:20].all()
    assert np.isnan(result.yaw_error_deg[16:20]).all()
    assert result.yaw_error_deg[21] < 1
