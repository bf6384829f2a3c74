"""IMU samples from RAWIMU and its short and extended forms.

Most IMUs report increments over one sampling interval. That interval is measured from the time stamps, because one
IMU type runs at several rates, and the result is checked against gravity whenever the IMU is at rest.
"""

import logging
import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gnss_integrity_nodes.formats.receivers.novatel.logs import Layout, Log
from gnss_integrity_nodes.formats.receivers.tracking import checked_time
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError

_log = logging.getLogger(__name__)

IMU_LOGS = ("RAWIMU", "RAWIMUS", "RAWIMUX", "RAWIMUSX", "INSCONFIG")

_GRAVITY_MPS2, _FOOT_M = 9.80665, 0.3048
_INTERVALS_NEEDED, _INTERVALS_KEPT = 4, 16
_CHECK_SAMPLES = 100
_REST_SCATTER, _REST_RATE_RADPS, _GRAVITY_TOLERANCE = 0.03, 0.02, 0.1  # the first and last as shares of the force


class _Scale(NamedTuple):
    """What one count is: radians and metres a second, or their rates for an IMU that does not give increments."""

    gyro: float
    accelerometer: float
    increments: bool = True


_MILLI_G = _GRAVITY_MPS2 / 1000
_FAMILIES = (
    (_Scale(2**-33, 2**-27 * _FOOT_M), {
        "HG1700_AG11": 1, "HG1700_AG58": 11, "HG1900_CA29": 5, "HG1900_CA50": 27, "HG1930_AA99": 20, "HG1930_CA50": 28,
    }),
    (_Scale(2**-33, 2**-26 * _FOOT_M), {"HG1700_AG17": 4, "HG1700_AG62": 12}),
    (_Scale(2**-33, 2**-29), {"HG4930_AN01": 58, "HG4930_AN04": 68, "HG4930_AN04_400HZ": 69}),
    (_Scale(2**-19, 2**-14), {"LN200": 8}),
    (_Scale(math.radians(0.1 / 256 / 3600), 0.05 / 2**15), {"IMAR_FSAS": 13}),
    (_Scale(0.1 / 256 / 3600, 0.05 / 2**15), {"KVH_COTS": 16, "KVH_1750": 33}),
    (_Scale(1e-9, 2e-8), {"ISA100C": 26, "LITEF_MICROIMU": 52}),
    (_Scale(math.radians(720 / 2**31), 200 / 2**31), {"ADIS16488": 31}),
    (_Scale(math.radians(2**-21), 2**-22), {"STIM300": 32, "STIM300D": 56}),
    (_Scale(math.radians(0.008 / 2**16), 0.2 / 2**16 * _MILLI_G, False), {"EPSON_G320": 41, "EPSON_G320_200HZ": 62}),
    (_Scale(math.radians(0.0151515 / 2**16), 0.4 / 2**16 * _MILLI_G, False), {"EPSON_G370": 61}),
)  # fmt: skip
IMU_TYPES = {name: number for _, types in _FAMILIES for name, number in types.items()}
_SCALES = {number: scale for scale, types in _FAMILIES for number in types.values()}

_COUNTS = "tow_s:d _:X force_z:i force_minus_y:i force_x:i rate_z:i rate_minus_y:i rate_x:i"
_PLAIN, _EXTENDED = Layout(f"week:I {_COUNTS}"), Layout(f"info:x type:B week:H {_COUNTS}")
_INSCONFIG = Layout("type:e", IMU_TYPES)


