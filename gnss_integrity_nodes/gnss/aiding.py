"""What an estimator can take besides the receiver's observations and the navigation data."""

from dataclasses import dataclass
from typing import TypeAlias

from gnss_integrity_nodes.arrays import Floats, Table
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverAlarms, ReceiverFix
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


@dataclass(frozen=True, eq=False)
class BaseEpoch:
    observations: ObservationEpoch
    position_ecef_m: Floats  # of the base's antenna
    station: str = ""


AidingRecord: TypeAlias = ImuIncrements | WheelSpeed | BaseEpoch | ReceiverFix | ReceiverAlarms
