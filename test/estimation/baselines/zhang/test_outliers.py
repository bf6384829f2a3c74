"""The paper's own outlier test, without the w-test, on a simulated open sky."""

import math
from dataclasses import replace

import numpy as np
import pytest

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import solve
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Use

DRIVE = SimulatedDrive(SimulationSettings(scene="open-sky", duration_s=8.0, systems="G"))


def floats(records, method):
    settings = EstimatorSettings(method=method, rtk_w_test=False, max_wrong_fix_probability=0.0)
    return [each.estimate for each in solve(with_base(records, SimulatedBase(DRIVE)), settings, IntegritySettings())]


@pytest.mark.parametrize("method", ["rtk-ekf", "rtk-fgo"])
def test_a_gross_code_loses_its_weight_and_a_slip_gets_a_new_ambiguity(method):
    faults = Injector(list(map(parse_fault, ["step:size_m=40,start_s=3,duration_s=1", "slip:cycles=9,start_s=5"])))
    run, clean = floats(faults.apply(DRIVE), method), floats(DRIVE, method)
    assert set(run[3].signals.satellite[run[3].signals.use == Use.EXCLUDED]) == set(faults.struck[0])
    assert math.dist(run[-1].position_ecef_m, clean[-1].position_ecef_m) < 0.1


def test_the_graph_takes_back_a_first_epoch_that_the_filter_is_left_with():
    """Its codes all agree on a wrong place, so only later epochs can show it."""
    clean = floats(DRIVE, "rtk-ekf")
    seen = clean[0].signals
    extra_m = dict(zip(seen.satellite, seen.direction_enu @ [20.0, 0.0, 0.0], strict=True))
    records = [
        replace(each, pseudorange_m=each.pseudorange_m + np.array([extra_m.get(name, 0.0) for name in each.satellite]))
        if isinstance(each, ObservationEpoch) and each.time - DRIVE.start < 0.5
        else each
        for each in DRIVE
    ]
    kalman_m, graph_m = (
        math.dist(floats(records, method)[4].position_ecef_m, clean[4].position_ecef_m)
        for method in ("rtk-ekf", "rtk-fgo")
    )
    assert graph_m < 1 < 15 < kalman_m
