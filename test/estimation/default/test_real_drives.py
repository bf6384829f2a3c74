"""The accuracy and the bound on real recordings. Each limit lies a little above the figure in docs/results.md."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.real_drives import DRIVES, score
from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.estimation.common.sky import clock_groups
from gnss_integrity_nodes.estimation.common.snapshot import solve_position
from gnss_integrity_nodes.estimation.common.solver import NOT_CAUSAL
from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.faults import Injector, Reflection

LIMITS = {  # the least coverage in %, and the largest mean error and median HPL in metres
    "Medium, F9P": (99, 1.4, 11.5),
    "Medium, M8T": (99, 3.0, 21),
    "Medium, M8T with Galileo": (99, 3.2, 25),
    "Medium, NovAtel": (65, 2.6, 25),
    "Medium, Pixel 4": (99, 7.0, 75),
    "Medium, Mi 8": (98, 10.0, 60),
    "Hong Kong 2019": (99, 2.0, 15),
    "Hong Kong, standing": (99, 2.0, 11),
    "Harsh, NovAtel's table": (75, 3.8, 14),
    "Marunouchi": (99, 2.1, 11.5),
    "Tokyo, 5 Hz": (99, 2.9, 13),  # nearly all of it is one offset, as the table has no ionosphere correction
    "Open sky, standing": (99, 1.0, 5.2),
}


@pytest.mark.parametrize("name", LIMITS)
def test_accuracy_bound_and_covariance(data, bounded_run, name):
    truth, (coverage_pct, mean_m, hpl_m) = DRIVES[name].truth(data), LIMITS[name]
    records, end = DRIVES[name].records(data), truth.start + 300 if "5 Hz" in name else truth.end
    run = bounded_run([r for r in records if not isinstance(r, ObservationEpoch) or r.time - end < 1], truth)
    assert run.coverage_pct >= coverage_pct
    assert run.mean_error_m <= mean_m
    assert run.median_hpl_m <= hpl_m
    assert run.in_95_ellipse_pct >= 90


@pytest.mark.parametrize(
    ("name", "start_s", "duration_s", "mean_m", "hpl_m"),
    [
        ("Beijing 1", 100, 150, 5, 26),  # the codes' clock steps by 30 m, and the carriers are of no use
        ("Mountain View, Pixel 5", 150, 200, 3, 26),  # the codes' clock steps with the time tags
        ("Shanghai, on foot", 290, 140, 1.5, 10),  # L5 steps by 30 m, one system at a time
    ],
)
def test_receivers_whose_codes_step(data, bounded_run, name, start_s, duration_s, mean_m, hpl_m):
    drive = DRIVES[name]
    records = pipeline.excerpt(read_drive(drive.files(data), Skipped()), start_s, duration_s)
    run = bounded_run(records, drive.truth(data))
    assert run.mean_error_m < mean_m
    assert run.median_hpl_m < hpl_m


def test_one_frequency_is_bounded_by_day_at_solar_maximum(data, bounded_run):
    drive = DRIVES["Station WUHN"]
    records = pipeline.excerpt(drive.records(data), 7200, 7200)
    run = bounded_run(records, drive.truth(data), change=lambda _, epoch: epoch.select(epoch.signal == "1C"))
    assert run.mean_vertical_error_m > 5
    assert run.availability_pct > 20


@pytest.mark.parametrize("start_s", range(150, 750, 100))
def test_a_cold_start_anywhere_on_a_drive_is_bounded(data, bounded_run, start_s):
    drive = DRIVES["Medium, M8T"]
    run = bounded_run(pipeline.excerpt(drive.records(data), start_s, 40), drive.truth(data))
    assert run.epochs_with_hpl >= 30


def test_a_start_with_no_signal_to_spare_does_not_take_the_street_for_good(data, bounded_run):
    """The NovAtel's first position comes from six satellites, of which four are then given reflections."""
    drive = DRIVES["Medium, NovAtel"]
    records, truth = drive.records(data), drive.truth(data)
    first = next(record.time for record in records if isinstance(record, ObservationEpoch))
    span = pipeline.excerpt(records, max(truth.start - first, 0.0), 170)
    assert bounded_run(Injector([Reflection("4", 30.0, size_m=40.0)], 1).apply(span), truth).max_error_m > 40


def test_a_false_start_is_given_up(data, bounded_run):
    drive = DRIVES["Medium, Mi 8"]
    run = bounded_run(pipeline.excerpt(drive.records(data), 360, 40), drive.truth(data))
    assert run.error_m[0] > 200
    assert run.median_error_m < 60


def test_a_restart_keeps_the_height_of_the_street(data, bounded_run):
    """After a minute under cover, the first six satellites of this drive agree on a place 4 km up."""
    drive = DRIVES["Harsh, M8T with Galileo"]
    records = [r for r in drive.records(data) if not isinstance(r, ObservationEpoch) or 184850 < r.time.tow_s < 185120]
    run = bounded_run(records, drive.truth(data))
    heights_m = [geodetic_from_ecef(estimate.position_ecef_m)[2] for estimate in run.estimates[-80:] if estimate.mode]
    assert len(heights_m) > 20
    assert np.abs(heights_m).max() < 300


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


def test_two_frequencies_agree_with_the_ionosphere_free_combination_and_not_with_the_broadcast_model(data):
    """An afternoon in Hong Kong at solar maximum, where the ionosphere grows southwards by 7 mm/km beyond the model."""
    records = list(read_drive([data / "formats/ubx/COM18___9600_240925_072456.ubx"], Skipped()))
    solutions, navigation = pipeline.solve(records, EstimatorSettings(), IntegritySettings()), Navigation()
    north_m = []
    for record in records:
        if isinstance(record, NavigationRecord):
            navigation.add(record)
        elif isinstance(record, ObservationEpoch) and (estimate := next(solutions).estimate).mode:
            ours_m, on = estimate.position_ecef_m, estimate.signals.satellite[estimate.signals.switch > 0.5]
            ranges = correct_ranges(record, navigation, ours_m)
            ranges = ranges.select(np.isin(ranges.satellite, [name for name in on if list(on).count(name) == 2]))
            ranges = ranges.select(np.lexsort((ranges.wavelength_m, ranges.satellite)))
            if len(ranges) < 24 or len(ranges) != 2 * len(set(ranges.satellite)):
                continue
            upper, lower = ranges.select(slice(0, None, 2)), ranges.select(slice(1, None, 2))
            gamma = (lower.wavelength_m / upper.wavelength_m) ** 2
            free = replace(upper, pseudorange_m=(gamma * upper.pseudorange_m - lower.pseudorange_m) / (gamma - 1))
            sigma_m = np.where(np.char.startswith(upper.satellite, "R"), 5.0, 1.0)
            fixes = (solve_position(each, clock_groups(each), sigma_m, ours_m) for each in (free, upper))
            north_m.append([rotation_enu_ecef_at(ours_m)[1] @ (fix.position_ecef_m - ours_m) for fix in fixes])
    free_m, broadcast_m = np.median(north_m[len(north_m) // 2 :], axis=0)
    assert abs(free_m) < 2.5
    assert broadcast_m > 4
