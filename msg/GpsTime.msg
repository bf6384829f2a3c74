# A time in the GPS time scale, which has no leap seconds.
int32 week     # since 1980-01-06, without rollover
float64 tow_s  # time of week. NaN: the time is not known
