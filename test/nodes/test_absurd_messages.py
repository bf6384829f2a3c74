"""An estimate with any one number spoilt on the wire, through the conversion and the monitor."""

import math
from dataclasses import replace

import numpy as np
import pytest
from gnss_integrity import msg
from hypothesis import given, settings
from hypothesis import strategies as st

from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.runtime.conversion import MessageError, from_message, to_message
from gnss_integrity_nodes.pipeline import excerpt, solve
from gnss_integrity_nodes.solution import Bound, Estimate, Status, Use

LIMITS = IntegritySettings(horizontal_alert_limit_m=1e4)
ABSURD = st.sampled_from([math.nan, math.inf, -math.inf, 1e300, -1e300, 1e40, -1e40])
SHARED = ["position_ecef_m", "position_covariance_enu_m2", "signals.switch_value", "false_alarm_rate", "time.tow_s"]
HYPOTHESES = ["probability", "separation_enu_m", "covariance_enu_m2", "separation_covariance_enu_m2", "bias_enu_m"]
# What the position and its level rest on.
NEEDED = {
    Bound.SLOPE: [f"signals.{name}" for name in ("direction_enu", "weight_per_m2", "residual_m")],
    Bound.SOLUTION_SEPARATION: [f"hypotheses.{name}" for name in (*HYPOTHESES, "unmonitored_probability")],
}
OTHERS = ["velocity_enu_mps", "velocity_covariance_enu_m2ps2", "orientation_enu_body_xyzw", "signals.cn0_dbhz"]


@pytest.fixture(scope="module", params=["default", "raim-spp"])
def good(request, records):
    found = solve(excerpt(records, 0, 30), EstimatorSettings(method=request.param), LIMITS)
    return next(each.estimate for each in found if each.protection.status is Status.AVAILABLE)


def assessed(estimate, path, place, number):
    """None when the message is refused."""
    message = owner = to_message(estimate, msg.Estimate())
    *parents, name = path.split(".")
    for parent in parents:
        owner = getattr(owner, parent)
    values = getattr(owner, name)
    if isinstance(values, float):
        setattr(owner, name, number)
    elif parents == ["signals"]:
        used, width = np.flatnonzero(estimate.signals.use == Use.USED), len(values) // len(estimate.signals)
        values[int(used[place % len(used)]) * width + place % width] = number
    else:
        values[place % len(values)] = number
    try:
        with np.errstate(all="ignore"):
            return Monitor(LIMITS).assess(from_message(message, Estimate))
    except MessageError:
        return None


@settings(max_examples=300)
@given(choice=st.integers(0, 99), place=st.integers(0, 9999), number=ABSURD)
def test_an_absurd_number_in_what_the_level_rests_on_is_never_available(good, choice, place, number):
    paths = SHARED + NEEDED[good.bound]
    protection = assessed(good, paths[choice % len(paths)], place, number)
    assert protection is None or protection.status is not Status.AVAILABLE, paths[choice % len(paths)]


@pytest.mark.parametrize("name", ["position_ecef_m", "position_covariance_enu_m2"])
@pytest.mark.parametrize("number", [math.nan, math.inf, 1e300, 0.0])
def test_an_impossible_position_is_no_solution_with_or_without_a_bound(good, name, number):
    spoilt = replace(good, **{name: np.full_like(getattr(good, name), number)})
    for estimate in (spoilt, replace(spoilt, bound=Bound.NONE)):
        protection = Monitor(LIMITS).assess(estimate)
        assert protection.status is Status.NO_SOLUTION
        assert math.isnan(protection.horizontal_m)


@given(path=st.sampled_from(OTHERS), place=st.integers(0, 9999), number=ABSURD)
def test_one_elsewhere_leaves_the_level_as_it_was(good, path, place, number):
    protection, clean = assessed(good, path, place, number), Monitor(LIMITS).assess(good)
    assert protection.horizontal_m == pytest.approx(clean.horizontal_m, rel=2e-3)
    assert 0 < protection.along_track_m <= protection.horizontal_m
