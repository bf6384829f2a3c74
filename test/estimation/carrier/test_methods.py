import math
from dataclasses import replace

import numpy as np
import pyrtklib as rtk
import pytest

from gnss_integrity_nodes.estimation.baselines.zhang.model import Epoch
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Bound, Mode, Use


def fixes(estimates):
    return [estimate for estimate in estimates if estimate.mode is Mode.RTK_FIXED]


def errors_m(estimates, truth_m):
    return np.array([math.dist(estimate.position_ecef_m, truth_m) for estimate in estimates])


def altered(records, change, kind=ObservationEpoch):
    """`change` takes the count and the record, and gives another or None."""
    counts = iter(range(len(records)))
    results = (change(next(counts), record) if isinstance(record, kind) else record for record in records)
    return [record for record in results if record is not None]


def rtklib_fixes(drive, folder, instantaneous):
    options, output = rtk.prcopt_default, rtk.solopt_default
    wanted = {
        "mode": rtk.PMODE_KINEMA, "nf": 2, "navsys": rtk.SYS_ALL & ~rtk.SYS_SBS, "modear": 2 if instantaneous else 1,
        "glomodear": 0, "refpos": 0, "ionoopt": rtk.IONOOPT_BRDC, "tropopt": rtk.TROPOPT_SAAS,
    }  # fmt: skip
    before = {name: getattr(options, name) for name in wanted}
    for name, value in wanted.items():
        setattr(options, name, value)
    for axis in range(3):
        options.rb[axis] = drive.base_m[axis]
    output.posf, output.timef = rtk.SOLF_XYZ, 0
    files, path, always = [str(file) for file in drive.files], folder / "rtklib.pos", rtk.gtime_t()
    rtk.postpos(
        always, always, 0, 0, options, output, rtk.filopt_t(), files, len(files), rtk.Arr1Dchar(str(path)), "", ""
    )
    for name, value in before.items():  # the defaults are the library's own, which other tests share
        setattr(options, name, value)
    rows = np.loadtxt(path, comments="%")
    return {round(row[1]): row[2:5] for row in rows if row[5] == 1}


def from_rtklib_m(estimates, theirs):
    pairs = [(e.position_ecef_m, theirs[round(e.time.tow_s)]) for e in estimates if round(e.time.tow_s) in theirs]
    return np.array([rotation_enu_ecef_at(ours) @ (ours - other) for ours, other in pairs])


@pytest.mark.parametrize("method", ["rtk-fgo", "rtk-ekf"])
@pytest.mark.parametrize("name", ["open-sky-1m", "open-sky-5km"])
def test_open_sky_is_fixed_to_two_centimetres(pair, solve, name, method):
    estimates = solve(pair(name).first(30), method)
    assert len(fixes(estimates)) == 30
    assert errors_m(fixes(estimates), pair(name).truth_m).max() < 0.02
    assert {(estimate.bound, estimate.correction_age_s, estimate.note) for estimate in fixes(estimates)} == {
        (Bound.NONE, 0, "")
    }


def test_the_graph_and_the_filter_agree_where_nothing_is_taken_back(pair, solve):
    records = pair("open-sky-5km").first(25)
    graph, kalman = (solve(records, method, max_wrong_fix_probability=0.0) for method in ("rtk-fgo", "rtk-ekf"))
    for one, other in zip(graph, kalman, strict=True):
        assert one.mode is other.mode is Mode.RTK_FLOAT
        assert math.dist(one.position_ecef_m, other.position_ecef_m) < 1e-3
        assert one.position_covariance_enu_m2 == pytest.approx(other.position_covariance_enu_m2, abs=1e-4)


def test_a_moving_rover_without_doppler_follows_rtklibs_fixed_track(pair, solve, tmp_path):
    drive = pair("open-sky-moving")
    estimates = fixes(solve(drive.records))
    apart_m = np.linalg.norm(from_rtklib_m(estimates, rtklib_fixes(drive, tmp_path, instantaneous=True)), axis=1)
    assert len(estimates) >= 353
    assert len(apart_m) > 200
    assert apart_m.max() < 0.03
    start_m = ecef_from_geodetic(math.radians(35.342058098), math.radians(139.521986657), 47.5515)
    assert math.dist(estimates[0].position_ecef_m, start_m) < 0.1


