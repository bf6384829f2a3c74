import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.simulation.faults import FAULTS, Injector, parse_fault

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
