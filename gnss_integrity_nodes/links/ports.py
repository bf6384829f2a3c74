"""Open connections that bytes come from, and the addresses that name them."""

import os
import queue
import socket
import termios
from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple, Protocol
from urllib.parse import unquote, urlsplit

import serial

from gnss_integrity_nodes.links.settings import PASSWORD_VARIABLE
from gnss_integrity_nodes.problems import InputError

READ_WAIT_S = 0.1
_WRITE_WAIT_S = 2.0


class Port(Protocol):
    """A connection that fails raises OSError."""

    def read(self) -> bytes:
        """What has come, or nothing after `READ_WAIT_S`."""

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class SerialPort:
    def __init__(self, device: Path, baud_rate: int) -> None:
        try:
            self._port = serial.Serial(
                str(device), baud_rate, timeout=READ_WAIT_S, write_timeout=_WRITE_WAIT_S, exclusive=True
            )
        except (OSError, ValueError, termios.error) as error:
            raise OSError(_why_not_open(error, baud_rate)) from None

    @property
    def baud_rate(self) -> int:
        return int(self._port.baudrate)

    def set_baud_rate(self, baud_rate: int) -> None:
        """One that the adapter does not have is passed over."""
        with suppress(ValueError, termios.error):
            self._port.baudrate = baud_rate

    def read(self) -> bytes:
        try:
            return self._port.read(max(self._port.in_waiting, 1))
        except OSError:
            raise ConnectionError("the device is gone") from None

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


def _why_not_open(error: Exception, baud_rate: int) -> str:
    match OSError(getattr(error, "errno", None), ""):
        case PermissionError():
            return "permission denied; add the user to the device's group, usually dialout"
        case BlockingIOError():
            return "another program has the port"
        case OSError(errno=int(number)):
            return os.strerror(number)
    return f"it is no serial port that runs at {baud_rate} baud"


class SocketPort:
    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection

    @classmethod
    def connect(cls, host: str, port: int, timeout_s: float) -> "SocketPort":
        return cls(socket.create_connection((host, port), timeout_s))

    def read(self) -> bytes:
        self._socket.settimeout(READ_WAIT_S)
        try:
            data = self._socket.recv(1 << 14)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the other end closed the connection")
        return data

    def write(self, data: bytes) -> None:
        self._socket.settimeout(_WRITE_WAIT_S)
        self._socket.sendall(data)

    def close(self) -> None:
        self._socket.close()


class HandedPort:
    """Bytes that another thread hands over, as from a topic."""

    def __init__(self) -> None:
        self._chunks: queue.Queue[bytes] = queue.Queue(1024)

    def hand(self, data: bytes) -> None:
        if not self._chunks.full():
            self._chunks.put(data)

    def read(self) -> bytes:
        try:
            return self._chunks.get(timeout=READ_WAIT_S)
        except queue.Empty:
            return b""

    def write(self, data: bytes) -> None:
        raise OSError("nothing can be written to a topic")

    def close(self) -> None:
        """It stays usable, as there is nothing to connect."""


class Address(NamedTuple):
    scheme: str
    host: str
    port: int | None
    path: str


def refuse_credentials(source: str) -> None:
    """The error does not repeat the text, and so later ones may."""
    if ("@" in source or "?" in source) and not os.path.exists(source):  # noqa: PTH110 (it takes any text)
        raise InputError(
            "source must not hold a user name, a password or a query; "
            f"a caster's go in username, and in password_file or {PASSWORD_VARIABLE}"
        )


def parse_address(source: str, schemes: Collection[str]) -> Address | None:
    """None for a path."""
    refuse_credentials(source)
    if "://" not in source:
        return None
    try:
        url = urlsplit(source)
        address = Address(url.scheme, (url.hostname or "").encode("idna").decode(), url.port, unquote(url.path))
    except ValueError:  # what stands for the port may be a password
        raise InputError("source has no valid host and port") from None
    if address.scheme not in schemes:
        raise InputError(f"source starts with {address.scheme}://; it takes {', '.join(f'{s}://' for s in schemes)}")
    if not address.host or address.port == 0 or (address.scheme == "tcp" and address.port is None):
        raise InputError(f"source is {source}; it needs HOST:PORT")
    return address


def opener(source: str, baud_rate: int, timeout_s: float) -> Callable[[], Port]:
    """For `tcp://HOST:PORT`, or a serial device, which need not be plugged in yet."""
    if address := parse_address(source, ["tcp"]):
        return partial(SocketPort.connect, address.host, address.port or 0, timeout_s)
    device = os.path.expanduser(source)  # noqa: PTH111 (it does not raise)
    if os.path.isdir(device) or os.path.isfile(device):  # noqa: PTH112, PTH113
        raise InputError(f"{source}: this is a file or a folder, not a serial device")
    return partial(SerialPort, Path(device), baud_rate)
