"""RXM-RAWX and RXM-SFRBX from their fields, whether those come from a frame or from a ROS message."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gnss_integrity_nodes.formats.receivers import tracking
from gnss_integrity_nodes.formats.receivers.navigation_bits import beidou, galileo, glonass, lnav, records
from gnss_integrity_nodes.formats.receivers.navigation_bits.assembler import Assembler
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import Message
from gnss_integrity_nodes.formats.receivers.tracking import SignalTable, SlipDetector, SystemCodes, measured
from gnss_integrity_nodes.formats.receivers.ubx.heading import heading
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import AntennaHeading
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped

# One measurement of RXM-RAWX, under u-blox's names. `sig_id` is reserved, and zero, in older firmware.
MEASUREMENT = np.dtype([
    ("pr_mes", "<f8"), ("cp_mes", "<f8"), ("do_mes", "<f4"), ("gnss_id", "u1"), ("sv_id", "u1"), ("sig_id", "u1"),
    ("freq_id", "u1"), ("locktime", "<u2"), ("cno", "u1"), ("pr_stdev", "u1"), ("cp_stdev", "u1"), ("do_stdev", "u1"),
    ("trk_stat", "u1"), ("reserved", "u1"),
])  # fmt: skip

GNSS_IDS = {"G": 0, "E": 2, "C": 3, "J": 5, "R": 6}
_SYSTEMS = {gnss_id: system for system, gnss_id in GNSS_IDS.items()}
_SIGNALS = {
    "G": {0: "1C", 3: "2L", 4: "2S", 6: "5I", 7: "5Q"},
    "E": {0: "1C", 1: "1B", 3: "5I", 4: "5Q", 5: "7I", 6: "7Q", 8: "6B", 9: "6C", 10: "6A"},
    "C": {0: "2I", 1: "2I", 2: "7I", 3: "7I", 4: "6I", 10: "6I", 5: "1P", 6: "1D", 7: "5P", 8: "5D"},
    "J": {0: "1C", 1: "1Z", 4: "2S", 5: "2L", 8: "5I", 9: "5Q"},
    "R": {0: "1C", 2: "2C"},
}
_TABLE = SignalTable({GNSS_IDS[system]: SystemCodes(system, 1, signals) for system, signals in _SIGNALS.items()})
_PSEUDORANGE_VALID, _CARRIER_VALID, _HALF_CYCLE_VALID, _HALF_CYCLE_SUBTRACTED = 1, 2, 4, 8
_LONGEST_LOCK_MS = 64_500
_INVALID_CARRIER_SIGMA = 15
_POWERS_OF_TWO = 2.0 ** np.arange(16)
_UNKNOWN_SATELLITE = 255


class RawDecoder:
    """Holds what one receiver's raw messages share: the time, lock times, and pages of navigation messages.

    Its methods raise ValueError, with the cause, for a damaged message.
    """

    def __init__(self, source: str, skipped: Skipped) -> None:
        self._source, self._skipped = source, skipped
        self._assembler = Assembler()
        self._slips = SlipDetector()
        self._last_epoch: GpsTime | None = None

    def set_time(self, time: GpsTime) -> None:
        """Dates the navigation messages that follow. Each epoch does this too."""
        self._assembler.time = time

    def epoch(self, week: int, rcv_tow_s: float, measurements: NDArray[Any]) -> ObservationEpoch | None:
        """From RXM-RAWX, with rows of type `MEASUREMENT`. None before the receiver knows the week, or for a repeat."""
        time = tracking.checked_time(week, rcv_tow_s)
        if week == 0 or time == self._last_epoch:
            self._skipped.unsupported(self._source, "repeated epochs" if week else "epochs without a time")
            return None
        self._assembler.time = self._last_epoch = time
        rows = measurements
        satellite, signal, frequency_hz, known = _TABLE.look_up(
            rows["gnss_id"], rows["sv_id"], rows["sig_id"], rows["freq_id"]
        )
        if not known.all():
            self._skipped.unsupported(self._source, tracking.UNUSED_SIGNALS, int((~known).sum()))
            rows, satellite, signal, frequency_hz = rows[known], satellite[known], signal[known], frequency_hz[known]

        status, carrier_sigma = rows["trk_stat"], rows["cp_stdev"] & 15
        has_code = (status & _PSEUDORANGE_VALID > 0) & tracking.is_pseudorange(rows["pr_mes"])
        has_carrier = (status & _CARRIER_VALID > 0) & (carrier_sigma != _INVALID_CARRIER_SIGMA) & (rows["cp_mes"] != 0)
        carrier_cycles = measured(rows["cp_mes"], has_carrier)
        # u-blox gives the carrier of BeiDou's geostationary satellites half a cycle off that of other makes.
        carrier_cycles[(rows["gnss_id"] == GNSS_IDS["C"]) & ((rows["sv_id"] <= 5) | (rows["sv_id"] >= 59))] += 0.5
        lock_s = rows["locktime"] / 1000
        step_s = np.where(rows["locktime"] >= _LONGEST_LOCK_MS, np.inf, 0.0)
        return ObservationEpoch.of(
            time,
            satellite,
            signal,
            frequency_hz=frequency_hz,
            pseudorange_m=measured(rows["pr_mes"], has_code),
            carrier_cycles=carrier_cycles,
            doppler_hz=measured(rows["do_mes"], has_code | has_carrier),
            cn0_dbhz=rows["cno"],
            lock_time_s=lock_s,
            loss_of_lock=self._slips.slips(
                time, satellite, signal, carrier_cycles, lock_s, step_s, status & _HALF_CYCLE_SUBTRACTED
            ),
            half_cycle_unresolved=has_carrier & (status & _HALF_CYCLE_VALID == 0),
            pseudorange_sigma_m=0.01 * _POWERS_OF_TWO[rows["pr_stdev"] & 15],
            carrier_sigma_cycles=measured(0.004 * carrier_sigma, has_carrier),
            doppler_sigma_hz=0.002 * _POWERS_OF_TWO[rows["do_stdev"] & 15],
        )

    def heading(self, tow_ms: int, azimuth: int, accuracy: int, flags: int) -> list[AntennaHeading]:
        """From NAV-RELPOSNED."""
        if found := heading(self._assembler.time, tow_ms, azimuth, accuracy, flags):
            return [found]
        self._skipped.unsupported(self._source, "relative positions that are no fixed heading of a moving base")
        return []

    def navigation(
        self, gnss_id: int, sv_id: int, sig_id: int, freq_id: int, words: Sequence[int]
    ) -> list[NavigationRecord]:
        """From RXM-SFRBX, whose words must be Python integers: the new records that this page completes."""
        system = _SYSTEMS.get(gnss_id)
        if system is not None and sv_id != _UNKNOWN_SATELLITE:
            satellite = tracking.satellite_name(system, sv_id)
            if message := _message(satellite, sig_id, words):
                return self._assembler.add(message, satellite, message.read_page(words), freq_id - 7)
        self._skipped.unsupported(self._source, "pages of other navigation messages (SBAS, CNAV, F/NAV)")
        return []


def _message(satellite: str, sig_id: int, words: Sequence[int]) -> Message | None:
    system, count = satellite[0], len(words)
    if system == "E":
        return galileo.INAV if sig_id in (0, 1, 5) and count in (8, 9) else None
    if system == "R":
        return glonass.STRINGS if count == 4 else None
    if count != 10:
        return None
    if system == "C":
        if sig_id not in (0, 1, 2, 3, 4, 10):
            return None
        return beidou.D1 if records.beidou_message(satellite) == "D1" else beidou.D2
    # Older firmware does not name the signal, and CNAV has ten words too.
    return lnav.LNAV if sig_id == 0 and words[0] >> 22 & 0xFF == lnav.PREAMBLE else None
