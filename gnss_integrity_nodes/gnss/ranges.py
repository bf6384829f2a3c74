"""Measurements made ready for an estimator: in metres, with all that the broadcast models know removed."""

from dataclasses import dataclass

from gnss_integrity_nodes.arrays import Bools, Floats, Names, Table
from gnss_integrity_nodes.gnss.time import GpsTime


@dataclass(frozen=True, eq=False)
class RangeEpoch(Table):
    """A row for each signal of a healthy satellite whose orbit is known.

    With `d` the vector from the antenna to `satellite_position_ecef_m`:

        pseudorange_m   = |d| + clock bias
        carrier_m       = |d| + clock bias + ambiguity
        range_rate_mps  = d / |d| . (satellite_velocity_ecef_mps - antenna velocity) + clock drift
    """

    time: GpsTime
    satellite: Names
    signal: Names
    wavelength_m: Floats
    pseudorange_m: Floats
    carrier_m: Floats
    range_rate_mps: Floats
    cn0_dbhz: Floats
    lock_time_s: Floats
    loss_of_lock: Bools
    half_cycle_unresolved: Bools
    carrier_sigma_m: Floats  # the receiver's own
    satellite_position_ecef_m: Floats  # at transmission, in the ECEF frame at reception
    satellite_velocity_ecef_mps: Floats
    ionosphere_m: Floats  # the modelled delay that was removed from this pseudorange
    troposphere_m: Floats
    ephemeris_tow_s: Floats  # the reference time of the ephemeris used; ranges step when it changes

    def names(self) -> list[tuple[str, str]]:
        """Each row's satellite and signal."""
        return list(zip(self.satellite.tolist(), self.signal.tolist(), strict=True))
