"""Decodes a NovAtel stream, in which binary logs, ASCII logs, replies and NMEA sentences may be mixed."""

from collections.abc import Sequence

from gnss_integrity_nodes.formats.io.framing import NMEA
from gnss_integrity_nodes.formats.receivers.commands import Reply
from gnss_integrity_nodes.formats.receivers.decoder import Decoder, Record
from gnss_integrity_nodes.formats.receivers.navigation_bits.assembler import Assembler
from gnss_integrity_nodes.formats.receivers.novatel import navigation, positions, status
from gnss_integrity_nodes.formats.receivers.novatel.imu import IMU_LOGS, ImuDecoder
from gnss_integrity_nodes.formats.receivers.novatel.logs import LOG_FRAMINGS, REPLY_FRAMING, Log, read_log
from gnss_integrity_nodes.formats.receivers.novatel.ranges import RANGE_LOGS, RangeDecoder
from gnss_integrity_nodes.formats.receivers.tracking import UNUSED_SIGNALS
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped


class NovatelDecoder(Decoder):
    """Gives observation epochs, navigation records, fixes, headings, alarms, reference poses, IMU samples and replies.

    `imu_type` is NovAtel's name of the IMU, such as `KVH_COTS`. Only RAWIMU and RAWIMUS need it, and only in a stream
    that has no INSCONFIG.
    """

    _FRAMINGS = LOG_FRAMINGS
    _FOREIGN_FRAMINGS = (REPLY_FRAMING, NMEA)

    def __init__(
        self, source: str = "receiver", skipped: Skipped | None = None, *, imu_type: str | None = None
    ) -> None:
        super().__init__(source, skipped)
        self._ranges = RangeDecoder()
        self._imu = ImuDecoder(source, imu_type, self._unsupported)
        self._assembler = Assembler()
        self._last_epoch: GpsTime | None = None

    def _decode(self, frame: bytes) -> Sequence[Record]:
        if frame.startswith(b"$"):
            return self._unsupported("NMEA sentences")
        if frame.startswith(b"<"):
            return (_reply(frame[1:]),)
        log = read_log(frame)
        if log.is_response:
            return (_reply(log.body[4:] if log.is_binary else log.body),)
        if log.name == "HEADING2":
            heading = positions.heading(log)
            return self._unsupported("headings without fixed integers") if heading is None else (heading,)
        if log.is_second_antenna:
            return self._unsupported("logs of the second antenna")
        if log.name in RANGE_LOGS:
            epochs, self.is_on_uart = self._epoch(log), log.is_on_uart
            return (status.alarms(log.status), *epochs) if epochs and log.status is not None else epochs
        if log.name in IMU_LOGS:
            return self._imu.samples(log)
        if log.name in positions.POSE_LOGS:
            pose = positions.pose(log)
            return self._unsupported("INS solutions before alignment") if pose is None else (pose,)
        if log.name == "BESTPOS":
            return (positions.fix(log),)
        if log.name in navigation.NAVIGATION_LOGS:
            return navigation.NAVIGATION_LOGS[log.name](log)
        if log.name in navigation.SUBFRAME_LOGS:
            return navigation.subframe(log, self._assembler)
        return self._unsupported("other NovAtel logs")

    def _epoch(self, log: Log) -> Sequence[Record]:
        time = log.time()
        if time is None:
            return self._unsupported("epochs without a time")
        if time == self._last_epoch:  # RANGE beside one of its compressed forms
            return self._unsupported("repeated epochs")
        epoch, left_out = self._ranges.epoch(log, time)
        self._last_epoch = time
        self._unsupported(UNUSED_SIGNALS, left_out)
        return (epoch,)


def _reply(text: bytes) -> Reply:
    words = text.strip(b"\0\r\n ").decode("ascii", "replace")
    return Reply(True) if words == "OK" else Reply(False, reason=words.removeprefix("ERROR:").strip())
