"""Each topic's name, type and quality of service. Names are relative, so that a namespace holds one receiver."""

from dataclasses import dataclass
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TwistStamped, TwistWithCovarianceStamped
from gnss_integrity.msg import (
    Ephemerides,
    Estimate,
    ImuIncrements,
    MapGrid,
    MonitorSettings,
    Observations,
    ProtectionLevel,
    ReceiverAlarms,
    ReceiverSolution,
    ReplayClock,
)
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix, TimeReference
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray


@dataclass(frozen=True)
class Topic:
    """Reliable. Nothing that bears a status or a position is latched, so none outlives its moment."""

    name: str
    message: Any
    depth: int = 10
    latched: bool = False

    @property
    def qos(self) -> QoSProfile:
        durability = DurabilityPolicy.TRANSIENT_LOCAL if self.latched else DurabilityPolicy.VOLATILE
        return QoSProfile(depth=self.depth, reliability=ReliabilityPolicy.RELIABLE, durability=durability)

    @property
    def sensor_qos(self) -> QoSProfile:
        """To subscribe to another package's sensor, whose publisher may be reliable or not."""
        return QoSProfile(depth=self.depth, reliability=ReliabilityPolicy.BEST_EFFORT)


OBSERVATIONS = Topic("gnss/observations", Observations)
EPHEMERIDES = Topic("gnss/ephemerides", Ephemerides, depth=1, latched=True)
BASE_OBSERVATIONS = Topic("gnss/base_observations", Observations)
RECEIVER_FIX = Topic("gnss/receiver_fix", NavSatFix)
RECEIVER_ALARMS = Topic("gnss/receiver_alarms", ReceiverAlarms)
HEADING = Topic("gnss/heading", Imu, depth=100)
IMU = Topic("imu/data_raw", Imu, depth=400)
IMU_INCREMENTS = Topic("imu/increments", ImuIncrements, depth=400)
RECEIVER_SOLUTION = Topic("gnss/receiver_solution", ReceiverSolution)
WHEEL_TWIST = Topic("wheel/twist", TwistStamped, depth=400)  # of the three, remap whichever the vehicle has
WHEEL_TWIST_WITH_COVARIANCE = Topic("wheel/twist_with_covariance", TwistWithCovarianceStamped, depth=400)
WHEEL_ODOMETRY = Topic("wheel/odometry", Odometry, depth=400)
ESTIMATE = Topic("gnss/estimate", Estimate)
PROTECTION_LEVEL = Topic("gnss/protection_level", ProtectionLevel)
STOP = Topic("gnss/stop", Bool)
MONITOR_SETTINGS = Topic("gnss/monitor_settings", MonitorSettings, depth=1, latched=True)

FIX = Topic("gnss/fix", NavSatFix)
AVAILABLE_FIX = Topic("gnss/fix_available", NavSatFix)
ODOMETRY = Topic("gnss/odometry", Odometry)
POSE = Topic("gnss/pose", PoseWithCovarianceStamped)
TWIST = Topic("gnss/twist", TwistWithCovarianceStamped)
TIME_REFERENCE = Topic("gnss/time_reference", TimeReference)
MAP_ORIGIN = Topic("gnss/map_origin", NavSatFix, depth=1, latched=True)
MAP_GRID = Topic("gnss/map_grid", MapGrid, depth=1, latched=True)

IMU_PLACING = Topic("imu/placing", PoseStamped, depth=1, latched=True)
IMU_ODOMETRY = Topic("imu/odometry", Odometry)
IMU_MAP_ODOMETRY = Topic("imu/map_odometry", Odometry)
IMU_PROTECTION_LEVEL = Topic("imu/protection_level", ProtectionLevel)

STACK_POSE = Topic("pose_monitor/pose", PoseWithCovarianceStamped)  # of the two, remap whichever the stack has
STACK_ODOMETRY = Topic("pose_monitor/odometry", Odometry)
POSE_PROTECTION_LEVEL = Topic("pose_monitor/protection_level", ProtectionLevel)
POSE_STOP = Topic("pose_monitor/stop", Bool)

TRUTH = Topic("gnss/truth", NavSatFix)
PATH = Topic("gnss/path", Path, depth=1)
TRUE_PATH = Topic("gnss/true_path", Path, depth=1)
MARKERS = Topic("gnss/markers", MarkerArray, depth=1)

CLOCK = Topic("/clock", Clock, depth=1)
REPLAY_CLOCK = Topic("replay/clock", ReplayClock, depth=1)
DIAGNOSTICS = Topic("/diagnostics", DiagnosticArray, depth=50)
TF = Topic("/tf", TFMessage, depth=100)
TF_STATIC = Topic("/tf_static", TFMessage, depth=100, latched=True)

RTCM = "rtcm"  # rtcm_msgs/Message, a package that may not be installed
RESET_SERVICE = "gnss/reset"
PAUSE_SERVICE = "replay/pause"
