"""Decodes an RTCM 3 stream, as a receiver sends it or as it comes from an NTRIP caster."""

import math
from collections import deque
from collections.abc import Sequence
from functools import cache

import numpy as np

from gnss_integrity_nodes.arrays import Ints
from gnss_integrity_nodes.formats.io.framing import Framing
from gnss_integrity_nodes.formats.receivers.decoder import Decoder, Record
from gnss_integrity_nodes.formats.receivers.navigation_bits.bits import crc24q
from gnss_integrity_nodes.formats.receivers.navigation_bits.records import SECONDS_PER_DAY
from gnss_integrity_nodes.formats.receivers.rtcm.chunks import Dechunker
from gnss_integrity_nodes.formats.receivers.rtcm.clock import StreamClock
from gnss_integrity_nodes.formats.receivers.rtcm.ephemerides import KEPLER_MESSAGES, EphemerisQueue
from gnss_integrity_nodes.formats.receivers.rtcm.epochs import EpochBuilder, Message
from gnss_integrity_nodes.formats.receivers.rtcm.fields import Fields, read_fields
from gnss_integrity_nodes.formats.receivers.rtcm.glonass_time import GlonassAligner
from gnss_integrity_nodes.formats.receivers.rtcm.legacy import read_legacy
from gnss_integrity_nodes.formats.receivers.rtcm.msm import read_msm
from gnss_integrity_nodes.formats.receivers.rtcm.observations import NO_CELLS, Header, read_header
from gnss_integrity_nodes.formats.receivers.tracking import UNUSED_SIGNALS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import UNKNOWN_VECTOR, BasePosition
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped

UNDATED = "observation messages whose week is not known"

_MOST_UNDATED_MESSAGES = 4096
_LONGEST_FRAME_BYTES = 6 + 1023
_GPS_EPOCH_MJD = 44_244


def _size(buffer: bytes, start: int) -> int:
    return 6 + 256 * buffer[start + 1] + buffer[start + 2]


@cache
def _crc_shares() -> tuple[Ints, Ints]:
    """The CRC is linear: a table of each byte's share at each distance from the end, and where each row starts."""
    first = np.array([crc24q(bytes([byte])) for byte in range(256)], np.int32)
    rows = [first]
    while len(rows) < _LONGEST_FRAME_BYTES:
        rows.append((rows[-1] & 0xFFFF) << 8 ^ first[rows[-1] >> 16])
    return np.concatenate(rows), 256 * np.arange(len(rows))[::-1]


def _is_sound(frame: bytes) -> bool:
    shares, rows = _crc_shares()
    return not np.bitwise_xor.reduce(shares.take(rows[-len(frame) :] + np.frombuffer(frame, np.uint8)))


class RtcmDecoder(Decoder):
    """Gives observation epochs, ephemerides and base positions.

    Observations are held back until their week is known. `near` gives it: any time within three days of them.
    `glonass_channels` is read and added to as the stream goes on, so that it can be shared with another source.
    """

    _FRAMINGS = (Framing(b"\xd3", rb"[\x00-\x03].", _size, _is_sound, _LONGEST_FRAME_BYTES),)

    def __init__(
        self,
        source: str = "corrections",
        skipped: Skipped | None = None,
        *,
        near: GpsTime | None = None,
        glonass_channels: dict[str, int] | None = None,
    ) -> None:
        super().__init__(source, skipped)
        self.positions: dict[int, BasePosition] = {}  # the latest of each station
        channels = {} if glonass_channels is None else glonass_channels
        self._dechunker = Dechunker()
        self._clock = StreamClock(source)
        self._aligner = GlonassAligner(self._unsupported)
        self._epochs = EpochBuilder(channels, self._unsupported)
        self._undated: deque[Message] = deque()
        self._ephemerides = EphemerisQueue(self._clock, channels, source, self.skipped)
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
        records = super().finish()
        self._queue(self._aligner.release(None, self._leap_seconds()))
        records += [*self._dated(must_tell=True), *self._records_of(self._epochs.close())]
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
            self._queue(self._aligner.add(self._message(header, payload), self._leap_seconds()))
        elif number in (1005, 1006):
            return self._announced(_base_position(read_fields(number, payload)))
        elif number == 1013:
            fields = read_fields(number, payload)
            utc = GpsTime(0, 0.0) + ((fields["DF051"] - _GPS_EPOCH_MJD) * SECONDS_PER_DAY + fields["DF052"])
            if utc.week > 0:
                self._clock.learn(utc + utc.leap_seconds(), exact=True)
        elif number == 1020 or number in KEPLER_MESSAGES:
            self._ephemerides.add(number, read_fields(number, payload))
        else:
            return self._unsupported(f"RTCM {number} messages")
        return self._dated()

    def _announced(self, position: BasePosition) -> Sequence[Record]:
        self.positions[position.station] = position
        return (position,)

    def _records_of(self, epochs: list[tuple[Header, ObservationEpoch]]) -> list[Record]:
        return [epoch for _, epoch in epochs]

    def _leap_seconds(self) -> int | None:
        return self._clock.time.leap_seconds() if self._clock.time else None

    def _message(self, header: Header, payload: bytes) -> Message:
        if self.positions:
            header = header._replace(position=self.positions.get(header.station))
        if not header.is_supported:  # but it may be the one that ends its epoch
            self._unsupported(f"RTCM {header.number} messages")
            return Message(header, NO_CELLS)
        cells, unused = read_legacy(header, payload) if header.is_legacy else read_msm(header, payload)
        self._unsupported(UNUSED_SIGNALS, unused)
        return Message(header, cells)

    def _queue(self, messages: list[Message]) -> None:
        for message in messages:
            self._clock.observe(message.header)
            self._undated.append(message)
            if len(self._undated) > _MOST_UNDATED_MESSAGES:
                self._undated.popleft()
                self._unsupported(UNDATED)

    def _dated(self, *, must_tell: bool = False) -> list[Record]:
        records: list[Record] = [*self._ephemerides.dated(self._aligner.leap_seconds, must_tell=must_tell)]
        while self._undated and self._clock.time is not None and self._clock.knows_day:
            message = self._undated.popleft()
            records += self._records_of(self._epochs.add(self._clock.date(message.header, self._clock.time), message))
        return records


class BaseDecoder(RtcmDecoder):
    """Gives a position before each epoch, and no others: that of the epoch's own station, which is NaN until sent."""

    def _announced(self, position: BasePosition) -> Sequence[Record]:
        super()._announced(position)
        return ()

    def _records_of(self, epochs: list[tuple[Header, ObservationEpoch]]) -> list[Record]:
        records: list[Record] = []
        for header, epoch in epochs:
            records += [header.position or BasePosition(header.station, UNKNOWN_VECTOR), epoch]
        return records


def _base_position(fields: Fields) -> BasePosition:
    position_m = fields["DF025"], fields["DF026"], fields["DF027"]
    if not 6.3e6 < math.hypot(*position_m) < 6.4e6:  # a base sends zeros until it has surveyed itself
        raise ValueError("the base station's position is not on the Earth's surface")
    return BasePosition(fields["DF003"], position_m, fields.get("DF028", math.nan))