class ImuDecoder:
    def __init__(self, source: str, imu_type: str | None, pass_over: Callable[[str], object]) -> None:
        if imu_type and imu_type.upper() not in IMU_TYPES:
            raise InputError(f"{source}: unknown IMU type {imu_type!r}; the types are {', '.join(sorted(IMU_TYPES))}")
        self._source, self._pass_over = source, pass_over
        self._type = IMU_TYPES[imu_type.upper()] if imu_type else None
        self._last_time: GpsTime | None = None
        self._intervals_s: deque[float] = deque(maxlen=_INTERVALS_KEPT)
        self._waiting: deque[tuple[GpsTime, dict[str, Any]]] = deque(maxlen=_INTERVALS_KEPT)  # for the rate
        self._unchecked: list[tuple[float, float]] = []
        self._gravity_is_wrong = False

    def samples(self, log: Log) -> list[ImuSample]:
        if log.name == "INSCONFIG":
            number = _INSCONFIG.read(log)["type"]
            self._type = number if number in _SCALES else self._type
            return []
        values = (_EXTENDED if log.name.endswith("X") else _PLAIN).read(log)
        self._type = values.get("type", self._type)
        time = checked_time(values["week"], values["tow_s"])
        if self._type is None:
            self._pass_over("IMU samples of an unnamed IMU (log RAWIMUSX, or give the IMU type)")
        elif self._type not in _SCALES:
            self._pass_over(f"IMU samples of type {self._type}, whose scale factors are not known")
        elif values.get("info", 0) & 1:
            self._pass_over("IMU samples that the receiver marks as faulty")
        elif values.get("info", 0) & 2:
            self._pass_over("IMU samples that are encrypted")
        elif time.week == 0 or not log.clock_is_set:
            self._pass_over("IMU samples without a time")
        elif self._last_time is not None and abs(time - self._last_time) < 1e-5:
            self._pass_over("repeated IMU samples")
        else:
            return self._scaled(time, values, _SCALES[self._type])
        return []

    def _scaled(self, time: GpsTime, values: dict[str, Any], scale: _Scale) -> list[ImuSample]:
        if self._last_time is not None and time > self._last_time:
            self._intervals_s.append(time - self._last_time)
        self._last_time = time
        self._waiting.append((time, values))
        if scale.increments and len(self._intervals_s) < _INTERVALS_NEEDED:
            return []
        rate_hz = self._rate_hz() if scale.increments else 1.0
        force, turn = scale.accelerometer * rate_hz, scale.gyro * rate_hz
        samples = []
        while self._waiting:
            time, counts = self._waiting.popleft()
            # NovAtel's axes are x right, y forward and z up.
            sample = ImuSample(
                time,
                (-counts["force_minus_y"] * force, -counts["force_x"] * force, counts["force_z"] * force),
                (-counts["rate_minus_y"] * turn, -counts["rate_x"] * turn, counts["rate_z"] * turn),
            )
            self._check_gravity(sample)
            if self._gravity_is_wrong:
                self._pass_over("IMU samples that do not measure gravity at rest")
            else:
                samples.append(sample)
        return samples

    def _rate_hz(self) -> float:
        # Lost logs only lengthen intervals, and a step of the clock can shorten one.
        rate_hz = 1 / sorted(self._intervals_s)[1]
        usual_hz = 25 * round(rate_hz / 25)
        return usual_hz if abs(usual_hz - rate_hz) < 0.03 * rate_hz else rate_hz

    def _check_gravity(self, sample: ImuSample) -> None:
        self._unchecked.append(
            (math.hypot(*sample.specific_force_body_mps2), math.hypot(*sample.angular_rate_body_radps))
        )
        if len(self._unchecked) < _CHECK_SAMPLES:
            return
        force_mps2, rate_radps = np.array(self._unchecked).T
        self._unchecked.clear()
        if force_mps2.std() <= _REST_SCATTER * force_mps2.mean() and rate_radps.mean() < _REST_RATE_RADPS:
            is_wrong = abs(force_mps2.mean() / _GRAVITY_MPS2 - 1) > _GRAVITY_TOLERANCE
            if is_wrong and not self._gravity_is_wrong:
                _log.warning(
                    "%s: the IMU measures %.2f m/s2 at rest, so its samples are not used; "
                    "check the IMU type, and that every sample is logged (ONNEW)",
                    self._source,
                    force_mps2.mean(),
                )
            self._gravity_is_wrong = is_wrong
