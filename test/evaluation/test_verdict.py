"""The verdict, and its doubts of the truth, on a made-up drive to the east."""

import math

import numpy as np
import pytest

from gnss_integrity_nodes.evaluation.history import History
from gnss_integrity_nodes.evaluation.verdict import verdict
from gnss_integrity_nodes.formats.drive.truth import Truth
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.solution import Estimate, Mode, Protection, Solution, Status

START, EPOCHS = GpsTime(2200, 100.0), 60


def place(second, north_m=0.0, up_m=0.0):
    return 0.6 + north_m / 6.36e6, 1.2 + 2e-6 * second, 80.0 + second + up_m


def judge(truth=place, miss=lambda second: (0.5, 1.0), status=lambda second: (Status.AVAILABLE, "")):
    """`miss` gives the errors to the north and up. The levels are 10 m and 20 m."""
    times = [START + second for second in range(EPOCHS)]
    history = History(truth and Truth(times, np.array([ecef_from_geodetic(*truth(s)) for s in range(EPOCHS)])))
    for second, time in enumerate(times):
        estimate = Estimate(time, "test", Mode.SINGLE, ecef_from_geodetic(*place(second, *miss(second))), np.eye(3))
        state, reason = status(second)
        history.add(Solution(estimate, Protection(time, state, 10.0, 20.0, 10.0, 10.0, 0.0, 50.0, reason=reason)))
    found = verdict(history)
    return found.outcome, "\n".join(found.lines())


def test_a_level_that_held_and_one_that_could_not_be_checked():
    outcome, text = judge()
    assert outcome == "held"
    assert "held in every epoch that could be checked (60)" in text and "60 of 60 epochs (100 %)" in text
    outcome, text = judge(truth=None)
    assert (outcome, "held" in text, "could not be checked" in text) == ("unchecked", False, True)


@pytest.mark.parametrize(("miss", "words"), [((60, 0), "1 horizontally, 1 across"), ((0, 21), ": 1 vertically.")])
def test_one_error_above_any_level_is_the_headline(miss, words):
    outcome, text = judge(miss=lambda second: miss if second == 7 else (0, 0))
    assert (outcome, text.partition("\n")[0]) == ("exceeded", "The protection level did NOT hold in 1 of 60 epochs.")
    assert words in text


def test_causes_are_counted_and_those_that_differ_in_a_number_are_one():
    def status(second):
        return (Status.ALARM, "a fault") if second < 2 else (Status.UNAVAILABLE, f"the base is {second} s old")

    *_, availability, first, second = judge(status=status)[1].splitlines()
    assert "0 of 60 epochs (0 %)" in availability
    assert first.startswith("  58 epochs, unavailable: such as the base is 2 s old")
    assert second == "  2 epochs, alarm: a fault"


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda lat, lon, height: (lat, -lon, height), "km: they would agree if its longitude has the wrong sign"),
        (lambda lat, lon, height: (lon, lat, height), "are swapped"),
        (lambda lat, lon, height: (math.radians(lat), math.radians(lon), height), "in radians"),
        (lambda lat, lon, height: (lat + 0.01, lon, height), "by about 64 km: it is of another drive"),
        (lambda lat, lon, height: (lat, lon, height / 0.3048), "in feet"),
        (
            lambda lat, lon, height: (lat, lon, height - 37),
            "38.0 m below the positions', as they would be if they were above the geoid",
        ),
        (lambda lat, lon, height: (lat, lon + 18 * 2e-6, height), "moved by 18 s, as it would if its times are UTC"),
    ],
)
def test_a_truth_that_cannot_be_right_is_pointed_out(spoil, words):
    outcome, text = judge(truth=lambda second: spoil(*place(second)))
    assert outcome == "truth_in_doubt"
    assert words in text


@pytest.mark.parametrize(
    "miss",
    [
        lambda second: (15, 40),  # reflections
        lambda second: (1, 20 + second),  # a ramp
        lambda second: (9000 * (second > 3), 0),  # a spoofer
        lambda second: (12 * (second == 5), 37),  # the heights are no excuse for the horizontal
    ],
)
def test_a_real_failure_is_not_blamed_on_the_truth(miss):
    assert judge(miss=miss)[0] == "exceeded"
