"""A receiver: its clock, its biases, its noise and its carrier locks."""

from collections.abc import Callable, Iterator

import numpy as np

from gnss_integrity_nodes.arrays import Bools, Floats, Ints
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import L1_HZ, SYSTEM_NAMES
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.simulation.random_field import RandomField
from gnss_integrity_nodes.simulation.settings import Errors, SimulationSettings
from gnss_integrity_nodes.simulation.space import SPAN_S, Space
from gnss_integrity_nodes.simulation.street import LOST, Street
from gnss_integrity_nodes.simulation.trajectory import Motion

_MILLISECOND_M = SPEED_OF_LIGHT_MPS / 1000
_WEAKEST_CODE_DBHZ = 17.0
_WEAKEST_CARRIER_DBHZ = 27.0
_SECOND_SIGNAL_LOSS_DB = 3.0
_FADING_TIME_S = 4.0
_CLOCK_WANDER = ((2.0, 0.05), (60.0, 15.0), (900.0, 2000.0))  # correlation time in seconds and size in metres


class Receiver:
    """Times are seconds from the space's first hour. Spans are to be observed in order."""

    def __init__(
        self,
        settings: SimulationSettings,
        errors: Errors,
        space: Space,
        street: Street,
        motion_at: Callable[[Floats], Motion],
        random: np.random.Generator,
    ) -> None:
        self._settings, self._errors, self._space, self._street = settings, errors, space, street
        self._motion_at, self._random = motion_at, random
        self._wander, self._fading, self._ambiguity = (RandomField(random) for _ in range(3))
        self._drift_mps = random.uniform(60, 250) * random.choice([-1, 1])
        self._first_jump_s = random.uniform(120, 300)

        shape = space.signals.shape
        system = [list(SYSTEM_NAMES).index(name[0].replace("J", "G")) for name in space.satellites]
        channel = np.array([space.glonass_channels.get(name, 0) for name in space.satellites])
        by_band = random.standard_normal((len(SYSTEM_NAMES), 2))[system]
        by_channel = 0.08 * channel[:, None] * random.standard_normal(2)
        self._code_bias_m = errors.receiver_bias_m * (by_band + by_channel + 0.05 * random.standard_normal(shape))
        self._route: Ints = np.full(shape, LOST)  # of each carrier at the last epoch
        self._slips: Ints = np.zeros(shape, int)
        self._locked_since_s: Floats = np.zeros(shape)

    def clock(self, times_s: Floats) -> tuple[Floats, Floats]:
        """Bias in metres and its rate. The clock jumps by a millisecond to stay within half of one."""
        bias_m = self._drift_mps * (times_s - self._first_jump_s)
        drift_mps = np.full(len(times_s), self._drift_mps)
        for channel, (time_s, size_m) in enumerate(_CLOCK_WANDER):
            value, slope = self._wander.smooth(times_s / time_s, channel)
            bias_m, drift_mps = bias_m + size_m * value, drift_mps + size_m * slope / time_s
        return bias_m % _MILLISECOND_M - _MILLISECOND_M / 2, drift_mps

    def observe(self, first_hour: GpsTime, start_s: float, stamps_s: Floats) -> Iterator[ObservationEpoch]:
        """The epochs that the receiver's own clock stamps with these times, all in the span from `start_s`."""
        errors, space = self._errors, self._space
        bias_m, drift_mps = self.clock(stamps_s)
        times_s = stamps_s - bias_m / SPEED_OF_LIGHT_MPS
        motion = self._motion_at(times_s)
        ends_ecef_m = self._motion_at(np.array([start_s, start_s + SPAN_S])).position_ecef_m
        rays = space.rays(start_s, times_s, motion, ends_ecef_m)
        paths = self._street.paths(times_s, motion, rays)

        # From here on the axes are time, satellite and signal.
        up = rays.satellite
        channel = 2 * up[:, None] + np.arange(2)
        cn0_dbhz = errors.zenith_cn0_dbhz - 12 * (1 - rays.direction_enu[..., 2]) ** 2 - paths.loss_db
        cn0_dbhz = cn0_dbhz[..., None] - [0, _SECOND_SIGNAL_LOSS_DB]
        cn0_dbhz += errors.fading_db * self._fading.smooth(times_s[:, None, None] / _FADING_TIME_S, channel)[0]
        tracked = (paths.route[..., None] != LOST) & (cn0_dbhz > _WEAKEST_CODE_DBHZ)
        tracked[..., self._settings.frequencies :] = False
        locked = tracked & (cn0_dbhz > _WEAKEST_CARRIER_DBHZ)
        slips, flagged, lock_time_s = self._follow_locks(up, np.where(locked, paths.route[..., None], LOST), stamps_s)

        code_noise, carrier_noise, doppler_noise = 10 ** ((45 - cn0_dbhz) / 20) * self._random.standard_t(
            errors.noise_degrees_of_freedom, (3, *cn0_dbhz.shape)
        )
        frequency_hz = space.frequency_hz[up]
        dispersion, cycles_per_m = (L1_HZ / frequency_hz) ** 2, frequency_hz / SPEED_OF_LIGHT_MPS
        range_m = (rays.range_m + paths.extra_m + bias_m[:, None])[..., None]
        ionosphere_m = rays.ionosphere_m[..., None] * dispersion
        code_m = range_m + ionosphere_m + space.group_delay_m[up] + self._code_bias_m[up]
        code_m += paths.code_multipath_m + errors.code_noise_m * code_noise
        carrier_m = range_m - ionosphere_m + paths.carrier_multipath_m + errors.carrier_noise_m * carrier_noise
        ambiguity_cycles = np.round(20 * self._ambiguity.stepped(slips, channel))
        rate_mps = (rays.range_rate_mps + paths.extra_rate_mps + drift_mps[:, None])[..., None]
        rate_mps = rate_mps - rays.ionosphere_rate_mps[..., None] * dispersion
        rate_mps += errors.doppler_noise_mps * doppler_noise * np.where(locked, 1, 3)

        _, ray, band = np.nonzero(tracked)
        columns = {
            "satellite": space.satellites[up[ray]],
            "signal": space.signals[up[ray], band],
            "frequency_hz": frequency_hz[ray, band],
            "pseudorange_m": code_m[tracked],
            "carrier_cycles": np.where(locked, carrier_m * cycles_per_m + ambiguity_cycles, np.nan)[tracked],
            "doppler_hz": -(rate_mps * cycles_per_m)[tracked],
            "cn0_dbhz": cn0_dbhz[tracked].round(1),
            "lock_time_s": (lock_time_s * locked)[tracked],
            "loss_of_lock": flagged[tracked],
        }
        bounds = [0, *tracked.sum((1, 2)).cumsum().tolist()]
        for stamp_s, first, last in zip(stamps_s.tolist(), bounds, bounds[1:], strict=False):
            yield ObservationEpoch.of(
                first_hour + stamp_s, **{name: rows[first:last] for name, rows in columns.items()}
            )

    def _follow_locks(self, up: Ints, route: Ints, stamps_s: Floats) -> tuple[Ints, Bools, Floats]:
        """How often each carrier has slipped, where the receiver says so, and the lock time that it reports."""
        before = np.concatenate([self._route[up][None], route[:-1]])
        by_chance, unnoticed = self._random.random((2, *route.shape))
        slipped = (route != LOST) & (
            (route != before) | (by_chance < self._errors.slips_per_s / self._settings.rate_hz)
        )
        flagged = slipped & ((before == LOST) | (unnoticed >= self._errors.unflagged_slip_share))
        slips = self._slips[up] + slipped.cumsum(0)
        since_s = np.maximum.accumulate(np.where(flagged, stamps_s[:, None, None], self._locked_since_s[up]))
        self._route[:] = LOST
        self._route[up], self._slips[up], self._locked_since_s[up] = route[-1], slips[-1], since_s[-1]
        return slips, flagged, stamps_s[:, None, None] - since_s
