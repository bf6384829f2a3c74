"""Broadcast orbits and clocks against precise ones, and against RTKLIB on the same records."""

from collections import defaultdict
from dataclasses import replace

import numpy as np
import pyrtklib as rtk
import pytest

from gnss_integrity_nodes.formats.io.text import open_text
from gnss_integrity_nodes.formats.rinex.header import parse_time
from gnss_integrity_nodes.formats.rinex.navigation import read_navigation
from gnss_integrity_nodes.gnss.broadcast import group_delay_s, is_healthy
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.ephemeris import Klobuchar
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.orbits import Orbit, orbit_states, satellite_states
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped

DAY_2020 = "ESBC00DNK_R_20201770000_01D_MN.rnx.gz"


def ephemerides_in(path):
    return [record for record in read_navigation(path, Skipped()) if not isinstance(record, Klobuchar)]


def precise_epochs(path):
    epochs = defaultdict(dict)
    with open_text(path) as lines:
        for line in lines:
            if line.startswith("*"):
                time = parse_time(line[1:])
            elif line.startswith("P") and float(line[4:18]) and float(line[46:60]) < 999_999:
                epochs[time][line[1:4]] = np.array(line[4:60].split(), float) * [1e3, 1e3, 1e3, 1e-6]
    return epochs


# Precise orbits are of the centre of mass, one or two metres from the antenna. BeiDou's tail is its geostationary
# satellites, which are known poorly along their track.
@pytest.mark.parametrize(
    ("broadcast", "precise", "limits_m"),
    [
        (DAY_2020, "GRG0MGXFIN_20201770000_01D_15M_ORB.SP3.gz", {"G": (2, 5), "E": (1.5, 3), "R": (4, 9)}),
        (DAY_2020, "Sta21114.sp3.gz", {"G": (2, 5), "E": (1.5, 3), "R": (4, 9), "C": (2, 20), "J": (3, 6)}),
        ("brdc1820.10n", "igs15904.sp3", {"G": (2, 7)}),
    ],
)
def test_a_day_of_chosen_ephemerides_follows_the_precise_orbits(data, broadcast, precise, limits_m):
    navigation = Navigation()
    for record in ephemerides_in(data / "formats/rinex" / broadcast):
        navigation.add(record)
    errors_m, clock_errors_m = defaultdict(list), defaultdict(list)
    for time, truths in list(precise_epochs(data / "formats/rinex" / precise).items())[::3]:
        for system in limits_m:
            chosen = [navigation.ephemeris(name, time) for name in truths if name[0] == system]
            chosen = [ephemeris for ephemeris in chosen if ephemeris and is_healthy(ephemeris, "1C")]
            if not chosen:
                continue
            states = satellite_states(chosen, time, np.zeros(len(chosen)))
            truth = np.array([truths[ephemeris.satellite] for ephemeris in chosen])
            errors_m[system].extend(np.linalg.norm(states.position_ecef_m - truth[:, :3], axis=1))
            # Precise clocks leave relativity out, and GLONASS's broadcast ones need none added.
            relativity_m = -2 * (states.position_ecef_m * states.velocity_ecef_mps).sum(axis=1) / SPEED_OF_LIGHT_MPS
            clocks_m = SPEED_OF_LIGHT_MPS * (states.clock_bias_s - truth[:, 3]) - relativity_m * (system != "R")
            if system == "C":  # the precise clock is that of B1I and B3I combined, and the broadcast one B3I's
                b1i_delays_m = SPEED_OF_LIGHT_MPS * np.array([group_delay_s(ephemeris, "2I") for ephemeris in chosen])
                clocks_m -= b1i_delays_m / (1 - (1268.52 / 1561.098) ** 2)
            clock_errors_m[system].extend(np.abs(clocks_m - np.median(clocks_m)))
    for system, (median_m, tail_m) in limits_m.items():
        assert len(errors_m[system]) > 10
        assert np.median(errors_m[system]) < median_m
        assert np.percentile(errors_m[system], 99) < tail_m
        assert np.median(clock_errors_m[system]) < (1 if system in "GEJ" else 3)


