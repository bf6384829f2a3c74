from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.files import write_drive
from gnss_integrity_nodes.simulation.settings import SimulationSettings

CLEAN = SimulationSettings(scene="open-sky", errors="none")


def epochs_of(settings, seed=0):
    return [record for record in SimulatedDrive(settings, seed) if isinstance(record, ObservationEpoch)]


def series(epochs, name, satellite, signal):
    return np.array([getattr(e, name)[(e.satellite == satellite) & (e.signal == signal)][0] for e in epochs])


def range_errors(settings, seed=0, every=1):
    """For each epoch, the ranges and what the truth and a common clock bias leave of them."""
    drive, navigation = SimulatedDrive(settings, seed), Navigation()
    for record in drive:
        if not isinstance(record, ObservationEpoch):
            navigation.add(record)
        elif round(record.time - drive.start) % every == 0:
            truth_m = drive.position_ecef_m(record.time)
            ranges = correct_ranges(record, navigation, truth_m)
            error_m = ranges.pseudorange_m - np.linalg.norm(ranges.satellite_position_ecef_m - truth_m, axis=1)
            yield ranges, error_m - np.median(error_m[ranges.cn0_dbhz >= np.median(ranges.cn0_dbhz)])


def test_the_trajectorys_derivatives_match_its_positions_and_attitudes():
    trajectory = SimulatedDrive(replace(CLEAN, duration_s=900.0)).trajectory
    times_s, step_s = np.arange(0, 900, 0.37), 1e-3
    before, now, after = (trajectory.motion(times_s + shift_s) for shift_s in (-step_s, 0, step_s))
    for value, rate in (("position_ecef_m", "velocity_ecef_mps"), ("velocity_ecef_mps", "acceleration_ecef_mps2")):
        assert np.abs((getattr(after, value) - getattr(before, value)) / (2 * step_s) - getattr(now, rate)).max() < 1e-5
    turn = Rotation.from_matrix(before.rotation_ecef_body.transpose(0, 2, 1) @ after.rotation_ecef_body)
    assert np.abs(turn.as_rotvec() / (2 * step_s) - now.turn_rate_body_radps).max() < 1e-6
    assert np.abs(np.einsum("tij,ti->tj", now.rotation_ecef_body, now.velocity_ecef_mps)[:, 1:]).max() < 1e-9
    assert (now.speed_mps[100:] < 1e-9).any()
    assert np.abs(now.turn_rate_body_radps[:, 2]).max() > 0.3
    assert np.linalg.norm(now.acceleration_ecef_mps2, axis=1).max() < 4


def test_rtklib_solves_the_files_of_each_system_to_the_truth(tmp_path):
    rtk = pytest.importorskip("pyrtklib")
    for systems in ("G", "C", "E", "R", "GJ"):
        drive = SimulatedDrive(replace(CLEAN, systems=systems, duration_s=3700.0, rate_hz=0.1), seed=3)
        write_drive(tmp_path, drive, drive)
        observations, navigation, station = rtk.obs_t(), rtk.nav_t(), rtk.sta_t()
        for name in ("simulated.obs", "simulated.nav"):
            assert rtk.readrnx(str(tmp_path / name), 1, "", observations, navigation, station) == 1
        options = rtk.prcopt_t()
        options.nf, options.elmin, options.maxgdop, options.eratio[0], options.err[1] = 1, 0.1, 30, 100, 0.003
        options.navsys, options.ionoopt, options.tropopt = rtk.SYS_ALL, rtk.IONOOPT_BRDC, rtk.TROPOPT_SAAS
        counts = [len(set(epoch.satellite)) for epoch in epochs_of(drive.settings, seed=3)]
        for index in range(0, len(counts), 23):
            first, count = sum(counts[:index]), counts[index]
            solution, message = rtk.sol_t(), rtk.Arr1Dchar(128)
            angles, states = rtk.Arr1Ddouble(2 * count), rtk.Arr1Dssat_t(rtk.MAXSAT)
            assert rtk.pntpos(
                observations.data[first], count, navigation, options, solution, angles, states.ptr, message
            )
            truth = drive.trajectory.motion(np.array([10.0 * index]))
            assert [solution.rr[axis] for axis in range(3)] == pytest.approx(truth.position_ecef_m[0], abs=0.05)
            assert [solution.rr[3 + axis] for axis in range(3)] == pytest.approx(truth.velocity_ecef_mps[0], abs=0.06)


