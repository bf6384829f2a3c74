"""Google's own logs of GnssLogger 1.4, and made-up lines in the columns of version 3."""

import math

import numpy as np
import pymap3d
import pytest

from gnss_integrity_nodes import api
from gnss_integrity_nodes.formats.receivers.android import read_gnss_logger
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

COLUMNS = (
    "utcTimeMillis,TimeNanos,LeapSecond,TimeUncertaintyNanos,FullBiasNanos,BiasNanos,BiasUncertaintyNanos,"
    "DriftNanosPerSecond,DriftUncertaintyNanosPerSecond,HardwareClockDiscontinuityCount,Svid,TimeOffsetNanos,State,"
    "ReceivedSvTimeNanos,ReceivedSvTimeUncertaintyNanos,Cn0DbHz,PseudorangeRateMetersPerSecond,"
    "PseudorangeRateUncertaintyMetersPerSecond,AccumulatedDeltaRangeState,AccumulatedDeltaRangeMeters,"
    "AccumulatedDeltaRangeUncertaintyMeters,CarrierFrequencyHz,CarrierCycles,CarrierPhase,CarrierPhaseUncertainty,"
    "MultipathIndicator,SnrInDb,ConstellationType,AgcDb,BasebandCn0DbHz,FullInterSignalBiasNanos,"
    "FullInterSignalBiasUncertaintyNanos,SatelliteInterSignalBiasNanos,SatelliteInterSignalBiasUncertaintyNanos,"
    "CodeType,ChipsetElapsedRealtimeNanos"
)
NS, WEEK_NS = 10**9, 604_800 * 10**9
BIAS_NS = -2300 * WEEK_NS  # so that TimeNanos is the time of week
TRAVEL_NS = 80_000_000
RANGE_M = 0.08 * SPEED_OF_LIGHT_MPS


def raw(second=1000, ahead_s=0, period_ns=WEEK_NS, **fields):
    values = {
        "TimeNanos": second * NS,
        "FullBiasNanos": BIAS_NS,
        "HardwareClockDiscontinuityCount": 3,
        "Svid": 5,
        "ConstellationType": 1,
        "State": 16431,
        "ReceivedSvTimeNanos": ((second + ahead_s) * NS - TRAVEL_NS) % period_ns,
        "PseudorangeRateMetersPerSecond": 100.0,
        "AccumulatedDeltaRangeState": 25,
        "AccumulatedDeltaRangeMeters": 50.0,
    } | fields
    return ",".join(["Raw", *(str(values.get(name, "")) for name in COLUMNS.split(","))])


@pytest.fixture
def read(tmp_path):
    def run(*lines):
        (path := tmp_path / "log.txt").write_text("\n".join(["# ", f"# Raw,{COLUMNS}", "Fix,GPS,1,2", *lines]))
        return list(read_gnss_logger(path, Skipped()))

    return run


def test_googles_standing_phone_is_placed_within_metres(data):
    folder = data / "formats/gnsslogger"
    solutions = api.solve([folder / "pseudoranges_log_2016_08_22_14_45_50.txt", folder / "hour2350.16n"])
    placed = [solution for solution in solutions if solution.estimate.mode]
    positions_m = np.array([solution.estimate.position_ecef_m for solution in placed])
    errors_m = np.hypot(*pymap3d.ecef2enu(*positions_m.T, 37.422578, -122.081678, -28)[:2])
    assert len(placed) >= 180
    assert np.median(errors_m) < 8
    assert not (errors_m > [solution.protection.horizontal_m for solution in placed]).any()


