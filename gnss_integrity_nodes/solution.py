"""What the estimator and the monitor return for an epoch. A number that does not exist is NaN."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum

import numpy as np

from gnss_integrity_nodes.arrays import Floats, Ints, Names, Table, unknown
from gnss_integrity_nodes.gnss.time import GpsTime

# In an estimate's extras. The first two are the vehicle's yaw from two antennas, while there is no attitude.
YAW, YAW_SIGMA = "yaw_enu_rad", "yaw_sigma_rad"
WRONG_FIX = "wrong fix"  # opens the labels of the hypotheses that leave the float solution
UNCONFIRMED_YAW = "unconfirmed_yaw_flag"  # the attitude's yaw rests on their integers alone, and bounds nothing


class _Word(str, Enum):
    """Prints as its value, like the `StrEnum` that Python 3.10 lacks."""

    def __str__(self) -> str:
        return str(self.value)


class Mode(_Word):
    SINGLE = "single"
    DIFFERENTIAL = "differential"
    RTK_FLOAT = "rtk_float"
    RTK_FIXED = "rtk_fixed"
    DEAD_RECKONING = "dead_reckoning"


class Status(_Word):
    NO_SOLUTION = "no_solution"
    UNAVAILABLE = "unavailable"  # the protection level is above the alert limit, or none can be computed
    ALARM = "alarm"  # a fault was detected and not excluded
    AVAILABLE = "available"


class Bound(_Word):
    """How the monitor is to compute an estimate's protection levels."""

    NONE = "none"
    SLOPE = "slope"  # from this epoch's signals, for one fault
    SOLUTION_SEPARATION = "solution_separation"  # from the fault hypotheses


class Use(IntEnum):
    USED = 0
    MASKED = 1  # below the elevation or C/N0 mask
    EXCLUDED = 2  # found faulty
    READMITTED = 3  # used again from this epoch on, after an exclusion


@dataclass(frozen=True, eq=False)
class Signals(Table):
    """What became of each pseudorange of the epoch."""

    satellite: Names = field(default_factory=lambda: np.empty(0, "U3"))
    signal: Names = field(default_factory=lambda: np.empty(0, "U2"))
    use: Ints = field(default_factory=lambda: np.empty(0, int))
    clock_group: Ints = field(default_factory=lambda: np.empty(0, int))  # signals of a group share a clock bias
    direction_enu: Floats = field(default_factory=lambda: unknown(0, 3))  # unit vector towards the satellite
    cn0_dbhz: Floats = field(default_factory=lambda: unknown(0))
    weight_per_m2: Floats = field(default_factory=lambda: unknown(0))  # inverse variance, before the switch
    switch: Floats = field(default_factory=lambda: unknown(0))  # 0 to 1; its square scales the weight
    residual_m: Floats = field(default_factory=lambda: unknown(0))  # measured less modelled

    def weighted_satellites(self) -> int:
        """How many have a signal whose switch is not off."""
        return len(set(self.satellite[self.switch > 0].tolist()))


@dataclass(frozen=True, eq=False)
class Hypotheses(Table):
    """A row for each monitored fault, with the solution that is free of it. The first row is the fault-free case."""

    label: Names = field(default_factory=lambda: np.empty(0, str))  # what is faulty, such as "G05 C21" or "E"
    probability: Floats = field(default_factory=lambda: unknown(0))
    separation_enu_m: Floats = field(default_factory=lambda: unknown(0, 3))  # that solution less the estimate
    covariance_enu_m2: Floats = field(default_factory=lambda: unknown(0, 3, 3))  # of that solution's error
    separation_covariance_enu_m2: Floats = field(default_factory=lambda: unknown(0, 3, 3))  # with no fault
    bias_enu_m: Floats = field(default_factory=lambda: unknown(0, 3))  # largest nominal bias along each axis
    unmonitored_probability: float = 0.0

    def scatter_enu_m2(self) -> Floats:
        """Of the solutions about the estimate."""
        return self.separation_enu_m.T @ self.separation_enu_m / len(self)

    def without_fix(self) -> "Hypotheses":
        """Those of the float solution, where the estimate rests on a fix."""
        floats = self.select(np.char.startswith(self.label, WRONG_FIX))
        if not floats.probability.sum() > 0:
            return self
        return replace(floats, probability=floats.probability / floats.probability.sum())

    def widened(self, offset_enu_m: Floats) -> "Hypotheses":
        """For an estimate that may be this much further from every solution. The tests stay as they were."""
        return replace(self, bias_enu_m=self.bias_enu_m + np.abs(offset_enu_m))


@dataclass(frozen=True, eq=False)
class Estimate:
    """The antenna's state at one epoch, with all that the monitor needs to bound its error."""

    time: GpsTime
    method: str
    mode: Mode | None = None  # None when there is no position
    position_ecef_m: Floats = field(default_factory=lambda: unknown(3))
    position_covariance_enu_m2: Floats = field(default_factory=lambda: unknown(3, 3))
    velocity_enu_mps: Floats = field(default_factory=lambda: unknown(3))
    velocity_covariance_enu_m2ps2: Floats = field(default_factory=lambda: unknown(3, 3))
    standstill: bool = False
    clock_bias_m: float = math.nan
    clock_drift_mps: float = math.nan

    # With an IMU. The body is forward, left, up.
    orientation_enu_body_xyzw: Floats = field(default_factory=lambda: unknown(4))
    orientation_covariance_enu_rad2: Floats = field(default_factory=lambda: unknown(3, 3))
    accel_bias_body_mps2: Floats = field(default_factory=lambda: unknown(3))
    gyro_bias_body_radps: Floats = field(default_factory=lambda: unknown(3))

    # With a base station.
    correction_age_s: float = math.nan
    ambiguity_ratio: float = math.nan
    adop_cycles: float = math.nan
    wrong_fix_probability: float = math.nan

    bound: Bound = Bound.NONE
    signals: Signals = field(default_factory=Signals)
    hypotheses: Hypotheses = field(default_factory=Hypotheses)
    false_alarm_rate: float = math.nan  # of the tests, for an epoch
    test_statistic: float = math.nan  # the estimator's own chi-square test, as a root
    test_threshold: float = math.nan

    note: str = ""  # why there is no position or no bound, or what the user should know
    extras: Mapping[str, float] = field(default_factory=dict)  # figures of one method, by name and unit


@dataclass(frozen=True)
class Protection:
    """How wrong the estimate of the same epoch can be, and whether to use it."""

    time: GpsTime
    status: Status
    horizontal_m: float = math.nan
    vertical_m: float = math.nan
    along_track_m: float = math.nan
    cross_track_m: float = math.nan
    track_yaw_enu_rad: float = math.nan  # the direction of travel, counter-clockwise from east
    horizontal_alert_limit_m: float = math.nan
    vertical_alert_limit_m: float = math.nan
    integrity_risk: float = math.nan  # for an epoch; NaN where the method states none
    test_statistic: float = math.nan
    test_threshold: float = math.nan
    excluded: tuple[str, ...] = ()  # satellites
    readmitted: tuple[str, ...] = ()
    reason: str = ""  # why the status is not `available`


@dataclass(frozen=True)
class Solution:
    estimate: Estimate
    protection: Protection
