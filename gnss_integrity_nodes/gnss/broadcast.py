"""What a navigation record says besides the orbit: whether it can be believed, each signal's health and group delay."""

import math

from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, GlonassEphemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.signals import L1_HZ, carrier_frequency_hz

_WORST_ACCURACY_M = 100.0

_GALILEO_E1_BITS = 0b111  # data validity and signal health; E5a's and E5b's follow
# QZSS has a summary bit, then one each for L1C/A, L2C, L5, L1C and L1C/B (formerly L6). One of L1C/A and L1C/B is
# always off, so a good satellite's word is rarely zero.
_QZSS_SUMMARY_BIT = 0b100000
_QZSS_SIGNAL_BITS = {"1C": 0b10000, "2": 0b1000, "5": 0b100, "1S": 0b10, "1L": 0b10, "1X": 0b10, "1E": 0b1, "6": 0b1}


def is_plausible(record: NavigationRecord) -> bool:
    """False for what no satellite can have sent. The bounds are the messages' ranges or wider; NaN fails them."""
    if isinstance(record, Klobuchar):
        in_range = _within(1e-5, *record.alpha) and _within(1e7, *record.beta)
        return record.system in ("G", "J", "C") and in_range and any(record.alpha)
    if not _within(1e6, record.toe.week, record.toe.tow_s):
        return False
    if isinstance(record, GlonassEphemeris):
        return (
            record.satellite[:1] == "R"
            and -7 <= record.channel <= 13
            and 2.4e7 < math.hypot(*record.position_ecef_m) < 2.7e7
            and 2e3 < math.hypot(*record.velocity_ecef_mps) < 5e3
            and _within(1e-4, *record.acceleration_ecef_mps2)
            and _within(1e-2, record.clock_bias_s)
            and _within(1e-8, record.clock_drift_sps)
        )
    return (
        record.satellite[:1] in ("G", "J", "E", "C")
        and 4900 < record.sqrt_a_sqrtm < 6700
        and 0 <= record.eccentricity < 0.5
        and _within(86_400, record.toe - record.toc)
        and _within(0.1, record.af0_s)
        and _within(1e-12, record.af2_sps2)
        and _within(1e-6, record.af1_sps, record.idot_radps, record.delta_n_radps, *record.group_delays_s)
        and _within(1e-5, record.omega_dot_radps)
        and _within(7.0, record.i0_rad, record.omega0_rad, record.omega_rad, record.m0_rad)
        and _within(1e-3, record.cuc_rad, record.cus_rad, record.cic_rad, record.cis_rad)
        and _within(4096, record.crc_m, record.crs_m)
    )


def _within(limit: float, *values: float) -> bool:
    return all(abs(value) <= limit for value in values)


def warning_bits(ephemeris: Ephemeris) -> int:
    """The health word, or every bit when the record promises no useful accuracy."""
    if isinstance(ephemeris, GlonassEphemeris) or ephemeris.accuracy_m <= _WORST_ACCURACY_M:
        return ephemeris.health
    return -1


def is_healthy(ephemeris: Ephemeris, signal: str) -> bool:
    relevant_bits = -1
    if ephemeris.satellite[0] == "J":
        relevant_bits = _QZSS_SUMMARY_BIT | _QZSS_SIGNAL_BITS.get(signal, _QZSS_SIGNAL_BITS.get(signal[:1], 0))
    elif not isinstance(ephemeris, GlonassEphemeris) and ephemeris.message == "INAV" and signal[:1] == "1":
        relevant_bits = _GALILEO_E1_BITS
    return not warning_bits(ephemeris) & relevant_bits and is_plausible(ephemeris)


def group_delay_s(ephemeris: Ephemeris, signal: str) -> float:
    """How much later the signal's code leaves than the broadcast clock says.

    The legacy messages have no term for GPS and QZSS L5, Galileo E6, BeiDou B1C, B2a and B2b, or GLONASS L2. These
    take the term of a neighbouring signal, which leaves some metres that differ from satellite to satellite.
    """
    if isinstance(ephemeris, GlonassEphemeris):
        return 0.0
    system, band = ephemeris.satellite[0], signal[:1]
    first_s, second_s = ephemeris.group_delays_s
    if system == "C":  # the clock is that of B3I
        return first_s if band in "12" else second_s if signal in ("7I", "7Q", "7X") else 0.0
    squared_ratio = (L1_HZ / carrier_frequency_hz(system, band)) ** 2
    if system == "E":  # the clock is that of E1 with E5a in F/NAV, and with E5b in I/NAV
        e1_s = first_s if ephemeris.message == "FNAV" else second_s
        pair_s = second_s if band == "7" and ephemeris.message != "FNAV" else first_s
        return e1_s + (squared_ratio - 1) * pair_s
    return squared_ratio * first_s if band == "2" else first_s
