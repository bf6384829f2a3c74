"""An NTRIP client, of versions 1 and 2.

No error repeats the request, or any text of the caster's, which might quote the request and so the password.
"""

import base64
import math
import os
import re
import socket
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime, timezone
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from pynmeagps import GET, NMEAMessage

from gnss_integrity_nodes import __version__
from gnss_integrity_nodes.formats.drive.base_position import parse_base_position
from gnss_integrity_nodes.formats.io.text import open_text
from gnss_integrity_nodes.formats.receivers.rtcm.chunks import Dechunker
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links.link import LaterError, LoginError, RefusedError
from gnss_integrity_nodes.links.ports import Address, Port, SocketPort
from gnss_integrity_nodes.links.settings import PASSWORD_VARIABLE, CorrectionsSettings
from gnss_integrity_nodes.problems import InputError

DEFAULT_PORTS = {"ntrip": 2101, "ntrips": 443}

_LONGEST_HEADER_BYTES = 16_384
_END_OF_HEADER = re.compile(rb"\r?\n\r?\n")
_HEADER_WAIT_S = 1.0  # for the rest of a refusal
_LONGEST_RETRY_AFTER_S = 86_400.0


class RoverPlace(NamedTuple):
    time: GpsTime | None  # without it, the host's
    latitude_deg: float
    longitude_deg: float
    height_m: float


class Caster:
    """A mount point, and what it takes to be let in. Bad settings raise here, before any connection."""

    def __init__(
        self, address: Address, settings: CorrectionsSettings, timeout_s: float, rover: Callable[[], RoverPlace | None]
    ) -> None:
        self._mount = address.path.strip("/")
        if not self._mount:
            raise InputError(f"source names no mount point, as in {address.scheme}://HOST:PORT/MOUNT")
        if settings.ca_file and address.scheme != "ntrips":
            raise InputError("ca_file is set, but only an ntrips:// source uses TLS")
        self._host, self._port = address.host, address.port or DEFAULT_PORTS[address.scheme]
        self._settings, self._timeout_s, self._rover = settings, timeout_s, rover
        self._tls = _tls_context(settings.ca_file) if address.scheme == "ntrips" else None
        self._given = _given_place(settings.gga_position)
        login = f"{settings.username}:{read_password(settings.password_file)}"
        self._login = "" if login == ":" else base64.b64encode(login.encode(errors="surrogateescape")).decode()

    def connect(self) -> "NtripPort":
        connection = socket.create_connection((self._host, self._port), self._timeout_s)
        try:
            if self._tls:
                connection = self._tls.wrap_socket(connection, server_hostname=self._host)
            return self.request_stream(SocketPort(connection))
        except OSError as error:
            connection.close()
            if isinstance(error, ssl.SSLCertVerificationError):
                raise RefusedError(f"the caster's certificate is not trusted: {error.verify_message}") from None
            if isinstance(error, ssl.SSLError):
                raise ConnectionError(f"TLS failed ({error.reason}); is this the caster's TLS port?") from None
            raise

    def request_stream(self, port: Port) -> "NtripPort":
        """Asks for the mount point on an open connection. Any answer but a stream raises OSError."""
        port.write(self._request())
        header, body = self._response(port)
        chunked = bool(re.search(rb"(?im)^transfer-encoding:.*chunked", header))
        return NtripPort(port, body, chunked, self._gga, self._settings.gga_interval_s)

    def awaited(self) -> str:
        """Why a network's virtual station would send nothing."""
        if not self._settings.gga_interval_s:
            return "the caster may be waiting for the rover's position (GGA), which gga_interval_s: 0 keeps from it"
        if not (self._rover() or self._given):
            return "the caster may be waiting for the rover's position (GGA); wait for a fix, or set gga_position"
        return ""

    def _gga(self) -> str:
        place = self._rover() or self._given if self._settings.gga_interval_s else None
        return gga_sentence(place) if place else ""

    def _request(self) -> bytes:
        second_version = self._settings.ntrip_version == 2
        lines = [
            f"GET /{quote(self._mount)} HTTP/1.{int(second_version)}",
            f"Host: {f'[{self._host}]' if ':' in self._host else self._host}:{self._port}",
            f"User-Agent: NTRIP gnss_integrity/{__version__}",
        ]
        if self._login:
            lines.append(f"Authorization: Basic {self._login}")
        if second_version:
            lines += ["Ntrip-Version: Ntrip/2.0", "Connection: close"]
            if gga := self._gga():
                lines.append(f"Ntrip-GGA: {gga}")
        return "\r\n".join([*lines, "", ""]).encode()

    def _response(self, port: Port) -> tuple[bytes, bytes]:
        """The header of a stream, and the first of its data."""
        data, deadline_s = b"", time.monotonic() + self._timeout_s
        while True:
            data += port.read()
            status, ended, rest = data.partition(b"\n")
            if ended:
                try:
                    self._check_status(status)
                except LaterError as error:
                    error.retry_after_s = _retry_after_s(port, data)
                    raise
                if status.startswith(b"ICY"):  # data may follow at once, and the decoder passes over any header
                    return status, rest
                if end := _END_OF_HEADER.search(data):
                    header = data[: end.start()]
                    if re.search(rb"(?im)^content-type:\s*gnss/sourcetable", header):
                        raise self._no_such_mount()
                    return header, data[end.end() :]
            if len(data) > _LONGEST_HEADER_BYTES:
                raise RefusedError("the answer is not that of an NTRIP caster")
            if time.monotonic() > deadline_s:
                raise TimeoutError(f"the caster has not answered in {self._timeout_s:g} s")

    def _check_status(self, line: bytes) -> None:
        status = re.match(rb"(?:ICY|HTTP/\d\.\d) +(\d{3})", line)
        code = int(status[1]) if status else None
        if line.startswith(b"SOURCETABLE") or code == 404:
            raise self._no_such_mount()
        if code in (401, 403) or b"bad password" in line.lower():
            wrong = "refused the user name or the password" if self._login else "wants a user name and a password"
            raise LoginError(f"the caster {wrong}")
        if code is None:
            raise RefusedError("the answer is not that of an NTRIP caster")
        if code != 200:  # a redirection is not followed, as the password would go with it
            raise (LaterError if code >= 500 else RefusedError)(f"the caster answers with HTTP status {code}")

    def _no_such_mount(self) -> RefusedError:
        return RefusedError(f"the caster has no mount point {self._mount}, or its base is off line")


