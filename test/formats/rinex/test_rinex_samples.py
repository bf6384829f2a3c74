"""Real RINEX files, against their known counts and against RTKLIB's reading of them."""

from collections import Counter

import numpy as np
import pyrtklib as rtk
import pytest

from gnss_integrity_nodes.formats.drive.readers import recognise
from gnss_integrity_nodes.formats.io.text import open_text
from gnss_integrity_nodes.formats.rinex.navigation import read_navigation
from gnss_integrity_nodes.formats.rinex.observations import read_observations
from gnss_integrity_nodes.gnss.ephemeris import Klobuchar
from gnss_integrity_nodes.problems import Skipped

OBSERVATION_FILES = {
    "ESBC00DNK_R_20201770000_01D_30S_MO.crx.gz": (2880, "2020-06-25 23:59:30"),
    "KMS300DNK_R_20221591000_01H_30S_MO.crx": (19, "2022-06-08 10:09:00"),
    "delf0010.21o": (105, "2021-01-01 00:52:00"),
    "delf0010.21d": (105, "2021-01-01 00:52:00"),
    "KOSG0010.95O": (3, "1995-01-01 20:44:30"),
    "rovn0010.21o": (6, "2021-01-01 02:26:00"),
    "ACOR00ESP_R_20213550000_01D_30S_MO.rnx": (25, "2021-12-21 00:12:00"),
    "ACOR00ESP_R_20213550000_01D_30S_MO.crx": (25, "2021-12-21 00:12:00"),
    "GEOP092I.24o.gz": (599, "2024-04-01 08:41:14"),
    "16dBatt_no_interference_coldstart.obs.gz": (2072, "2025-04-25 07:14:16"),
    "DUTH0630.22O": (3, "2022-03-04 00:57:00"),
    "14601736.18o": (3, "2018-06-22 06:18:00"),
    "ac660270.18o.Z": (23, "2018-01-27 01:36:15"),
    "ABMF00GLP_R_20181330000_01D_30S_MO.zip": (3, "2018-05-13 01:31:00"),
    "07590920.05o": (120, "2005-04-02 00:59:30"),
    "30400920.05o": (120, "2005-04-02 00:59:29"),
    "pixel6.23o": (48, "2023-11-07 23:52:39"),
}
NAVIGATION_FILES = {
    "ESBC00DNK_R_20201770000_01D_MN.rnx.gz": {"C": 357, "E": 1602, "G": 257, "J": 15, "R": 510},
    "KMS300DNK_R_20221591000_01H_MN.rnx.gz": {"G": 30, "R": 24, "E": 108, "C": 36, "J": 1},
    "BRD400DLR_S_20230710000_01D_MN.rnx.gz": {"G": 428, "R": 1240, "E": 5840, "C": 1061, "J": 96},
    "VILL00ESP_R_20181700000_01D_MN.rnx.gz": {"G": 263, "R": 476, "E": 961, "C": 160},
    "HERT00GBR_R_20240920000_01D_GN.rnx.gz": {"G": 231},
    "16dBatt_no_interference_coldstart.nav.gz": {"E": 29, "G": 9},
    "cbw10010.21n.gz": {"G": 187},
    "dlf10010.21g": {"R": 7},
    "14601736.18n": {"G": 7},
    "07590920.05n": {"G": 162},
    "brdc1820.10n": {"G": 421},
}


@pytest.fixture
def samples(data):
    return data / "formats/rinex"


def damage(skipped):
    return sum(count for (_, kind), count in skipped.counts.items() if kind == "damaged records")


def read_by_rtklib(path, tmp_path, most_lines=None):
    with open_text(path) as lines:
        text = "".join(f"{line}\n" for _, line in zip(range(most_lines or 10**9), lines, strict=False))
    (tmp_path / "plain.rnx").write_text(text + "\n")
    observations, navigation = rtk.obs_t(), rtk.nav_t()
    rtk.readrnx(str(tmp_path / "plain.rnx"), 1, "", observations, navigation, rtk.sta_t())
    return observations, navigation


def tow_s(time):
    return round(rtk.time2gpst(time, rtk.Arr1Dint(1)), 6)


