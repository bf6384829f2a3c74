"""A receiver at the end of a link, or in a file: its records, its set-up, and what is wrong with it."""

import math
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Protocol

from gnss_integrity_nodes.formats.io.text import read_head
from gnss_integrity_nodes.formats.receivers.commands import Line, ReceiverVersion, Reply, Script
from gnss_integrity_nodes.formats.receivers.decoder import Decoder, Record
from gnss_integrity_nodes.formats.receivers.logs import decoder_for, read_records
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ImuSample, ReceiverAlarms, ReceiverFix, ReferencePose
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links.dialogue import Dialogue
from gnss_integrity_nodes.links.link import Condition, Worker
from gnss_integrity_nodes.links.load import LineLoad
from gnss_integrity_nodes.links.ports import Port, SerialPort
from gnss_integrity_nodes.problems import InputError

_UNTIMED, _DAMAGED = "epochs without a time", "damaged records"  # as the decoders count them
_RECENT_S = 5.0  # how long the diagnostics dwell on an event
_REFUSAL_SHOWN_S = 60.0  # some are the same at every start, such as that of a log for other firmware
_LONGEST_GAP_S = 10.0  # a file's longer gaps are not waited out


@dataclass(frozen=True)
class Make:
    """What differs between makes of receiver."""

    protocol: str
    log_suffix: str
    decoder: Decoder
    script: Script | None  # None for a make that is only listened to
    remedy: str  # for a receiver that sends no raw measurements
    rate_hz: float = 0.0  # that the script asks for


class Sink(Protocol):
    def deliver(self, record: Record) -> None: ...

    def interrupted(self) -> None:
        """The connection or the file has ended."""