@pytest.mark.parametrize("name", ["tokyo-marunouchi/rover.nav", "hk-medium/hksc137c.nav", "open-sky-1m/base.nav"])
def test_states_match_rtklib_to_a_centimetre(data, name):
    path = data / "drives" / name
    theirs = rtk.nav_t()
    assert rtk.readrnx(str(path), 1, "", rtk.obs_t(), theirs, rtk.sta_t()) == 1
    ours = defaultdict(list)
    for ephemeris in ephemerides_in(path):
        ours[rtk.satid2no(ephemeris.satellite), ephemeris.toe.tow_s].append(ephemeris)

    def rtklib_state(model, record, offset_s):
        position, clock, variance = rtk.Arr1Ddouble(3), rtk.Arr1Ddouble(1), rtk.Arr1Ddouble(1)
        model(rtk.timeadd(record.toe, offset_s), record, position, clock, variance)
        return np.array([position[0], position[1], position[2], SPEED_OF_LIGHT_MPS * clock[0]])

    records = [(rtk.eph2pos, theirs.eph[i], theirs.eph[i].f0) for i in range(theirs.n)]
    records += [(rtk.geph2pos, theirs.geph[i], -theirs.geph[i].taun) for i in range(theirs.ng)]
    assert len(records) > 100
    for model, record, clock_s in records:
        twins = ours[record.sat, rtk.time2gpst(record.toe, rtk.Arr1Dint(1))]
        ephemeris = min(twins, key=lambda e: abs(vars(e).get("af0_s", vars(e).get("clock_bias_s")) - clock_s))
        for offset_s in (-871.3, 0.0, 1234.5):
            state = satellite_states([ephemeris], ephemeris.toe, np.array([offset_s]))
            value = [*state.position_ecef_m[0], SPEED_OF_LIGHT_MPS * state.clock_bias_s[0]]
            rate = [*state.velocity_ecef_mps[0], SPEED_OF_LIGHT_MPS * state.clock_drift_sps[0]]
            before, now, after = (rtklib_state(model, record, offset_s + step_s) for step_s in (-0.5, 0, 0.5))
            assert np.linalg.norm(value - now) < 0.01, ephemeris.satellite
            assert np.linalg.norm(rate - (after - before)) < 0.001, ephemeris.satellite


@pytest.fixture(scope="module")
def one_of_each(data):
    return {e.satellite[0]: e for e in ephemerides_in(data / "drives/tokyo-marunouchi/rover.nav")}


@pytest.mark.parametrize("system", "GCERJ")
def test_a_state_does_not_depend_on_earlier_queries(one_of_each, system):
    ephemeris = one_of_each[system]
    used = Orbit(ephemeris)
    for offset_s in (900.0, -1500.0, 3.0, 410.0):
        orbit_states([used], ephemeris.toe, np.array([offset_s]))
    again, fresh = (orbit_states([orbit], ephemeris.toe, np.array([431.7])) for orbit in (used, Orbit(ephemeris)))
    assert np.array_equal(again.position_ecef_m, fresh.position_ecef_m)


@pytest.mark.parametrize("system", "GCERJ")
@pytest.mark.parametrize("toe", [GpsTime(2047, 604_500.0), GpsTime(2048, 14.0)])
def test_an_orbit_runs_on_smoothly_through_a_week_end_and_rollover(one_of_each, system, toe):
    ephemeris = replace(one_of_each[system], toe=toe, **({} if system == "R" else {"toc": toe}))
    navigation = Navigation()
    navigation.add(ephemeris)
    times = [GpsTime(2047, 604_799.5), GpsTime(2048, 0.5)]
    before, after = (satellite_states([navigation.ephemeris(ephemeris.satellite, t)], t, np.zeros(1)) for t in times)
    moved_m = (before.velocity_ecef_mps + after.velocity_ecef_mps) / 2
    assert after.position_ecef_m - before.position_ecef_m == pytest.approx(moved_m, abs=0.001)
    assert after.clock_bias_s == pytest.approx(before.clock_bias_s, abs=1e-9)


def test_no_satellites_give_no_states():
    assert satellite_states([], GpsTime(2000, 0.0), np.zeros(0)).position_ecef_m.shape == (0, 3)
