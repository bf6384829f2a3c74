from functools import cache
from types import SimpleNamespace

import pytest

from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.base import read_base, with_base
from gnss_integrity_nodes.formats.base_position import parse_base_position
from gnss_integrity_nodes.formats.drive import read_drive
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.problems import Skipped

GSI_3034 = "-3959400.631,3385704.533,3667523.111"
DRIVES = {
    "open-sky-1m": (
        "rover.obs base.obs base.nav",
        "35.134707705,136.977577939,104.853",
        "35.13469901,136.97757549,104.8626",
    ),
    "open-sky-5km": (
        "SEPT078M1.21O 3034078M1.21O SEPT078M.21P 30340780.21q",
        GSI_3034,
        "-3962108.673,3381309.574,3668678.638",
    ),
    "open-sky-moving": ("SEPT265G.21O 3034265G.21O SEPT2650.21P", GSI_3034, None),
    "hk-rtk": (
        "20210610.klt1.ublox.f9p.obs hksc1610.obs hksc1610.nav",
        "-2414266.9197,5386768.9868,2407460.0314",
        None,
    ),
}


@pytest.fixture(scope="session")
def pair(data):
    @cache
    def read(name):
        names, base_text, rover_text = DRIVES[name]
        rover, base, *navigation = files = [data / "drives" / name / file for file in names.split()]
        drive, base_m = read_drive([rover, *navigation], Skipped()), parse_base_position(base_text)
        records = list(with_base(drive, read_base([base], Skipped(), drive.start, base_m)))

        def first(seconds):
            ends = [index for index, record in enumerate(records) if isinstance(record, ObservationEpoch)]
            return records[: ends[seconds - 1] + 1]

        truth_m = rover_text and parse_base_position(rover_text)
        return SimpleNamespace(files=files, records=records, first=first, base_m=base_m, truth_m=truth_m)

    return read


@pytest.fixture(scope="session")
def solve():
    def run(records, method="rtk-fgo", **settings):
        estimator, estimates = Estimator(EstimatorSettings(method=method, **settings)), []
        for record in records:
            if isinstance(record, ObservationEpoch):
                estimates.append(estimator.update(record))
            elif isinstance(record, BaseEpoch):
                estimator.add_aiding(record)
            else:
                estimator.add_navigation(record)
        assert not [estimate.time for estimate in estimates if "solver failed" in estimate.note]
        return estimates

    return run
