"""Decodes an RTCM 3 stream, as a receiver sends it or as it comes from an NTRIP caster."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from gnss_integrity_nodes.formats.io.framing import Framing
from gnss_integrity_nodes.formats.receivers.decoder import Decoder, Record
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import crc24q
from gnss_integrity_nodes.formats.receivers.navigation_bits.records import SECONDS_PER_DAY
from gnss_integrity_nodes.formats.receivers.rtcm import ephemerides
from gnss_integrity_nodes.formats.receivers.rtcm.chunks import Dechunker
from gnss_integrity_nodes.formats.receivers.rtcm.clock import StreamClock
from gnss_integrity_nodes.formats.receivers.rtcm.epochs import EpochBuilder
from gnss_integrity_nodes.formats.receivers.rtcm.observations import Cell, Header, read_cells, read_header
from gnss_integrity_nodes.formats.receivers.tracking import UNUSED_SIGNALS
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris
from gnss_integrity_nodes.gnss.receiver import BasePosition
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped

UNDATED = "observation messages whose week is not known"

_MOST_UNDATED_MESSAGES = 4096
_MOST_UNPLACED_EPHEMERIDES = 256
_GPS_EPOCH_MJD = 44_244


def _size(buffer: bytes, start: int) -> int:
    return 6 + 256 * buffer[start + 1] + buffer[start + 2]


class RtcmDecoder(Decoder):
    """Gives observation epochs, ephemerides and base positions.

    Observations are held back until their week is known. `near` gives it: any time within three days of them.
    """

    _FRAMINGS = (Framing(b"\xd3", rb"[\x00-\x03].", _size, lambda frame: not crc24q(frame), 6 + 1023),)

    def __init__(
        self, source: str = "corrections", skipped: Skipped | None = None, *, near: GpsTime | None = None
    ) -> None:
        super().__init__(source, skipped)
        self._dechunker = Dechunker()
        self._clock = StreamClock(source)
        self._epochs = EpochBuilder()
        self._undated: deque[tuple[Header, list[Cell]]] = deque()
        self._unplaced: deque[Ephemeris] = deque(maxlen=_MOST_UNPLACED_EPHEMERIDES)
        if near is not None:
            self.set_time(near)

    @classmethod
    def recognises(cls, head: bytes) -> bool:
        return super().recognises(Dechunker().feed(head))

    @property
    def is_waiting_for_week(self) -> bool:
        return bool(self._undated)

    def set_time(self, near: GpsTime) -> None:
        """As `near`, for a caller that learns the time later, such as from the rover."""
        self._clock.set(near)

    def feed(self, data: bytes) -> list[Record]:
        return super().feed(self._dechunker.feed(data))

    def finish(self) -> list[Record]:
        records = [*super().finish(), *self._dated(), *self._epochs.close()]
        self._unsupported(UNDATED, len(self._undated))
        self._undated.clear()
        self._dechunker = Dechunker()
        return records

    def _decode(self, frame: bytes) -> Sequence[Record]:
        payload = frame[3:-3]
        if not payload:  # keeps a connection alive
            return ()
        number = payload[0] << 4 | payload[1] >> 4
        if header := read_header(number, payload):
            return self._observations(header, payload)
        if number in (1005, 1006):
            return (_base_position(_parse(number, payload)),)
        if number == 1013:
            fields = _parse(number, payload)
            utc = GpsTime(0, 0.0) + ((fields["DF051"] - _GPS_EPOCH_MJD) * SECONDS_PER_DAY + fields["DF052"])
            if utc.week > 0:
                self._clock.learn(utc + utc.leap_seconds(), exact=True)
            return self._dated()
        if number == 1020 or number in ephemerides.KEPLER_MESSAGES:
            ephemeris = self._ephemeris(number, _parse(number, payload))
            if ephemeris is None:
                return self._unsupported("GLONASS ephemerides whose date is not known")
            self._clock.learn(ephemeris.toe)
            self._unplaced.append(ephemeris)
            return self._dated()
        return self._unsupported(f"RTCM {number} messages")

    def _ephemeris(self, number: int, fields: Mapping[str, Any]) -> Ephemeris | None:
        if number != 1020:
            return ephemerides.kepler(number, fields, self._clock.reference(fields.get("DF076", fields.get("DF452"))))
        ephemeris = ephemerides.glonass(fields, self._clock.reference())
        if ephemeris is not None:
            self._epochs.channels[ephemeris.satellite] = ephemeris.channel
        return ephemeris

    def _observations(self, header: Header, payload: bytes) -> Sequence[Record]:
        cells = []
        if header.is_supported:
            cells = read_cells(header, _parse(header.number, payload))
            self._unsupported(UNUSED_SIGNALS, cells.count(None))
        else:  # but it may be the one that ends its epoch
            self._unsupported(f"RTCM {header.number} messages")
        self._clock.observe(header)
        self._undated.append((header, [cell for cell in cells if cell is not None]))
        if len(self._undated) > _MOST_UNDATED_MESSAGES:
            self._undated.popleft()
            self._unsupported(UNDATED)
        return self._dated()

    def _dated(self) -> list[Record]:
        records: list[Record] = []
        while self._undated and self._clock.time is not None and self._clock.knows_day:
            header, cells = self._undated.popleft()
            records += self._epochs.add(self._clock.date(header, self._clock.time), header, cells)
        self._unsupported("observation messages after the end of their epoch", self._epochs.late_messages)
        self._epochs.late_messages = 0
        for _ in range(len(self._unplaced)):
            ephemeris = self._unplaced.popleft()
            if placed := self._clock.placed(ephemeris):
                records.append(placed)
            else:
                self._unplaced.append(ephemeris)
        return records


def _parse(number: int, payload: bytes) -> Mapping[str, Any]:
    from pyrtcm import RTCMMessage, RTCMTypeError  # not at start-up: most runs have no RTCM

    try:
        return dict(vars(RTCMMessage(payload)))
    except RTCMTypeError as error:
        raise ValueError(f"message {number} does not have the fields of its type") from error


def _base_position(fields: Mapping[str, Any]) -> BasePosition:
    position_m = fields["DF025"], fields["DF026"], fields["DF027"]
    if not 6.3e6 < math.hypot(*position_m) < 6.4e6:  # a base sends zeros until it has surveyed itself
        raise ValueError("the base station's position is not on the Earth's surface")
    return BasePosition(fields["DF003"], position_m, fields.get("DF028", math.nan))
