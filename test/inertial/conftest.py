from bisect import bisect
from functools import cache

import numpy as np
import pytest

from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.inertial.alignment import GnssVelocity
from gnss_integrity_nodes.inertial.feed import ImuFeed
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.imu import simulate_imu
from gnss_integrity_nodes.simulation.settings import SimulationSettings


@pytest.fixture(scope="session")
def simulated():
    """A drive of 100 s, which stands for the first ten, and its MEMS IMU at 50 Hz."""

    @cache
    def make(seed=0, **placing):
        drive = SimulatedDrive(SimulationSettings(duration_s=100.0), seed)
        return drive, list(simulate_imu(drive, rate_hz=50.0, **placing))

    return make


@pytest.fixture(scope="session")
def fed():
    """For each second: the feed, its steps and the true rotation into ENU. GNSS velocities have 5 cm/s of noise."""

    def run(drive, samples, start_s=0, road_vehicle=True, spoil=lambda second: 0.0, **settings):
        settings = InertialSettings(**settings)
        feed, waiting = ImuFeed(settings, road_vehicle), list(ImuFrontEnd(settings).apply(samples))
        motion, random = drive.trajectory.motion(np.arange(100.0)), np.random.default_rng(drive.seed)
        rotation = rotation_enu_ecef_at(motion.position_ecef_m[0])
        for second in range(start_s, 100):
            measured_mps = rotation @ motion.velocity_ecef_mps[second] + random.normal(0, 0.05, 3) + spoil(second)
            time = drive.start + second
            count = bisect(waiting, time + 1e-6, key=lambda step: step.time)
            steps = feed.steps_to(time, waiting[:count], GnssVelocity(measured_mps, 0.05**2 * np.eye(3)))
            del waiting[:count]
            yield feed, steps, rotation @ motion.rotation_ecef_body[second]

    return run
