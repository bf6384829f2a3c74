"""Systems and signals, under their RINEX 3.04 names: satellite `G01`, signal `1C` (band and attribute)."""

import math

SYSTEM_NAMES = {"G": "GPS", "C": "BeiDou", "E": "Galileo", "R": "GLONASS", "J": "QZSS"}
# The bands that the estimators use, best first. Those with a broadcast group delay come before those without.
PREFERRED_BANDS = {"G": "125", "J": "125", "E": "17568", "C": "267518", "R": "12"}

L1_HZ = 1575.42e6
_BAND_HZ = {
    "G": {"1": L1_HZ, "2": 1227.60e6, "5": 1176.45e6},
    "J": {"1": L1_HZ, "2": 1227.60e6, "5": 1176.45e6, "6": 1278.75e6},
    "E": {"1": L1_HZ, "5": 1176.45e6, "6": 1278.75e6, "7": 1207.14e6, "8": 1191.795e6},
    "C": {"1": L1_HZ, "2": 1561.098e6, "5": 1176.45e6, "6": 1268.52e6, "7": 1207.14e6, "8": 1191.795e6},
    "R": {"3": 1202.025e6, "4": 1600.995e6, "6": 1248.06e6},
}
_GLONASS_FDMA_HZ = {"1": (1602.0e6, 562.5e3), "2": (1246.0e6, 437.5e3)}  # centre and channel spacing


def carrier_frequency_hz(system: str, band: str, glonass_channel: int | None = None) -> float:
    """NaN for an unknown band, and for a GLONASS FDMA band whose channel (-7 to 6) is not given."""
    if system == "R" and band in _GLONASS_FDMA_HZ:
        centre_hz, spacing_hz = _GLONASS_FDMA_HZ[band]
        return math.nan if glonass_channel is None else centre_hz + glonass_channel * spacing_hz
    return _BAND_HZ.get(system, {}).get(band, math.nan)
