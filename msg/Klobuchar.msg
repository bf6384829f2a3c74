# Broadcast ionosphere terms, in the interface specification's seconds and semicircles.

string system  # G, J or C
float64[4] alpha
float64[4] beta
GpsTime time   # of the broadcast, where the source gives it
