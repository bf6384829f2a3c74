"""Sets a receiver up: one command at a time, each until it is answered, at whichever baud rate it answers."""

import logging
import math
from collections import deque

from gnss_integrity_nodes.formats.receivers.commands import Answer, Command, Line, ReceiverVersion, Reply, Script

_log = logging.getLogger(__name__)

ANSWER_WAIT_S = 2.0  # on a full line an answer queues behind an epoch's data
_ATTEMPTS = 3
_BAUD_RATES = (9600, 38_400, 115_200, 230_400, 460_800, 57_600, 921_600, 19_200, 4800)  # the factories' first


class Dialogue:
    """It never blocks, so that measurements flow meanwhile. Its owner keeps the port at `line.baud_rate`."""

    def __init__(self, source: str, script: Script) -> None:
        self._source, self._script = source, script
        self._logged: set[str] = set()
        self._baud_rates = deque(_BAUD_RATES)  # a search goes on where the last connection left it
        self.restart(Line())

    def restart(self, line: Line) -> None:
        self.line = line
        self.failure = ""  # of a required command
        self.warnings: list[str] = []  # of optional ones
        self.notices: list[str] = []  # of what stays wrong
        self.is_unheard = False  # the receiver may be off, or its input not wired
        self._steps = self._script(line)
        self._command: Command | None = None
        self._attempts = 0
        self._due_s = self._heard_s = -math.inf
        self._next(None)

    @property
    def is_over(self) -> bool:
        return self._command is None

    def to_send(self, now_s: float) -> bytes:
        """What to write now, which is mostly nothing."""
        command = self._command
        if command is None or now_s < self._due_s:
            return b""
        if self._attempts and not command.is_answered:
            self._attempts = 0
            self._next(None)
            return self.to_send(now_s)
        searches = bool(command.search and self.line.baud_rate) and now_s - self._heard_s > 2 * ANSWER_WAIT_S
        if self._attempts >= (len(_BAUD_RATES) + 2 if searches else _ATTEMPTS):
            self._give_up(command, now_s)
            return b""
        if searches and self._attempts >= 2:
            self._try_next_rate()
        self._attempts += 1
        self._due_s = now_s + (ANSWER_WAIT_S if command.is_answered else command.pause_s)
        return command.search if command.search and self._attempts > 1 else command.data

    def hear_frames(self, now_s: float) -> None:
        """Sound frames of any kind show that the baud rate is right."""
        if self._command and self._command.search and now_s - self._heard_s > 2 * ANSWER_WAIT_S:
            self._attempts = min(self._attempts, 2)
        self._heard_s = now_s

    def hear(self, answer: Reply | ReceiverVersion, now_s: float) -> None:
        command = self._command
        if command is None or not (self._attempts and command.is_answered and command.is_answered_by(answer)):
            return
        if isinstance(answer, Reply) and not (answer.accepted or command.may_be_refused):
            reason = f": {answer.reason}" if answer.reason else ""
            self._fail(command, f"the receiver refused {command.name}{reason}")
        self._baud_rates = deque(_BAUD_RATES)
        self._advance(command, answer, now_s)

    def _try_next_rate(self) -> None:
        if self._baud_rates[0] == self.line.baud_rate:
            self._baud_rates.rotate(-1)
        self.line.baud_rate = self._baud_rates[0]
        self._baud_rates.rotate(-1)

    def _give_up(self, command: Command, now_s: float) -> None:
        self._fail(command, f"the receiver does not answer the request for {command.name}")
        if not command.required:
            self._advance(command, None, now_s)
            return
        self.is_unheard, self._command = True, None
        if now_s - self._heard_s > 2 * ANSWER_WAIT_S:
            self.line.baud_rate = self.line.wanted_baud_rate

    def _advance(self, command: Command, answer: Answer, now_s: float) -> None:
        # A repeated command may yet be answered twice, and that must not pass for the next one's answer.
        self._due_s = now_s + max(ANSWER_WAIT_S if self._attempts > 1 else 0.0, command.pause_s)
        self._attempts = 0
        self._next(answer)

    def _next(self, answer: Answer) -> None:
        if self._command and not self._command.is_answered:
            self._heard_s = -math.inf  # it may have changed the receiver's baud rate
        try:
            step = self._steps.send(answer)
            while isinstance(step, str):
                self.notices.append(step)
                self._log_once(step)
                step = self._steps.send(None)
            self._command = step
        except StopIteration:
            self._command = None

    def _fail(self, command: Command, text: str) -> None:
        if command.required:
            self.failure = self.failure or text
        else:
            self.warnings.append(text)
        self._log_once(text)

    def _log_once(self, text: str) -> None:
        if text not in self._logged:
            self._logged.add(text)
            _log.warning("%s: %s", self._source, text)
