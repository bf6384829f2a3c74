"""A base station under open sky, which sees a simulated drive's orbit and clock errors, and nearly its atmosphere."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, geodetic_from_ecef, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.receiver import Receiver
from gnss_integrity_nodes.simulation.settings import ERRORS, SCENES
from gnss_integrity_nodes.simulation.space import SPAN_S
from gnss_integrity_nodes.simulation.street import Street
from gnss_integrity_nodes.simulation.trajectory import Motion

_RANDOM_KEY = 1000  # apart from the drive's own


class SimulatedBase:
    """Iterating gives the same epochs each time. `formats.base.with_base` merges them into the drive's records."""

    def __init__(self, drive: SimulatedDrive, distance_m: float | None = None, rate_hz: float = 1.0) -> None:
        self._drive, self._settings = drive, replace(drive.settings, rate_hz=rate_hz, frequencies=2)
        self._distance_m = drive.settings.baseline_m if distance_m is None else distance_m
        start_ecef_m = drive.trajectory.position_ecef_m(np.zeros(1))[0]
        north = rotation_enu_ecef_at(start_ecef_m)[1]
        latitude_rad, longitude_rad, _ = geodetic_from_ecef(start_ecef_m + self._distance_m * north)
        self.position_ecef_m = ecef_from_geodetic(latitude_rad, longitude_rad, geodetic_from_ecef(start_ecef_m)[2])

    def __iter__(self) -> Iterator[BaseEpoch]:
        drive, settings = self._drive, self._settings
        errors = ERRORS["none" if settings.errors == "none" else "typical"]  # a good receiver, whatever the rover's
        random = np.random.default_rng(np.random.SeedSequence(drive.seed, spawn_key=[_RANDOM_KEY]))
        street = Street(SCENES["open-sky"], 0.0, errors, random)
        receiver = Receiver(
            settings, errors, drive.space.seen_from_afar(self._distance_m), street, self._at_rest, random
        )
        first_hour = GpsTime(drive.start.week, drive.start.tow_s // 3600 * 3600)
        start_s = drive.start - first_hour
        for span in range(math.ceil(settings.duration_s / SPAN_S)):
            first, last = (math.ceil(edge * SPAN_S * settings.rate_hz - 1e-9) for edge in (span, span + 1))
            stamps_s = start_s + np.arange(first, last) / settings.rate_hz
            for epoch in receiver.observe(first_hour, start_s + span * SPAN_S, stamps_s):
                if epoch.time - drive.end < 1e-6:
                    yield BaseEpoch(epoch, self.position_ecef_m, "SIMULATED")

    def _at_rest(self, times_s: Floats) -> Motion:
        count = len(times_s)
        vectors, numbers = np.zeros((count, 3)), np.zeros(count)
        return Motion(
            position_ecef_m=vectors + self.position_ecef_m,
            velocity_ecef_mps=vectors,
            acceleration_ecef_mps2=vectors,
            rotation_ecef_body=np.tile(rotation_enu_ecef_at(self.position_ecef_m).T, (count, 1, 1)),
            turn_rate_body_radps=vectors,
            distance_m=numbers,
            speed_mps=numbers,
            yaw_rad=numbers,
        )
