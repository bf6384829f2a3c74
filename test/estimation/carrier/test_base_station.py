"""A real base, whose antenna is moved by adding to its ranges."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.estimation.carrier.arcs import NO_ARC
from gnss_integrity_nodes.estimation.carrier.base_station import BaseStation
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base import read_base
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.gnss.aiding import SURVEYED, BaseEpoch, Survey
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.problems import Skipped

HEADER = Survey("a header's", (math.inf,) * 3)


def followed(epochs, navigation, **settings):
    station, steps = BaseStation(EstimatorSettings(**settings)), []
    for epoch in epochs:
        used = station.update([epoch], epoch.observations.time, navigation)
        note = station.warning if used else station.absence(epoch.observations.time)
        arcs = set(used.arc.tolist()) - {NO_ARC} if used else set()
        steps.append(
            SimpleNamespace(used=used, note=note, bound_m=station.misplacement_enu_m, site=station.site, arcs=arcs)
        )
    return steps


class Base:
    def __init__(self, drive):
        self.records, self.navigation = drive.first(24), Navigation()
        self.epochs = [record for record in self.records if isinstance(record, BaseEpoch)]
        self.rotation = rotation_enu_ecef_at(drive.base_m)
        for record in self.records:
            if isinstance(record, NavigationRecord):
                self.navigation.add(record)

    def moved(self, epoch, enu_m, *, carrier=True):
        seen, home_m = epoch.observations, epoch.position_ecef_m
        ranges = correct_ranges(seen, self.navigation, home_m)
        lines_m = ranges.satellite_position_ecef_m - home_m
        longer_m = np.linalg.norm(lines_m - np.array(enu_m) @ self.rotation, axis=1) - np.linalg.norm(lines_m, axis=1)
        of_satellite = dict(zip(ranges.satellite, longer_m, strict=True))
        added_m = np.array([of_satellite.get(satellite, 0.0) for satellite in seen.satellite])
        cycles = seen.carrier_cycles + carrier * added_m * seen.frequency_hz / SPEED_OF_LIGHT_MPS
        return replace(
            epoch, observations=replace(seen, pseudorange_m=seen.pseudorange_m + added_m, carrier_cycles=cycles)
        )

    def said(self, epoch, enu_m, **changes):
        return replace(epoch, position_ecef_m=epoch.position_ecef_m + np.array(enu_m) @ self.rotation, **changes)

    def follow(self, change, **settings):
        return followed([change(index, epoch) for index, epoch in enumerate(self.epochs)], self.navigation, **settings)


@pytest.fixture(scope="module")
def base(pair):
    return Base(pair("open-sky-1m"))


def relocked(epoch, seed):
    seen = epoch.observations
    slips = np.random.default_rng(seed).integers(-500, 500, len(seen))
    return replace(epoch, observations=replace(seen, carrier_cycles=seen.carrier_cycles + slips))


def is_surveyed(step):
    return step.used and not step.note and tuple(step.bound_m) == SURVEYED.bound_enu_m


@pytest.mark.parametrize(
    ("folder", "base_file", "others"),
    [
        ("drives/hk-rtk", "hksc1610.obs", ["hksc1610.nav"]),
        ("formats/rinex", "07590920.05o", ["07590920.05n"]),  # every 30 s, GPS alone
        ("formats/rtcm3", "20221213-010900.rtcm", []),
    ],
)
def test_a_sound_base_passes(data, folder, base_file, others):
    drive, navigation = read_drive([data / folder / name for name in (base_file, *others)], Skipped()), Navigation()
    for record in drive:
        if isinstance(record, NavigationRecord):
            navigation.add(record)
    epochs = [
        each for each in read_base([data / folder / base_file], Skipped(), drive.start) if isinstance(each, BaseEpoch)
    ]
    steps = followed([replace(epoch, survey=SURVEYED) for epoch in epochs[:50]], navigation)
    assert all(map(is_surveyed, steps[2:]))
    assert steps[-1].site == 0


@pytest.mark.parametrize("enu_m", [(2.1, 1.5, 0.0), (0.0, 0.08, 0.0), (0.0, 0.0, -0.2)])
def test_a_moved_antenna_is_found_at_once_and_forgiven_when_it_is_back(base, enu_m):
    steps = base.follow(lambda index, epoch: base.moved(epoch, enu_m) if 8 <= index < 16 else epoch)
    assert [index for index, step in enumerate(steps) if not step.used] == [8, 16]
    assert steps[8].note == "the base is not used: its antenna is moving"
    for step in steps[9:16]:
        assert "antenna has moved" in step.note
        assert (np.abs(enu_m) < step.bound_m).all() and (step.bound_m < np.abs(enu_m) + 0.15).all()
    assert all(map(is_surveyed, steps[:8] + steps[17:]))
    assert steps[7].site < steps[9].site < steps[17].site
    assert not steps[7].arcs & steps[9].arcs


def test_slow_motion_stays_within_a_few_centimetres_of_the_bound(base):
    steps = base.follow(lambda index, epoch: base.moved(epoch, (0.012 * index, 0, 0)))
    assert max(0.012 * index - step.bound_m[0] for index, step in enumerate(steps) if step.used) < 0.04
    assert 0.27 < steps[-1].bound_m[0] < 0.45 or not steps[-1].used


def test_codes_show_a_move_during_which_every_carrier_slipped(base):
    steps = base.follow(lambda index, epoch: relocked(base.moved(epoch, (2.1, 1.5, 0)), 0) if index >= 8 else epoch)
    assert not steps[8].used
    assert all((step.bound_m[:2] > (2.1, 1.5)).all() for step in steps[9:])
    assert all(map(is_surveyed, base.follow(lambda index, epoch: relocked(epoch, index // 4))))


@pytest.mark.parametrize("station", ["", "another"])
@pytest.mark.parametrize("enu_m", [(-900, 1200, 0), (3e5, 0, -7000)])
def test_another_site_is_not_used_until_its_position_comes(base, station, enu_m):
    def change(index, epoch):
        there = replace(base.moved(epoch, enu_m), station=station)
        return epoch if index < 8 else there if index < 13 or enu_m[2] else base.said(there, enu_m)

    steps = base.follow(change)
    assert not any(step.used for step in steps[8:13])
    assert float(steps[8].note.split()[-6]) == pytest.approx(math.hypot(*enu_m), abs=50)
    assert steps[8].site > steps[7].site
    assert enu_m[2] or all(map(is_surveyed, steps[15:]))


def test_a_position_that_is_announced_early_is_covered(base):
    steps = base.follow(lambda index, epoch: base.said(epoch, (3, 0, 0)) if index >= 8 else epoch)
    assert all(step.bound_m[0] > 3 for step in steps[8:])


def test_announcing_where_the_antenna_has_gone_clears_it_and_a_small_change_does_not(base):
    def change(said_m):
        return lambda i, epoch: base.said(base.moved(epoch, (2 * (i >= 8), 0, 0)), (said_m * (i >= 12), 0, 0))

    assert base.follow(change(2.0))[-1].bound_m.max() < 0.05
    assert base.follow(change(0.01))[-1].bound_m[0] > 2


def test_a_wrong_position_is_found_although_the_first_codes_err_towards_it(base):
    def change(index, epoch):
        return base.said(base.moved(epoch, (9 * (index == 0), 0, 0), carrier=False), (12, 0, 0))

    steps = base.follow(change)
    assert all(12 < step.bound_m[0] < 20 for step in steps)
    assert "m from its own single-point fix" in steps[-1].note


def test_a_bad_code_costs_nothing_and_a_bad_first_fix_does_not_last(base):
    first = base.epochs[0].observations
    bad = replace(first, pseudorange_m=first.pseudorange_m + 150 * (first.satellite == "G05"))
    assert all(map(is_surveyed, base.follow(lambda i, epoch: epoch if i else replace(epoch, observations=bad))))
    steps = base.follow(lambda i, epoch: epoch if i else base.moved(epoch, (40, 0, 0), carrier=False))
    assert steps[0].bound_m[0] > 39
    assert all(map(is_surveyed, steps[2:]))


def test_a_base_with_too_few_satellites_to_be_checked_is_not_used(base):
    def change(index, epoch):
        seen = epoch.observations
        return replace(epoch, observations=seen.select(np.isin(seen.satellite, np.unique(seen.satellite)[:4])))

    assert {step.note for step in base.follow(change)} == {
        "the base is not used: too few of its satellites agree on where it is"
    }


def test_the_bound_follows_the_positions_source_unless_the_setting_gives_it(base, caplog):
    approximate = base.follow(lambda _, epoch: base.said(epoch, (2.4, -1.8, 0), survey=HEADER))[-1]
    assert (approximate.bound_m > (7, 7, 15)).all() and (approximate.bound_m < (10, 9, 18)).all()
    assert approximate.note == "the base's position is a header's, and may be metres off"
    assert caplog.text.count("set base_uncertainty_m") == 1
    typed = base.follow(lambda _, epoch: replace(epoch, survey=Survey("typed", (9.0, 11.0, 0.02))))[-1]
    assert tuple(typed.bound_m) == (9.0, 11.0, 0.02)
    trusted = base.follow(lambda _, epoch: replace(epoch, survey=HEADER), base_uncertainty_m=0.1)[-1]
    assert (tuple(trusted.bound_m), trusted.note) == ((0.1, 0.1, 0.1), "")
    assert base.follow(lambda _, epoch: base.said(epoch, (30, 0, 0)), base_uncertainty_m=0.1)[-1].bound_m[0] > 30


@pytest.mark.parametrize("enu_m", [(2.1, 1.5, 0.0), (-900.0, 1200.0, 0.0)])
def test_the_rovers_level_holds_when_the_base_moves(base, pair, enu_m):
    start = base.epochs[12].observations.time
    records = [
        base.moved(each, enu_m) if isinstance(each, BaseEpoch) and each.observations.time >= start else each
        for each in base.records
    ]
    solutions = list(pipeline.solve(records, EstimatorSettings(), IntegritySettings()))
    for solution in solutions:
        error_m = base.rotation @ (solution.estimate.position_ecef_m - pair("open-sky-1m").truth_m)
        assert math.hypot(*error_m[:2]) < solution.protection.horizontal_m < 50
    assert "base" in solutions[-1].estimate.note
