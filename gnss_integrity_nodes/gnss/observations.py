"""What a receiver measured at one instant."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import Self

from gnss_integrity_nodes.arrays import Bools, Floats, Names, Table, unknown
from gnss_integrity_nodes.gnss.time import GpsTime

_OPTIONAL_NUMBERS = (
    "frequency_hz", "pseudorange_m", "carrier_cycles", "doppler_hz", "cn0_dbhz", "lock_time_s",
    "pseudorange_sigma_m", "carrier_sigma_cycles", "doppler_sigma_hz",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class ObservationEpoch(Table):
    """A row for each signal, with RINEX's names and signs. An epoch with no rows says that nothing was tracked."""

    time: GpsTime  # by the receiver's clock
    satellite: Names
    signal: Names
    frequency_hz: Floats  # NaN for GLONASS where only the ephemeris gives the channel
    pseudorange_m: Floats
    carrier_cycles: Floats  # grows with the range
    doppler_hz: Floats  # positive when the satellite approaches
    cn0_dbhz: Floats
    lock_time_s: Floats
    loss_of_lock: Bools  # the carrier may have slipped since the previous epoch
    half_cycle_unresolved: Bools
    pseudorange_sigma_m: Floats  # the sigmas are the receiver's own
    carrier_sigma_cycles: Floats
    doppler_sigma_hz: Floats
    # Set by a ranges table alone. The measurements are then free of the satellite's clock and of the atmosphere,
    # and the frame is ECEF at the time of reception.
    satellite_position_ecef_m: Floats | None = None
    satellite_velocity_ecef_mps: Floats | None = None

    @classmethod
    def of(cls, time: GpsTime, satellite: ArrayLike = (), signal: ArrayLike = (), **columns: ArrayLike) -> Self:
        """An epoch from the columns that a source has. The other numbers are NaN, and the other flags false."""
        satellites = np.asarray(satellite, dtype="U3")
        count = len(satellites)
        flags = {
            name: np.asarray(columns.pop(name), bool) if name in columns else np.zeros(count, bool)
            for name in ("loss_of_lock", "half_cycle_unresolved")
        }
        numbers = {name: unknown(count) for name in _OPTIONAL_NUMBERS if name not in columns}
        numbers |= {name: np.asarray(values, float) for name, values in columns.items()}
        return cls(time, satellites, np.asarray(signal, dtype="U2"), **flags, **numbers)  # type: ignore[arg-type]
