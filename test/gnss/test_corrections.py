"""Corrected ranges against the surveyed position of an antenna under open sky."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pyrtklib as rtk
import pytest

from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.gnss.broadcast import group_delay_s
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.problems import Skipped


@pytest.fixture(scope="module")
def site(data):
    folder = data / "drives/open-sky-1m"
    latitude_deg, longitude_deg, height_m = np.loadtxt(folder / "rover_position.txt")
    navigation, epochs = Navigation(), []
    for record in islice(read_drive([folder / "rover.obs", folder / "base.nav"], Skipped()), 200):
        epochs.append(record) if isinstance(record, ObservationEpoch) else navigation.add(record)
    return epochs, navigation, ecef_from_geodetic(*np.radians([latitude_deg, longitude_deg]), height_m)


def sight_lines(ranges, antenna_m):
    lines_m = ranges.satellite_position_ecef_m - antenna_m
    distances_m = np.linalg.norm(lines_m, axis=1)
    return distances_m, lines_m / distances_m[:, None]


def high_ranges(epoch, navigation, antenna_m):
    ranges = correct_ranges(epoch, navigation, antenna_m)
    return ranges.select(
        sight_lines(ranges, antenna_m)[1] @ rotation_enu_ecef_at(antenna_m)[2] > np.sin(np.radians(20))
    )


def test_pseudoranges_of_each_signal_agree_with_the_surveyed_position(site):
    epochs, navigation, antenna_m = site
    ranges = high_ranges(epochs[0], navigation, antenna_m)
    residuals_m = ranges.pseudorange_m - sight_lines(ranges, antenna_m)[0]
    groups = np.char.add(ranges.satellite.astype("U1"), ranges.signal)
    assert {group[0] for group in groups} == set("GCERJ")
    for group in set(groups):
        assert np.std(residuals_m[groups == group]) < (2 if group in ("G1C", "E1C", "J1C") else 4.5), group
    assert np.ptp(residuals_m) < 30


def test_transmission_time_earth_rotation_and_clocks_match_rtklib_to_a_centimetre(data, site):
    epochs, navigation, antenna_m = site
    epoch = epochs[0].select(np.isin(epochs[0].signal, ["1C", "2I"]))
    ranges, theirs, compared = correct_ranges(epoch, navigation, antenna_m), rtk.nav_t(), set()
    rtk.readrnx(str(data / "drives/open-sky-1m/base.nav"), 1, "", rtk.obs_t(), theirs, rtk.sta_t())
    records = [(rtk.eph2pos, theirs.eph[i]) for i in range(theirs.n)]
    records += [(rtk.geph2pos, theirs.geph[i]) for i in range(theirs.ng)]
    antenna, position, direction, clock, variance = (rtk.Arr1Ddouble(3) for _ in range(5))
    antenna[0], antenna[1], antenna[2] = antenna_m
    ours_m = ranges.pseudorange_m + ranges.ionosphere_m + ranges.troposphere_m - sight_lines(ranges, antenna_m)[0]
    for satellite, signal, residual_m in zip(ranges.satellite, ranges.signal, ours_m, strict=True):
        ephemeris, measured_m = (
            navigation.ephemeris(satellite, epoch.time),
            epoch.pseudorange_m[epoch.satellite == satellite][0],
        )
        model, record = next(
            (model, record)
            for model, record in records
            if (record.sat, rtk.time2gpst(record.toe, rtk.Arr1Dint(1)))
            == (rtk.satid2no(satellite), ephemeris.toe.tow_s)
            and (satellite[0] == "R" or record.f0 == ephemeris.af0_s)
        )
        clock[0] = 0.0
        for _ in range(2):
            sent = rtk.gpst2time(epoch.time.week, epoch.time.tow_s - measured_m / SPEED_OF_LIGHT_MPS - clock[0])
            model(sent, record, position, clock, variance)
        clock_m = SPEED_OF_LIGHT_MPS * (clock[0] - group_delay_s(ephemeris, signal))
        assert residual_m == pytest.approx(measured_m + clock_m - rtk.geodist(position, antenna, direction), abs=0.01)
        compared.add(satellite[0])
    assert compared == set("GCERJ")


def test_range_rates_of_a_standing_antenna_leave_only_its_clock_drift(site):
    epochs, navigation, antenna_m = site
    ranges = high_ranges(epochs[0], navigation, antenna_m)
    expected_mps = (sight_lines(ranges, antenna_m)[1] * ranges.satellite_velocity_ecef_mps).sum(axis=1)
    assert np.nanstd(ranges.range_rate_mps - expected_mps) < 0.03


def test_carriers_follow_the_distance_to_centimetres(site):
    epochs, navigation, antenna_m = site
    residuals_m = []
    for epoch in (epochs[0], epochs[20]):
        ranges = high_ranges(epoch, navigation, antenna_m)
        keys = zip(ranges.satellite, ranges.signal, strict=True)
        residuals_m.append(dict(zip(keys, ranges.carrier_m - sight_lines(ranges, antenna_m)[0], strict=True)))
    assert (
        np.nanstd([residuals_m[1][key] - value for key, value in residuals_m[0].items() if key in residuals_m[1]])
        < 0.04
    )


def test_without_a_position_only_the_atmosphere_is_left_in(site):
    epochs, navigation, antenna_m = site
    placed, lost = (correct_ranges(epochs[0], navigation, position_m) for position_m in (antenna_m, None))
    assert lost.pseudorange_m - placed.pseudorange_m == pytest.approx(
        placed.troposphere_m + placed.ionosphere_m, abs=1e-6
    )
    carrier = np.isfinite(placed.carrier_m)
    delay_m = (placed.troposphere_m - placed.ionosphere_m)[carrier]
    assert (lost.carrier_m - placed.carrier_m)[carrier] == pytest.approx(delay_m, abs=1e-6)
    assert lost.satellite_position_ecef_m == pytest.approx(placed.satellite_position_ecef_m, abs=3)
    one = placed.select(placed.satellite == placed.satellite[0])
    assert len(one) > 1 and np.std(one.ionosphere_m / one.wavelength_m**2) < 1e-3


def test_glonass_frequencies_come_from_the_ephemeris_when_the_epoch_has_none(site):
    epochs, navigation, antenna_m = site
    bare = replace(epochs[0], frequency_hz=np.full(len(epochs[0]), np.nan))
    given, derived = (correct_ranges(epoch, navigation, antenna_m) for epoch in (epochs[0], bare))
    assert np.array_equal(given.wavelength_m, derived.wavelength_m)


@pytest.mark.parametrize("pseudorange_m", [np.nan, np.inf, 0.0, -2e7, 3e8])
def test_implausible_pseudoranges_are_dropped(site, pseudorange_m):
    epochs, navigation, antenna_m = site
    epoch = replace(epochs[0], pseudorange_m=np.full(len(epochs[0]), pseudorange_m))
    assert correct_ranges(epoch, navigation, antenna_m).satellite_position_ecef_m.shape == (0, 3)


def test_an_unhealthy_satellite_is_dropped(site):
    epochs, navigation, antenna_m = site
    warned = Navigation()
    for record in [*navigation.records(), replace(navigation.ephemeris("G11", epochs[0].time), health=63)]:
        warned.add(record)
    before, after = (set(correct_ranges(epochs[0], each, antenna_m).satellite) for each in (navigation, warned))
    assert before - after == {"G11"}
