"""The status, from an estimate whose error is ten times as large north as east."""

from dataclasses import replace

import numpy as np
import pytest

from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.integrity.monitor import Monitor
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.solution import Bound, Estimate, Hypotheses, Mode, Status

COVARIANCE_M2 = np.diag([0.1, 1.0, 1.0]) ** 2
ESTIMATE = Estimate(
    GpsTime(2300, 1000.0),
    "test",
    Mode.SINGLE,
    ecef_from_geodetic(0.4, 2.0, 10.0),
    COVARIANCE_M2,
    bound=Bound.SOLUTION_SEPARATION,
    hypotheses=Hypotheses(
        np.array(["", "G01"]),
        np.array([1.0, 1e-9]),
        np.zeros((2, 3)),
        np.array([COVARIANCE_M2] * 2),
        np.zeros((2, 3, 3)),
        np.zeros((2, 3)),
    ),
    false_alarm_rate=1e-4,
)
NORTH, EAST, STILL = (0.0, 10.0, 0.0), (10.0, 0.0, 0.0), (0.0, 0.0, 0.0)


@pytest.mark.parametrize(
    ("velocity_mps", "limits", "reason"),
    [
        (EAST, {}, ""),
        (NORTH, {"cross_track_alert_limit_m": 1.0}, ""),
        (EAST, {"cross_track_alert_limit_m": 1.0}, "the cross-track protection level is above the alert limit of 1 m"),
        (EAST, {"along_track_alert_limit_m": 1.0}, ""),
        (NORTH, {"along_track_alert_limit_m": 1.0}, "the along-track protection level is above the alert limit of 1 m"),
        (STILL, {"along_track_alert_limit_m": 1.0}, "the along-track protection level is above the alert limit of 1 m"),
    ],
)
def test_the_alert_limits_along_and_across_turn_with_the_track(velocity_mps, limits, reason):
    protection = Monitor(IntegritySettings(**limits)).assess(replace(ESTIMATE, velocity_enu_mps=np.array(velocity_mps)))
    assert (protection.status, protection.reason) == (Status.UNAVAILABLE if reason else Status.AVAILABLE, reason)
