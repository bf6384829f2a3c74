"""The choice among records, and what corrected ranges make of a record's health and group delays."""

import math
from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

from gnss_integrity_nodes.gnss.broadcast import group_delay_s, is_healthy
from gnss_integrity_nodes.gnss.ephemeris import KeplerEphemeris, Klobuchar
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.time import GpsTime

NOW = GpsTime(2200, 36_000.0)


def record(satellite="G01", ahead_s=0.0, **changes):
    toe = NOW + ahead_s
    orbit = [5153.6, 0.01, 0.96, *[0.0] * 12]
    return replace(
        KeplerEphemeris(satellite, "LNAV", 1, 0, 2.0, toe, toe, 0.0, 0.0, 0.0, (0.0, 0.0), *orbit), **changes
    )


def holding(records):
    navigation = Navigation()
    for each in records:
        navigation.add(each)
        navigation.ephemeris("G01", NOW)  # a cached choice must not outlive the next record
        navigation.klobuchar(NOW)
    return navigation


@pytest.mark.parametrize(
    ("winner", "others"),
    [
        (record(ahead_s=1000), [record(ahead_s=-6200), record(ahead_s=-9e6)]),
        (record(issue=2), [record(issue=1)]),
        (record(ahead_s=7000, health=63), [record(ahead_s=-200)]),
        (record(ahead_s=-16, health=63), [record()]),
        (record(health=1), [record()]),
        (record(ahead_s=3600, accuracy_m=6144.0), [record()]),
        (record(ahead_s=3600, health=63, sqrt_a_sqrtm=0.0), [record()]),
        (record(), [record(ahead_s=-7000, health=63)]),
        (
            record("E01", -600, message="INAV"),
            [record("E01", -300, message="FNAV"), record("E01", 900, message="INAV")],
        ),
        (record("E01", message="FNAV"), [record("E01", -9000, message="INAV")]),
    ],
)
def test_the_choice_is_the_same_in_any_order(winner, others):
    for order in permutations([winner, *others]):
        assert holding(order).ephemeris(winner.satellite, NOW) == winner


@pytest.mark.parametrize("ahead_s", [-7300, 7300, -604_800])
def test_a_record_out_of_its_time_is_not_used(ahead_s):
    assert holding([record(ahead_s=ahead_s)]).ephemeris("G01", NOW) is None


def test_only_a_new_and_possible_record_is_added():
    navigation = Navigation()
    assert navigation.add(record(accuracy_m=float("nan")))
    assert not navigation.add(record(accuracy_m=float("nan"), af0_s=np.float64(0)))
    assert not navigation.add(record(m0_rad=math.nan))
    assert not navigation.add(record(eccentricity=1.5))
    assert not navigation.add(record("S20"))
    assert len(navigation.records()) == 1


def test_memory_is_bounded_and_keeps_the_newest_in_any_order():
    records = [record(ahead_s=7200.0 * count) for count in range(500)]
    records += [Klobuchar("G", (1e-8, 0, 0, 0), (9e4, 0, 0, 0), NOW + 750.0 * count) for count in range(500)]
    kept = holding(records).records()
    assert len(kept) < 200 and records[499] in kept and records[-1] in kept
    assert kept == holding(reversed(records)).records()


def test_ionosphere_terms_are_gps_first_and_then_the_last_broadcast():
    def terms(system, alpha, age_s=None):
        return Klobuchar(system, (alpha, 0, 0, 0), (9e4, 0, 0, 0), None if age_s is None else NOW + -age_s)

    ranked = [terms("G", 1e-8, 100), terms("G", 2e-8, 9000), terms("G", 3e-8), terms("J", 4e-8, 10), terms("C", 5e-8)]
    for first in range(len(ranked)):
        for order in permutations(ranked[first:]):
            assert holding(order).klobuchar(NOW) == ranked[first]
    assert holding([terms("G", 1e-8, 3e6), terms("G", 0.0)]).klobuchar(NOW) is None


@pytest.mark.parametrize(
    ("ephemeris", "healthy", "unhealthy"),
    [
        (record("J02", health=0b000001), ["1C", "2L", "5Q"], ["1E"]),
        (record("J04", health=0b010000), ["1E", "2L"], ["1C"]),
        (record("J02", health=0b100000), [], ["1C", "5Q"]),
        (record("E01", message="INAV", health=0b110000000), ["1C"], ["7Q"]),
        (record("E01", message="INAV", health=0b000000001), [], ["1C", "7Q"]),
        (record("E01", message="FNAV", health=0b000110000), [], ["1C", "5Q"]),
        (record("E01", message="INAV", accuracy_m=math.nan), [], ["1C"]),
        (record("C20", message="D1", health=1), [], ["2I"]),
    ],
)
def test_health_is_by_system_and_signal(ephemeris, healthy, unhealthy):
    assert [signal for signal in healthy + unhealthy if is_healthy(ephemeris, signal)] == healthy


@pytest.mark.parametrize(
    ("satellite", "message", "first", "second", "ratio"),
    [
        ("G01", "LNAV", "1C", "2W", 154 / 120),
        ("E01", "INAV", "1C", "7Q", 154 / 118),
        ("E01", "FNAV", "1C", "5Q", 154 / 115),
    ],
)
def test_group_delays_cancel_in_the_combination_that_the_clock_is_for(satellite, message, first, second, ratio):
    ephemeris = record(satellite, message=message, group_delays_s=(3e-9, 5e-9))
    assert group_delay_s(ephemeris, first) == (5e-9 if message == "INAV" else 3e-9)
    assert group_delay_s(ephemeris, second) / group_delay_s(ephemeris, first) == pytest.approx(ratio**2)


def test_beidou_group_delays_count_from_b3i():
    ephemeris = record("C08", message="D1", group_delays_s=(3e-9, 5e-9))
    assert [group_delay_s(ephemeris, signal) for signal in ("2I", "7I", "6I")] == [3e-9, 5e-9, 0.0]
