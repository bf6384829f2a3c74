import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.formats.tables.fixes import read_fixes
from gnss_integrity_nodes.formats.tables.imu import interleave, read_imu
from gnss_integrity_nodes.gnss.aiding import AidingRecord
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverFix
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault
from gnss_integrity_nodes.simulation.imu import simulate_imu
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Bound, Mode, Use

DRIVE = SimulatedDrive(SimulationSettings(duration_s=100.0, scene="open-sky", systems="GC", frequencies=1))
ARM_M = (1.5, -0.5, 1.0)


def estimates(records, imu, method="ins-ekf", **settings):
    settings, found = EstimatorSettings(method=method, **settings), []
    estimator = Estimator(settings)
    for record in ImuFrontEnd(settings).apply(interleave(records, imu)):
        if isinstance(record, ObservationEpoch):
            found.append(estimator.update(record))
        elif isinstance(record, AidingRecord):
            estimator.add_aiding(record)
        else:
            estimator.add_navigation(record)
    return found


def errors_m(run, truth):
    """Horizontal, wherever there is truth."""
    pairs = [(estimate.position_ecef_m, truth.position_ecef_m(estimate.time)) for estimate in run]
    rotation = rotation_enu_ecef_at(run[0].position_ecef_m)[:2]
    return np.array([np.linalg.norm(rotation @ (ours - true)) for ours, true in pairs if true is not None])


def coupled(estimate):
    return bool(np.isfinite(estimate.orientation_enu_body_xyzw).all())


def simulated_fixes(outage=(), with_velocity=True, mode="rtk_fixed"):
    true = DRIVE.trajectory.motion(np.arange(100.0))
    for second, position_m in enumerate(true.position_ecef_m):
        fix = ReceiverFix(DRIVE.start + second, mode, *geodetic_from_ecef(position_m))
        velocity_mps = tuple(rotation_enu_ecef_at(position_m) @ true.velocity_ecef_mps[second])
        if second not in outage:
            yield replace(fix, velocity_enu_mps=velocity_mps) if with_velocity else fix
        yield ObservationEpoch.of(fix.time)


@pytest.fixture(scope="module")
def imu():
    return list(simulate_imu(DRIVE, rate_hz=50.0, lever_arm_m=ARM_M))


@pytest.fixture(scope="module")
def records():
    return list(DRIVE)


@pytest.mark.parametrize("with_velocity", [True, False])
def test_fixes_alone_give_attitude_within_its_covariance(imu, with_velocity):
    run = estimates(simulated_fixes(with_velocity=with_velocity), imu, imu_lever_arm_m=ARM_M)[25:]
    true = DRIVE.trajectory.motion(np.arange(25.0, 100.0))
    rotations = rotation_enu_ecef_at(true.position_ecef_m[0]) @ true.rotation_ecef_body
    for estimate, rotation in zip(run, Rotation.from_matrix(rotations), strict=True):
        error_rad = (rotation * Rotation.from_quat(estimate.orientation_enu_body_xyzw).inv()).as_rotvec()
        assert error_rad @ np.linalg.solve(estimate.orientation_covariance_enu_rad2, error_rad) < 16
        assert (estimate.mode, estimate.bound) == (Mode.RTK_FIXED, Bound.NONE)
    assert np.linalg.norm(error_rad) < 0.03


def test_the_lever_arms_sign_shows_in_a_turn(imu):
    turning = np.abs(DRIVE.trajectory.motion(np.arange(100.0)).turn_rate_body_radps[:, 2]) > 0.05
    first = int(np.flatnonzero(turning)[0])
    fixes = list(simulated_fixes(outage=range(first, first + 6)))
    right, wrong = (
        errors_m(estimates(fixes, imu, imu_lever_arm_m=tuple(sign * np.array(ARM_M)))[: first + 6], DRIVE)[-1]
        for sign in (1, -1)
    )
    assert right < 1.5 < 3 < wrong


def test_several_faults_are_excluded_by_the_factor_set_alone(records, imu):
    injector = Injector([parse_fault("reflection:satellites=3,size_m=60,start_s=40,affects=code")])
    faulty = list(injector.apply(records))
    runs = [
        estimates(faulty, imu, name, imu_lever_arm_m=ARM_M) for name in ("ins-ekf", "ins-ekf-lsr", "ins-factor-set")
    ]
    plain_m, classical_m, factor_set_m = (errors_m(run[60:], DRIVE).mean() for run in runs)
    assert 3 * factor_set_m < min(plain_m, classical_m)
    signals = runs[2][-1].signals
    assert set(signals.satellite[signals.use == Use.EXCLUDED]) == set(injector.struck[0])


