"""The ambiguities' filter alone, on simulated differences whose origin is the true place."""

from dataclasses import replace

import numpy as np
import pytest

from gnss_integrity_nodes.estimation.carrier.arcs import NO_ARC
from gnss_integrity_nodes.estimation.carrier.differences import Differencer
from gnss_integrity_nodes.estimation.default.rtk.ambiguities import Prior
from gnss_integrity_nodes.estimation.default.rtk.ambiguity_filter import AmbiguityFilter
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.simulation.base import SimulatedBase


@pytest.fixture(scope="module")
def epochs(simulated, inputs_of):
    records, truth = simulated(scene="open-sky", systems="GE", duration_s=40.0)
    differencer = Differencer(EstimatorSettings())
    differences = map(differencer.update, inputs_of(with_base(records, SimulatedBase(truth)), truth))
    return [each.select(each.arc != NO_ARC) for each in differences]


def near(carriers, sigma_m):
    return Prior(np.array(carriers.origin_ecef_m) + sigma_m / 2, sigma_m**2 * np.eye(3))


def last_of(epochs, sigma_m=1.0):
    ambiguity_filter = AmbiguityFilter()
    return [ambiguity_filter.update(each, None, near(each, sigma_m)) for each in epochs][-1]


def resolved(ambiguities, sigma_m):
    prior = near(ambiguities.carriers, sigma_m)
    return ambiguities.fix(prior, np.zeros(len(ambiguities.carriers), bool), EstimatorSettings())


def known_m2(ambiguities):
    """The variance of the best known combination of ambiguities."""
    return np.linalg.eigvalsh(ambiguities.covariance_m2)[0]


def test_an_arc_fixes_what_its_last_epoch_alone_cannot(epochs):
    assert resolved(last_of(epochs[-1:]), 0.6).fixed is None
    resolution = resolved(last_of(epochs), 0.6)
    assert np.linalg.norm(resolution.fixed.state[:3]) < 0.04
    assert resolution.variance_factor < 1.5


@pytest.mark.parametrize("cycles", [1, -7, 1_000_000])
def test_a_slip_that_nothing_flags_costs_only_that_ambiguitys_past(epochs, cycles):
    name = epochs[0].ranges.satellite[2]

    def slipped(epoch):
        slip_m = cycles * epoch.ranges.wavelength_m * (epoch.ranges.satellite == name)
        return replace(epoch, carrier_misfit_m=epoch.carrier_misfit_m + slip_m)

    ambiguities = last_of([*epochs[:35], *map(slipped, epochs[35:])])
    assert known_m2(ambiguities) < 1.2 * known_m2(last_of(epochs))
    fixed = resolved(ambiguities, 0.3).fixed
    assert fixed.signals[ambiguities.carriers.ranges.satellite == name].all()
    assert np.linalg.norm(fixed.state[:3]) < 0.04


def seen_from_elsewhere(epochs, apart_m):
    """As reflections in one wall may drift: they agree with each other, and with the turning sky of another place."""
    return [replace(each, carrier_misfit_m=each.carrier_misfit_m + each.gradient_ecef @ apart_m) for each in epochs]


def test_where_the_carriers_alone_put_the_antenna_has_no_say_in_the_search(epochs):
    ambiguities = last_of(seen_from_elsewhere(epochs, np.full(3, 20.0)), sigma_m=1000.0)
    window = near(ambiguities.carriers, 3.0)
    state, covariance = ambiguities._floats(window)
    assert state[:3] == pytest.approx([1.5] * 3, abs=0.05)
    assert covariance[:3, :3] == pytest.approx(window.covariance_m2, abs=0.05)


def test_carriers_that_contradict_the_window_lose_their_past(epochs):
    def best_known_m2(apart_m):
        ambiguity_filter, drifting = AmbiguityFilter(), seen_from_elsewhere(epochs, np.full(3, apart_m))
        for each in drifting[:-1]:
            ambiguity_filter.update(each, None, near(each, 1000.0))
        return known_m2(ambiguity_filter.update(drifting[-1], None, near(drifting[-1], 1.0)))

    assert best_known_m2(0.0) < 0.01**2
    assert best_known_m2(50.0) > 1.0


def test_more_epochs_in_a_second_are_no_more_evidence(epochs):
    def tenfold(epoch):
        ranges = epoch.ranges
        return [replace(epoch, ranges=replace(ranges, time=ranges.time + tenth / 10)) for tenth in range(10)]

    fast = [each for epoch in epochs[:3] for each in tenfold(epoch)]
    assert known_m2(last_of(fast)) > 0.9 * known_m2(last_of(epochs[:5]))


def test_a_faded_signals_error_is_not_averaged_as_noise_is(epochs):
    def faded(epoch):
        sigma_m = np.sqrt(100 * (epoch.carrier_sigma_m**2 - epoch.link_sigma_m**2) + epoch.link_sigma_m**2)
        return replace(epoch, fading=100 * epoch.fading, carrier_sigma_m=sigma_m)

    ambiguities = last_of(map(faded, epochs[:10]))
    assert known_m2(ambiguities) > 0.5 * ambiguities.errors_m2.diagonal().min()


def test_a_late_base_epoch_is_learnt_from_as_if_it_had_been_on_time(epochs):
    late = AmbiguityFilter()
    for then, now in zip(epochs, epochs[10:], strict=False):
        ambiguities = late.update(replace(now, age_s=10.0), then, near(now, 1.0))
    on_time = last_of([*epochs[:-10], epochs[-1]])
    assert 0.8 * known_m2(on_time) < known_m2(ambiguities) < known_m2(on_time)  # its newest epoch counts in full