def test_in_the_city_all_epochs_have_a_position_and_the_fixes_agree_with_rtklibs(pair, solve, tmp_path):
    """This drive has no truth."""
    drive = pair("hk-rtk")
    estimates = solve(drive.records)
    assert sum(estimate.mode is not None for estimate in estimates) == 205
    assert len(fixes(estimates)) > 59
    apart_m = from_rtklib_m(fixes(estimates), rtklib_fixes(drive, tmp_path, instantaneous=False))
    assert len(apart_m) > 25
    assert np.hypot(*apart_m.T[:2]).max() < 0.08
    assert np.abs(apart_m[:, 2]).max() < 0.15
    up = rotation_enu_ecef_at(drive.base_m)[2]
    heights_m = {round(estimate.time.tow_s): up @ estimate.position_ecef_m for estimate in fixes(estimates)}
    bumps_m = [h - (heights_m.get(t - 1, np.nan) + heights_m.get(t + 1, np.nan)) / 2 for t, h in heights_m.items()]
    assert np.isfinite(bumps_m).sum() > 30
    assert np.nanmedian(np.abs(bumps_m)) < 0.03  # a road is smooth
    assert np.nanmax(np.abs(bumps_m)) < 0.25  # about four of the largest sigma that a fix may have


def test_one_frequency_is_enough(pair, solve):
    drive = pair("open-sky-1m")
    estimates = solve(altered(drive.first(15), lambda _, e: e.select(np.isin(e.signal, ["1C", "2I"]))), systems="GC")
    assert len(fixes(estimates)) >= 13
    assert errors_m(fixes(estimates), drive.truth_m).max() < 0.02


def test_glonass_is_fixed_in_spite_of_a_bias_between_channels(pair, solve):
    def bias(_, epoch):
        spacing_hz, centre_hz = np.where(epoch.signal == "1C", [[562.5e3], [1602e6]], [[437.5e3], [1246e6]])
        channel = (epoch.frequency_hz - centre_hz) / spacing_hz * np.char.startswith(epoch.satellite, "R")
        return replace(epoch, carrier_cycles=epoch.carrier_cycles + 0.028 * channel * epoch.frequency_hz / 3e8)

    drive = pair("open-sky-1m")
    clean, biased = (solve(each, systems="GR")[-1] for each in (drive.first(5), altered(drive.first(5), bias)))
    without = solve(drive.first(5), systems="G")[-1]
    assert (
        clean.extras["fixed_ambiguities"]
        >= biased.extras["fixed_ambiguities"]
        >= without.extras["fixed_ambiguities"] + 8
    )
    assert math.dist(biased.position_ecef_m, drive.truth_m) < 0.02


