"""Joins the observation messages of one instant into an epoch."""

import math
from collections.abc import Callable
from itertools import compress
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.receivers.rtcm.msm import Packed, unpack
from gnss_integrity_nodes.formats.receivers.rtcm.observations import Cells, Header, Signals
from gnss_integrity_nodes.formats.receivers.tracking import SlipDetector, is_pseudorange, measured
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, GpsTime

UNKNOWN_CHANNEL = "GLONASS carriers whose channel is not known"

_SAME_EPOCH_S = 5e-4
_LEGACY_ROLLOVER_CYCLES = 1500


class Message(NamedTuple):
    header: Header
    cells: Cells | Packed


class EpochBuilder:
    """An epoch is complete at the message that says so, or else at the first message of the next.

    Each comes with the header of its last message. `channels` are GLONASS's, which MSM4 and MSM6 do not give.
    """

    def __init__(self, channels: dict[str, int], count: Callable[[str, int], object]) -> None:
        self._channels, self._count = channels, count
        self._time: GpsTime | None = None
        self._is_open = False
        self._headers: list[Header] = []
        self._messages: list[Message] = []
        self._false_ends: set[int] = set()
        self._slips = SlipDetector()
        self._legacy_offsets_cycles: dict[tuple[str, str], float] = {}

    def add(self, time: GpsTime, message: Message) -> list[tuple[Header, ObservationEpoch]]:
        header, epochs = message.header, []
        ahead_s = time - self._time if self._time else math.inf
        # Some early receivers stamp BeiDou in GPS time, which shows as an epoch that goes on 14 s later.
        if header.system == "C" and abs(ahead_s - BEIDOU_BEHIND_GPS_S) < _SAME_EPOCH_S:
            ahead_s = 0.0 if self._is_open and self._headers[-1].system != "C" else ahead_s
        if abs(ahead_s) > _SAME_EPOCH_S:
            if self._is_open:
                self._false_ends.discard(self._headers[-1].number)
            epochs = self.close()
            self._time, self._is_open, self._headers = time, True, []
        elif header.station != self._headers[0].station:
            self._count("observation messages of a second station in one epoch", 1)
            return []
        elif not self._is_open:
            # Some casters end each group of messages on its own. From now on, wait for the later group.
            if all(header.number != earlier.number for earlier in self._headers):
                self._false_ends.update(earlier.number for earlier in self._headers if earlier.is_last)
                self._headers.append(header)
            self._count("observation messages after the end of their epoch", 1)
            return []
        self._headers.append(header)
        if message.cells.signals.names:
            self._messages.append(message)
            self._channels.update(message.cells.channels)
        return epochs + self.close() if header.is_last and header.number not in self._false_ends else epochs

    def close(self) -> list[tuple[Header, ObservationEpoch]]:
        messages, was_open = self._messages, self._is_open
        self._messages, self._is_open = [], False
        if self._time is None or not was_open or not any(header.is_supported for header in self._headers):
            return []
        epoch = self._epoch(self._time, _without_repeats(messages)) if messages else ObservationEpoch.of(self._time)
        return [(self._headers[-1], epoch)]

    def _epoch(self, time: GpsTime, messages: list[Message]) -> ObservationEpoch:
        satellite = np.concatenate([cells.signals.satellite for _, cells in messages])
        signal = np.concatenate([cells.signals.signal for _, cells in messages])
        frequency_hz = np.concatenate([self._frequencies_hz(message) for message in messages])
        code_m, phase_m, rate_mps, cn0_dbhz, lock_s, step_s, half_cycle = _values([cells for _, cells in messages])
        cycles_per_m, has_phase = frequency_hz / SPEED_OF_LIGHT_MPS, is_pseudorange(phase_m)
        carrier_cycles = measured(phase_m * cycles_per_m, has_phase)
        self._count(UNKNOWN_CHANNEL, int(np.count_nonzero(has_phase & np.isnan(frequency_hz))))
        # Another station, or another kind of message, has another ambiguity.
        states = [header.station << 1 | header.is_legacy for header, _ in messages]
        state = np.repeat(states, [len(cells.signals.names) for _, cells in messages])
        slips = self._slips.slips(time, satellite, signal, carrier_cycles, lock_s, step_s, state)
        l1_m: dict[str, float] = {}
        for row in np.flatnonzero(state & 1).tolist():
            name = satellite.item(row), signal.item(row)
            near_m = l1_m.setdefault(name[0], code_m.item(row))  # a satellite's L1 comes first
            if not math.isnan(offset_cycles := carrier_cycles.item(row) - near_m * cycles_per_m.item(row)):
                carrier_cycles[row] += self._rollovers_cycles(name, offset_cycles, slips[row])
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

    def _frequencies_hz(self, message: Message) -> Floats:
        signals = message.cells.signals
        if message.header.system != "R":
            return signals.frequency_hz
        return np.array([carrier_frequency_hz("R", code[0], self._channels.get(name)) for name, code in signals.names])

    def _rollovers_cycles(self, name: tuple[str, str], offset_cycles: float, slipped: bool) -> float:
        """The legacy messages keep the carrier near the code by steps of 1500 cycles, which are not slips."""
        previous_cycles = offset_cycles if slipped else self._legacy_offsets_cycles.get(name, offset_cycles)
        steps_cycles = round((previous_cycles - offset_cycles) / _LEGACY_ROLLOVER_CYCLES) * _LEGACY_ROLLOVER_CYCLES
        self._legacy_offsets_cycles[name] = offset_cycles + steps_cycles
        return steps_cycles


def _values(cells: list[Cells | Packed]) -> Floats:
    packed = [each for each in cells if isinstance(each, Packed)]
    if len(packed) == len(cells):
        return unpack(packed)
    return np.concatenate([unpack([each]) if isinstance(each, Packed) else each.values for each in cells], axis=1)


def _without_repeats(messages: list[Message]) -> list[Message]:
    """A satellite that is in an MSM is taken from no legacy message, and a signal from the last that has it."""
    names = [name for _, cells in messages for name in cells.signals.names]
    kinds = {header.is_legacy for header, _ in messages}
    if len(kinds) == 1 and len(set(names)) == len(names):
        return messages
    in_msm = {name[0] for header, cells in messages if not header.is_legacy for name in cells.signals.names}
    taken: set[tuple[str, str]] = set()
    kept_messages = []
    for header, cells in reversed(messages):
        kept = []
        for name in cells.signals.names:
            kept.append(name not in taken and not (header.is_legacy and name[0] in in_msm))
            if kept[-1]:
                taken.add(name)
        signals = Signals.of(list(compress(cells.signals.names, kept)))
        kept_messages.append(Message(header, Cells(signals, _values([cells]).compress(kept, axis=1), cells.channels)))
    return kept_messages[::-1]
