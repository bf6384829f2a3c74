"""What all codes, all carriers or one band share is the receiver's, and costs nothing."""

from dataclasses import replace

import numpy as np
import pytest


@pytest.fixture(scope="module")
def suburb(simulated, bounded_run):
    drive = simulated(scene="suburb", systems="GC", frequencies=2, duration_s=70.0)
    return drive, bounded_run(*drive)


def alike(run, clean, within_m=1.0):
    assert np.abs(run.error_m - clean.error_m)[30:].max() < within_m
    assert (run.hpl_m / clean.hpl_m)[30:].max() < 1.3
    assert run.epochs_with_alarm == 0


@pytest.mark.parametrize(
    "clock", ["size_m=30,every_s=3", "size_m=-150", "size_m=0,rate_mps=20", "size_m=0,rate_mps=1", "size_m=6,every_s=2"]
)
def test_the_codes_clock_steps_or_drifts(suburb, bounded_run, clock):
    alike(bounded_run(*suburb[0], f"code-clock:{clock},start_s=20"), suburb[1])


@pytest.mark.parametrize("band", ["lower", "upper"])
def test_one_bands_codes_step(suburb, bounded_run, band):
    alike(bounded_run(*suburb[0], f"code-clock:size_m=80,every_s=15,band={band},start_s=20"), suburb[1])


def test_the_codes_clock_steps_on_a_receiver_with_no_rates(suburb, bounded_run, without):
    bare = without("doppler_hz", "carrier_cycles")
    clean, run = (bounded_run(*suburb[0], *f, change=bare) for f in ([], ["code-clock:size_m=25,every_s=9,start_s=20"]))
    alike(run, clean, within_m=2.0)


def test_the_same_with_one_band_and_one_system(simulated, bounded_run, without):
    drive, bare = simulated(scene="open-sky", systems="G", duration_s=50.0), without("doppler_hz", "carrier_cycles")
    clean, run = (bounded_run(*drive, *f, change=bare) for f in ([], ["code-clock:size_m=400,start_s=35"]))
    alike(run, clean, within_m=2.0)


def test_the_carriers_clock_steps_by_milliseconds(suburb, bounded_run):
    def stepped(number, epoch):
        return replace(epoch, carrier_cycles=epoch.carrier_cycles + number // 2 * 1e-3 * epoch.frequency_hz)

    assert bounded_run(*suburb[0], change=stepped).hpl_m[-1] == pytest.approx(suburb[1].hpl_m[-1], rel=0.01)


def test_the_carriers_clock_steps(suburb, bounded_run):
    def stepped(number, epoch):
        return replace(epoch, carrier_cycles=epoch.carrier_cycles + number // 2 * 1e-7 * epoch.frequency_hz)

    run = bounded_run(*suburb[0], change=stepped)
    alike(run, suburb[1], within_m=0.1)


@pytest.mark.parametrize("noise", ["sigma_m=0.2,sigma_mps=0.2", "sigma_m=0.5,sigma_mps=0.3"])
def test_carriers_of_no_use_do_little_harm(suburb, bounded_run, noise):
    def never_locked(_, epoch):
        return replace(epoch, loss_of_lock=np.ones(len(epoch), bool))

    run, without = bounded_run(*suburb[0], f"carrier-noise:{noise}"), bounded_run(*suburb[0], change=never_locked)
    assert run.error_m[30:].max() < 2.0  # with no carriers it is 0.5 m: a slow drift of a single one is learnt late
    assert (run.hpl_m / without.hpl_m)[30:].max() < 1.3


def test_slips_that_the_receiver_admits_are_not_used(suburb, bounded_run):

    def flagged(cycles):
        def change(number, epoch):
            slip = cycles * number * np.array([int(name[1:]) % 3 for name in epoch.satellite])
            return replace(epoch, carrier_cycles=epoch.carrier_cycles + slip, loss_of_lock=np.ones(len(epoch), bool))

        return bounded_run(*suburb[0], change=change).error_m.tolist()

    assert flagged(0.2) == flagged(0.0)
