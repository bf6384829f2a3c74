# All the navigation records that a source holds now. It is transient-local, so a node that starts late gets them.

std_msgs/Header header

# The upper 32 bits are drawn at random when the source starts, and the lower 32 count its changes.
uint64 revision

KeplerEphemeris[] kepler
GlonassEphemeris[] glonass
Klobuchar[] klobuchar
