"""Simulated trouble gives an honest status, and then recovery. `bounded_run` itself fails on a misleading epoch."""

from dataclasses import replace

import numpy as np
import pytest

from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.estimation.common.window import Window
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.solution import Mode, Status


@pytest.fixture
def suburb(simulated):
    return simulated(scene="suburb", systems="GC", duration_s=120.0)


def recovered(run):
    return (run.status[-15:] == Status.AVAILABLE).all() and run.error_m[-15:].max() < 4


def test_in_a_tunnel_the_level_grows_until_no_position_is_given(suburb, bounded_run):
    run = bounded_run(*suburb, "outage:start_s=40,duration_s=40")
    assert run.estimates[41].mode is Mode.DEAD_RECKONING
    assert (np.diff(run.hpl_m[39:45]) > 0).all()
    assert (run.status[55:80] == Status.NO_SOLUTION).all()
    assert recovered(run)


def test_emergency_braking_in_an_outage_stays_within_the_level(simulated, bounded_run):
    run = bounded_run(*simulated(scene="open-sky", systems="GC"), "outage:start_s=40,duration_s=5")
    speed_mps, braking_mps2, unseen_s = 25.0, 8.0, np.arange(1.0, 6.0)
    slowing_s = np.minimum(unseen_s, speed_mps / braking_mps2)
    behind_m = speed_mps * unseen_s - (speed_mps * slowing_s - braking_mps2 * slowing_s**2 / 2)
    assert (run.hpl_m[40:45] > run.error_m[39] + behind_m).all()


@pytest.mark.parametrize("gap_s", [5, 65])
def test_a_gap_with_no_epochs(suburb, bounded_run, gap_s):
    assert recovered(bounded_run(*suburb, change=lambda number, epoch: None if 0 <= number - 20 < gap_s else epoch))


def test_a_restart_gives_up_a_last_position_that_is_out_of_reach(simulated):
    here, there = (simulated(scene="open-sky", systems="GC", latitude_deg=degrees) for degrees in (22.3, 22.4))
    start = here[1].start
    records = [r for r in here[0] if not isinstance(r, ObservationEpoch) or r.time - start < 15]
    records += [r for r in there[0] if isinstance(r, ObservationEpoch) and r.time - start >= 80]
    for solution in list(pipeline.solve(records, EstimatorSettings(), IntegritySettings()))[15:]:
        error_m = np.linalg.norm(solution.estimate.position_ecef_m - there[1].position_ecef_m(solution.estimate.time))
        assert error_m < 20


def test_time_that_runs_backwards_starts_again(suburb, bounded_run):
    records, truth = suburb
    epochs = [record for record in records if isinstance(record, ObservationEpoch)]
    run = bounded_run(records, truth, change=lambda number, epoch: epochs[number - 60] if number >= 80 else epoch)
    assert run.status[80] == Status.NO_SOLUTION
    assert "backwards" in run.estimates[80].note
    assert recovered(run)


@pytest.mark.parametrize("names", ["doppler_hz", "cn0_dbhz", "carrier_cycles", "doppler_hz carrier_cycles cn0_dbhz"])
def test_a_receiver_that_gives_less(suburb, bounded_run, without, names):
    run = bounded_run(*suburb, change=without(*names.split()))
    assert run.coverage_pct == 100
    assert run.availability_pct > 80
    assert run.mean_error_m < 5


def test_doppler_with_the_opposite_sign_gives_the_same_result_and_one_warning(suburb, bounded_run, caplog):
    clean = bounded_run(*suburb)
    assert not caplog.records
    turned = bounded_run(*suburb, change=lambda _, epoch: replace(epoch, doppler_hz=-epoch.doppler_hz))
    assert turned.error_m.tolist() == clean.error_m.tolist()
    assert ["sign is turned" in record.message for record in caplog.records] == [True]


def test_doppler_of_zero_counts_as_none(suburb, bounded_run, without):
    zeros = bounded_run(*suburb, change=lambda _, epoch: replace(epoch, doppler_hz=np.zeros(len(epoch))))
    assert zeros.error_m.tolist() == bounded_run(*suburb, change=without("doppler_hz")).error_m.tolist()


