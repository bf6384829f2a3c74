from dataclasses import fields

import numpy as np
import pytest

from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.time import GpsTime


class Road:
    """A car at a steady speed under twelve still satellites of two systems, with noise that is the same each time."""

    start_ecef_m = ecef_from_geodetic(0.39, 1.99, 20.0)
    rotation_enu_ecef = rotation_enu_ecef_at(start_ecef_m)
    velocity_enu_mps = np.array([8.0, -6.0, 0.0])
    satellites = np.array([f"{system}{number:02}" for system in "CG" for number in range(1, 7)])

    def position_ecef_m(self, time_s):
        return self.start_ecef_m + time_s * self.velocity_enu_mps @ self.rotation_enu_ecef

    def error_m(self, estimate):
        return np.linalg.norm(estimate.position_ecef_m - self.position_ecef_m(estimate.time.tow_s))

    def inputs(self, time_s, rows=range(12), faults_m=None, noise_m=1.0, doppler=True):
        random = np.random.default_rng(round(100 * time_s))
        azimuth, elevation = 2.4 * np.arange(12), np.radians(25 + 5 * (5 * np.arange(12) % 12))
        enu = np.stack([np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)], 1)
        satellite_m = self.start_ecef_m + 2.2e7 * enu @ self.rotation_enu_ecef
        offset_m = satellite_m - self.position_ecef_m(time_s)
        range_m = np.linalg.norm(offset_m, axis=1)
        clock_m = 3e4 + 50 * time_s + np.repeat([12.0, 0.0], 6)
        fault_m = np.array([(faults_m or {}).get(name, 0.0) for name in self.satellites])
        rate_mps = 50 - offset_m @ (self.velocity_enu_mps @ self.rotation_enu_ecef) / range_m
        columns = {field.name: np.full(12, np.nan) for field in fields(RangeEpoch)} | {
            "time": GpsTime(2200, float(time_s)),
            "satellite": self.satellites,
            "signal": np.repeat(["2I", "1C"], 6),
            "pseudorange_m": range_m + clock_m + fault_m + random.normal(0, noise_m, 12),
            "range_rate_mps": rate_mps + random.normal(0, 0.05 * noise_m, 12) + (0 if doppler else np.nan),
            "cn0_dbhz": np.full(12, 45.0),
            "satellite_position_ecef_m": satellite_m,
            "satellite_velocity_ecef_mps": np.zeros((12, 3)),
        }
        return Inputs(RangeEpoch(**columns).select(np.array(rows, int)), self.position_ecef_m(time_s - 1))


@pytest.fixture(scope="session")
def road():
    return Road()
