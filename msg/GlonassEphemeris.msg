# State vector and clock of a GLONASS satellite, in PZ-90.

string satellite         # such as R01
int32 channel            # -7 to 6
int32 health             # 0 is healthy
GpsTime toe              # in GPS time
float64 clock_bias_s     # -TauN, as RINEX has it
float64 clock_drift_sps  # GammaN
float64[3] position_ecef_m
float64[3] velocity_ecef_mps
float64[3] acceleration_ecef_mps2  # from the Sun and the Moon
