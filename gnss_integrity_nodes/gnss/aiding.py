"""What an estimator can take besides the receiver's observations and the navigation data."""

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from gnss_integrity_nodes.arrays import Floats, Table
from gnss_integrity_nodes.gnss.ephemeris import Vector
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import AntennaHeading, ReceiverAlarms, ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime


@dataclass(frozen=True, eq=False)
class ImuIncrements(Table):
    """Consecutive steps of an IMU, in forward-left-up axes, with coning and sculling applied within each step."""

    time: GpsTime  # at which the last step ends
    interval_s: Floats
    delta_angle_body_rad: Floats  # a rotation vector
    delta_velocity_body_mps: Floats  # integrated specific force, in the axes at the step's start
    fault: str = ""  # why these increments are not to be used


@dataclass(frozen=True)
class WheelSpeed:
    time: GpsTime
    forward_mps: float


class Survey(NamedTuple):
    """How a base's position is known."""

    source: str  # completes "the base's position is"
    bound_enu_m: Vector  # on its error; infinite where only the base's own measurements can bound it


SURVEYED = Survey("surveyed", (0.01, 0.01, 0.02))


@dataclass(frozen=True, eq=False)
class BaseEpoch:
    observations: ObservationEpoch
    position_ecef_m: Floats  # of the base's antenna
    station: str = ""
    survey: Survey = SURVEYED


AidingRecord: TypeAlias = ImuIncrements | WheelSpeed | AntennaHeading | BaseEpoch | ReceiverFix | ReceiverAlarms
