"""Seed 0 stands for 10 s, turns left at 40 s, stands from 80 s to 95 s, and drives on."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.estimation.default.imu import state as inertial_state
from gnss_integrity_nodes.estimation.default.imu.factor import preintegrate
from gnss_integrity_nodes.estimation.default.imu.state import Body, Reading
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.formats.tables.imu import interleave, read_imu
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.inertial.increments import joined
from gnss_integrity_nodes.inertial.rotations import mounting_rotation, rotation_by
from gnss_integrity_nodes.inertial.strapdown import InertialState
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import excerpt, solve
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.imu import ERROR_FREE, simulate_imu, simulate_wheel_speed
from gnss_integrity_nodes.solution import Mode

OUTAGE = "outage:start_s=50,duration_s=15"  # in which the car drives 200 m
ARM_M = (1.5, -0.5, 1.0)


@pytest.fixture(scope="module")
def drive(simulated):
    @cache
    def make(duration_s=70.0, rate_hz=1.0, **placing):
        records, truth = simulated(0, scene="suburb", systems="GC", duration_s=duration_s, rate_hz=rate_hz)
        return records, truth, list(simulate_imu(truth, rate_hz=50.0, **placing))

    return make


def coupled(run):
    return np.array([math.isfinite(estimate.orientation_enu_body_xyzw[0]) for estimate in run.estimates])


def changed(measurements, truth, start_s, end_s, change):
    """`change` takes a measurement and the seconds since `start_s`, and may give None."""
    ages_s = (each.time - truth.start - start_s for each in measurements)
    pairs = zip(measurements, ages_s, strict=True)
    return list(filter(None, (change(each, age_s) if 0 <= age_s < end_s - start_s else each for each, age_s in pairs)))


def check_attitude(run, truth, mounting_deg=(0.0, 0.0, 0.0)):
    for estimate in np.array(run.estimates)[coupled(run)]:
        true = truth.trajectory.motion(np.array([estimate.time - truth.start])).rotation_ecef_body[0]
        theirs = rotation_enu_ecef_at(estimate.position_ecef_m) @ true @ mounting_rotation(mounting_deg)
        turn_rad = (
            Rotation.from_matrix(theirs) * Rotation.from_quat(estimate.orientation_enu_body_xyzw).inv()
        ).as_rotvec()
        assert (np.abs(turn_rad) < 4 * np.sqrt(np.diag(estimate.orientation_covariance_enu_rad2))).all()
    assert np.linalg.norm(turn_rad) < math.radians(1.5)


def turning_body(drive, span_s):
    _, truth, _ = drive()
    steps = list(ImuFrontEnd(EstimatorSettings()).apply(simulate_imu(truth, ERROR_FREE, 50.0)))
    true = truth.trajectory.motion(np.array([40.0, 40.0 + span_s]))
    start = InertialState(true.position_ecef_m[0], true.velocity_ecef_mps[0], true.rotation_ecef_body[0])
    body = Body.around(start, np.zeros(inertial_state.SIZE), Reading.last_of(joined(steps[:2000])))
    return body, joined(steps[2000 : 2000 + 50 * span_s]), true


def test_the_factor_follows_an_error_free_imu_on_the_turning_earth(drive):
    body, steps, true = turning_body(drive, 20)
    later, _, noise = preintegrate(body, steps, EstimatorSettings())
    assert math.dist(later.imu.position_ecef_m, true.position_ecef_m[1]) < 0.02
    assert later.rotation_ecef_body == pytest.approx(true.rotation_ecef_body[1], abs=1e-5)
    assert np.linalg.eigvalsh(noise).min() > 0


def test_the_factors_jacobian_is_that_of_its_prediction(drive):
    body, steps, _ = turning_body(drive, 1)
    body.mean[inertial_state.LEVER_ARM], body.mean[inertial_state.DELAY] = ARM_M, 0.002
    body = replace(body)
    later, matrix, _ = preintegrate(body, steps, EstimatorSettings())
    for state, nudge in enumerate(1e-4 * np.eye(inertial_state.SIZE)):
        rotation = rotation_by(nudge[inertial_state.ATTITUDE]) @ body.rotation_ecef_body
        other, _, _ = preintegrate(Body(body.mean + nudge, rotation, body.reading), steps, EstimatorSettings())
        change = other.mean - later.mean
        turn = Rotation.from_matrix(other.rotation_ecef_body @ later.rotation_ecef_body.T)
        change[inertial_state.ATTITUDE] = turn.as_rotvec()
        if state not in range(12, 15):  # the gyro's bias also swings the arm, by millimetres a second
            assert change / 1e-4 == pytest.approx(matrix[:, state], abs=0.05), state
        else:
            assert change[6:] / 1e-4 == pytest.approx(matrix[6:, state], abs=0.05), state


def test_an_outage_is_bridged_and_the_constraints_can_be_switched_off(drive, bounded_run):
    records, truth, imu = drive(lever_arm_m=ARM_M)
    car, free = (
        bounded_run(interleave(records, imu), truth, OUTAGE, imu_lever_arm_m=ARM_M, road_vehicle=road_vehicle)
        for road_vehicle in (True, False)
    )
    for run in car, free:
        assert coupled(run)[20:].all()
        assert {estimate.mode for estimate in run.estimates[50:65]} == {Mode.DEAD_RECKONING}
        assert run.error_m[50:65].max() < 4
        assert (np.diff(run.hpl_m[50:65]) > 0).all()
        check_attitude(run, truth)
    car_m2, free_m2 = (np.linalg.eigvalsh(run.estimates[64].position_covariance_enu_m2[:2, :2]) for run in (car, free))
    assert car_m2[0] < free_m2[0] / 2  # across the track
    assert car.estimates[5].note == "GNSS alone: the IMU is not aligned yet"


@pytest.mark.parametrize("delay_s", [-0.02, 0.05])
def test_a_careless_installation_is_learnt(drive, bounded_run, delay_s):
    mounting_deg = (3.0, 3.0, -3.0)
    records, truth, imu = drive(lever_arm_m=(0.8, 0.4, 0.5), mounting_deg=mounting_deg)
    run = bounded_run(interleave(records, [replace(each, time=each.time + delay_s) for each in imu]), truth, OUTAGE)
    assert coupled(run)[20:].all()
    assert run.error_m[50:65].max() < 5
    check_attitude(run, truth, mounting_deg)
    learnt = run.estimates[-1].extras
    assert learnt["imu_delay_s"] == pytest.approx(delay_s, abs=0.02)
    assert (learnt["imu_pitch_deg"], learnt["imu_yaw_deg"]) == pytest.approx((3.0, -3.0), abs=1.5)


def test_a_slow_ramp_drags_the_estimate_and_the_level_follows(drive, bounded_run):
    records, truth, imu = drive()
    first = next(record for record in records if isinstance(record, ObservationEpoch))
    strongest = [name for name in first.satellite[np.argsort(-first.cn0_dbhz)] if name[0] == "G"][:2]
    faults = f"ramp:satellites={'+'.join(strongest)},rate_mps=0.15,start_s=12", OUTAGE
    few = {"systems": "G", "elevation_mask_deg": 5.0}
    sound, dragged = (bounded_run(interleave(records, imu), truth, *each, **few) for each in (faults[1:], faults))
    assert coupled(dragged)[30:65].all()
    assert dragged.error_m[40:65].max() > 1.5 * sound.error_m[40:65].max()
    assert dragged.hpl_m[49] > sound.hpl_m[49]


def test_a_stop_is_found_in_an_outage_and_ends_with_the_first_push(drive, bounded_run):
    records, truth, imu = drive(110.0)
    run = bounded_run(interleave(records, imu), truth, "outage:start_s=76,duration_s=30")
    still = np.array([estimate.standstill for estimate in run.estimates])
    speed_mps = truth.trajectory.motion(np.arange(110.0)).speed_mps
    assert still[82:94].all()
    assert speed_mps[still].max() < 0.15
    assert run.hpl_m[93] < 1.2 * run.hpl_m[82]
    assert run.error_m[76:106].max() < 3


def test_wheels_steady_an_outage_and_their_slip_misleads_nobody(drive, bounded_run):
    records, truth, imu = drive()
    wheels = list(simulate_wheel_speed(truth))

    def run(speeds):
        return bounded_run(interleave(records, sorted(imu + speeds, key=lambda each: each.time)), truth, OUTAGE)

    def faster(share):
        return lambda wheel, age_s: replace(wheel, forward_mps=wheel.forward_mps * share(age_s))

    gripping = run(wheels)
    assert gripping.error_m[50:65].max() < 2
    assert np.trace(gripping.estimates[64].position_covariance_enu_m2[:2, :2]) < 30

    assert gripping.hpl_m[64] < 0.85 * run([]).hpl_m[64]

    spinning = run(changed(wheels, truth, 54, 58, faster(lambda _: 1.5)))
    assert "the wheel speed disagrees" in spinning.estimates[55].note
    assert spinning.error_m[50:65].max() < 3

    creeping = run(changed(wheels, truth, 50, 65, faster(lambda age_s: 1 + 0.015 * age_s)))
    assert creeping.error_m[64] > gripping.hpl_m[49]
    assert creeping.hpl_m[64] > gripping.hpl_m[64] + 5


def test_an_imu_that_nothing_checks_uses_up_the_risk(drive, bounded_run):
    records, truth, imu = drive()
    usual, frail = (
        bounded_run(interleave(records, imu), truth, OUTAGE, **s) for s in ({}, {"imu_failures_per_hour": 3e-3})
    )
    before, after = (usual.estimates[number].hypotheses.unmonitored_probability for number in (49, 64))
    assert after - before == pytest.approx(1e-4 * 15 / 3600, rel=0.1)
    assert np.isfinite(frail.hpl_m[[49, 53, 66]]).all()
    assert "not monitored" in frail.solutions[64].protection.reason


def test_the_window_linearises_the_imu_again_after_a_poor_alignment(drive, bounded_run, monkeypatch):
    starts = []

    def noted(body, steps, settings):
        starts.append(steps.time)
        return preintegrate(body, steps, settings)

    monkeypatch.setattr("gnss_integrity_nodes.estimation.default.imu.link.preintegrate", noted)
    records, truth, imu = drive(45.0, mounting_deg=(3.0, 3.0, -6.0))
    bounded_run(interleave(records, imu), truth)
    assert len(set(starts)) < len(starts) < 2 * len(set(starts))


def _pushed(sample, _):
    return replace(sample, specific_force_body_mps2=tuple(np.add(sample.specific_force_body_mps2, (2.0, 0.0, 0.0))))


def _frozen(sample, _):
    return replace(sample, specific_force_body_mps2=(0.1, 0.0, 9.8), angular_rate_body_radps=(0.0, 0.0, 0.001))


@pytest.mark.parametrize(
    ("change", "named"),
    [(lambda *_: None, "no IMU samples"), (_frozen, "repeats one sample"), (_pushed, "keeps disagreeing")],
)
def test_a_failing_imu_is_dropped_and_taken_back_with_no_restart(drive, bounded_run, change, named):
    records, truth, imu = drive()
    run = bounded_run(interleave(records, changed(imu, truth, 30, 40, change)), truth)
    assert named in run.estimates[38].note
    assert coupled(run)[[29, 38, -1]].tolist() == [True, False, True]
    assert run.error_m[10:].max() < 2
    assert run.hpl_m[30:].max() < 2 * run.hpl_m[29]


def test_an_imu_in_wrong_units_changes_nothing_but_the_note(drive, bounded_run):
    records, truth, imu = drive(30.0)
    in_g = [
        replace(each, specific_force_body_mps2=tuple(np.divide(each.specific_force_body_mps2, 9.8))) for each in imu
    ]
    alone, run = bounded_run(records, truth), bounded_run(interleave(records, in_g), truth)
    assert "set imu_accel_unit to g" in run.estimates[-1].note
    assert alone.estimates[-1].note == ""
    assert run.error_m.tolist() == alone.error_m.tolist()
    assert run.hpl_m.tolist() == alone.hpl_m.tolist()


@pytest.mark.parametrize("rate_hz", [5.0, 10.0])
def test_a_start_in_motion_at_a_high_rate(drive, bounded_run, rate_hz):
    records, truth, imu = drive(52.0, rate_hz)
    run = bounded_run(excerpt(interleave(records, imu), 30.0), truth, "outage:start_s=16,duration_s=5")
    assert coupled(run)[round(5 * rate_hz) :].all()
    assert run.error_m[round(5 * rate_hz) :].max() < 3
    check_attitude(run, truth)


def test_the_carrier_stands_in_for_doppler(drive, bounded_run, without):
    records, truth, imu = drive()
    run = bounded_run(interleave(records, imu), truth, OUTAGE, change=without("doppler_hz"))
    assert coupled(run)[25:].all()
    assert run.error_m[50:65].max() < 4


def test_tokyo_through_an_outage_of_20_s(data, bounded_run):
    folder = data / "drives" / "tokyo-imu"
    records = interleave(read_drive([folder / "ranges.csv.gz"], Skipped()), read_imu(folder / "imu.csv.gz", Skipped()))
    truth = read_truth(folder / "truth.csv", Skipped())
    run = bounded_run(excerpt(records, 400.4, 75.0), truth, "outage:start_s=50,duration_s=20")
    dark = np.array([estimate.mode is Mode.DEAD_RECKONING for estimate in run.estimates])
    assert dark.sum() == 100
    assert np.nanmean(run.error_m[~dark]) < 3
    assert np.nanmean(run.error_m[dark]) < 5
    assert np.nanmax(run.error_m) < 15
    assert np.median(run.hpl_m[dark]) < 40


def test_a_walk_from_its_raw_log(data):
    """The reference lies 8 m from every single-point solution, RTKLIB's too, so only the track's shape is scored."""
    folder = data / "drives" / "boulder-walk"
    records = interleave(
        read_drive([folder / "gnss_1730.ubx"], Skipped()), read_imu(folder / "imu_1730_sf.csv", Skipped())
    )
    truth = read_truth(folder / "gnss_1730_sf.pos", Skipped())
    records = (
        ObservationEpoch.of(each.time) if isinstance(each, ObservationEpoch) and each.time - truth.start > 55 else each
        for each in excerpt(records, 0.0, 60.0)
    )
    run = [each.estimate for each in solve(records, EstimatorSettings(road_vehicle=False), IntegritySettings())][-100:]
    assert all(np.isfinite(estimate.orientation_enu_body_xyzw).all() for estimate in run)
    assert run[-1].mode is Mode.DEAD_RECKONING
    errors_m = np.array([estimate.position_ecef_m - truth.position_ecef_m(estimate.time) for estimate in run])
    assert np.linalg.norm(errors_m - errors_m[0], axis=1).max() < 1.5
