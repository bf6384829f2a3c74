"""Some converters write Doppler or carrier with the opposite sign, and some write zero for no Doppler."""

from dataclasses import replace

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.common.sky import sky_from
from gnss_integrity_nodes.estimation.common.snapshot import rough_position
from gnss_integrity_nodes.estimation.conventions.convention import Convention, Evidence
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime

_FEWEST_SATELLITES = 5
_CLEARLY_BETTER = 4.0
_BEYOND_A_VEHICLE_MPS = 50.0
_BEYOND_CODE_NOISE_M = 20.0
_CARRIER_SPAN_S = 0.9  # at a high rate, one step is too short to tell


class _Sign(Convention):
    """The satellites' own motion tells a sign, as their range rates differ by hundreds of metres a second."""

    def _judge(self, measured: Floats, expected: Floats, least: float, finding: str) -> None:
        """The first epoch that is clear settles it."""
        given, turned = (_spread(sign * measured - expected) for sign in (1, -1))
        self.settled = max(given, turned) > max(_CLEARLY_BETTER * min(given, turned), least)
        if self.settled and turned < given:
            self.finding = finding


class DopplerSign(_Sign):
    def applied(self, epoch: ObservationEpoch) -> ObservationEpoch:
        if not self.finding and epoch.doppler_hz.all():
            return epoch
        doppler_hz = -epoch.doppler_hz if self.finding else epoch.doppler_hz
        return replace(epoch, doppler_hz=np.where(doppler_hz == 0, np.nan, doppler_hz))

    def examine(self, evidence: Evidence) -> None:
        epoch = evidence.epoch
        measured = np.abs(epoch.doppler_hz) > 0
        if len(set(epoch.satellite[measured].tolist())) < _FEWEST_SATELLITES:
            return
        ranges = Evidence(epoch.select(measured), evidence.navigation).ranges
        ranges = ranges.select(np.isfinite(ranges.range_rate_mps))
        if len(ranges) >= _FEWEST_SATELLITES and (place_ecef_m := rough_position(evidence.ranges)) is not None:
            self._judge(
                ranges.range_rate_mps,
                sky_from(place_ecef_m, ranges).satellite_range_rate_mps,
                _BEYOND_A_VEHICLE_MPS,
                "the Doppler is negative for satellites that approach, so its sign is turned",
            )


class CarrierSign(_Sign):
    def __init__(self) -> None:
        self._time = GpsTime(0, 0.0)
        self._earlier_m: dict[str, tuple[float, float]] = {}  # carrier and code, by satellite and signal

    def applied(self, epoch: ObservationEpoch) -> ObservationEpoch:
        return replace(epoch, carrier_cycles=-epoch.carrier_cycles) if self.finding else epoch

    def examine(self, evidence: Evidence) -> None:
        epoch = evidence.epoch
        usable = np.isfinite(epoch.carrier_cycles + epoch.pseudorange_m) & (epoch.frequency_hz > 0)
        if not usable.any():
            return
        epoch = epoch.select(usable)
        carrier_m = epoch.carrier_cycles * SPEED_OF_LIGHT_MPS / epoch.frequency_hz
        names = np.char.add(epoch.satellite, epoch.signal).tolist()
        now_m = dict(zip(names, zip(carrier_m.tolist(), epoch.pseudorange_m.tolist(), strict=True), strict=True))
        held = [
            name for name, lost in zip(names, epoch.loss_of_lock, strict=True) if name in self._earlier_m and not lost
        ]
        if len({name[:3] for name in held}) >= _FEWEST_SATELLITES:
            carrier_step_m, code_step_m = np.subtract([now_m[n] for n in held], [self._earlier_m[n] for n in held]).T
            finding = "the carriers fall as the ranges grow, so their sign is turned"
            self._judge(carrier_step_m, code_step_m, _BEYOND_CODE_NOISE_M, finding)
        if abs(epoch.time - self._time) > _CARRIER_SPAN_S:
            self._time, self._earlier_m = epoch.time, now_m


def _spread(values: Floats) -> float:
    """About their median, which is the clock's share."""
    return float(np.median(np.abs(values - np.median(values))))
