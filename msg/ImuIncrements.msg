# Consecutive steps of an IMU, in the vehicle's forward, left and up axes, with coning and sculling applied within each.
# No bias has been removed. Each step starts where the one before ends, also across messages, so a loss shows in the times.

std_msgs/Header header  # the end of the last step on the ROS clock, and the frame whose axes these are
GpsTime time            # at which the last step ends, with the IMU's time offset applied

float64[] interval_s               # an entry for each step
float64[] delta_angle_body_rad     # x, y, z for each step: a rotation vector
float64[] delta_velocity_body_mps  # x, y, z for each step: the integrated specific force, in the axes at the step's start

string fault  # why these increments are not to be used. Empty: they are good
