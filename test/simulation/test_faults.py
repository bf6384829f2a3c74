import contextlib
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_integrity_nodes.estimation.common.sky import sky_from
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import KeplerEphemeris, NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import FAULTS, Injector, parse_fault
from gnss_integrity_nodes.simulation.settings import SimulationSettings

SATELLITES = np.repeat(["G01", "G02", "G03", "G04", "E01", "E02", "C01", "C02"], 2)
FREQUENCY_HZ = np.tile([1575.42e6, 1176.45e6], 8)
WAVELENGTH_M = SPEED_OF_LIGHT_MPS / FREQUENCY_HZ
CN0_DBHZ = np.linspace(50, 20, 16)


def injected(*texts, seed=0, epochs=400):
    """Every clean measurement is zero, so what comes out is the fault."""
    zeros = np.zeros(16)
    zeros.flags.writeable = False
    columns = dict.fromkeys(("pseudorange_m", "carrier_cycles", "doppler_hz"), zeros)
    clean = (
        ObservationEpoch.of(
            GpsTime(2200, 604_790.0) + (second - 0.003 * (second > 0)),
            SATELLITES,
            ["1C", "5Q"] * 8,
            frequency_hz=FREQUENCY_HZ,
            cn0_dbhz=CN0_DBHZ,
            **columns,
        )
        for second in range(epochs)
    )
    return list(Injector([parse_fault(text) for text in texts], seed).apply(clean))


def column(epochs, name):
    return np.array([getattr(epoch, name) for epoch in epochs])


def test_a_step_covers_its_span_and_its_satellites_code_alone():
    epochs = injected("step:satellites=G02+e,size_m=-12,start_s=5,duration_s=10")
    expected_m = np.zeros((400, 16))
    expected_m[5:15, [2, 3, 8, 9, 10, 11]] = -12
    assert np.array_equal(column(epochs, "pseudorange_m"), expected_m)
    assert not column(epochs, "carrier_cycles").any()


def test_noise_is_the_papers_on_three_strong_satellites_and_follows_the_seed():
    error_m = column(injected("noise"), "pseudorange_m")
    rows = np.flatnonzero(error_m.any(0))
    assert len(rows) == 6
    assert rows.max() < 8
    assert (error_m[:, rows].mean(), error_m[:, rows].std()) == pytest.approx((15, 5), abs=0.4)
    assert np.array_equal(error_m, column(injected("noise"), "pseudorange_m"))
    assert not np.array_equal(error_m, column(injected("noise", seed=1), "pseudorange_m"))


@pytest.mark.parametrize("text", ["ramp:rate_mps=0.3", "reflection:satellites=3", "constellation:sigma_mps=0.2"])
def test_code_carrier_and_doppler_tell_one_story(text):
    epochs = injected(text)[1:]
    code_m = column(epochs, "pseudorange_m")
    assert np.abs(code_m).max() > 20
    assert column(epochs, "carrier_cycles") * WAVELENGTH_M == pytest.approx(code_m)
    assert -(column(epochs, "doppler_hz") * WAVELENGTH_M)[1:-1] == pytest.approx(
        (code_m[2:] - code_m[:-2]) / 2, abs=2e-3
    )
    assert np.array_equal(epochs[9].cn0_dbhz, CN0_DBHZ)


def test_reflections_only_lengthen_and_a_constellations_errors_differ():
    assert column(injected("reflection:satellites=all"), "pseudorange_m").min() > 5
    error_m = injected("constellation:satellites=G")[0].pseudorange_m
    assert len(set(error_m[:8])) == 4
    assert not error_m[8:].any()


def test_a_slip_is_unflagged_and_an_outage_ends_with_a_loss_of_lock():
    epochs = injected("slip:satellites=G01,cycles=3,start_s=2", "outage:start_s=4,duration_s=3", epochs=9)
    assert [len(epoch) for epoch in epochs] == [16] * 4 + [0] * 3 + [16] * 2
    assert [epoch.carrier_cycles[0] for epoch in epochs[:4]] == [0, 0, 3, 3]
    assert [int(epoch.loss_of_lock.sum()) for epoch in epochs] == [0] * 7 + [16, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stap", "did you mean step?"),
        ("step:size=3", "did you mean size_m?"),
        ("step:satellites=X9", "give names"),
        ("step:satellites=G05,G06", "NAME=VALUE"),
        ("ramp:rate_mps=nan", "must be a number"),
        ("outage:start_s=-1", "must be from 0"),
    ],
)
def test_a_mistake_is_named(text, message):
    with pytest.raises(InputError) as error:
        parse_fault(text)
    assert message in str(error.value)


@given(st.sampled_from(sorted(FAULTS)), st.data())
def test_any_fault_is_refused_or_gives_finite_measurements(kind, data):
    name = data.draw(st.sampled_from(sorted(FAULTS[kind].declarations())))
    value = data.draw(st.floats() | st.integers(0, 99) | st.text("GE05+al", max_size=5))
    with contextlib.suppress(InputError):
        assert all(np.isfinite(epoch.pseudorange_m).all() for epoch in injected(f"{kind}:{name}={value}", epochs=3))


