import numpy as np

from gnss_integrity_nodes.formats.io.text import Progress
from gnss_integrity_nodes.formats.results.output_folder import create_text
from gnss_integrity_nodes.formats.rinex.navigation import read_navigation
from gnss_integrity_nodes.formats.rinex.observations import read_observations
from gnss_integrity_nodes.formats.rinex.writer import write_navigation
from gnss_integrity_nodes.gnss.ephemeris import Klobuchar
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.files import write_drive
from gnss_integrity_nodes.simulation.settings import SimulationSettings


def test_observations_read_back_and_are_labelled_as_simulated(tmp_path):
    drive, skipped = SimulatedDrive(SimulationSettings(duration_s=20.0, rate_hz=5.0)), Skipped()
    write_drive(tmp_path, drive, drive, ["two\nlines, and é"])
    written = [record for record in drive if isinstance(record, ObservationEpoch)]
    read = [
        r for r in read_observations(tmp_path / "simulated.obs", skipped, Progress()) if isinstance(r, ObservationEpoch)
    ]
    assert not skipped.counts
    for epochs in zip(written, read, strict=True):
        ours, theirs = (epoch.select(np.lexsort((epoch.signal, epoch.satellite))) for epoch in epochs)
        assert abs(ours.time - theirs.time) < 1e-7
        for name in ("pseudorange_m", "carrier_cycles", "doppler_hz", "cn0_dbhz", "frequency_hz"):
            np.testing.assert_allclose(getattr(theirs, name), getattr(ours, name), atol=6e-4, rtol=0)
        assert np.array_equal(ours.loss_of_lock, theirs.loss_of_lock)
    assert all("simulated" in path.read_text()[:400].lower() for path in tmp_path.iterdir())


def test_real_ephemerides_of_five_systems_read_back(tmp_path, data):
    def ephemerides(path):
        return [record for record in read_navigation(path, Skipped(), Progress()) if not isinstance(record, Klobuchar)]

    real = ephemerides(data / "drives/open-sky-1m/base.nav")
    with create_text(tmp_path / "copy.nav") as file:
        write_navigation(file, real, [], [])
    assert {ephemeris.satellite[0] for ephemeris in real} == set("GCERJ")
    for ours, theirs in zip(ephemerides(tmp_path / "copy.nav"), real, strict=True):
        assert repr(ours) == repr(theirs)  # as text, where NaN equals NaN
