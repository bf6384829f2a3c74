"""Sets a receiver up: one command at a time, each until it is answered."""

import logging
import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gnss_integrity_nodes.formats.receivers.commands import Command, ReceiverVersion, Reply

_log = logging.getLogger(__name__)

ANSWER_WAIT_S = 2.0  # on a full line an answer queues behind an epoch's data
_ATTEMPTS = 3


@dataclass(frozen=True)
class Script:
    """With `for_version`, the last of the `commands` asks for the version, and the rest follows from the answer."""

    commands: Sequence[Command]
    for_version: Callable[[ReceiverVersion], Sequence[Command]] | None = None


class Dialogue:
    """It never blocks, so that measurements flow meanwhile."""

    def __init__(self, source: str, script: Script) -> None:
        self._source, self._script = source, script
        self._logged: set[str] = set()
        self.restart()

    def restart(self) -> None:
        self.failure = ""  # of a required command
        self.warnings: list[str] = []  # of optional ones
        self.is_unheard = False  # the receiver may be off, or its input not wired
        self._waiting = deque(self._script.commands)
        self._needs_version = self._script.for_version is not None
        self._attempts = 0
        self._due_s = -math.inf

    @property
    def is_over(self) -> bool:
        return not self._waiting

    def to_send(self, now_s: float) -> bytes:
        """What to write now, which is mostly nothing."""
        if not self._waiting or now_s < self._due_s:
            return b""
        if self._attempts == _ATTEMPTS:
            command = self._waiting[0]
            self._fail(command, f"the receiver does not answer the request for {command.name}")
            if command.required:
                self.is_unheard = True
                self._waiting.clear()
            else:
                self._advance(now_s)
            return b""
        self._attempts += 1
        self._due_s = now_s + ANSWER_WAIT_S
        return self._waiting[0].data

    def hear(self, answer: Reply | ReceiverVersion, now_s: float) -> None:
        if not self._waiting or not self._attempts:
            return
        command = self._waiting[0]
        if isinstance(answer, ReceiverVersion):
            if self._needs_version and self._script.for_version:
                self._needs_version = False
                self._waiting.extend(self._script.for_version(answer))
                self._advance(now_s)
        elif command.is_answered_by(answer):
            if not answer.accepted:
                reason = f": {answer.reason}" if answer.reason else ""
                self._fail(command, f"the receiver refused {command.name}{reason}")
            self._advance(now_s)

    def _advance(self, now_s: float) -> None:
        # A repeated command may yet be answered twice, and that must not pass for the next one's answer.
        self._due_s = now_s + (ANSWER_WAIT_S if self._attempts > 1 else 0.0)
        self._attempts = 0
        self._waiting.popleft()

    def _fail(self, command: Command, text: str) -> None:
        if command.required:
            self.failure = self.failure or text
        else:
            self.warnings.append(text)
        if text not in self._logged:
            self._logged.add(text)
            _log.warning("%s: %s", self._source, text)