@pytest.mark.parametrize("method", ["rtk-fgo", "rtk-ekf"])
def test_unflagged_slips_and_reflections_in_real_data_give_no_wrong_fix(pair, solve, method):
    drive, random, slips = pair("open-sky-5km"), np.random.default_rng(5), {}

    def damage(count, epoch):
        names = np.unique(epoch.satellite)
        slips[random.choice(names)] = random.integers(1, 4)
        extra_m = 0.1903 * np.array([slips.get(name, 0) for name in epoch.satellite]) * (epoch.signal == "1C")
        reflected_m = np.isin(epoch.satellite, names[count // 10 :: 7]) * (25 + 0.03 * count)
        return replace(
            epoch,
            pseudorange_m=epoch.pseudorange_m + reflected_m,
            carrier_cycles=epoch.carrier_cycles + (extra_m + reflected_m) * epoch.frequency_hz / 299_792_458,
        )

    estimates = solve(altered(drive.records, damage), method)
    assert len(fixes(estimates)) > 45
    assert errors_m(fixes(estimates), drive.truth_m).max() < 0.03


def test_the_window_finds_a_slip_and_an_outlier_that_the_screen_let_through(pair, solve, monkeypatch):
    def damage(count, epoch):
        epoch = epoch.select(epoch.signal == "1C")
        return replace(
            epoch,
            carrier_cycles=epoch.carrier_cycles + 3 * (epoch.satellite == "G06") * (count >= 6),
            pseudorange_m=epoch.pseudorange_m + 40 * (epoch.satellite == "G03") * (count == 9),
        )

    monkeypatch.setattr(Epoch, "screen", lambda epoch, before, move, _: epoch.posterior(before, move))
    drive = pair("open-sky-5km")
    records = altered(drive.first(16), damage)
    clean = solve(altered(drive.first(16), lambda _, epoch: damage(0, epoch)), max_wrong_fix_probability=0.0)
    graph, kalman = (solve(records, method, max_wrong_fix_probability=0.0) for method in ("rtk-fgo", "rtk-ekf"))
    assert graph[9].signals.satellite[graph[9].signals.use == Use.EXCLUDED].tolist() == ["G03"]
    assert (
        errors_m(graph[-1:], clean[-1].position_ecef_m) < 0.03 < 0.1 < errors_m(kalman[-1:], clean[-1].position_ecef_m)
    )


def test_it_degrades_as_corrections_age_and_recovers_when_they_return(pair, solve):
    drive = pair("open-sky-5km")
    estimates = solve(altered(drive.records, lambda count, epoch: None if 10 < count < 50 else epoch, BaseEpoch))
    assert [estimates[index].correction_age_s for index in (10, 12, 45)] == [0, 2, 35]
    modes = [estimates[index].mode for index in (12, 39, 45, 55)]
    assert modes == [Mode.RTK_FIXED, Mode.RTK_FLOAT, Mode.SINGLE, Mode.RTK_FIXED]
    assert estimates[45].note == "the base observations are too old"
    assert errors_m(fixes(estimates), drive.truth_m).max() < 0.1


def test_without_carriers_it_is_differential(pair, solve):
    drive = pair("open-sky-5km")
    estimates = solve(altered(drive.first(12), lambda _, e: replace(e, carrier_cycles=e.carrier_cycles * np.nan)))
    assert {estimate.mode for estimate in estimates} == {Mode.DIFFERENTIAL}
    assert errors_m(estimates, drive.truth_m).max() < 1.5


def test_a_base_position_far_from_its_own_fix_is_warned_of_once(pair, solve, caplog):
    drive = pair("open-sky-5km")
    moved = altered(drive.first(3), lambda _, e: replace(e, position_ecef_m=e.position_ecef_m + 20), BaseEpoch)
    assert all("from its own single-point fix" in estimate.note for estimate in solve(moved))
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("scene", "tunnel_m", "rate_hz", "base_hz"), [("city", 0.0, 1.0, 1.0), ("suburb", 150.0, 0.5, 0.2)]
)
def test_simulated_streets_give_no_wrong_fix(solve, scene, tunnel_m, rate_hz, base_hz):
    settings = SimulationSettings(
        scene=scene, duration_s=(100 if tunnel_m else 40) / rate_hz, rate_hz=rate_hz, tunnel_length_m=tunnel_m
    )
    drive = SimulatedDrive(settings, seed=31)
    estimates = solve(with_base(drive, SimulatedBase(drive, rate_hz=base_hz)))
    assert any(estimate.mode is None for estimate in estimates) == bool(tunnel_m)
    assert len(fixes(estimates)) > 10
    assert max(math.dist(each.position_ecef_m, drive.position_ecef_m(each.time)) for each in fixes(estimates)) < 0.15


def test_reflections_on_one_frequency_widen_the_float_solution_and_give_no_wrong_fix(solve):
    drive = SimulatedDrive(SimulationSettings(duration_s=150.0, systems="GC", frequencies=1), seed=24)
    estimates = fixes(solve(with_base(drive, SimulatedBase(drive))))
    assert len(estimates) > 10
    assert max(math.dist(each.position_ecef_m, drive.position_ecef_m(each.time)) for each in estimates) < 0.15
