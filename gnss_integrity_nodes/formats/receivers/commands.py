"""What a driver sends to set a receiver up, and what comes back."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Reply:
    """A receiver's answer to a command."""

    accepted: bool
    subject: bytes = b""  # the class and id of a UBX command; NovAtel's answers name nothing
    reason: str = ""


@dataclass(frozen=True)
class Command:
    """Replies do not tell like commands apart, so a driver sends one command at a time and waits for its answer."""

    name: str  # completes "the receiver refused ..."
    data: bytes
    required: bool  # there are no positions without it
    subject: bytes = b""

    def is_answered_by(self, reply: Reply) -> bool:
        return reply.subject == self.subject


@dataclass(frozen=True)
class ReceiverVersion:
    """The content of UBX MON-VER. What the receiver does not say is empty."""

    model: str
    firmware: str
    hardware: str
    protocol: tuple[int, int] | None
