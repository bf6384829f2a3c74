from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from gnss_integrity_nodes import pipeline
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.history import History
from gnss_integrity_nodes.evaluation.metrics import horizontal_error_m, metrics
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault
from gnss_integrity_nodes.simulation.settings import SimulationSettings


@pytest.fixture(scope="session")
def simulated():
    @cache
    def drive(seed=1, **settings):
        truth = SimulatedDrive(SimulationSettings(**{"duration_s": 90.0, "frequencies": 1} | settings), seed)
        return list(truth), truth

    return drive


@pytest.fixture(scope="session")
def bounded_run():
    """Solves, and fails if any of the four levels was exceeded. `change` takes an epoch's number and the epoch."""

    def run(records, truth, *faults, change=lambda _, epoch: epoch, **settings):
        numbers = iter(range(10**9))
        records = Injector([parse_fault(fault) for fault in faults]).apply(records)
        records = (change(next(numbers), r) if isinstance(r, ObservationEpoch) else r for r in records)
        solutions = list(
            pipeline.solve(filter(lambda r: r is not None, records), EstimatorSettings(**settings), IntegritySettings())
        )
        history = History(truth)
        for solution in solutions:
            history.add(solution)
        figures = metrics(history)
        assert [figures[f"misleading{axis}_epochs"] for axis in ("", "_vertical", "_along", "_cross")] == [0] * 4
        return SimpleNamespace(
            solutions=solutions,
            estimates=[solution.estimate for solution in solutions],
            status=np.array([solution.protection.status for solution in solutions]),
            hpl_m=history["hpl_m"],
            error_m=horizontal_error_m(history),
            **figures,
        )

    return run


@pytest.fixture(scope="session")
def without():
    return lambda *names: lambda _, epoch: replace(epoch, **{name: np.full(len(epoch), np.nan) for name in names})


@pytest.fixture(scope="session")
def inputs_of():
    """What a method gets for each epoch, with the ranges corrected for the true place."""

    def inputs(records, truth):
        navigation, aiding = Navigation(), []
        for record in ImuFrontEnd(EstimatorSettings()).apply(records):
            if isinstance(record, ObservationEpoch):
                place_m = truth.position_ecef_m(record.time)
                yield Inputs(correct_ranges(record, navigation, place_m), place_m, aiding, navigation)
                aiding = []
            elif isinstance(record, NavigationRecord):
                navigation.add(record)
            else:
                aiding.append(record)

    return inputs
