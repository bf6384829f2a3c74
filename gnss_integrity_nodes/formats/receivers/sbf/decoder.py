"""Decodes an SBF stream. Text between its blocks, such as NMEA and replies, is passed over."""

from collections.abc import Sequence

from gnss_integrity_nodes.formats.receivers.decoder import Decoder, Record
from gnss_integrity_nodes.formats.receivers.navigation_bits.assembler import Assembler
from gnss_integrity_nodes.formats.receivers.sbf import navigation, status
from gnss_integrity_nodes.formats.receivers.sbf.blocks import BLOCK_NAMES, FRAMING, block_number, time_of
from gnss_integrity_nodes.formats.receivers.sbf.measurements import MeasurementDecoder, is_scrambled
from gnss_integrity_nodes.formats.receivers.tracking import UNUSED_SIGNALS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped

SCRAMBLED = "epochs that the receiver scrambled, as it lacks the permission for measurements"


class SbfDecoder(Decoder):
    """Gives observation epochs, navigation records, the receiver's fixes and its alarms.

    The first epoch waits for the next block, which may be its MeasExtra. Later ones wait only where there is one.
    """

    _FRAMINGS = (FRAMING,)

    def __init__(self, source: str = "receiver", skipped: Skipped | None = None) -> None:
        super().__init__(source, skipped)
        self._measurements, self._assembler = MeasurementDecoder(), Assembler()
        self._last_epoch: GpsTime | None = None
        self._held: ObservationEpoch | None = None
        self._expects_extra = True
        self._had_fix = self._has_fix = False

    def finish(self) -> list[Record]:
        return [*super().finish(), *self._released()]

    def _decode(self, frame: bytes) -> Sequence[Record]:
        name = BLOCK_NAMES.get(block_number(frame), "")
        if name == "MeasExtra":
            if self._held is not None and self._held.time == time_of(frame):
                self._held = self._measurements.with_extra(self._held, frame)
            self._expects_extra = True
            return self._released()
        if name == "MeasEpoch":
            return self._epoch(frame)
        records = self._other(name, frame)
        if self._held is None:
            return records
        self._expects_extra = False
        return [*self._released(), *records]

    def _released(self) -> list[Record]:
        held, self._held = self._held, None
        return [] if held is None else [held]

    def _epoch(self, block: bytes) -> Sequence[Record]:
        time = time_of(block)
        if time is None or time == self._last_epoch:
            return self._unsupported("repeated epochs" if time else "epochs without a time")
        if is_scrambled(block):
            return self._unsupported(SCRAMBLED)
        epoch, left_out = self._measurements.epoch(block, time)
        self._unsupported(UNUSED_SIGNALS, left_out)
        earlier = self._released()
        self._last_epoch, self._held, self._expects_extra = time, epoch, self._expects_extra and not earlier
        return earlier if self._expects_extra else [*earlier, *self._released()]

    def _other(self, name: str, block: bytes) -> Sequence[Record]:
        if name == "PVTGeodetic":
            fix = status.fix(block, time_of(block))
            self._has_fix = fix.mode != "none"
            self._had_fix |= self._has_fix
            return (fix,)
        if name == "RFStatus":
            return (status.alarms(block, has_lost_fix=self._had_fix and not self._has_fix),)
        if name in navigation.DECODED_BLOCKS:
            if (time := time_of(block) or self._last_epoch) is None:
                return self._unsupported("navigation data without a time")
            return navigation.DECODED_BLOCKS[name](block, time)
        if name in navigation.RAW_BLOCKS:
            if (time := time_of(block)) is None or not navigation.is_usable_page(block):
                return self._unsupported("pages that failed the receiver's check, or have no time or satellite")
            return navigation.raw_page(block, navigation.RAW_BLOCKS[name], time, self._assembler)
        return () if name == "EndOfMeas" else self._unsupported("other SBF blocks")