@pytest.mark.parametrize("name", OBSERVATION_FILES)
def test_observation_file(samples, tmp_path, name):
    skipped = Skipped()
    epochs = list(read_observations(samples / name, skipped))
    assert recognise(samples / name).name == "RINEX observations"
    assert (len(epochs), str(epochs[-1].time)[:19]) == OBSERVATION_FILES[name]
    assert not damage(skipped)

    # RTKLIB keeps one signal for each of three bands, so each of its numbers must be among ours.
    theirs, _ = read_by_rtklib(samples / name, tmp_path, most_lines=600)
    by_time = {round(epoch.time.tow_s, 6): epoch for epoch in epochs[:100]}
    compared = 0
    for record in (theirs.data[index] for index in range(theirs.n)):
        epoch = by_time[tow_s(record.time)]
        rows = epoch.select(np.array([rtk.satid2no(satellite) == record.sat for satellite in epoch.satellite], bool))
        if rtk.satsys(record.sat, rtk.Arr1Dint(1)) in (rtk.SYS_SBS, rtk.SYS_IRN):
            continue
        for band in range(3):
            for ours, value in (
                (rows.pseudorange_m, record.P[band]),
                (rows.carrier_cycles, record.L[band]),
                (rows.doppler_hz, record.D[band]),
            ):
                if value:
                    assert np.any(np.abs(ours - value) < 5e-4)
                    compared += 1
            if record.L[band]:
                row = np.nanargmin(np.abs(rows.carrier_cycles - record.L[band]))
                assert rows.loss_of_lock[row] + 2 * rows.half_cycle_unresolved[row] == record.LLI[band] & 3
    assert compared > 20


@pytest.mark.parametrize("name", NAVIGATION_FILES)
def test_navigation_file(samples, tmp_path, name):
    skipped = Skipped()
    records = [record for record in read_navigation(samples / name, skipped) if not isinstance(record, Klobuchar)]
    assert recognise(samples / name).name == "RINEX navigation"
    assert Counter(record.satellite[0] for record in records) == NAVIGATION_FILES[name]
    assert not damage(skipped)
    if name.startswith(("KMS", "BRD4")):
        return  # RTKLIB 2.4.3 does not know RINEX 4

    _, theirs = read_by_rtklib(samples / name, tmp_path)
    kepler, glonass = [theirs.eph[i] for i in range(theirs.n)], [theirs.geph[i] for i in range(theirs.ng)]
    expected = {(e.sat, tow_s(e.toe), e.svh, e.iode, e.M0, e.f0, e.tgd[0]) for e in kepler}
    expected |= {(e.sat, tow_s(e.toe), e.svh, e.frq, e.pos[0], -e.taun) for e in glonass}
    assert expected == {
        (rtk.satid2no(e.satellite), e.toe.tow_s, e.health, e.channel, e.position_ecef_m[0], e.clock_bias_s)
        if e.satellite[0] == "R"
        else (rtk.satid2no(e.satellite), e.toe.tow_s, e.health, e.issue, e.m0_rad, e.af0_s, e.group_delays_s[0])
        for e in records
    }


def test_the_cut_file_gives_no_partial_epoch_and_warns(samples, caplog):
    assert not list(read_observations(samples / "INSA11DEU_R_MO.rnx", Skipped()))
    assert "line 28: the epoch is cut short, with 12 of its 43 satellites" in caplog.text


@pytest.mark.parametrize(
    ("name", "system", "signals"),
    [
        ("../../drives/hk-static/2020_06_03_TST_03.obs", "C", {"2I", "7I"}),
        ("KMS300DNK_R_20221591000_01H_30S_MO.crx", "C", {"1P", "2I", "5P", "6I", "7D", "7I"}),
        ("delf0010.21o", "G", {"1C", "1W", "2W"}),
    ],
)
def test_signals_have_their_modern_names(samples, name, system, signals):
    epoch = next(read_observations(samples / name, Skipped()))
    assert set(epoch.signal[epoch.satellite.astype("U1") == system]) == signals


def test_rinex_4_ionosphere_records_are_dated(samples):
    records = read_navigation(samples / "KMS300DNK_R_20221591000_01H_MN.rnx.gz", Skipped())
    terms = {record.system: str(record.time)[:10] for record in records if isinstance(record, Klobuchar)}
    assert terms == {"G": "2022-06-08", "C": "2022-06-08"}
