"""The default method with a base station. `bounded_run` itself fails on a misleading epoch."""

import itertools
import math
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.rtk import CASES, records_of
from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.estimation.default.rtk import fixer
from gnss_integrity_nodes.estimation.default.rtk.held_fix import HeldFix
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.formats.drive.base_position import parse_base_position
from gnss_integrity_nodes.formats.tables.imu import interleave
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.pose import OtherPose, pose_protection
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.imu import simulate_imu
from gnss_integrity_nodes.solution import Mode, Status

WRONG_FIX_M = 0.15


@pytest.fixture(scope="module")
def recorded(data):
    @cache
    def read(name, duration_s):
        case = next(case for case in CASES if case.folder == name)
        records = list(pipeline.excerpt(records_of(case, data / "drives" / name), 0, duration_s))
        position_m = case.rover_position and parse_base_position(case.rover_position)
        return records, SimpleNamespace(position_ecef_m=lambda _: position_m)

    return read


def fixed(run):
    return np.array([estimate.mode is Mode.RTK_FIXED for estimate in run.estimates])


@pytest.mark.parametrize(("name", "first_available", "first_fix"), [("open-sky-1m", 0, 1), ("open-sky-5km", 1, 3)])
def test_open_sky_is_fixed_to_two_centimetres_within_a_local_streets_limit(
    recorded, bounded_run, name, first_available, first_fix
):
    run = bounded_run(*recorded(name, 40))
    assert fixed(run)[first_fix:].all()
    assert run.error_m[first_fix:].max() < 0.02
    assert run.hpl_m[first_fix:].max() < 0.29
    assert (run.status[first_available:] == Status.AVAILABLE).all()


@pytest.mark.parametrize(
    "faults",
    [
        ("slip:satellites=5,cycles=1,start_s=8", "slip:satellites=4,cycles=0.5,start_s=16"),
        ("reflection:satellites=6,size_m=20,start_s=8",),
        ("reflection:satellites=8,size_m=0.4,start_s=10",),
        ("ramp:satellites=2,rate_mps=0.01",),
    ],
)
def test_slips_and_reflections_in_real_data_give_no_wrong_fix(recorded, bounded_run, faults):
    run = bounded_run(*recorded("open-sky-1m", 30), *faults)
    assert fixed(run).sum() >= 8
    assert run.error_m[fixed(run)].max() < WRONG_FIX_M


@pytest.mark.parametrize(("scene", "frequencies", "fewest"), [("suburb", 1, 60), ("city", 2, 45), ("canyon", 2, 5)])
def test_simulated_streets_give_no_wrong_fix(simulated, bounded_run, scene, frequencies, fewest):
    records, truth = simulated(21, scene=scene, frequencies=frequencies)
    run = bounded_run(with_base(records, SimulatedBase(truth)), truth)
    assert fixed(run).sum() >= fewest
    assert run.error_m[fixed(run)].max() < WRONG_FIX_M


def test_a_moving_rover_is_fixed_and_agrees_with_the_papers_filter(recorded):
    """That filter is held to RTKLIB's track by its own test."""
    records, _ = recorded("open-sky-moving", 100)
    ours, theirs = (
        [each.estimate for each in pipeline.solve(records, EstimatorSettings(method=method), IntegritySettings())]
        for method in ("default", "rtk-ekf")
    )
    pairs = [(one, other) for one, other in zip(ours, theirs, strict=True) if one.mode is Mode.RTK_FIXED]
    assert len(pairs) >= 95
    rotation = rotation_enu_ecef_at(ours[0].position_ecef_m)
    apart_enu_m = np.array([rotation @ (one.position_ecef_m - other.position_ecef_m) for one, other in pairs])
    assert (np.abs(apart_enu_m) < [0.015, 0.015, 0.05]).all()  # ours allows for the wet delay, so its height is looser


def test_codes_that_differ_between_makes_do_not_cost_a_fix_its_level(recorded):
    records, _ = recorded("open-sky-moving", 170)
    *_, last = pipeline.solve(records, EstimatorSettings(), IntegritySettings())
    assert last.protection.horizontal_m < 0.29


