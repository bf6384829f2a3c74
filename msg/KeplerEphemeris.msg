# Orbit and clock of a GPS, QZSS, Galileo or BeiDou satellite, with the interface specifications' symbols.
# Times are GPS time, whatever the system.

string satellite    # such as G01
string message      # as RINEX 4 names it: LNAV, INAV, FNAV, D1 or D2
int32 issue         # IODE, IODnav or AODE
int32 health        # the system's own bits, as RINEX has them. 0 is healthy
float64 accuracy_m  # URA or SISA. NaN when none is predicted
GpsTime toe
GpsTime toc
float64 af0_s
float64 af1_sps
float64 af2_sps2
float64[2] group_delays_s  # GPS and QZSS: TGD and 0. Galileo: BGD E5a/E1 and E5b/E1. BeiDou: TGD1 and TGD2
float64 sqrt_a_sqrtm
float64 eccentricity
float64 i0_rad
float64 idot_radps
float64 omega0_rad
float64 omega_dot_radps
float64 omega_rad
float64 m0_rad
float64 delta_n_radps
float64 cuc_rad
float64 cus_rad
float64 crc_m
float64 crs_m
float64 cic_rad
float64 cis_rad
