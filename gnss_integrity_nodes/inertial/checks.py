"""Finds an IMU that is set up wrongly, from gravity and from the motion that GNSS sees, and names the remedy."""

import math
import warnings
from collections import deque

import numpy as np
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.gnss.aiding import ImuIncrements
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.alignment import FORWARD_MPS, GnssVelocity
from gnss_integrity_nodes.inertial.increments import wrong_time_scale
from gnss_integrity_nodes.inertial.rotations import mounting_rotation, rotation_between, rotation_by
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.inertial.strapdown import STANDARD_GRAVITY_MPS2

_CHECKS = ("frozen", "gravity", "rest", "up", "time", "gyro", "bias", "forward")  # causes before their effects
_FROZEN_S, _SAME_RADPS, _SAME_MPS2 = 0.5, 1e-9, 1e-4
_HISTORY_S = 120
_RECENT_S = 5
_LONGEST_LAG_S, _MANOEUVRE_S = 22, 3
_WORST_VELOCITY_MPS = 0.7
_RESTING_MPS = 0.15
_CREEPING_RADPS = 0.03
_GRAVITY_TOLERANCE = 0.06
_FASTEST_CAR_RADPS, _FASTEST_OTHER_RADPS = 2.0, 12.0  # kept up for a second
_COURSE_MPS = 2.0  # slower than this the course is noisy
_TURNING_RADPS = 0.08
_SPOILT_S = 2  # the largest accelerations are left out, as one reflected velocity makes two
_FEWEST_COMPARED_S = 20
_LEAST_MANOEUVRE_M2PS4 = 6.0  # squared accelerations, summed over the seconds
_CONVICTS, _AGREES, _DISAGREES, _CLEAR_LEAD = 0.9, 0.8, 0.6, 0.15  # correlations
_LARGEST_YAW_RAD = math.radians(25)
_DEGREES = "the gyro reads degrees a second; set imu_gyro_unit to degps"
_UP = np.array([0.0, 0.0, 1.0])