def test_a_code_clock_moves_the_codes_of_its_band_together_and_nothing_else():
    epochs = injected("code-clock:size_m=20,rate_mps=2,band=lower,start_s=3", epochs=9)
    code_m = column(epochs, "pseudorange_m")
    assert pytest.approx(np.tile([0, 0, 0, 20, 22, 24, 26, 28, 30], (8, 1)), abs=0.01) == code_m[:, 1::2].T
    assert not np.any(
        [code_m[:, ::2], column(epochs, "carrier_cycles")[:, 1::2], column(epochs, "doppler_hz")[:, 1::2]]
    )
    code_m = column(injected("code-clock:every_s=4"), "pseudorange_m")
    assert not np.ptp(code_m, axis=1).any()
    assert np.array_equal(np.flatnonzero(np.diff(code_m[:, 0])) + 1, np.arange(4, 400, 4))
    assert code_m.std() == pytest.approx(30, rel=0.2)


def test_carrier_noise_is_unflagged_and_spares_code_and_doppler():
    epochs = injected("carrier-noise:sigma_m=2")
    assert (column(epochs, "carrier_cycles") * WAVELENGTH_M).std(0) == pytest.approx(2, rel=0.15)
    assert not np.any([column(epochs, name) for name in ("pseudorange_m", "doppler_hz", "loss_of_lock")])


@cache
def drive_with_base():
    drive = SimulatedDrive(SimulationSettings(scene="open-sky", duration_s=12.0, systems="GC"))
    return drive, list(with_base(drive, SimulatedBase(drive, 20_000.0)))


def sound_and_spoiled(text, kind):
    records = drive_with_base()[1]
    pairs = zip(records, Injector([parse_fault(text)]).apply(records), strict=True)
    return [pair for pair in pairs if isinstance(pair[0], kind)]


def test_a_storm_is_the_thin_shells_and_a_base_sees_the_same_field():
    """The reference is the shell in spherical trigonometry, as in IS-GPS-200's pierce point."""
    drive, records = drive_with_base()
    navigation, text = Navigation(), "ionosphere:zenith_m=6,gradient_mmpkm=10,azimuth_deg=0"
    for record in records:
        if isinstance(record, NavigationRecord):
            navigation.add(record)
    base, spoiled_base = sound_and_spoiled(text, BaseEpoch)[5]
    for (sound, spoiled), place_m, north_km in (
        ((base.observations, spoiled_base.observations), base.position_ecef_m, 0),
        (sound_and_spoiled(text, ObservationEpoch)[5], drive.position_ecef_m(drive.start), -20),
    ):
        east, north, up = sky_from(place_m, correct_ranges(sound, navigation, place_m)).direction_enu.T
        slant_rad = np.arcsin(np.hypot(east, north) * 6375 / 6725)
        along_km = 6725 * np.sin(np.arccos(up) - slant_rad) * north / np.hypot(east, north) + north_km
        expected_m = (6 + 0.01 * along_km) / np.cos(slant_rad) * (1575.42e6 / sound.frequency_hz) ** 2
        assert (spoiled.pseudorange_m - sound.pseudorange_m)[up > 0.5] == pytest.approx(expected_m[up > 0.5], abs=0.12)


def test_a_rising_storm_advances_the_carrier_as_it_delays_the_code_and_the_doppler_follows():
    sound, spoiled = zip(*sound_and_spoiled("ionosphere:gradient_mmpkm=5,rise_s=60", ObservationEpoch), strict=True)
    code_m, cycles, doppler_hz = (
        column(spoiled, name) - column(sound, name) for name in ("pseudorange_m", "carrier_cycles", "doppler_hz")
    )
    assert not code_m[0].any()
    assert np.median(code_m[-1]) > 0.4
    assert cycles * SPEED_OF_LIGHT_MPS / sound[0].frequency_hz == pytest.approx(-code_m, abs=1e-6)
    assert doppler_hz[1:-1] == pytest.approx((cycles[:-2] - cycles[2:]) / 2, rel=0.06, abs=1e-3)


def test_a_convention_is_wrong_in_the_named_records_alone():
    assert {sound.time - spoiled.time for sound, spoiled in sound_and_spoiled("utc", ObservationEpoch)} == {18}
    late_s = {(a.satellite[0], b.toe - a.toe) for a, b in sound_and_spoiled("orbit-time", KeplerEphemeris)}
    assert late_s == {("G", 0), ("C", 14)}
    sound, spoiled = sound_and_spoiled("carrier-sign:receiver=base", BaseEpoch)[0]
    assert np.array_equal(spoiled.observations.carrier_cycles, -sound.observations.carrier_cycles, equal_nan=True)
    assert all(sound is spoiled for sound, spoiled in sound_and_spoiled("carrier-sign:receiver=base", ObservationEpoch))
