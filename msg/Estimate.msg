# The antenna's state at one epoch, with all that the monitor needs to bound its error.
# ECEF is WGS 84. ENU is east, north, up at the antenna. Matrices go row by row. NaN: the value does not exist.

uint8 MODE_NONE=0  # there is no position
uint8 MODE_SINGLE=1
uint8 MODE_DIFFERENTIAL=2
uint8 MODE_RTK_FLOAT=3
uint8 MODE_RTK_FIXED=4
uint8 MODE_DEAD_RECKONING=5

uint8 BOUND_NONE=0
uint8 BOUND_SLOPE=1                # from this epoch's signals, for one fault
uint8 BOUND_SOLUTION_SEPARATION=2  # from the fault hypotheses

std_msgs/Header header  # that of the observations
GpsTime time

string method
uint8 mode
float64[3] position_ecef_m
float64[9] position_covariance_enu_m2
float64[3] velocity_enu_mps
float64[9] velocity_covariance_enu_m2ps2
bool standstill
float64 clock_bias_m
float64 clock_drift_mps

# With an IMU. The body is forward, left, up.
float64[4] orientation_enu_body_xyzw  # turns a body vector into ENU
float64[9] orientation_covariance_enu_rad2
float64[3] accel_bias_body_mps2
float64[3] gyro_bias_body_radps

# With a base station.
float64 correction_age_s
float64 ambiguity_ratio
float64 adop_cycles
float64 wrong_fix_probability

uint8 bound  # how the monitor is to compute the protection levels
Signals signals
Hypotheses hypotheses
float64 false_alarm_rate  # of the tests, for an epoch
float64 test_statistic    # the estimator's own chi-square test, as a root
float64 test_threshold

string note  # why there is no position or no bound, or what the user should know

# Figures of one method. Each name ends in its unit.
string[] extras_names
float64[] extras_values
