import math
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.separation import (
    protection_level_m,
    radial_tail,
    separation_levels,
    separation_threshold,
    two_sided_tail,
)
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.solution import Bound, Estimate, Hypotheses, Mode, Status

# Blanch et al., ION GNSS 2012: east, north, up, system, and the variances for integrity and for accuracy.
ARAIM = np.array([
    [0.0225, 0.9951, -0.0966, 0, 3.8865, 3.5740],
    [0.6750, -0.6900, -0.2612, 0, 1.4377, 1.1252],
    [0.0723, -0.6601, -0.7477, 0, 0.8604, 0.5479],
    [-0.9398, 0.2553, -0.2269, 0, 1.6383, 1.3258],
    [-0.5907, -0.7539, -0.2877, 0, 1.3229, 1.0104],
    [-0.3236, -0.0354, -0.9455, 1, 0.8434, 0.5309],
    [-0.6748, 0.4356, -0.5957, 1, 0.8963, 0.5838],
    [0.0938, -0.7004, -0.7075, 1, 0.8669, 0.5544],
    [0.5571, 0.3088, -0.7709, 1, 0.8573, 0.5448],
    [0.6622, 0.6958, -0.2780, 1, 1.3616, 1.0491],
])  # fmt: skip
FAULTS = [(), *combinations(range(10), 1), *combinations(range(10), 2), range(5), range(5, 10)]


def araim_gains():
    design = np.column_stack([ARAIM[:, :3], np.eye(2)[ARAIM[:, 3].astype(int)]])
    roots = [np.where(np.isin(range(10), fault), 0, ARAIM[:, 4] ** -0.5) for fault in FAULTS]
    return np.array([(np.linalg.pinv(design * root[:, None]) * root)[:3] for root in roots])


def test_the_worked_araim_example():
    gain = araim_gains()
    sigma_m, bias_m = np.sqrt(gain**2 @ ARAIM[:, 4]), 0.5 * np.abs(gain).sum(axis=2)
    spread_m = np.sqrt((gain - gain[0]) ** 2 @ ARAIM[:, 5])
    probability = np.array([1.0, *[1e-4 / 2] * 10, *[1e-8 / 2] * 45, *[1e-4 / 2] * 2])  # faults count on one side
    monitored = 1 - 1.017e-8 / 1e-7

    def level_m(axis, risk, threshold):
        offset_m = threshold * spread_m[:, axis] + bias_m[:, axis]
        return protection_level_m(probability, offset_m, sigma_m[:, axis], risk * monitored, two_sided_tail)

    vertical, horizontal = separation_threshold(3.9e-6, 57), separation_threshold(9e-8, 2 * 57)
    assert vertical == pytest.approx(5.3953, abs=1e-4)
    assert sigma_m[-2:, 2] == pytest.approx([2.5760, 2.5577], abs=1e-3)
    assert level_m(2, 9.8e-8, vertical) == pytest.approx(19.7, abs=0.06)
    assert math.hypot(level_m(0, 1e-9, horizontal), level_m(1, 1e-9, horizontal)) == pytest.approx(14.9, abs=0.06)


def hypotheses_for(errors_m, fault_probability=1e-3):
    gain = araim_gains()
    difference = gain - gain[0]
    probability = np.array([1.0, *[fault_probability] * 10, *[fault_probability**2] * 45, 1e-7, 1e-7])
    return Hypotheses(
        np.array([str(fault) for fault in FAULTS]),
        probability,
        difference @ errors_m,
        gain * ARAIM[:, 4] @ gain.transpose(0, 2, 1),
        difference * ARAIM[:, 4] @ difference.transpose(0, 2, 1),
        np.zeros((len(FAULTS), 3)),
    )


def test_the_levels_hold_at_their_risk_when_faults_come_as_the_model_says():
    random, gain, risk, exceeded = np.random.default_rng(1), araim_gains()[0], 0.05, []
    for _ in range(600):
        errors_m = random.normal(0, np.sqrt(ARAIM[:, 4])) + (random.random(10) < 0.02) * random.uniform(-40, 40, 10)
        levels = separation_levels(hypotheses_for(errors_m, 0.02), risk, 1e-4, 0.0)
        east_m, north_m, up_m = np.abs(gain @ errors_m)
        bounds_m = [levels.horizontal_m, levels.along_track_m, levels.cross_track_m, levels.vertical_m]
        exceeded.append((np.array([math.hypot(east_m, north_m), east_m, north_m, up_m]) > bounds_m).any())
    assert 0 < np.mean(exceeded) < risk  # never exceeded would show a level far too large