class ImuChecks:
    """Each check's verdict stands until there is evidence for another, so a fault outlasts a straight road."""

    def __init__(self, settings: InertialSettings, road_vehicle: bool) -> None:
        self._mounting, self._road_vehicle = mounting_rotation(settings.imu_mounting_deg), road_vehicle
        self._verdicts = dict.fromkeys(_CHECKS, "")
        self._frozen_s, self._last_reading = 0.0, np.zeros(4)
        self._largest_bias_radps = _CREEPING_RADPS + 5 * settings.imu_gyro_bias_radps
        self._gravity_tolerance = max(_GRAVITY_TOLERANCE, 4 * settings.imu_accel_bias_mps2 / STANDARD_GRAVITY_MPS2)
        # A row for each second: mean force, mean rate, mean size of the force, and the GNSS velocity at its end.
        self._seconds: deque[Floats] = deque(maxlen=_HISTORY_S)
        self._sums, self._summed_s = np.zeros(7), 0.0

    @property
    def fault(self) -> str:
        return next(filter(None, self._verdicts.values()), "")

    def add(self, steps: ImuIncrements, velocity: GnssVelocity | None) -> None:
        """The steps since the last call, and the velocity at their end if there is one."""
        if steps.fault:
            self._seconds.clear()
            self._sums, self._summed_s = np.zeros(7), 0.0
            return
        size_mps = np.linalg.norm(steps.delta_velocity_body_mps, axis=1)
        self._check_life(steps, size_mps, velocity)
        self._sums += np.column_stack([steps.delta_velocity_body_mps, steps.delta_angle_body_rad, size_mps]).sum(axis=0)
        self._summed_s += float(steps.interval_s.sum())
        if self._summed_s < 0.97:
            return
        velocity_mps = np.full(2, np.nan)
        if velocity and np.trace(velocity.covariance_enu_m2ps2[:2, :2]) < _WORST_VELOCITY_MPS**2:
            velocity_mps = velocity.enu_mps[:2]
        self._seconds.append(np.concatenate([self._sums / self._summed_s, velocity_mps, [self._summed_s]]))
        self._sums, self._summed_s = np.zeros(7), 0.0

        seconds = np.array(self._seconds)
        force_mps2, rate_radps, size_mps2 = seconds[:, :3], seconds[:, 3:6], seconds[:, 6]
        track_mps = seconds[:, 7] + 1j * seconds[:, 8]
        self._check_gravity(force_mps2[-_RECENT_S:], size_mps2[-_RECENT_S:])
        if len(seconds) > 2 and (np.abs(track_mps[-_RECENT_S:]) < _RESTING_MPS).all():
            self._check_rest(force_mps2[-_RECENT_S:], rate_radps[-_RECENT_S:])
        if np.linalg.norm(rate_radps[-1]) > (_FASTEST_CAR_RADPS if self._road_vehicle else _FASTEST_OTHER_RADPS):
            self._verdicts["gyro"] = _DEGREES
        if len(seconds) > _RECENT_S and not self._verdicts["gravity"]:
            self._check_motion(steps.time, force_mps2[1:], rate_radps[1:], track_mps, seconds[1:, 9])

    def _check_life(self, steps: ImuIncrements, size_mps: Floats, velocity: GnssVelocity | None) -> None:
        """A driver may repeat its last sample. That is harmless while the vehicle is seen to stand."""
        readings = np.column_stack([steps.delta_angle_body_rad, size_mps]) / steps.interval_s[:, None]
        readings = np.vstack([self._last_reading, readings])
        same = (np.abs(np.diff(readings, axis=0)) / ([_SAME_RADPS] * 3 + [_SAME_MPS2])).max(axis=1) < 1
        still_same = np.logical_and.accumulate(same[::-1])[::-1]
        self._frozen_s = self._frozen_s * same.all() + float(steps.interval_s[still_same].sum())
        self._last_reading = readings[-1]
        stands = velocity is not None and math.hypot(*velocity.enu_mps[:2]) < 2 * _RESTING_MPS
        frozen = self._frozen_s > _FROZEN_S and not stands
        self._verdicts["frozen"] = "the IMU repeats one sample; check its driver" if frozen else ""

    def _check_rest(self, force_mps2: Floats, rate_radps: Floats) -> None:
        share = float(np.median(np.linalg.norm(force_mps2, axis=1))) / STANDARD_GRAVITY_MPS2
        self._verdicts["rest"] = "" if abs(share - 1) < self._gravity_tolerance else _wrong_gravity(share)
        bias_radps = np.abs(np.median(rate_radps, axis=0)).max()
        drifting = f"the gyro reads {bias_radps:.2f} rad/s at rest; check imu_gyro_unit, or raise imu_gyro_bias_radps"
        self._verdicts["bias"] = drifting if self._road_vehicle and bias_radps > self._largest_bias_radps else ""

    def _check_gravity(self, force_mps2: Floats, size_mps2: Floats) -> None:
        mean_mps2 = force_mps2.mean(axis=0)
        share = float(np.median(size_mps2)) / STANDARD_GRAVITY_MPS2
        self._verdicts["gravity"] = "" if 0.7 < share < 1.6 else _wrong_gravity(share)
        if self._road_vehicle:
            axis = int(np.abs(mean_mps2).argmax())
            up = np.eye(3)[axis] * math.copysign(1, mean_mps2[axis])
            side = ("forward", "left", "up", "backward", "right", "down")[axis + 3 * (up[axis] < 0)]
            self._verdicts["up"] = (
                "" if side == "up" else self._wrong_axes(f"its {side} axis points up", rotation_between(up, _UP))
            )

    def _check_motion(
        self, time: GpsTime, force_mps2: Floats, rate_radps: Floats, track_mps: Floats, interval_s: Floats
    ) -> None:
        """Horizontal vectors are complex here: forward is real, and left imaginary."""
        level = rotation_between(force_mps2.mean(axis=0), _UP)
        felt_mps2 = force_mps2 @ (level[0] + 1j * level[1])
        mean_mps, speed_mps = (track_mps[1:] + track_mps[:-1]) / 2, np.abs(track_mps)
        slowest_mps = _COURSE_MPS if self._road_vehicle else _COURSE_MPS / 3
        with np.errstate(invalid="ignore"):
            seen_mps2 = np.diff(track_mps) / interval_s * np.exp(-1j * np.angle(mean_mps))
            seen_mps2[(np.abs(mean_mps) < slowest_mps) & (np.abs(mean_mps) > _RESTING_MPS)] = np.nan
            turn_radps = np.angle(track_mps[1:] * track_mps[:-1].conj()) / interval_s
            turn_radps[~(np.minimum(speed_mps[1:], speed_mps[:-1]) > slowest_mps)] = np.nan

        match = _correlation(felt_mps2, seen_mps2)
        if abs(match) > _DISAGREES:
            self._verdicts["time"] = ""
            if abs(np.angle(match)) < _LARGEST_YAW_RAD:
                self._verdicts["forward"] = ""
        elif abs(match) < _DISAGREES:
            self._check_lag(time, felt_mps2, seen_mps2, float(np.median(interval_s)))
        yaw_rad = float(np.angle(match))
        turned = abs(match) > _CONVICTS and abs(yaw_rad) > _LARGEST_YAW_RAD
        if turned and self._road_vehicle and (speed_mps > FORWARD_MPS).any():
            symptom = f"it is turned by {math.degrees(yaw_rad):.0f} degrees"
            self._verdicts["forward"] = self._wrong_axes(symptom, rotation_by(yaw_rad * _UP))

        # Medians, as a reflection can swing the course by any angle.
        turning = np.abs(turn_radps) > _TURNING_RADPS
        if turning.sum() >= _RECENT_S:
            scales = (rate_radps @ level[2])[turning] / turn_radps[turning]
            scale = float(np.median(scales))
            if np.mean(np.abs(scales - scale) < 0.25 * abs(scale)) > 0.7:
                self._verdicts["gyro"] = self._gyro_verdict(scale)

    def _check_lag(self, time: GpsTime, felt_mps2: Floats, seen_mps2: Floats, interval_s: float) -> None:
        """One start looks much like another, so a lag counts only when it is far better than every other."""
        count, longest = len(felt_mps2), round(_LONGEST_LAG_S / interval_s)
        if count < 2 * longest:
            return
        lags = np.arange(-longest, longest + 1)
        pairs = ((felt_mps2[max(-lag, 0) :], seen_mps2[max(lag, 0) :], count - abs(lag)) for lag in lags)
        matches = np.nan_to_num([abs(_correlation(felt[:size], seen[:size])) for felt, seen, size in pairs])
        best = int(matches.argmax())
        rival = matches[np.abs(lags - lags[best]) > _MANOEUVRE_S].max(initial=0.0)
        if matches[best] < max(_AGREES, rival + _CLEAR_LEAD):
            return
        late_s = float(lags[best]) * interval_s
        if abs(abs(late_s) - time.leap_seconds()) < 1.5:
            self._verdicts["time"] = wrong_time_scale(late_s, time)
        else:
            self._verdicts["time"] = f"the IMU's clock is off; add about {late_s:.0f} to imu_time_offset_s"

    def _gyro_verdict(self, scale: float) -> str:
        if abs(scale) > 20:
            return _DEGREES
        if not self._road_vehicle or 0.7 < scale < 1.4:
            return ""
        if scale < 0:
            return "the gyro turns against the vehicle; its axes must be right-handed, and the accelerometer's"
        return f"the gyro reads {scale:.2g} times the vehicle's turns; check imu_gyro_unit and the driver's scale"

    def _wrong_axes(self, symptom: str, correction: Floats) -> str:
        with warnings.catch_warnings():  # at a pitch of 90 degrees any of the equal angles will do
            warnings.simplefilter("ignore")
            angles_deg = Rotation.from_matrix(correction @ self._mounting).as_euler("xyz", degrees=True)
        remedy = ", ".join(str(round(angle_deg)) for angle_deg in angles_deg)
        return f"the IMU's axes are wrong: {symptom}; set imu_mounting_deg to {remedy}"


def _wrong_gravity(share: float) -> str:
    if abs(share * STANDARD_GRAVITY_MPS2 - 1) < 0.25:
        return "the accelerometer reads in g; set imu_accel_unit to g"
    remedy = "the driver must leave gravity in" if share < 0.25 else "check imu_accel_unit, the driver's scale and rate"
    return f"gravity reads {share * STANDARD_GRAVITY_MPS2:.1f} m/s2; {remedy}"


def _correlation(felt: Floats, seen: Floats) -> complex:
    """Its angle turns what was felt into what was seen. NaN when too little was seen."""
    known = np.argsort(np.abs(seen))[: np.isfinite(seen).sum()][:-_SPOILT_S]
    if len(known) < _FEWEST_COMPARED_S:
        return math.nan
    felt, seen = felt[known] - felt[known].mean(), seen[known] - seen[known].mean()
    energy = np.vdot(seen, seen).real
    if energy < _LEAST_MANOEUVRE_M2PS4:
        return math.nan
    return complex(np.vdot(felt, seen) / math.sqrt(energy * np.vdot(felt, felt).real + 1e-12))