def test_in_the_city_the_level_is_often_a_lanes_and_the_fixes_lie_on_a_smooth_road(recorded):
    """This drive has no truth. RTKLIB fixes 59 epochs."""
    records, _ = recorded("hk-rtk", math.inf)
    solutions = list(pipeline.solve(records, EstimatorSettings(), IntegritySettings(horizontal_alert_limit_m=1.4)))
    estimates = [solution.estimate for solution in solutions]
    assert np.mean([solution.protection.status is Status.AVAILABLE for solution in solutions]) >= 0.4
    assert np.median([solution.protection.horizontal_m for solution in solutions]) <= 3.0
    assert sum(estimate.mode is not None for estimate in estimates) == 205
    radius_m = np.array([np.linalg.norm(e.position_ecef_m) if e.mode is Mode.RTK_FIXED else np.nan for e in estimates])
    assert np.isfinite(radius_m).sum() >= 100
    assert np.nanmax(np.abs(np.diff(radius_m, 2))) / 2 < WRONG_FIX_M


def test_the_mode_follows_the_corrections_with_no_restart(simulated, bounded_run):
    records, truth = simulated(scene="open-sky", systems="GC", frequencies=2)

    def base():
        for second, epoch in enumerate(SimulatedBase(truth)):
            observations = epoch.observations
            if 50 <= second < 60:
                observations = replace(observations, carrier_cycles=observations.carrier_cycles * np.nan)
            if 15 <= second < 35 or second >= 50:
                yield replace(epoch, observations=observations)

    run = bounded_run(with_base(records, base()), truth, max_correction_age_s=5.0)
    modes = [
        mode
        for mode, _ in itertools.groupby(estimate.mode for estimate in run.estimates if estimate.mode != "rtk_float")
    ]
    assert modes == [Mode.SINGLE, Mode.RTK_FIXED, Mode.SINGLE, Mode.DIFFERENTIAL, Mode.RTK_FIXED]
    assert run.estimates[38].correction_age_s == pytest.approx(4, abs=0.01)
    assert "too old" in run.estimates[45].note
    assert (run.status == Status.AVAILABLE).all()
    assert run.hpl_m[15:].max() <= run.hpl_m[14] * 1.1  # a restart would widen it


def test_a_base_that_is_seen_to_be_misplaced_widens_the_levels(recorded, bounded_run):
    records, truth = recorded("open-sky-1m", 30)
    moved = [replace(r, position_ecef_m=r.position_ecef_m + 60) if isinstance(r, BaseEpoch) else r for r in records]
    run = bounded_run(pipeline.excerpt(moved, 0, 10), truth)
    assert run.error_m.min() > 50
    assert "base's position" in run.estimates[-1].note


def test_late_base_data_holds_no_epoch_back(recorded, bounded_run):
    records, truth = recorded("open-sky-1m", 30)
    late, held = [], []
    for record in records:
        (held if isinstance(record, BaseEpoch) else late).append(record)
        if isinstance(record, ObservationEpoch) and len(held) > 1:
            late.append(held.pop(0))
    run = bounded_run(late, truth)
    assert run.epochs_with_position == 30
    assert fixed(run)[5:].all()
    assert run.estimates[-1].correction_age_s == pytest.approx(2)


def delayed(records, delay_s, every_s):
    waiting = []
    for record in records:
        if isinstance(record, BaseEpoch):
            waiting += [record] * (round(record.observations.time.tow_s) % every_s == 0)
            continue
        while isinstance(record, ObservationEpoch) and waiting and record.time - waiting[0].observations.time > delay_s:
            yield waiting.pop(0)
        yield record


@pytest.mark.parametrize(("delay_s", "every_s", "from_s"), [(9.5, 1, 16), (1.5, 15, 6)])
def test_a_late_or_rare_base_epoch_is_fixed_at_its_own_time(recorded, bounded_run, delay_s, every_s, from_s):
    records, truth = recorded("open-sky-5km", 35)
    run = bounded_run(delayed(records, delay_s, every_s), truth)
    assert run.error_m[from_s:].max() < 0.05
    assert run.hpl_m[from_s:].max() < 0.6


def spoiled_at(seconds, spoil):
    return lambda second, epoch: spoil(epoch) if second in seconds else epoch


