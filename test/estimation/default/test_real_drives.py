"""The accuracy and the bound on real recordings. Each limit lies a little above the figure in docs/results.md."""

import numpy as np
import pytest

from benchmarks.real_drives import DRIVES, score
from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.estimation.common.solver import NOT_CAUSAL
from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings

LIMITS = {  # the least coverage in %, and the largest mean error and median HPL in metres
    "Medium, F9P": (99, 2.0, 15),
    "Medium, M8T": (99, 3.2, 23),
    "Medium, M8T with Galileo": (99, 3.2, 30),
    "Medium, NovAtel": (65, 3.0, 30),
    "Medium, Pixel 4": (99, 7.5, 80),
    "Medium, Mi 8": (98, 10.0, 70),
    "Hong Kong 2019": (99, 2.3, 17),
    "Hong Kong, standing": (99, 2.0, 13),
    "Harsh": (75, 4.2, 18),
    "Marunouchi": (99, 2.4, 15),
    "Tokyo, 5 Hz": (99, 2.4, 13),
    "Open sky, standing": (99, 3.0, 10),
}


@pytest.mark.parametrize("name", DRIVES)
def test_accuracy_bound_and_covariance(data, bounded_run, name):
    truth, (coverage_pct, mean_m, hpl_m) = DRIVES[name].truth(data), LIMITS[name]
    records, end = DRIVES[name].records(data), truth.start + 300 if "5 Hz" in name else truth.end
    run = bounded_run([r for r in records if not isinstance(r, ObservationEpoch) or r.time - end < 1], truth)
    assert run.coverage_pct >= coverage_pct
    assert run.mean_error_m <= mean_m
    assert run.median_hpl_m <= hpl_m
    assert run.in_95_ellipse_pct >= 90


@pytest.mark.parametrize("start_s", range(150, 750, 100))
def test_a_cold_start_anywhere_on_a_drive_is_bounded(data, bounded_run, start_s):
    drive = DRIVES["Medium, M8T"]
    run = bounded_run(pipeline.excerpt(drive.records(data), start_s, 40), drive.truth(data))
    assert run.epochs_with_hpl >= 30


def test_a_false_start_is_given_up(data, bounded_run):
    drive = DRIVES["Medium, Mi 8"]
    run = bounded_run(pipeline.excerpt(drive.records(data), 360, 40), drive.truth(data))
    assert run.error_m[0] > 300
    assert run.median_error_m < 60


def test_strong_lasting_reflections_added_to_a_real_drive_are_bounded(data, bounded_run):
    drive = DRIVES["Marunouchi"]
    run = bounded_run(drive.records(data), drive.truth(data), "reflection:satellites=5,size_m=30,start_s=20")
    assert run.mean_error_m < 5
    assert run.availability_pct > 70


def test_cutting_the_input_short_changes_no_earlier_epoch(data):
    records, settings = DRIVES["Medium, M8T"].records(data), (EstimatorSettings(), IntegritySettings())

    def rows(duration_s):
        solutions = list(pipeline.solve(pipeline.excerpt(records, 200, duration_s), *settings))
        return [[*s.estimate.position_ecef_m, s.protection.horizontal_m, s.protection.vertical_m] for s in solutions]

    short, long = rows(35), rows(70)
    assert np.isfinite(short[-1]).all()
    np.testing.assert_array_equal(short, long[:35])


def test_smoothing_is_more_accurate_and_is_never_available(data):
    drive, settings = DRIVES["Medium, M8T"], (EstimatorSettings(), IntegritySettings())
    estimator, truth = Estimator(settings[0], keep_history=True), drive.truth(data)
    causal = score(pipeline.solve(pipeline.excerpt(drive.records(data), 150, 200), *settings, estimator), truth)
    solutions = list(pipeline.smoothed(estimator, settings[1]))
    smoothed = score(solutions, truth)
    assert smoothed["mean_error_m"] < 0.8 * causal["mean_error_m"]
    assert (smoothed["epochs_with_position"], smoothed["epochs_with_hpl"]) == (200, 0)
    assert {solution.estimate.note for solution in solutions} == {NOT_CAUSAL}
