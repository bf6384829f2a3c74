"""A simulated drive: a stream of records like a recording's, and its truth."""

import math
from collections.abc import Iterator

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.simulation.constellation import ISSUE_INTERVAL_S
from gnss_integrity_nodes.simulation.receiver import Receiver
from gnss_integrity_nodes.simulation.settings import ERRORS, SCENES, SimulationSettings
from gnss_integrity_nodes.simulation.space import IONOSPHERE, SPAN_S, Space
from gnss_integrity_nodes.simulation.street import Street
from gnss_integrity_nodes.simulation.trajectory import Motion, Trajectory

_DAY = GpsTime.from_calendar(2024, 6, 4)
_START_S = SPAN_S  # after the hour, so that every ephemeris is already on the air
_START_HEIGHT_M = 20.0
_PARTS = ("hour", "route", "space", "street", "receiver")  # each has its own random numbers; add new ones at the end


class SimulatedDrive:
    """The same settings and seed give the same records, each time it is iterated."""

    def __init__(self, settings: SimulationSettings, seed: int = 0) -> None:
        self.settings, self.seed = settings, seed
        self.epoch_count = math.ceil(settings.duration_s * settings.rate_hz - 1e-9)
        self._first_hour = _DAY + 3600 * int(self._random("hour").integers(24))
        self.start = self._first_hour + _START_S
        self.end = self.start + (self.epoch_count - 1) / settings.rate_hz
        origin_ecef_m = ecef_from_geodetic(
            math.radians(settings.latitude_deg), math.radians(settings.longitude_deg), _START_HEIGHT_M
        )
        route_s = settings.duration_s + SPAN_S
        self.trajectory = Trajectory(origin_ecef_m, route_s, settings.hill_height_m, self._random("route"))
        errors = ERRORS[settings.errors]
        self.space = Space(settings.systems, self._first_hour, errors, self._random("space"))
        self.street = Street(SCENES[settings.scene], settings.tunnel_length_m, errors, self._random("street"))

    def position_ecef_m(self, time: GpsTime) -> Floats | None:
        elapsed_s = time - self.start
        if not -1 <= elapsed_s <= self.settings.duration_s + 1:
            return None
        position_m: Floats = self.trajectory.position_ecef_m(np.array([elapsed_s]))[0]
        return position_m

    def __iter__(self) -> Iterator[NavigationRecord | ObservationEpoch]:
        settings, errors = self.settings, ERRORS[self.settings.errors]
        receiver = Receiver(settings, errors, self.space, self.street, self._motion_at, self._random("receiver"))
        yield IONOSPHERE
        on_air: set[NavigationRecord] = set()
        for span in range(math.ceil(settings.duration_s / SPAN_S)):
            start_s = _START_S + span * SPAN_S
            if not on_air or start_s % ISSUE_INTERVAL_S == 0:
                ephemerides = self.space.broadcast(start_s)
                yield from (ephemeris for ephemeris in ephemerides if ephemeris not in on_air)
                on_air = set(ephemerides)
            # A whole span is simulated even at the end, so that a shorter drive is the beginning of a longer one.
            first, last = (math.ceil(edge * SPAN_S * settings.rate_hz - 1e-9) for edge in (span, span + 1))
            epochs = receiver.observe(self._first_hour, start_s, _START_S + np.arange(first, last) / settings.rate_hz)
            yield from (epoch for _, epoch in zip(range(first, self.epoch_count), epochs, strict=False))

    def _motion_at(self, times_s: Floats) -> Motion:
        return self.trajectory.motion(times_s - _START_S)

    def _random(self, part: str) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=[_PARTS.index(part)]))
