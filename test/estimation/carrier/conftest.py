from functools import cache
from types import SimpleNamespace

import pytest

from benchmarks.rtk import CASES, records_of
from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base_position import parse_base_position
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings


@pytest.fixture(scope="session")
def pair(data):
    @cache
    def read(name):
        case, folder = next(case for case in CASES if case.folder == name), data / "drives" / name
        files = [folder / file for file in (case.rover, case.base, *case.navigation)]
        records, base_m = records_of(case, folder), parse_base_position(case.base_position)

        def first(seconds):
            ends = [index for index, record in enumerate(records) if isinstance(record, ObservationEpoch)]
            return records[: ends[seconds - 1] + 1]

        truth_m = case.rover_position and parse_base_position(case.rover_position)
        return SimpleNamespace(files=files, records=records, first=first, base_m=base_m, truth_m=truth_m)

    return read


@pytest.fixture(scope="session")
def solve():
    def run(records, method="rtk-fgo", **settings):
        solutions = pipeline.solve(records, EstimatorSettings(method=method, **settings), IntegritySettings())
        estimates = [solution.estimate for solution in solutions]
        assert not [estimate.time for estimate in estimates if "solver failed" in estimate.note]
        return estimates

    return run
