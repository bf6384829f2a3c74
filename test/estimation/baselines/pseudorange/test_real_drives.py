"""What the papers found, found again on real recordings."""

import numpy as np
import pytest

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.history import History
from gnss_integrity_nodes.evaluation.metrics import metrics
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import excerpt, solve
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.faults import Injector, Noise


def read(folder, *patterns):
    return read_drive([path for pattern in patterns for path in sorted(folder.glob(pattern))], Skipped())


def run(records, method):
    return list(solve(records, EstimatorSettings(method=method, systems="GC"), IntegritySettings()))


def score(solutions, folder):
    history = History(read_truth(folder / "truth.csv", Skipped()))
    for solution in solutions:
        history.add(solution)
    return metrics(history)


def test_xias_ordering_on_the_medium_drive(data):
    folder = data / "drives/hk-medium"
    records = list(read(folder, "*m8t.GC.obs", "hksc137c.*"))
    spp, fgo, sw, swfde = (score(run(records, name), folder) for name in ("spp", "fgo", "sw-fgo", "swfde-fgo"))
    for plain in (spp, fgo):
        assert swfde["mean_error_m"] < 0.95 * plain["mean_error_m"]
        assert swfde["misleading_epochs"] <= 2 < 10 < plain["misleading_epochs"]
    assert swfde["median_hpl_m"] < min(0.85 * sw["median_hpl_m"], 60)
    assert swfde["coverage_pct"] > 95


def test_xias_three_faulty_satellites_under_an_open_sky(data):
    folder = data / "drives/open-sky-1m"
    records = list(excerpt(read(folder, "rover.obs", "base.nav"), duration_s=40))
    faulty = ["G05", "G13", "G15"]
    records = list(Injector([Noise(satellites="+".join(faulty), start_s=10.0)]).apply(records))
    runs = {name: run(records, name)[10:] for name in ("fgo", "raim-fgo", "sw-fgo", "swfde-fgo")}
    fgo, raim, sw, swfde = (score(solutions, folder) for solutions in runs.values())
    assert max(each["mean_error_m"] for each in (raim, sw, swfde)) < fgo["mean_error_m"]
    assert fgo["mean_hpl_m"] < swfde["mean_hpl_m"] < sw["mean_hpl_m"]
    assert raim["bound_rate_pct"] == sw["bound_rate_pct"] == swfde["bound_rate_pct"] == 100
    assert fgo["epochs_with_alarm"] > 25
    signals = runs["swfde-fgo"][-1].estimate.signals
    struck = np.isin(signals.satellite, faulty)
    assert struck.sum() == 3
    assert signals.switch[struck].mean() < 0.5 * np.median(signals.switch[signals.switch > 0])


def test_wens_ordering_on_the_2019_drive(data):
    folder = data / "drives/hk-2019"
    records = list(excerpt(read(folder, "*.obs", "hksc*"), start_s=827, duration_s=485))
    spp, plain, window, gnc = (
        score(run(records, name), folder) for name in ("spp", "doppler-fgo", "window-fde-fgo", "gnc-fgo")
    )
    assert spp["mean_error_m"] == pytest.approx(17.39, rel=0.15)  # the paper's figure for this drive
    assert gnc["mean_error_m"] < window["mean_error_m"] < plain["mean_error_m"] < spp["mean_error_m"]
    assert gnc["mean_error_m"] < 6.65
    assert gnc["coverage_pct"] > 99


@pytest.mark.parametrize("method", ["swfde-fgo", "gnc-fgo"])
def test_epochs_with_one_or_two_satellites_do_not_stop_the_solver(data, method):
    solutions = run(excerpt(read(data / "drives/hk-harsh", "ranges.csv.gz"), duration_s=200), method)
    notes = {solution.estimate.note for solution in solutions}
    assert "too few satellites above the masks" in notes
    assert not any("failed" in note for note in notes)
