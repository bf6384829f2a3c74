"""What a driver sends to set a receiver up, and what comes back."""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

BITS_PER_BYTE = 10  # on a serial line, with the start and the stop bit

_MON_VER = b"\x0a\x04"
_SWITCH_PAUSE_S = 0.5  # for a command to leave at the old rate, and the receiver to change


@dataclass(frozen=True)
class Reply:
    """A receiver's answer to a command."""

    accepted: bool
    subject: bytes = b""  # the class and id of a UBX command; NovAtel's answers name nothing
    reason: str = ""
    content: bytes = b""  # the settings that a UBX poll asked for


@dataclass(frozen=True)
class ReceiverVersion:
    """The content of UBX MON-VER. What the receiver does not say is empty."""

    model: str
    firmware: str
    hardware: str
    protocol: tuple[int, int] | None


class Command(NamedTuple):
    """Replies do not tell like commands apart, so a driver sends one command at a time and waits for its answer."""

    name: str  # completes "the receiver refused ..."
    data: bytes
    required: bool  # there are no positions without it
    subject: bytes = b""
    may_be_refused: bool = False  # which is then no fault
    is_answered: bool = True
    pause_s: float = 0.0  # before the next
    search: bytes = b""  # if the receiver is silent, this is sent in its place, and at one baud rate after another

    def is_answered_by(self, answer: Reply | ReceiverVersion) -> bool:
        return self.subject == (answer.subject if isinstance(answer, Reply) else _MON_VER)


Answer: TypeAlias = Reply | ReceiverVersion | None
Steps: TypeAlias = Generator[Command | str, Answer, None]  # each command gets its answer, and a text is a warning


@dataclass
class Line:
    """The host's end of a serial line. Both rates are zero for a socket."""

    baud_rate: int = 0
    wanted_baud_rate: int = 0

    @property
    def is_slow(self) -> bool:
        return self.baud_rate < self.wanted_baud_rate

    def raise_rate(self, change: bytes, probe: Command) -> Steps:
        """The change may be answered at either rate, so it is the probe that tells whether it was made."""
        yield Command("a higher baud rate", change, required=False, is_answered=False, pause_s=_SWITCH_PAUSE_S)
        self.baud_rate = self.wanted_baud_rate
        yield probe
        if self.is_slow:
            yield f"the receiver stays at {self.baud_rate} baud, and does not take {self.wanted_baud_rate}"


Script: TypeAlias = Callable[[Line], Steps]
