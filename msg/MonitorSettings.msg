# The monitor's parameters of these names, so that they are set once and hold for each node that gives a level.
# It is transient-local. A limit that is off is infinite.

float64 horizontal_alert_limit_m
float64 vertical_alert_limit_m
float64 along_track_alert_limit_m
float64 cross_track_alert_limit_m
float64 integrity_risk
float64 alarm_hold_s
float64 max_age_s
string age_reference
