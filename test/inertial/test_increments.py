import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.inertial.increments import NO_IMU, IncrementBuffer, joined
from gnss_integrity_nodes.inertial.settings import InertialSettings

START = GpsTime(2300, 604_799.0)  # a week ends within each test


def samples(rate_hz=100, duration_s=3):
    times_s = np.arange(duration_s * rate_hz + 1) / rate_hz
    return [ImuSample(START + time_s, (0.0, 0.0, 9.8), (0.0, 0.0, math.sin(5 * time_s))) for time_s in times_s]


def steps_of(stream):
    return list(ImuFrontEnd(InertialSettings()).apply(stream))


def cuts(steps, times_s, ahead_s=0.0):
    buffer, waiting, result = IncrementBuffer(), list(steps), []
    for time_s in times_s:
        while waiting and waiting[0].time - START <= time_s + ahead_s + 1e-6:
            buffer.add(waiting.pop(0))
        result.append(buffer.cut(START + time_s))
    return result


@given(st.sampled_from([10, 50, 125, 400]), st.lists(st.floats(0.003, 0.25), min_size=1, max_size=8))
def test_cuts_span_the_epochs_lose_nothing_and_ignore_later_steps(rate_hz, intervals_s):
    steps, times_s = steps_of(samples(rate_hz)), [0.6, *(0.6 + np.cumsum(intervals_s)), 3.0]
    offline, live = cuts(steps, times_s)[1:], cuts(steps, times_s, ahead_s=0.5)[1:]
    assert [cut.fault for cut in offline] == [""] * len(offline)
    assert [cut.interval_s.sum() for cut in offline] == pytest.approx(np.diff(times_s), abs=3e-6)
    assert np.array_equal(joined(offline).delta_angle_body_rad, joined(live).delta_angle_body_rad)
    assert np.abs(joined(offline).delta_angle_body_rad[:, 2] / joined(offline).interval_s).max() < 12
    whole_rad = sum(step.delta_angle_body_rad[0, 2] for step in steps if step.time - START > 0.6001)
    assert joined(offline).delta_angle_body_rad[:, 2].sum() == pytest.approx(whole_rad, abs=1e-5)


def test_a_short_gap_is_bridged_and_a_long_one_costs_its_own_epochs():
    stream = samples()
    faults = [cut.fault for cut in cuts(steps_of(stream[:60] + stream[68:120] + stream[170:]), np.arange(1, 7) / 2)]
    assert faults[:3] == [
        "",
        "",
        "the IMU's newest sample is 0.3 s behind the epoch; check its link and imu_time_offset_s",
    ]
    assert "gap of 0.51 s" in faults[3]
    assert faults[4:] == ["", ""]


def test_a_lost_message_of_increments_is_noticed():
    steps = steps_of(samples())
    faults = [cut.fault for cut in cuts(steps[:60] + steps[61:], [0.5, 1.0, 1.5, 2.0])]
    assert ["missing" in fault for fault in faults] == [False, False, True, False]


def test_silence_is_named():
    assert cuts([], [1.0])[0].fault == NO_IMU
    assert cuts(steps_of(samples()), [2.0, 3.0, 4.0])[-1].fault == NO_IMU


@pytest.mark.parametrize(("shift_s", "remedy"), [(-18, "add 18 to"), (18, "add -18 to")])
def test_live_stamps_that_are_off_by_the_leap_seconds_are_named_at_once(shift_s, remedy):
    buffer = IncrementBuffer()
    for step in steps_of(samples()):
        buffer.add(replace(step, time=step.time + shift_s))
    assert remedy in buffer.cut(START + 3.0).fault


@pytest.mark.parametrize("wild_s", [-1e6, 1e6])
def test_one_wild_stamp_costs_one_epoch(wild_s):
    stream, buffer = samples(), IncrementBuffer()
    stream[120] = replace(stream[120], time=START + wild_s)
    for step in steps_of(stream):
        buffer.add(step)
    assert [bool(buffer.cut(START + time_s).fault) for time_s in (0.5, 1, 1.5, 2, 2.5)] == [0, 0, 1, 0, 0]


def test_repeated_and_impossible_samples_are_dropped():
    stream, front_end = samples(), ImuFrontEnd(InertialSettings())
    stream[50] = replace(stream[50], angular_rate_body_radps=(math.nan, 0.0, 0.0))
    stream[70] = replace(stream[70], specific_force_body_mps2=(1e300, 0.0, 0.0))
    steps = joined(list(front_end.apply(stream[:100] + stream[98:])))
    assert (front_end.dropped_samples, steps.fault) == (4, "")
    assert steps.delta_velocity_body_mps.sum(axis=0) == pytest.approx([0, 0, 9.8 * steps.interval_s.sum()])


@pytest.mark.parametrize(
    ("reading", "name"),
    [
        ({"specific_force_body_mps2": (0.0, 1.0, 19.61)}, "accelerometer"),
        ({"angular_rate_body_radps": (-4.36, 0, 0)}, "gyro"),
    ],
)
def test_saturation_is_named_and_one_peak_is_not(reading, name):
    stream = samples()
    stream[50] = replace(stream[50], **reading)
    assert not joined(steps_of(stream)).fault
    stream[100:104] = [replace(sample, **reading) for sample in stream[100:104]]
    assert f"the {name} is saturated" in joined(steps_of(stream)).fault