@pytest.mark.parametrize("size_m", [3.0, 50.0, 5000.0])
def test_two_faults_are_bounded_and_large_ones_detected(size_m):
    errors_m = size_m * np.isin(range(10), [1, 6])
    levels = separation_levels(hypotheses_for(errors_m), 1e-5, 1e-4, 0.0)
    assert levels.horizontal_m > math.hypot(*(araim_gains()[0] @ errors_m)[:2])
    assert (levels.test_statistic > levels.test_threshold) == (size_m > 10)


def test_the_radial_tail_is_exact_for_a_round_error():
    level_m = protection_level_m(np.ones(1), np.zeros(1), np.ones(1), 0.05, radial_tail)
    assert level_m == pytest.approx(2.4477, rel=2e-3)


def test_the_track_levels_turn_with_the_vehicle():
    hypotheses = hypotheses_for(np.zeros(10))
    east, north = (separation_levels(hypotheses, 1e-5, 1e-4, yaw_rad) for yaw_rad in (0.0, math.pi / 2))
    assert (east.along_track_m, east.cross_track_m) == pytest.approx((north.cross_track_m, north.along_track_m))
    assert east.along_track_m != pytest.approx(east.cross_track_m, rel=0.01)


def test_a_smaller_risk_gives_a_larger_level_until_the_unmonitored_faults_use_it_up():
    hypotheses = replace(hypotheses_for(np.zeros(10)), unmonitored_probability=1e-7)
    loose, tight, beyond = (separation_levels(hypotheses, risk, 1e-4, 0.0) for risk in (1e-4, 1e-6, 1e-7))
    assert loose.horizontal_m < tight.horizontal_m
    assert math.isnan(beyond.horizontal_m)
    assert "not monitored" in beyond.reason


@pytest.mark.parametrize("minor", [0.05, 0.5, 0.9])
def test_the_radial_tail_bounds_a_flat_error_closely(minor):
    angles = np.linspace(0, math.pi, 2000, endpoint=False)
    exact = np.exp(-(4.5**2) / 2 / (np.cos(angles) ** 2 + (minor * np.sin(angles)) ** 2)).mean()
    assert exact <= radial_tail(np.array(4.5), 1 - minor**2) < 1.1 * exact


def with_one_fault(separation_m, bias_m=0.0, probability=1e-8):
    return Hypotheses(
        np.array(["", "G01"]),
        np.array([1.0, probability]),
        np.array([[0.0, 0.0, 0.0], [separation_m, 0.0, 0.0]]),
        np.array([np.eye(3), 2 * np.eye(3)]),
        np.array([np.eye(3), np.eye(3)]),
        np.full((2, 3), bias_m),
    )


def test_a_rare_fault_counts_once_its_separation_speaks_for_it():
    quiet, seen = (separation_levels(with_one_fault(size_m), 1e-5, 1e-4, 0.0) for size_m in (0.5, 4.0))
    assert quiet.horizontal_m < 5
    assert seen.horizontal_m > 4.0 + 4 * math.sqrt(2)


def test_the_nominal_bias_is_added_to_every_level():
    plain, biased = (separation_levels(with_one_fault(0.0, bias_m), 1e-5, 1e-4, 0.0) for bias_m in (0.0, 3.0))
    assert biased.horizontal_m - plain.horizontal_m == pytest.approx(3 * math.sqrt(2), abs=0.02)
    assert biased.vertical_m - plain.vertical_m == pytest.approx(3, abs=0.02)


def test_a_separation_that_the_nominal_bias_explains_widens_the_level_and_is_no_alarm():
    fault, street = (separation_levels(with_one_fault(8.0, bias_m), 1e-5, 1e-4, 0.0) for bias_m in (0.0, 6.0))
    assert fault.test_statistic > fault.test_threshold > street.test_statistic
    assert street.along_track_m > 8 + 6 + 4


def statuses(*epochs):
    """Each epoch is a separation and the count of exclusions."""
    monitor, place_m = Monitor(IntegritySettings(alarm_hold_s=3.0)), np.array([6378137.0, 0.0, 0.0])
    sound = Estimate(GpsTime(2000, 0.0), "default", Mode.SINGLE, place_m, np.eye(3), false_alarm_rate=1e-4)
    sound = replace(sound, bound=Bound.SOLUTION_SEPARATION)
    estimates = (
        replace(sound, time=sound.time + second, hypotheses=with_one_fault(size_m), extras={"exclusions": count})
        for second, (size_m, count) in enumerate(epochs)
    )
    return "".join("!" if monitor.assess(estimate).status is Status.ALARM else "." for estimate in estimates)


def test_an_alarm_stands_until_the_tests_have_passed_for_a_while_or_the_fault_is_excluded():
    assert statuses((0, 0), (9, 0), (0, 0), (9, 0), *[(0, 0)] * 5) == ".!!!!!!.."
    assert statuses((9, 0), (9, 0), (0, 1), (0, 1)) == "!!.."
