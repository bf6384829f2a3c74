# How wrong the antenna position with the same stamp can be, and whether to use it. NaN: the value does not exist.

uint8 STATUS_NO_SOLUTION=0
uint8 STATUS_UNAVAILABLE=1  # the protection level is above the alert limit, or none can be computed
uint8 STATUS_ALARM=2        # a fault was detected and not excluded
uint8 STATUS_AVAILABLE=3

std_msgs/Header header  # that of the estimate
GpsTime time

uint8 status

# The next message is due within this time of the arrival of this one. When none comes, the monitor is gone:
# take the status as STATUS_NO_SOLUTION. The levels bound the error at the stamp, not the motion since.
builtin_interfaces/Duration valid_for

# No estimate came in time. The message belongs to no epoch, and its times are extrapolated.
bool estimator_silent

float64 horizontal_m
float64 vertical_m
float64 along_track_m
float64 cross_track_m
float64 track_yaw_enu_rad  # the direction of travel, counter-clockwise from east
float64 horizontal_alert_limit_m
float64 vertical_alert_limit_m  # infinite when height does not count
float64 integrity_risk          # for an epoch. NaN where the method states none
float64 test_statistic
float64 test_threshold
string[] excluded    # satellites
string[] readmitted
string reason        # why the status is not STATUS_AVAILABLE