@pytest.fixture(scope="module")
def suburb(simulated):
    records, truth = simulated(scene="suburb", systems="GC", frequencies=2, duration_s=45.0)
    return list(with_base(records, SimulatedBase(truth))), truth


def test_a_fix_is_held_while_few_carriers_are_left(suburb, bounded_run):
    def few(epoch):
        best = np.isin(epoch.satellite, epoch.satellite[np.argsort(-epoch.cn0_dbhz)[:8]])
        return replace(epoch, carrier_cycles=np.where(best & (epoch.signal < "2J"), epoch.carrier_cycles, np.nan))

    run, floating = (
        bounded_run(*suburb, change=spoiled_at(range(20, 24), few), max_wrong_fix_probability=allowed)
        for allowed in (1e-4, 0.0)
    )
    assert not fixed(run)[20:24].any()
    assert run.error_m[20:24].max() < 0.2
    assert (run.hpl_m[20:24] < 0.5 * floating.hpl_m[20:24]).all()
    assert fixed(run)[25:].all()
    assert np.char.startswith(run.estimates[22].hypotheses.label, "wrong fix").any()


def test_a_held_fix_that_proves_wrong_is_taken_back(suburb, bounded_run, monkeypatch):
    hold, times = HeldFix.hold, itertools.count()

    def hold_wrongly(self, candidate, separated):
        wrong_m = 0.6 * (next(times) == 15)
        hold(self, replace(candidate, position_ecef_m=candidate.position_ecef_m + wrong_m), separated)

    monkeypatch.setattr(HeldFix, "hold", hold_wrongly)
    monkeypatch.setattr(fixer, "_CHECK_EVERY_S", 0.0)
    run = bounded_run(*suburb)
    assert sum("disagree" in estimate.note for estimate in run.estimates) == 1
    assert fixed(run)[25:].all()


def test_the_float_solution_has_a_level_of_its_own(suburb, bounded_run):
    records, truth = suburb
    run = bounded_run(records, truth, max_wrong_fix_probability=0.0)
    no_carriers = [
        replace(r, observations=replace(r.observations, carrier_cycles=r.observations.carrier_cycles * np.nan))
        if isinstance(r, BaseEpoch)
        else r
        for r in records
    ]
    differential = bounded_run(no_carriers, truth)
    assert run.hpl_m[-1] < 0.8 * differential.hpl_m[-1]
    assert run.hpl_m[0] == pytest.approx(differential.hpl_m[0], rel=0.01)  # a first carrier tells nothing


def test_noisy_carriers_are_fixed_with_a_covariance_to_match(suburb, bounded_run):
    clean, noisy = bounded_run(*suburb), bounded_run(*suburb, "carrier-noise:sigma_m=0.012,sigma_mps=0")
    variance_m2 = [np.trace(run.estimates[-1].position_covariance_enu_m2) for run in (clean, noisy)]
    assert fixed(noisy)[-10:].all()
    assert variance_m2[1] > 2 * variance_m2[0]


def test_reflected_carriers_do_not_narrow_the_level_of_a_wrong_place(simulated, bounded_run):
    street = {"scene": "deep-canyon", "errors": "heavy-tails", "systems": "GCE", "frequencies": 2}
    records, truth = simulated(917038, **street, duration_s=300.0)
    run = bounded_run(pipeline.excerpt(with_base(records, SimulatedBase(truth)), 0, 185), truth)
    assert run.error_m[-1] > 15


def test_drifting_reflections_do_not_fix_far_from_the_float_solution(simulated, bounded_run):
    street = {"scene": "canyon", "errors": "phone", "systems": "GCE", "frequencies": 2}
    records, truth = simulated(934035, **street, duration_s=300.0)
    run = bounded_run(pipeline.excerpt(with_base(records, SimulatedBase(truth)), 0, 235), truth)
    assert (run.error_m[fixed(run)] < WRONG_FIX_M).all()


def test_a_base_15_km_away_gives_fixes(simulated, bounded_run):
    records, truth = simulated(4, scene="suburb", frequencies=2, systems="GCE", duration_s=60.0, baseline_m=15_000.0)
    run = bounded_run(with_base(records, SimulatedBase(truth)), truth)
    assert fixed(run).sum() >= 10
    assert run.error_m[fixed(run)].max() < WRONG_FIX_M