class Receiver:
    """A link's listener. `patience_s` is how long raw measurements may be missing before something is wrong."""

    def __init__(self, make: Make, sink: Sink, *, listen_only: bool, patience_s: float) -> None:
        self._make, self._decoder, self._sink = make, make.decoder, sink
        self._dialogue = None if listen_only or not make.script else Dialogue(make.decoder.source, make.script)
        self._patience_s = patience_s
        self._port: Port | None = None
        self._line, self._load = Line(), LineLoad(0.0)
        self._version: ReceiverVersion | None = None
        self._alarms = ReceiverAlarms()
        self._signals = self.epochs = 0
        self._skipped: Counter[tuple[str, str]] = Counter()
        self._skipped_s: dict[str, float] = {}  # when each kind was last counted
        self._began_s = self._busy_s = time.monotonic()  # of the connection, and the set-up's last activity
        self._frame_s = self._raw_s = -math.inf
        self._had_raw = False  # since the set-up began

    def opened(self, port: Port) -> None:
        baud_rate = port.baud_rate if isinstance(port, SerialPort) else 0
        self._port, self._line, self._alarms = port, Line(baud_rate, baud_rate), ReceiverAlarms()
        self._load = LineLoad(self._make.rate_hz if self._dialogue else 0.0)
        self._began_s = self._busy_s = time.monotonic()
        self._frame_s = self._raw_s = -math.inf
        self._set_up()

    def received(self, data: bytes) -> bool:
        if data:
            frames, records = self._decoder.frames, self._decoder.feed(data)
            if self._decoder.frames > frames:
                self._frame_s = time.monotonic()
                if self._dialogue:
                    self._dialogue.hear_frames(self._frame_s)
            self.take(records)
            self._load.add(time.monotonic(), len(data), self.epochs)
        if self._dialogue:
            self._converse(self._dialogue)
        return bool(data)

    def closed(self) -> None:
        self.take(self._decoder.finish())
        self._sink.interrupted()

    def take(self, records: Iterable[Record]) -> None:
        now_s = time.monotonic()
        for record in records:
            self._frame_s = now_s
            if isinstance(record, ReceiverVersion):
                self._version = record
            elif isinstance(record, ReceiverAlarms):
                self._alarms = record
            if not isinstance(record, Reply | ReceiverVersion):
                self._sink.deliver(record)
            elif self._dialogue:
                self._dialogue.hear(record, now_s)
            if isinstance(record, ObservationEpoch):
                self.epochs += 1
                self._signals, self._raw_s, self._had_raw = len(record), now_s, True
        counts = self._decoder.skipped.counts
        if counts != self._skipped:
            self._skipped_s = self._skipped_s | {kind: now_s for _, kind in counts - self._skipped}
            self._skipped = counts.copy()
            if self._skipped_s.get(_UNTIMED) == now_s:
                self._raw_s, self._had_raw = now_s, True

    def condition(self) -> Condition:
        values: dict[str, object] = {"epochs": self.epochs, "signals": self._signals, "frames": self._decoder.frames}
        if self._version:
            values |= {"model": self._version.model, "firmware": self._version.firmware}
        if self._dialogue and self._dialogue.warnings:
            values["set_up"] = "; ".join(self._dialogue.warnings)
        if self._line.baud_rate:
            values["baud_rate"] = self._line.baud_rate
        values |= asdict(self._alarms)
        values |= {f"skipped {kind}": count for (_, kind), count in self._skipped.items()}
        now_s = time.monotonic()
        if now_s - max(self._raw_s, self._began_s) > self._patience_s:
            return Condition("error", self._why_no_measurements(now_s), values)
        if self._alarms.is_spoofed:
            return Condition("error", self._alarms.complaint(), values)
        if warning := "; ".join(filter(None, [self._alarms.complaint(), self._warning(now_s)])):
            return Condition("warn", warning, values)
        return Condition("ok", "receiving", values)

    def _set_up(self) -> None:
        self._had_raw = False
        if self._dialogue:
            self._dialogue.restart(self._line)
            self._converse(self._dialogue)

    def _converse(self, dialogue: Dialogue) -> None:
        now_s = time.monotonic()
        if not dialogue.is_over:
            self._busy_s = now_s
            command, port = dialogue.to_send(now_s), self._port
            if isinstance(port, SerialPort) and port.baud_rate != self._line.baud_rate:
                port.set_baud_rate(self._line.baud_rate)
            if command and port:
                port.write(command)
        # A receiver that loses power forgets its set-up, while a serial adapter stays. But one that has taken the
        # set-up and never sent measurements is left alone.
        elif now_s - max(self._raw_s, self._busy_s) > self._patience_s and (self._had_raw or dialogue.is_unheard):
            self._set_up()

    def _why_no_measurements(self, now_s: float) -> str:
        if now_s - self._frame_s > self._patience_s:
            return f"no {self._make.protocol} or NMEA messages come; check the cable, baud_rate and the receiver's make"
        cause = self._dialogue.failure if self._dialogue else "the driver only listens, and so has asked for none"
        return f"messages come, but no raw measurements{f' ({cause})' if cause else ''}; {self._make.remedy}"

    def _warning(self, now_s: float) -> str:
        recent = [kind for kind, then_s in self._skipped_s.items() if now_s - then_s < _RECENT_S]
        if self._dialogue and self._dialogue.failure:
            return self._dialogue.failure
        if self._raw_s == -math.inf:
            return "waiting for raw measurements"
        if not self._signals or self._skipped_s.get(_UNTIMED) == self._raw_s:
            return "the receiver tracks no satellite, or has no time yet; check the antenna"
        if imu := [kind for kind in recent if kind.startswith("IMU samples")]:
            return f"withholding {imu[0]}"
        if full := self._load.warning(self._line.baud_rate, is_on_uart=self._decoder.is_on_uart):
            return full
        if _DAMAGED in recent:
            return "some messages are damaged; check the cable, and that the baud rate can carry the data"
        if self._dialogue:
            refusals = self._dialogue.warnings if now_s - self._busy_s < _REFUSAL_SHOWN_S else []
            return "; ".join(refusals + self._dialogue.notices)
        return ""


class FilePlayer(Worker):
    """Gives a log's records to a receiver that only listens, at the pace of their own times."""

    def __init__(self, path: Path, make: Make, receiver: Receiver) -> None:
        super().__init__()
        head = read_head(path)
        if not make.decoder.recognises(head) and decoder_for(head) is not type(make.decoder):
            raise InputError(f"{path}: the content is not {make.protocol}")
        self._path, self._make, self._receiver = path, make, receiver

    def condition(self, of_content: Condition) -> Condition:
        values = {"source": self._path, **of_content.values}
        return Condition("warn", self.trouble, values) if self.trouble else of_content._replace(values=values)

    def _run(self) -> None:
        latest: GpsTime | None = None
        due_s = time.monotonic()
        for record in read_records(self._path, self._make.decoder):
            if isinstance(record, ObservationEpoch | ReceiverFix | ReferencePose | ImuSample) and record.time:
                step_s = record.time - (latest or record.time)
                if latest is None or abs(step_s) > _LONGEST_GAP_S:
                    latest, due_s = record.time, time.monotonic()
                elif step_s > 0:
                    latest, due_s = record.time, due_s + step_s
            if self._stopping.wait(max(due_s - time.monotonic(), 0.0)):
                return
            self._receiver.take([record])
        self._receiver.closed()
        self.trouble = "the file has ended" + ("" if self._receiver.epochs else ", and held no raw measurements")
