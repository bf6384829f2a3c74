# A receiver's own solution in full, for the methods that can run from such fixes alone. NaN: the source has no such value.

std_msgs/Header header  # the time of the solution on the ROS clock, and the antenna's frame
GpsTime time

string mode  # none, single, differential, rtk_float, rtk_fixed or dead_reckoning
float64 latitude_rad
float64 longitude_rad
float64 height_m  # ellipsoidal
float64[3] sigma_enu_m
float64[3] velocity_enu_mps
uint16 satellites