def test_without_errors_both_signals_of_all_systems_agree_with_the_truth_for_hours():
    results = list(range_errors(replace(CLEAN, duration_s=7500.0, rate_hz=0.1), every=250))
    assert len({(s[0], b) for ranges, _ in results for s, b in zip(ranges.satellite, ranges.signal, strict=True)}) == 10
    assert max(np.abs(error_m[ranges.troposphere_m < 9]).max() for ranges, error_m in results) < 0.1


def test_doppler_is_the_carriers_rate_but_for_millisecond_clock_jumps():
    epochs = epochs_of(replace(CLEAN, duration_s=400.0, rate_hz=10.0, systems="G"))
    strongest = epochs[0].cn0_dbhz.argmax()
    key = epochs[0].satellite[strongest], epochs[0].signal[strongest]
    carrier, doppler = series(epochs, "carrier_cycles", *key), series(epochs, "doppler_hz", *key)
    mismatch_m = (np.diff(carrier) + 0.05 * (doppler[1:] + doppler[:-1])) * SPEED_OF_LIGHT_MPS / 1575.42e6
    jumps = np.abs(mismatch_m) > 0.0005
    assert np.abs(mismatch_m[jumps]) == pytest.approx([SPEED_OF_LIGHT_MPS / 1000], abs=1)


def test_a_seed_fixes_the_drive_and_a_shorter_one_is_its_beginning():
    long, short, other = (
        epochs_of(SimulationSettings(duration_s=duration_s), seed) for duration_s, seed in ((130, 4), (70, 4), (70, 5))
    )
    assert len(short) == 70
    assert np.array_equal(long[69].pseudorange_m, short[69].pseudorange_m)
    assert not np.array_equal(other[69].pseudorange_m, short[69].pseudorange_m)


def test_taller_streets_leave_fewer_signals_and_tunnels_none():
    scenes = ("open-sky", "suburb", "city", "canyon", "deep-canyon")
    counts = [np.mean([len(epoch) for epoch in epochs_of(SimulationSettings(scene=scene))]) for scene in scenes]
    assert counts == sorted(counts, reverse=True)
    assert counts[-1] < 0.7 * counts[0]
    tracked = np.array([len(epoch) > 0 for epoch in epochs_of(replace(CLEAN, tunnel_length_m=200.0, duration_s=600.0))])
    assert 0.05 < np.mean(~tracked) < 0.4


def test_reflections_lengthen_persist_and_are_weak_unless_chosen_strong():
    cn0_dbhz = {}
    for errors in ("typical", "strong-reflections"):
        results = list(range_errors(SimulationSettings(errors=errors, frequencies=1, duration_s=200.0)))
        error_m = np.concatenate([error_m for _, error_m in results])
        assert np.sum(error_m > 25) > 10 * np.sum(error_m < -25)
        far = [set(ranges.satellite[error_m > 25]) for ranges, error_m in results]
        assert sum(len(a & b) for a, b in zip(far, far[3:], strict=False)) > 0.5 * sum(map(len, far))
        cn0_dbhz[errors] = np.median(np.concatenate([ranges.cn0_dbhz for ranges, _ in results])[error_m > 25])
    assert cn0_dbhz["typical"] < 34 < cn0_dbhz["strong-reflections"]


def test_a_distant_base_has_an_ionosphere_of_its_own():
    drive = SimulatedDrive(SimulationSettings(duration_s=1.0))
    motion = drive.trajectory.motion(np.zeros(1))
    here, near, far = (
        drive.space.seen_from_afar(distance_m).rays(60.0, np.array([60.0]), motion, motion.position_ecef_m[[0, 0]])
        for distance_m in (0.0, 2000.0, 32_000.0)
    )
    assert np.array_equal(near.ionosphere_m, here.ionosphere_m)
    assert (far.ionosphere_m - here.ionosphere_m)[here.direction_enu[..., 2] > 0.6].std() == pytest.approx(
        0.07, rel=0.4
    )