class NtripPort:
    def __init__(self, port: Port, first: bytes, chunked: bool, gga: Callable[[], str], gga_interval_s: float) -> None:
        self._port, self._first, self._gga, self._gga_interval_s = port, first, gga, gga_interval_s
        self._dechunker = Dechunker() if chunked else None
        self._gga_due_s = -math.inf

    def read(self) -> bytes:
        if time.monotonic() >= self._gga_due_s and (gga := self._gga()):
            self._gga_due_s = time.monotonic() + self._gga_interval_s
            self.write(f"{gga}\r\n".encode())
        data, self._first = self._first or self._port.read(), b""
        return self._dechunker.feed(data) if self._dechunker else data

    def write(self, data: bytes) -> None:
        self._port.write(data)

    def close(self) -> None:
        self._port.close()


def _given_place(numbers: tuple[str, ...]) -> RoverPlace | None:
    if not numbers:
        return None
    try:
        position_ecef_m = parse_base_position(",".join([*numbers, "0"][: max(len(numbers), 3)]))
    except InputError as error:
        raise InputError(str(error).replace("the base position", "gga_position")) from None
    latitude_rad, longitude_rad, height_m = geodetic_from_ecef(position_ecef_m)
    return RoverPlace(None, math.degrees(latitude_rad), math.degrees(longitude_rad), height_m)


def _retry_after_s(port: Port, data: bytes) -> float:
    """From the header that `data` begins, in which it is seconds or a date."""
    deadline_s = time.monotonic() + _HEADER_WAIT_S * data.startswith(b"HTTP/")
    with suppress(OSError):
        while not _END_OF_HEADER.search(data) and len(data) < _LONGEST_HEADER_BYTES and time.monotonic() < deadline_s:
            data += port.read()
    found = re.search(rb"(?im)^retry-after:[ \t]*([ -~]{1,40})", _END_OF_HEADER.split(data)[0])
    text, wait_s = found[1].decode().strip() if found else "", 0.0
    with suppress(ValueError, OverflowError):
        wait_s = float(text) if text.isdigit() else parsedate_to_datetime(text).timestamp() - time.time()
    return min(max(wait_s, 0.0), _LONGEST_RETRY_AFTER_S)


def read_password(file: str) -> str:
    """An error does not name the file, in case it was the password itself that was given."""
    if not file:
        return os.environ.get(PASSWORD_VARIABLE, "").strip("\r\n")
    try:
        with open_text(Path(file).expanduser()) as text:
            lines = [line.strip() for line in text if line.strip()]
    except (InputError, RuntimeError):
        raise InputError("password_file names no file that can be read, or an empty one") from None
    if len(lines) != 1:
        raise InputError(f"password_file has {len(lines)} lines of text; it must hold the password alone")
    if "\N{REPLACEMENT CHARACTER}" in lines[0]:
        raise InputError("password_file is in an unknown encoding; save it as UTF-8")
    return lines[0]


def gga_sentence(place: RoverPlace) -> str:
    """Casters want a plausible fix, so its satellites and dilution are nominal. The height is ellipsoidal."""
    utc = datetime.fromtimestamp(place.time.unix_ns() // 10**9 if place.time else int(time.time()), timezone.utc)
    position = {"lat": place.latitude_deg, "lon": place.longitude_deg, "alt": round(place.height_m, 1), "sep": 0.0}
    nominal = {"quality": 1, "numSV": 10, "HDOP": 1.0, "altUnit": "M", "sepUnit": "M", "diffAge": "", "diffStation": ""}
    return str(NMEAMessage("GP", "GGA", GET, time=utc.time(), **position, **nominal).serialize().decode().strip())


def _tls_context(ca_file: str) -> ssl.SSLContext:
    try:
        return ssl.create_default_context(cafile=Path(ca_file).expanduser() if ca_file else None)
    except (OSError, RuntimeError) as error:
        cause = "no such file" if isinstance(error, FileNotFoundError) else "cannot read PEM certificates from it"
        raise InputError(f"{ca_file}: {cause}") from None
