# What a receiver or a base station measured at one instant, with RINEX 3.04's names and signs.
# Each array has an entry for each signal. No entries: nothing was tracked. NaN: the source has no such value.

std_msgs/Header header  # the time of the measurement on the ROS clock, and the antenna's frame
GpsTime time            # by the receiver's clock

uint32 sequence              # counts the source's epochs from 1, so that a loss shows. 0: not counted
uint64 ephemerides_revision  # the Ephemerides message that this epoch is to be solved with. 0: any
uint32 aiding_messages       # from an unpaced replay: how many it sent since the last epoch, to be waited for. Else 0

string[] satellite              # such as G01. G GPS, C BeiDou, E Galileo, R GLONASS, J QZSS
string[] signal                 # band and attribute, such as 1C
float64[] frequency_hz          # NaN for GLONASS where only the ephemeris gives the channel
float64[] pseudorange_m
float64[] carrier_cycles        # grows with the range
float64[] doppler_hz            # positive when the satellite approaches
float64[] cn0_dbhz
float64[] lock_time_s
bool[] loss_of_lock             # the carrier may have slipped since the previous epoch
bool[] half_cycle_unresolved
float64[] pseudorange_sigma_m   # the sigmas are the receiver's own
float64[] carrier_sigma_cycles
float64[] doppler_sigma_hz

# Empty, or x, y, z for each signal, in ECEF at the time of reception.
# When given, the measurements are already free of the satellite's clock and of the atmosphere.
float64[] satellite_position_ecef_m
float64[] satellite_velocity_ecef_mps

# For a base station. Empty otherwise, and while they are not known.
string station_id
float64[<=3] station_position_ecef_m  # x, y, z of its antenna
