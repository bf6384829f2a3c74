"""Joins the observation messages of one instant into an epoch."""

import math

import numpy as np

from gnss_integrity_nodes.formats.receivers.rtcm.observations import Cell, Header
from gnss_integrity_nodes.formats.receivers.tracking import SlipDetector, is_pseudorange, measured
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, GpsTime

_SAME_EPOCH_S = 5e-4
_LEGACY_ROLLOVER_CYCLES = 1500


class EpochBuilder:
    """An epoch is complete at the message that says so, or else at the first message of the next."""

    def __init__(self) -> None:
        self.channels: dict[str, int] = {}  # of GLONASS satellites, which MSM4 and MSM6 do not give
        self.late_messages = 0  # that came after their epoch had gone out
        self._time: GpsTime | None = None
        self._is_open = False
        self._headers: list[Header] = []
        self._cells: dict[tuple[str, str], tuple[Header, Cell]] = {}
        self._false_ends: set[int] = set()
        self._slips = SlipDetector()
        self._legacy_offsets_cycles: dict[tuple[str, str], float] = {}

    def add(self, time: GpsTime, header: Header, cells: list[Cell]) -> list[ObservationEpoch]:
        epochs = []
        # Some early receivers stamp BeiDou in GPS time, which shows as an epoch that goes on 14 s later.
        if header.system == "C" and self._time and abs(time - self._time - BEIDOU_BEHIND_GPS_S) < _SAME_EPOCH_S:
            time = self._time if self._is_open and self._headers[-1].system != "C" else time
        if self._time is None or abs(time - self._time) > _SAME_EPOCH_S:
            if self._is_open:
                self._false_ends.discard(self._headers[-1].number)
            epochs = self.close()
            self._time, self._is_open, self._headers = time, True, []
        elif not self._is_open:
            # Some casters end each group of messages on its own. From now on, wait for the later group.
            if all(header.number != earlier.number for earlier in self._headers):
                self._false_ends.update(earlier.number for earlier in self._headers if earlier.is_last)
                self._headers.append(header)
            self.late_messages += 1
            return []
        self._headers.append(header)
        for cell in cells:
            if cell.channel is not None:
                self.channels[cell.satellite] = cell.channel
            if not header.is_legacy or (cell.satellite, cell.signal) not in self._cells:
                self._cells[cell.satellite, cell.signal] = header, cell
        return epochs + self.close() if header.is_last and header.number not in self._false_ends else epochs

    def close(self) -> list[ObservationEpoch]:
        held, was_open = list(self._cells.values()), self._is_open
        self._cells, self._is_open = {}, False
        if self._time is None or not was_open or not any(header.is_supported for header in self._headers):
            return []
        in_msm = {cell.satellite for header, cell in held if not header.is_legacy}
        held = [(header, cell) for header, cell in held if not (header.is_legacy and cell.satellite in in_msm)]
        return [self._epoch(self._time, held) if held else ObservationEpoch.of(self._time)]

    def _epoch(self, time: GpsTime, held: list[tuple[Header, Cell]]) -> ObservationEpoch:
        columns = zip(*(cell for _, cell in held), strict=True)
        satellite, signal, _, code_m, phase_m, rate_mps, cn0_dbhz, lock_s, step_s, half_cycle = map(np.array, columns)
        frequency_hz = np.array(
            [
                carrier_frequency_hz(cell.satellite[0], cell.signal[0], self.channels.get(cell.satellite))
                for _, cell in held
            ]
        )
        cycles_per_m = frequency_hz / SPEED_OF_LIGHT_MPS
        carrier_cycles = measured(phase_m * cycles_per_m, is_pseudorange(phase_m))
        # Another station, or another kind of message, has another ambiguity.
        state = np.array([header.station << 1 | header.is_legacy for header, _ in held])
        slips = self._slips.slips(time, satellite, signal, carrier_cycles, lock_s, step_s, state)
        l1_m = {
            cell.satellite: cell.pseudorange_m for header, cell in held if header.is_legacy and cell.signal[0] == "1"
        }
        for row, (header, cell) in enumerate(held):
            if header.is_legacy and not math.isnan(carrier_cycles[row]):
                offset_cycles = carrier_cycles[row] - l1_m.get(cell.satellite, cell.pseudorange_m) * cycles_per_m[row]
                carrier_cycles[row] += self._rollovers_cycles(cell, offset_cycles, slips[row])
        return ObservationEpoch.of(
            time,
            satellite,
            signal,
            frequency_hz=frequency_hz,
            pseudorange_m=measured(code_m, is_pseudorange(code_m)),
            carrier_cycles=carrier_cycles,
            doppler_hz=-rate_mps * cycles_per_m,
            cn0_dbhz=cn0_dbhz,
            lock_time_s=lock_s,
            loss_of_lock=slips,
            half_cycle_unresolved=half_cycle,
        )

    def _rollovers_cycles(self, cell: Cell, offset_cycles: float, slipped: bool) -> float:
        """1004 and 1012 keep the carrier near the code by steps of 1500 cycles, which are not slips."""
        key = cell.satellite, cell.signal
        previous_cycles = offset_cycles if slipped else self._legacy_offsets_cycles.get(key, offset_cycles)
        steps_cycles = (
            float(np.rint((previous_cycles - offset_cycles) / _LEGACY_ROLLOVER_CYCLES)) * _LEGACY_ROLLOVER_CYCLES
        )
        self._legacy_offsets_cycles[key] = offset_cycles + steps_cycles
        return steps_cycles