def test_the_false_alarm_check_refuses_a_fix_that_jumps(imu):
    fixes = [
        replace(fix, height_m=fix.height_m + 50)
        if isinstance(fix, ReceiverFix) and 60 <= fix.time - DRIVE.start < 63
        else fix
        for fix in simulated_fixes(mode="single")
    ]
    run = estimates(fixes, imu, "ins-factor-set", imu_lever_arm_m=ARM_M)
    assert [index for index, estimate in enumerate(run) if estimate.mode is Mode.DEAD_RECKONING] == [60, 61, 62]
    assert math.dist(run[62].position_ecef_m, DRIVE.position_ecef_m(run[62].time)) < 2


def test_with_a_faulty_imu_or_none_it_goes_on_with_gnss_alone(records, imu):
    in_g = [
        replace(sample, specific_force_body_mps2=tuple(np.array(sample.specific_force_body_mps2) / 9.8))
        for sample in imu
    ]
    alone, faulty = estimates(records, []), estimates(records, in_g)
    assert np.array_equal([one.position_ecef_m for one in alone], [one.position_ecef_m for one in faulty])
    assert errors_m(alone, DRIVE).max() < 10
    assert faulty[-1].note == "GNSS alone: the accelerometer reads in g; set imu_accel_unit to g"


def test_after_a_gap_it_aligns_again(records, imu):
    run = estimates(records, imu[:2510] + imu[2540:], imu_lever_arm_m=ARM_M)
    assert "gap of 0.62 s" in run[51].note
    assert [coupled(run[second]) for second in (50, 51, 70)] == [True, False, True]


def test_an_imu_that_comes_loose_is_dropped(imu, caplog):
    turn = Rotation.from_euler("x", 25, degrees=True).as_matrix()
    loose = [replace(one, specific_force_body_mps2=tuple(turn @ one.specific_force_body_mps2)) for one in imu[3000:]]
    run = estimates(simulated_fixes(), imu[:3000] + loose, imu_lever_arm_m=ARM_M)
    assert not all(map(coupled, run[60:68]))
    assert "keep disagreeing" in caplog.text


def test_a_real_car_is_carried_through_outages(data):
    folder = data / "drives" / "boulder-imu"
    truth, starts_s = read_truth(folder / "gnss_1934_sf.pos", Skipped()), (90, 135, 180)
    records = (
        record
        for record in islice(read_fixes(folder / "gnss_1934_sf.pos", Skipped()), 8 * 200)
        if not (isinstance(record, ReceiverFix) and any(0 < record.time - truth.start - s < 10.1 for s in starts_s))
    )
    run = estimates(records, read_imu(folder / "imu.csv.gz", Skipped()), imu_mounting_deg=(0.0, 0.0, 180.0))
    carried = [estimate for estimate in run if estimate.mode is Mode.DEAD_RECKONING]
    assert len(carried) == 3 * 40
    assert math.dist(carried[0].position_ecef_m, carried[39].position_ecef_m) > 50
    assert errors_m(carried, truth).max() < 8


def test_a_walk_runs_from_its_raw_log(data):
    folder = data / "drives" / "boulder-walk"
    records, imu = read_drive([folder / "gnss_1730.ubx"], Skipped()), read_imu(folder / "imu_1730_sf.csv", Skipped())
    run = [estimate for estimate in estimates(records, imu, "ins-factor-set", road_vehicle=False) if coupled(estimate)]
    assert len(run) > 250
    assert errors_m(run, read_truth(folder / "gnss_1730_sf.pos", Skipped())).max() < 12


def test_on_real_ranges_the_factor_set_halves_the_error_under_faults(data):
    folder = data / "drives" / "tokyo-imu"
    epochs = list(islice(read_drive([folder / "ranges.csv.gz"], Skipped()), 550, 1400, 5))
    faulty = list(Injector([parse_fault("step:satellites=2,size_m=50,start_s=50")]).apply(epochs))
    imu, truth = (
        list(islice(read_imu(folder / "imu.csv.gz", Skipped()), 13_000)),
        read_truth(folder / "truth.csv", Skipped()),
    )
    plain, factor_set = (estimates(faulty, imu, method)[50:] for method in ("ins-ekf", "ins-factor-set"))
    assert all(map(coupled, factor_set))
    assert errors_m(factor_set, truth).mean() < min(4.0, errors_m(plain, truth).mean() / 2)
