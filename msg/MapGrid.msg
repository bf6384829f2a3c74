# A map frame that is a projection's grid: x is its easting, y its northing and z a height. It is transient-local.

std_msgs/Header header  # names the frame

string projection    # from WGS 84, as a PROJ string
float64[3] origin_m  # the easting, northing and height at which x, y and z are zero
string geoid_file    # a grid of the geoid, above which the heights are. Empty: they are ellipsoidal