def test_a_base_30_km_away_gives_fixes(simulated, bounded_run):
    records, truth = simulated(3104, scene="open-sky", frequencies=2, duration_s=150.0, baseline_m=30_000.0)
    run = bounded_run(with_base(records, SimulatedBase(truth)), truth)
    assert fixed(run).sum() >= 20
    assert run.error_m[fixed(run)].max() < WRONG_FIX_M


def test_one_systems_one_band_is_fixed_once_its_arcs_are_long(recorded, bounded_run):
    records, truth = recorded("open-sky-1m", 120)
    run = bounded_run(
        records,
        truth,
        change=lambda _, epoch: epoch.select((epoch.satellite.astype("U1") == "G") & (epoch.signal < "2")),
    )
    assert fixed(run)[-30:].all()
    assert run.error_m[fixed(run)].max() < 0.03


def test_a_seeded_sample_has_no_more_wrong_fixes_than_the_campaigns_rate_allows(simulated, bounded_run):
    """At that rate, in docs/results.md, three in this many fixes would happen in under one sample of a hundred."""
    sample = itertools.product(("open-sky", "suburb", "city"), ("typical", "heavy-tails", "strong-reflections"))
    errors_m = []
    for seed, (scene, errors) in enumerate(sample, 400):
        street = {"scene": scene, "errors": errors, "baseline_m": 2000.0 if seed % 2 else 6000.0}
        records, truth = simulated(seed, **street, systems="GCE", frequencies=2, duration_s=60.0)
        run = bounded_run(with_base(records, SimulatedBase(truth)), truth)
        errors_m.extend(run.error_m[fixed(run)])
    assert len(errors_m) >= 350
    assert np.sum(np.array(errors_m) > WRONG_FIX_M) <= 2


def test_carriers_whose_satellites_disagree_by_centimetres_are_fixed(recorded, bounded_run):
    """At Wuhan the satellites' carriers are 3 cm apart, alike on both bands, over 1.6 km."""
    run = bounded_run(*recorded("wuhan-rtk", 20))
    assert fixed(run)[5:].all()
    assert run.error_m[-10:].max() < 0.03


def test_another_pose_is_bounded_by_our_heading_under_a_fix(simulated, bounded_run):
    records, truth = simulated(scene="suburb", systems="GC", frequencies=2, duration_s=60.0)
    ours = bounded_run(interleave(with_base(records, SimulatedBase(truth)), simulate_imu(truth)), truth).solutions[-1]
    arm_m = np.array([1.2, 0.0, 1.0])
    offset_enu_m = -Rotation.from_quat(ours.estimate.orientation_enu_body_xyzw).apply(arm_m)
    pose = OtherPose(ours.estimate.time, offset_enu_m, 0.01 * np.eye(3), arm_m)
    assert pose_protection(ours, pose, IntegritySettings()).horizontal_m < 1.0


def test_a_fix_that_may_be_wrong_keeps_the_float_solutions_level(simulated, bounded_run):
    records, truth = simulated(23, scene="suburb", systems="GE", duration_s=60.0)
    records = list(with_base(records, SimulatedBase(truth)))
    run, floating = bounded_run(records, truth), bounded_run(records, truth, max_wrong_fix_probability=0.0)
    doubt = np.array([estimate.wrong_fix_probability for estimate in run.estimates])
    doubtful = fixed(run) & (np.fmin.accumulate(doubt) > 1e-10)  # later on, a sure fix may be held
    assert doubtful.sum() > 5
    assert not fixed(floating).any()
    assert (run.hpl_m[doubtful] >= floating.hpl_m[doubtful]).all()


def test_a_base_and_an_imu_work_together(simulated, bounded_run):
    records, truth = simulated(scene="suburb", systems="GC", frequencies=2)
    run = bounded_run(interleave(with_base(records, SimulatedBase(truth)), simulate_imu(truth)), truth)
    with_attitude = np.array([np.isfinite(estimate.orientation_enu_body_xyzw[0]) for estimate in run.estimates])
    assert (fixed(run) & with_attitude).sum() > 40
    assert run.error_m[fixed(run)].max() < WRONG_FIX_M
