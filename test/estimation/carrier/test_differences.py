"""Simulated without noise, so that every millimetre and every restart has a cause."""

from dataclasses import replace

import numpy as np
import pytest

from gnss_integrity_nodes.estimation.carrier.arcs import NO_ARC
from gnss_integrity_nodes.estimation.carrier.differences import Differencer
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.settings import SimulationSettings

DRIVE = SimulatedDrive(SimulationSettings(scene="open-sky", errors="none", duration_s=70.0), seed=1)
RECORDS, BASE = list(DRIVE), list(SimulatedBase(DRIVE))
ROVER = [record for record in RECORDS if isinstance(record, ObservationEpoch)]
TARGET = ROVER[0].satellite[ROVER[0].cn0_dbhz.argmax()]


def differences(steps, extra_navigation=(), **settings):
    """`steps` has each rover epoch with the base epochs that arrive before it."""
    differencer, navigation = Differencer(EstimatorSettings(**settings)), Navigation()
    for record in [*RECORDS, *extra_navigation]:
        if not isinstance(record, ObservationEpoch):
            navigation.add(record)
    for epoch, base in steps:
        truth_m = DRIVE.position_ecef_m(epoch.time)
        yield differencer.update(Inputs(correct_ranges(epoch, navigation, truth_m), truth_m, base, navigation))


def changed(epoch, column, change):
    values = getattr(epoch, column).copy()
    row = np.flatnonzero(epoch.satellite == TARGET)[0]
    values[row] = change(values[row])
    return replace(epoch, **{column: values})


def fractions(result):
    for group in set(result.integer_group):
        rows = result.integer_group == group
        cycles = (result.carrier_misfit_m - result.code_misfit_m[rows].mean())[rows] / result.ranges.wavelength_m[rows]
        yield from np.abs((cycles - cycles[0] + 0.5) % 1 - 0.5)


def test_double_differences_are_whole_cycles_for_all_systems_and_old_base_epochs():
    fresh, old, expired = differences([(ROVER[0], BASE[:1]), (ROVER[20], []), (ROVER[31], [])])
    assert {satellite[0] for satellite in fresh.ranges.satellite} == set("GCERJ")
    assert np.ptp(fresh.glonass_channel) > 3
    assert max(fractions(fresh)) < 0.05
    assert max(fractions(old)) < 0.05
    assert (fresh.age_s, old.age_s, expired) == (0, 20, None)
    assert old.carrier_sigma_m.min() > 3 * np.median(fresh.carrier_sigma_m)


def test_an_old_base_epoch_is_corrected_with_the_rovers_ephemeris():
    now = next(record for record in RECORDS if getattr(record, "satellite", "") == TARGET)
    first, second = differences([(ROVER[50], BASE[50:51]), (ROVER[65], [])])
    assert first.ranges.time.tow_s // 60 < second.ranges.time.tow_s // 60

    class Switching(Navigation):
        def orbits(self, satellites, time):
            return (other if time - ROVER[60].time >= 0 else usual).orbits(satellites, time)

    usual, other, switching = Navigation(), Navigation(), Switching()
    for record in RECORDS:
        if not isinstance(record, ObservationEpoch):
            usual.add(record), switching.add(record)
            other.add(replace(now, af0_s=now.af0_s + 1e-8) if record is now else record)
    truth_m = DRIVE.position_ecef_m(ROVER[65].time)
    inputs = Inputs(correct_ranges(ROVER[65], switching, truth_m), truth_m, BASE[50:51], switching)
    assert Differencer(EstimatorSettings()).update(inputs).code_misfit_m == pytest.approx(
        second.code_misfit_m, abs=1e-3
    )


def test_base_epochs_from_the_future_wait_and_none_at_all_holds_nothing_back():
    results = list(differences([(ROVER[0], []), (ROVER[1], BASE[3:6]), (ROVER[4], []), (ROVER[7], BASE[2:3])]))
    assert [result and result.age_s for result in results] == [None, None, 0, 2]


@pytest.mark.parametrize("receiver", ["rover", "skipped base epoch"])
@pytest.mark.parametrize(
    ("column", "change", "restarts"),
    [
        ("loss_of_lock", lambda _: True, 1),
        ("lock_time_s", lambda _: 0.0, 1),
        ("half_cycle_unresolved", lambda _: True, 1),
        ("carrier_sigma_cycles", lambda _: 0.06, 1),
        ("carrier_cycles", lambda cycles: cycles + 1, 2),  # the geometry-free jump does not say which band
        ("carrier_cycles", lambda _: np.nan, 0),  # the lock time vouches for it
        ("carrier_sigma_cycles", lambda _: 0.01, 0),
    ],
)
def test_each_sign_of_a_slip_restarts_that_ambiguity_alone(receiver, column, change, restarts):
    steps = [(ROVER[index], [BASE[index]]) for index in (4, 5, 6)]
    if receiver == "rover":
        steps[1] = changed(ROVER[5], column, change), [BASE[5]]
    else:
        steps[1:] = [
            (ROVER[6], [replace(BASE[5], observations=changed(BASE[5].observations, column, change)), BASE[6]])
        ]
    before, *_, after = differences(steps)
    assert NO_ARC not in after.arc
    assert after.ranges.satellite[before.arc != after.arc].tolist() == [TARGET] * restarts


def test_another_station_restarts_every_ambiguity():
    before, after = differences([(ROVER[4], [BASE[4]]), (ROVER[5], [replace(BASE[5], station="OTHER")])])
    assert not set(before.arc) & set(after.arc)


def test_a_quarter_cycle_between_tracking_modes_stays_out_of_the_double_differences():
    epoch = BASE[0].observations
    other = (epoch.signal == "2L") & (np.array([int(name[1:]) for name in epoch.satellite]) % 2 == 0)
    epoch = replace(epoch, signal=np.where(other, "2W", epoch.signal), carrier_cycles=epoch.carrier_cycles + other / 4)
    (result,) = differences([(ROVER[0], [replace(BASE[0], observations=epoch)])])
    assert {"G 2L 2L", "G 2L 2W"} <= set(result.integer_group)
    assert max(fractions(result)) < 0.05
