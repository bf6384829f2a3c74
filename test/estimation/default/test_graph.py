"""The window changes its mind, and the fault hypotheses follow it."""

import numpy as np
import pytest

from benchmarks.real_drives import DRIVES
from gnss_integrity_nodes.estimation.default.graph import SwitchableGraph
from gnss_integrity_nodes.estimation.default.measurements import Kind, Measurements, solve_switches
from gnss_integrity_nodes.estimation.default.state import State, Transition
from gnss_integrity_nodes.pipeline import excerpt


def east_m(epochs, kind, first_m):
    """A standing antenna at zero. The first epoch has one measurement, which nothing then contradicts."""
    graph, state = SwitchableGraph(epochs), State(np.zeros(3), 100 * np.eye(3), {})
    for number in range(8):
        transition = Transition(state, 1.0, np.eye(3))
        transition.loosen(slice(0, 3), 1e-4)
        values_m = [first_m] if number == 0 else [0.0] * (number > 1)
        design = np.eye(3)[[0] * len(values_m)]
        measured = Measurements.of(kind, design, values_m - design @ state.mean, 1.0, width=2, short_width=20)
        fit = solve_switches(measured, transition.covariance())
        graph.add(transition, measured, fit)
        state = State(graph.solve(), fit.covariance, {})
    return state.mean[0]


@pytest.mark.parametrize("kind", [Kind.CODE, Kind.TDCP])
def test_a_reflection_or_a_slip_that_passed_at_first_is_taken_back(kind):
    assert east_m(2, kind, 12.0) > 1.5
    assert east_m(10, kind, 12.0) < 0.1


def test_the_fault_free_filter_stays_with_an_estimate_that_hindsight_moves(data, bounded_run):
    drive = DRIVES["Medium, Pixel 4"]
    run = bounded_run(excerpt(drive.records(data), 20, 200), drive.truth(data))
    apart_m = np.array([estimate.hypotheses.separation_enu_m[0] for estimate in run.estimates])
    covariance_m2 = np.array([estimate.hypotheses.covariance_enu_m2[0] for estimate in run.estimates])
    sigmas = np.sqrt((apart_m * np.linalg.solve(covariance_m2, apart_m[..., None])[..., 0]).sum(axis=1))
    assert 0.1 < sigmas.max() < 0.8
