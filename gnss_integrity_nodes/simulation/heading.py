"""What a receiver with two antennas says of its heading along a simulated drive."""

import math
from collections.abc import Iterator

import numpy as np

from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.receiver import AntennaHeading
from gnss_integrity_nodes.simulation.drive import SimulatedDrive

_HEADING_STREAM = 103  # random numbers apart from the drive's own
_ACROSS_M, _CORRELATION_S = 0.005, 10.0  # of the baseline's error, most of which is multipath


def simulate_heading(drive: SimulatedDrive, baseline_body_m: tuple[float, ...]) -> Iterator[AntennaHeading]:
    """At each epoch, with the right integers."""
    random = np.random.default_rng([drive.seed, _HEADING_STREAM])
    sigma_rad, kept = _ACROSS_M / math.hypot(*baseline_body_m), math.exp(-1 / drive.settings.rate_hz / _CORRELATION_S)
    error_rad = random.normal(0, sigma_rad)
    for number in range(drive.epoch_count):
        elapsed_s = number / drive.settings.rate_hz
        motion = drive.trajectory.motion(np.array([elapsed_s]))
        rotation_enu_body = rotation_enu_ecef_at(motion.position_ecef_m[0]) @ motion.rotation_ecef_body[0]
        east_m, north_m, _ = rotation_enu_body @ baseline_body_m
        error_rad = random.normal(kept * error_rad, sigma_rad * math.sqrt(1 - kept**2))
        yield AntennaHeading(drive.start + elapsed_s, math.atan2(north_m, east_m) + error_rad, sigma_rad)
