"""Simulated faults. `bounded_run` itself fails on a misleading epoch."""

import numpy as np
import pytest

from gnss_integrity_nodes.solution import Status


@pytest.mark.parametrize(
    "fault",
    [
        "step:satellites=1,size_m=8",
        "step:satellites=3,size_m=-60",
        "step:satellites=2,size_m=25,affects=all",
        "ramp:satellites=1,rate_mps=0.1",
        "ramp:satellites=2,rate_mps=-0.4",
        "ramp:satellites=3,rate_mps=2",
        "constellation:satellites=C,sigma_m=15",
        "constellation:satellites=G,sigma_m=0,sigma_mps=0.3",
        "slip:satellites=4,cycles=3",
    ],
)
def test_no_fault_misleads(simulated, bounded_run, fault):
    run = bounded_run(*simulated(scene="suburb", systems="GCE"), f"{fault},start_s=30")
    assert run.epochs_with_hpl == 90
    assert (run.status[15:30] == Status.AVAILABLE).all()


@pytest.mark.parametrize("errors", ["typical", "strong-reflections", "phone"])
def test_a_cold_start_in_a_canyon(simulated, bounded_run, errors):
    assert bounded_run(*simulated(scene="canyon", errors=errors)).epochs_with_hpl > 80


@pytest.mark.parametrize(
    ("scene", "errors", "seed", "duration_s"),
    [
        ("deep-canyon", "phone", 79, 180.0),
        ("canyon", "phone", 300104, 40.0),
        ("deep-canyon", "strong-reflections", 200009, 20.0),
    ],
)
def test_a_street_whose_reflections_agree_on_a_wrong_place(simulated, bounded_run, scene, errors, seed, duration_s):
    run = bounded_run(*simulated(seed, scene=scene, errors=errors, systems="GC", duration_s=duration_s))
    assert max(run.max_error_m, run.mean_vertical_error_m) > 25


@pytest.mark.parametrize("scene", ["open-sky", "city"])
def test_a_steep_hill_is_followed_with_no_alarm(simulated, bounded_run, scene):
    run = bounded_run(*simulated(scene=scene, systems="GC", hill_height_m=35.0, duration_s=150.0))
    assert run.epochs_with_alarm == 0
    assert run.mean_vertical_error_m < 5


def test_exclusion_and_readmission_show_in_the_protection(simulated, bounded_run):
    records, truth = simulated(scene="open-sky", systems="GCE")
    signals = bounded_run(records, truth).estimates[30].signals
    highest = signals.satellite[signals.direction_enu[:, 2].argmax()]
    run = bounded_run(records, truth, f"step:satellites={highest},size_m=50,start_s=30,duration_s=20")
    protections = [solution.protection for solution in run.solutions]
    assert [number for number, each in enumerate(protections) if highest in each.excluded] == list(range(30, 50))
    assert [number for number, each in enumerate(protections) if highest in each.readmitted] == [50]
    assert (run.status[15:] == Status.AVAILABLE).all()
    assert run.error_m[30:50].max() < run.error_m[:30].max() + 0.5


def test_a_ramp_too_slow_for_the_switches_moves_the_level_with_the_error(simulated, bounded_run):
    records, truth = simulated(scene="open-sky", systems="G", duration_s=150.0)
    clean, ramped = (bounded_run(records, truth, *faults) for faults in ([], ["ramp:satellites=2,rate_mps=0.1"]))
    assert np.max(ramped.error_m - clean.error_m) > 2
    assert np.max(ramped.hpl_m - clean.hpl_m) > 2
