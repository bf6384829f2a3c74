# What became of each pseudorange of an epoch. Each array has an entry for each signal.

uint8 USE_USED=0
uint8 USE_MASKED=1      # below the elevation or C/N0 mask
uint8 USE_EXCLUDED=2    # found faulty
uint8 USE_READMITTED=3  # used again from this epoch on, after an exclusion

string[] satellite
string[] signal
uint8[] use
int32[] clock_group      # signals of a group share a clock bias
float64[] direction_enu  # three for each signal: the unit vector towards the satellite
float64[] cn0_dbhz
float64[] weight_per_m2  # inverse variance, before the switch
float64[] switch_value   # 0 to 1. Its square scales the weight
float64[] residual_m     # measured less modelled
