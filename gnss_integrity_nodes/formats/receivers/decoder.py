"""The push-style interface of the UBX, NovAtel, SBF and RTCM decoders."""

import struct
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar, TypeAlias

from gnss_integrity_nodes.formats.io.framing import Framer, Framing
from gnss_integrity_nodes.formats.receivers.commands import ReceiverVersion, Reply
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import (
    AntennaHeading,
    BasePosition,
    ImuSample,
    ReceiverAlarms,
    ReceiverFix,
    ReferencePose,
)
from gnss_integrity_nodes.problems import Skipped

Record: TypeAlias = (
    ObservationEpoch
    | NavigationRecord
    | ReceiverFix
    | ReceiverAlarms
    | AntennaHeading
    | ReferencePose
    | BasePosition
    | ImuSample
    | Reply
    | ReceiverVersion
)


class Decoder(ABC):
    """Bytes in, records out. No content raises: what cannot be used is counted in `skipped`, under `source`."""

    _FRAMINGS: ClassVar[Sequence[Framing]]  # the protocol's own
    _FOREIGN_FRAMINGS: ClassVar[Sequence[Framing]] = ()  # what may come in between

    def __init__(self, source: str = "receiver", skipped: Skipped | None = None) -> None:
        self.source = source
        self.skipped = Skipped() if skipped is None else skipped
        self.frames = 0  # with a good checksum, used or not
        self.is_on_uart = False  # the receiver has said so
        self._framer = Framer([*self._FRAMINGS, *self._FOREIGN_FRAMINGS], self._damaged)

    @classmethod
    def framings(cls) -> Sequence[Framing]:
        return cls._FRAMINGS

    @classmethod
    def recognises(cls, head: bytes) -> bool:
        """Whether the first bytes of a file hold a sound frame of this protocol."""
        return any(Framer(cls._FRAMINGS, lambda offset, cause: None).frames(head, last=True))

    def feed(self, data: bytes) -> list[Record]:
        """The records that these bytes complete."""
        return self._decode_frames(data, last=False)

    def finish(self) -> list[Record]:
        """At the end of a file or a connection: what was still held back. Feeding may go on afterwards."""
        return self._decode_frames(b"", last=True)

    @abstractmethod
    def _decode(self, frame: bytes) -> Sequence[Record]:
        """Raises ValueError, with the cause, for a frame whose content makes no sense."""

    def _decode_frames(self, data: bytes, *, last: bool) -> list[Record]:
        records: list[Record] = []
        for offset, frame in self._framer.frames(data, last=last):
            self.frames += 1
            try:
                records += self._decode(frame)
            except (struct.error, IndexError):
                self._damaged(offset, "the message is shorter than its type requires")
            except (ValueError, OverflowError) as error:
                self._damaged(offset, str(error))
        return records

    def _damaged(self, offset: int, cause: str) -> None:
        self.skipped.damaged(self.source, f"byte {offset}", cause)

    def _unsupported(self, kind: str, count: int = 1) -> Sequence[Record]:
        if count:
            self.skipped.unsupported(self.source, kind, count)
        return ()
