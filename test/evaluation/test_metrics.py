import math

import numpy as np
import pytest

from gnss_integrity_nodes.evaluation.campaign.cases import counts, times_to_alert_s
from gnss_integrity_nodes.evaluation.history import MOST_SKIES, History
from gnss_integrity_nodes.evaluation.metrics import metrics
from gnss_integrity_nodes.evaluation.report import MOST_POINTS, shown_epochs, stanford_counts, write_report
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, rotation_enu_ecef
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.solution import Estimate, Mode, Protection, Solution, Status

START, PLACE_M, ROTATION = GpsTime(2200, 100.0), ecef_from_geodetic(0.7, 2.0, 10.0), rotation_enu_ecef(0.7, 2.0)
GOOD, WIDE, ALARM = Status.AVAILABLE, Status.UNAVAILABLE, Status.ALARM


class Standing:
    def __init__(self, seconds):
        self.start, self.end = START, START + seconds

    def position_ecef_m(self, time):
        return PLACE_M if self.start <= time <= self.end else None


def history_of(epochs, truth_s=1e5):
    """From errors in east, north and up, HPLs and statuses. The car heads north."""
    history = History(Standing(truth_s))
    covariance_m2 = np.array([[25.0, 20.0, 0.0], [20.0, 25.0, 0.0], [0.0, 0.0, 1.0]])
    for second, (error_m, hpl_m, status) in enumerate(epochs):
        time, estimate = START + second, Estimate(START + second, "test")
        if error_m:
            estimate = Estimate(time, "test", Mode.SINGLE, PLACE_M + ROTATION.T @ error_m, covariance_m2)
        history.add(Solution(estimate, Protection(time, status, hpl_m, 10.0, 100.0, 5.0, math.pi / 2, 50.0)))
    return history


MIXED = [
    ((3, 4, 0), 10.0, GOOD),
    ((-6, 6.75, -11), 8.0, GOOD),  # misleading, also vertically and across; against the ellipse's lean
    ((0, 60, 0), 40.0, GOOD),  # hazardous
    ((0, 30, 0), 70.0, WIDE),
    ((9, 12, 0), math.nan, ALARM),  # along the lean
    (None, math.nan, Status.NO_SOLUTION),
    ((900, 0, 0), 1.0, GOOD),  # after the truth's end
]


def test_the_figures_of_a_run_worked_out_by_hand():
    history = history_of(MIXED, truth_s=5)
    expected = {
        "epochs": 7, "epochs_with_truth": 6, "epochs_scored": 5, "coverage_pct": 500 / 6, "availability_pct": 50,
        "median_error_m": 15, "max_error_m": 60, "under_10_m_pct": 40, "over_20_m_pct": 40, "mean_hpl_m": 32,
        "mean_error_m": (110 + math.hypot(6, 6.75)) / 5, "bound_rate_pct": 50, "misleading_epochs": 2,
        "hazardous_epochs": 1, "misleading_vertical_epochs": 1, "misleading_along_epochs": 0,
        "misleading_cross_epochs": 2, "in_95_ellipse_pct": 40, "max_error_to_hpl": 1.5,
    }  # fmt: skip
    figures = metrics(history)
    assert {key: figures[key] for key in expected} == pytest.approx(expected)
    assert list(stanford_counts(history).values()) == [1, 1, 1, 1, 0]
    assert counts(history, math.inf)["misleading_track"] == {"events": 2, "epochs": 5, "duration_s": 5}


def test_no_level_is_not_counted_as_no_misleading_epoch():
    assert math.isnan(metrics(history_of(MIXED[4:6]))["misleading_epochs"])


def test_an_alarm_is_false_only_before_a_fault_and_with_a_tolerable_error():
    history = history_of(
        [((1, 0, 0), 9.0, GOOD), ((1, 0, 0), 9.0, ALARM), ((60, 0, 0), 9.0, ALARM), ((1, 0, 0), 9.0, ALARM)]
    )
    assert counts(history, first_fault_s=3)["false_alarm"] == {"events": 1, "epochs": 2, "duration_s": 2}


def test_time_to_alert_runs_while_a_hazardous_error_is_called_available():
    near, far = (1, 0, 0), (60, 0, 0)
    epochs = [
        (near, GOOD),
        (far, GOOD),
        (far, GOOD),
        (far, ALARM),
        (near, GOOD),
        (far, WIDE),
        (near, GOOD),
        (far, GOOD),
    ]
    assert times_to_alert_s(history_of([(error_m, 20.0, status) for error_m, status in epochs])) == [2, 0, 1]


def test_a_long_run_is_thinned_without_losing_its_one_misleading_epoch(tmp_path):
    epochs = [((10 + math.sin(second), 0, 0), 30.0, GOOD) for second in range(15_000)]
    epochs[7777] = ((3, 0, 0), 2.0, GOOD)
    history = history_of(epochs)
    assert 7777 in shown_epochs(history)
    assert len(shown_epochs(history)) <= MOST_POINTS
    assert MOST_SKIES / 2 <= len(history.skies) <= MOST_SKIES
    write_report(tmp_path / "report.html", "long", {"test": history})
    assert '"nominal":14999,"misleading":1,' in (tmp_path / "report.html").read_text(encoding="utf-8")
