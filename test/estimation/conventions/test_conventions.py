from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.real_drives import DRIVES
from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.estimation.conventions.receiver import ReceiverConventions
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.formats.tables.imu import interleave
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault
from gnss_integrity_nodes.simulation.imu import simulate_imu
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Mode

DRIVE = SimulatedDrive(SimulationSettings(scene="open-sky", duration_s=14.0, systems="GCE"), 2)


@cache
def records():
    return list(DRIVE)


def solved(records, *faults, method="spp", **settings):
    records = Injector([parse_fault(text) for text in faults]).apply(records)
    solutions = pipeline.solve(records, EstimatorSettings(method=method, **settings), IntegritySettings())
    return [solution.estimate for solution in solutions]


def changed(change):
    return [change(record) if isinstance(record, ObservationEpoch) else record for record in records()]


def track(estimates):
    return np.array([[each.time - DRIVE.start, *each.position_ecef_m] for each in estimates])


def navigation_and_epochs(records):
    navigation = Navigation()
    for record in records:
        if isinstance(record, NavigationRecord):
            navigation.add(record)
    return navigation, [record for record in records if isinstance(record, ObservationEpoch)]


@pytest.mark.parametrize("method", ["spp", "default"])
@pytest.mark.parametrize(
    ("fault", "named"),
    [("utc", "in UTC, 18 s"), ("orbit-time", "BeiDou time"), ("orbit-time:late_s=-14", "BeiDou time")],
)
def test_a_wrong_time_gives_the_same_result_and_one_warning(fault, named, method, caplog):
    clean = solved(records(), method=method)
    assert not caplog.records
    assert track(solved(records(), fault, method=method)) == pytest.approx(track(clean), rel=0, abs=1e-3)
    assert [named in record.message for record in caplog.records] == [True]


@pytest.mark.parametrize(
    ("late_s", "named"), [(-14, "are 14 s behind"), (19, "are 19 s ahead"), (-1, "are 1 s behind")]
)
def test_other_time_scales_are_found_too(late_s, named):
    estimates = solved(changed(lambda epoch: replace(epoch, time=epoch.time + late_s)))
    assert track(estimates) == pytest.approx(track(solved(records())), rel=0, abs=1e-3)
    assert named in estimates[0].note


def test_too_few_satellites_to_be_sure_of_utc_give_no_position():
    def five_at_first(epoch):
        strong = [name for name in dict.fromkeys(epoch.satellite[np.argsort(-epoch.cn0_dbhz)]) if name[0] == "G"]
        return epoch.select(np.isin(epoch.satellite, strong[:5]) | (epoch.time - DRIVE.start > 2.5))

    estimates = solved(changed(five_at_first), "utc")
    assert [each.mode is None and "may be in UTC" in each.note for each in estimates[:4]] == [True] * 3 + [False]
    assert track(estimates[3:]) == pytest.approx(track(solved(pipeline.excerpt(records(), 3))), rel=0, abs=1e-3)


def test_an_imu_is_left_out_beside_tags_in_utc(caplog):
    estimates = solved(interleave(records(), simulate_imu(DRIVE)), "utc", method="default")
    assert track(estimates) == pytest.approx(track(solved(records(), method="default")), rel=0, abs=1e-3)
    assert "IMU and the wheel speed are not used" in caplog.text


@pytest.mark.parametrize(("system", "others", "name"), [("C", "GE", "BeiDou"), ("G", "CE", "GPS")])
def test_a_system_whose_orbits_are_all_wrong_is_left_out_as_a_whole(system, others, name):
    estimates = solved(records(), f"orbit-time:satellites={system},late_s=5")
    assert track(estimates) == pytest.approx(track(solved(records(), systems=others)), rel=0, abs=1e-3)
    assert all(each.note.startswith(f"{name}'s orbits") for each in estimates)


def test_a_system_that_agrees_again_is_used_again():
    estimates = solved(records(), "constellation:satellites=E,sigma_m=5000,duration_s=4")
    assert ["E" in each.signals.satellite.astype("U1") for each in estimates] == [False] * 10 + [True] * 4


@pytest.mark.parametrize("receiver", ["rover", "base"])
def test_carriers_of_the_opposite_sign_still_fix(receiver):
    both = pipeline.excerpt(with_base(records(), SimulatedBase(DRIVE)), 0, 8)
    last = solved(both, f"carrier-sign:receiver={receiver}", method="rtk-ekf")[-1]
    assert last.mode is Mode.RTK_FIXED
    assert last.position_ecef_m == pytest.approx(DRIVE.position_ecef_m(last.time), rel=0, abs=0.05)
    assert last.note.startswith("at the base, the carriers" if receiver == "base" else "the carriers")


@pytest.mark.parametrize("name", ["Medium, Mi 8", "Harsh, NovAtel's table"])
def test_no_cold_start_in_a_real_city_finds_a_fault_in_sound_conventions(data, name):
    navigation, epochs = navigation_and_epochs(DRIVES[name].records(data))
    for first in range(0, len(epochs), 8):
        conventions = ReceiverConventions(navigation)
        for epoch in epochs[first : first + 2]:
            conventions.applied(epoch)
            assert not conventions.findings


def test_gross_errors_of_single_satellites_are_not_taken_for_a_convention():
    navigation, epochs = navigation_and_epochs(records())
    random = np.random.default_rng(0)
    for _ in range(60):
        names = random.permutation(np.unique(epochs[0].satellite))[: random.integers(8, 16)]
        epoch, conventions = epochs[0].select(np.isin(epochs[0].satellite, names)), ReceiverConventions(navigation)
        error_m = (epoch.satellite == names[0]) * random.normal(0, 5000)
        conventions.applied(replace(epoch, pseudorange_m=epoch.pseudorange_m + error_m))
        assert not conventions.time_scale.offset_s


def raised(height_m):
    navigation, _ = navigation_and_epochs(records())

    def change(epoch):
        ground_m = DRIVE.position_ecef_m(epoch.time)
        satellites_m = correct_ranges(epoch, navigation, ground_m).satellite_position_ecef_m
        aloft_m = ground_m * (1 + height_m / np.linalg.norm(ground_m))
        longer_m = np.linalg.norm(satellites_m - aloft_m, axis=1) - np.linalg.norm(satellites_m - ground_m, axis=1)
        return replace(epoch, pseudorange_m=epoch.pseudorange_m + longer_m)

    return solved(changed(change))[-1]


def test_a_balloon_gets_its_position_and_a_rocket_the_reason():
    balloon = raised(45e3)
    assert np.linalg.norm(balloon.position_ecef_m - DRIVE.position_ecef_m(balloon.time)) == pytest.approx(45e3, abs=30)
    assert "a height of 90 km" in raised(90e3).note