def test_a_solver_failure_costs_one_epoch(suburb, bounded_run, monkeypatch):
    solve, calls = Window.solve, iter(range(1000))

    def failing(window):
        if next(calls) == 50:
            raise RuntimeError("Indeterminant linear system")
        solve(window)

    monkeypatch.setattr(Window, "solve", failing)
    run = bounded_run(*suburb)
    assert np.flatnonzero(run.status == Status.NO_SOLUTION).tolist() == [50]
    assert recovered(run)


def test_a_millisecond_jump_of_the_code_alone_costs_nothing(suburb, bounded_run):
    def jumped(number, epoch):
        return replace(epoch, pseudorange_m=epoch.pseudorange_m + (number >= 50) * SPEED_OF_LIGHT_MPS / 1000)

    clean, run = bounded_run(*suburb), bounded_run(*suburb, change=jumped)
    assert run.hpl_m == pytest.approx(clean.hpl_m, rel=0.1)
    assert np.abs(run.error_m - clean.error_m).max() < 1


def test_recovery_from_a_wrong_consensus(simulated):
    """All the signals agree on a wrong place for a while. No monitor can see that, so the bound is held after it."""
    records, truth = simulated(scene="open-sky", systems="GC", duration_s=120.0)
    elsewhere, _ = simulated(scene="open-sky", systems="GC", duration_s=120.0, latitude_deg=22.3008)
    spliced = [
        there if isinstance(here, ObservationEpoch) and here.time - truth.start < 30 else here
        for here, there in zip(records, elsewhere, strict=True)
    ]
    solutions = list(pipeline.solve(spliced, EstimatorSettings(), IntegritySettings()))
    error_m = np.array(
        [np.linalg.norm(s.estimate.position_ecef_m - truth.position_ecef_m(s.estimate.time)) for s in solutions]
    )
    assert error_m[:30].min() > 60
    assert error_m[45:].max() < 10
    assert {solution.protection.status for solution in solutions[60:]} == {Status.AVAILABLE}
    assert solutions[30].protection.status is Status.ALARM
    assert any("the past" in solution.estimate.hypotheses.label for solution in solutions[30:40])
    assert (error_m < [solution.protection.horizontal_m for solution in solutions])[30:].all()


@pytest.mark.parametrize(("north_deg", "gap_s"), [(0.0002, 0), (0.0008, 2), (0.02, 0)])
def test_a_jump_that_all_satellites_agree_on_is_an_alarm(simulated, bounded_run, north_deg, gap_s):
    """As a spoofer would make it, also after jamming for a moment. The level still covers the true place."""
    drive = {"scene": "open-sky", "systems": "GC", "duration_s": 45.0}
    (records, truth), (elsewhere, _) = simulated(**drive), simulated(**drive, latitude_deg=22.3 + north_deg)
    spliced = [
        there if isinstance(here, ObservationEpoch) and here.time - truth.start > 29.5 else here
        for here, there in zip(records, elsewhere, strict=True)
    ]
    run = bounded_run(spliced, truth, change=lambda second, epoch: None if 30 - gap_s <= second < 30 else epoch)
    assert (run.status[: 30 - gap_s] == Status.AVAILABLE).all()
    assert all("jumped" in solution.protection.reason for solution in run.solutions[-15:])
    assert (run.status[-15:] == Status.ALARM).all()


def test_a_stop_is_detected_and_holds_the_position(simulated, bounded_run):
    records, truth = simulated(scene="suburb", systems="GC", duration_s=200.0)
    run = bounded_run(records, truth)
    speed_mps = truth.trajectory.motion(np.arange(200.0)).speed_mps
    still = np.array([estimate.standstill for estimate in run.estimates])
    assert still[speed_mps == 0].mean() > 0.7
    assert speed_mps[still].max() < 0.3


def test_ten_epochs_a_second_do_not_shrink_the_level_as_if_errors_were_white(simulated, bounded_run):
    slow, fast = (bounded_run(*simulated(systems="GC", duration_s=30.0, rate_hz=rate_hz)) for rate_hz in (1.0, 10.0))
    assert fast.hpl_m[-1] > 0.6 * slow.hpl_m[-1]
