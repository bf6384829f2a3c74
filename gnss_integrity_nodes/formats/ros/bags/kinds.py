"""The message types that are read or written, and the names of this package's topics in a bag."""

OBSERVATIONS, EPHEMERIDES = "gnss_integrity/msg/Observations", "gnss_integrity/msg/Ephemerides"
ESTIMATE, PROTECTION_LEVEL = "gnss_integrity/msg/Estimate", "gnss_integrity/msg/ProtectionLevel"
RECEIVER_SOLUTION = "gnss_integrity/msg/ReceiverSolution"
RECEIVER_ALARMS = "gnss_integrity/msg/ReceiverAlarms"
RAWX = ("ublox_msgs/msg/RxmRAWX", "ublox_ubx_msgs/msg/UBXRxmRawx")
SFRBX = ("ublox_msgs/msg/RxmSFRBX", "ublox_ubx_msgs/msg/UBXRxmSfrbx")
RELPOSNED = ("ublox_msgs/msg/NavRELPOSNED9", "ublox_ubx_msgs/msg/UBXNavRelPosNED")
BYTE_STREAMS = OEM7_RAW, UBX_BYTES = "novatel_oem7_msgs/msg/Oem7RawMsg", "std_msgs/msg/UInt8MultiArray"
IMU, FIX, TIME_REFERENCE = "sensor_msgs/msg/Imu", "sensor_msgs/msg/NavSatFix", "sensor_msgs/msg/TimeReference"
SPAN_INSPVAX = "novatel_msgs/msg/INSPVAX"
INS = (SPAN_INSPVAX, "novatel_oem7_msgs/msg/INSPVAX", "novatel_oem7_msgs/msg/INSPVA")
TWIST = "geometry_msgs/msg/TwistStamped"
SPEEDS = (TWIST, "geometry_msgs/msg/TwistWithCovarianceStamped", "nav_msgs/msg/Odometry", "geometry_msgs/msg/Twist")
TEXT = "std_msgs/msg/String"

OBSERVATIONS_TOPIC, EPHEMERIDES_TOPIC = "gnss/observations", "gnss/ephemerides"
BASE_TOPIC, RECEIVER_SOLUTION_TOPIC = "gnss/base_observations", "gnss/receiver_solution"
IMU_TOPIC, RECEIVER_ALARMS_TOPIC = "imu/data_raw", "gnss/receiver_alarms"
HEADING_TOPIC = "gnss/heading"
WHEEL_TOPICS = ("wheel/twist", "wheel/twist_with_covariance", "wheel/odometry")
ESTIMATE_TOPIC, PROTECTION_LEVEL_TOPIC = "gnss/estimate", "gnss/protection_level"
FIX_TOPIC, TRUTH_TOPIC = "gnss/fix", "gnss/truth"
UBX_BYTES_TOPIC = "raw_data_stream"  # the `ublox` driver's
SIMULATED_TOPIC = "gnss/simulated"  # one text, in a bag that was made from simulated files