@pytest.mark.parametrize(
    ("fields", "satellite", "signal", "frequency_hz"),
    [
        ({"second": 0}, "G05", "1C", 1575.42e6),  # sent in the week before
        ({"CarrierFrequencyHz": 1176450050, "CodeType": "Q", "State": 81921}, "G05", "5Q", 1176.45e6),
        ({"ConstellationType": 4, "Svid": 194}, "J02", "1C", 1575.42e6),
        ({"ConstellationType": 5, "ahead_s": -14, "CarrierFrequencyHz": 1.56109798e9}, "C05", "2I", 1561.098e6),
        (
            {"ConstellationType": 5, "ahead_s": -14, "CarrierFrequencyHz": 1176450050, "CodeType": "Q"},
            "C05",
            "5P",
            1176.45e6,
        ),
        ({"ConstellationType": 6, "State": 3106, "period_ns": NS // 10}, "E05", "1C", 1575.42e6),
        (
            {
                "ConstellationType": 3,
                "State": 227,
                "second": 250_000,
                "ahead_s": 10_782,
                "period_ns": 86_400 * NS,
                "CarrierFrequencyHz": 1600875010,
            },
            "R05",
            "1C",
            1600.875e6,
        ),
    ],
)
def test_each_systems_time_gives_the_range(read, fields, satellite, signal, frequency_hz):
    (epoch,) = read(raw(**fields))
    assert (epoch.time, *epoch.satellite, *epoch.signal) == (
        GpsTime(2300, fields.get("second", 1000)),
        satellite,
        signal,
    )
    per_metre = frequency_hz / SPEED_OF_LIGHT_MPS
    measured = (*epoch.pseudorange_m, *epoch.doppler_hz, *epoch.carrier_cycles)
    assert measured == pytest.approx((RANGE_M, -100 * per_metre, 50 * per_metre), abs=1e-4)


@pytest.mark.parametrize(
    "fields", [{"State": 3}, {"State": 16384}, {"State": 16431 | 16}, {"ReceivedSvTimeUncertaintyNanos": 10**6}]
)
def test_a_time_that_is_not_settled_gives_no_range(read, fields):
    (epoch,) = read(raw(**fields))
    assert np.isnan(epoch.pseudorange_m).tolist() == [True]


def test_a_signal_measured_off_the_epoch_is_moved_to_it(read):
    sent_ns = 1000 * NS - TRAVEL_NS + 10**7
    (epoch,) = read(raw(TimeOffsetNanos=1e7, ReceivedSvTimeNanos=sent_ns))
    assert epoch.pseudorange_m == pytest.approx([RANGE_M - 1], abs=1e-4)


def test_the_clock_keeps_its_bias_until_a_discontinuity(read):
    drifted = {"FullBiasNanos": BIAS_NS + 1000}
    epochs = read(
        raw(1, FullBiasNanos=""), raw(2), raw(3, **drifted), raw(4, HardwareClockDiscontinuityCount=4, **drifted)
    )
    assert [epoch.pseudorange_m[0] - RANGE_M for epoch in epochs] == pytest.approx([0, 0, -299.79], abs=0.01)
    assert [epoch.loss_of_lock[0] for epoch in epochs] == [True, False, True]


def test_the_carriers_flags(read):
    states = [25, 25, 25 | 4, 25 | 2, 16, 25, 17, 17, 25]
    epochs = read(*(raw(second, AccumulatedDeltaRangeState=state) for second, state in enumerate(states, 1)))
    assert [int(epoch.loss_of_lock[0]) for epoch in epochs] == [1, 0, 1, 1, 0, 1, 1, 0, 1]
    assert [int(epoch.half_cycle_unresolved[0]) for epoch in epochs] == [0, 0, 0, 0, 0, 0, 1, 1, 0]
    assert math.isnan(epochs[4].carrier_cycles[0])


def test_digits_that_a_spreadsheet_lost_and_a_cut_line_cost_their_rows(read, caplog):
    epochs = read(raw(1, ReceivedSvTimeNanos="9.2E+08"), raw(2, FullBiasNanos="-1.39104E+18"), raw(3), raw(4)[:70])
    assert [epoch.time.tow_s for epoch in epochs] == [3]
    assert "line 4: ReceivedSvTimeNanos is '9.2E+08', which is not a whole number with all its digits" in caplog.text


def test_an_epoch_has_a_limit(read):
    with pytest.raises(InputError, match="over the limit of 300 signals"):
        read(*[raw()] * 301)


def test_a_log_without_measurements_says_what_to_switch_on(read, tmp_path):
    read()
    with pytest.raises(InputError, match="switch on Measurements"):
        list(api.solve(tmp_path / "log.txt"))
