"""Receivers and a caster on this machine. They play real logs, and read commands with other people's parsers."""

import base64
import io
import os
import re
import select
import socket
import struct
import termios
import threading
import time
import tty
from contextlib import ExitStack, suppress

import pytest
from pyubx2 import GET, SET, UBX_CONFIG_DATABASE, UBXMessage, UBXReader

PATIENCE_S = 90
F9P_LOG, BASE_LOG = "formats/ubx/COM18___9600_240925_072456.ubx", "formats/rtcm3/20221213-010900.rtcm"


class Peer:
    """The far end of a line. A subclass answers in `hear`, which returns the bytes that it has not used.

    With a `baud_rate`, it and a pseudo-terminal at another rate hear only noise from each other.
    """

    def __init__(self):
        self.heard, self.sent, self.connections, self.baud_rate = b"", b"", 0, None
        self._fd = self._listener = self._link = self._thread = None
        self._writing, self._ending = threading.Lock(), threading.Event()

    def plug_in(self, link):
        """As a pseudo-terminal, behind a link such as udev makes."""
        self._fd, self._device = os.openpty()
        tty.setraw(self._device)
        os.set_blocking(self._fd, False)
        link.symlink_to(os.ttyname(self._device))
        self._link, self.source = link, str(link)
        return self._begin()

    def listen(self):
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.source = f"tcp://127.0.0.1:{self._listener.getsockname()[1]}"
        return self._begin()

    def unplug(self):
        if self._thread:
            self._ending.set()
            self._thread.join()
            with self._writing:
                self._hang_up()
            if self._link:
                self._link.unlink()
                os.close(self._device)
            else:
                self._listener.close()
            self._thread = None

    def is_understood(self):
        return not self.baud_rate or termios.tcgetattr(self._device)[5] == getattr(termios, f"B{self.baud_rate}")

    def send(self, data):
        with self._writing:
            data = data if self.is_understood() else b"\xf8" * len(data)
            self.sent += data
            deadline_s = time.monotonic() + PATIENCE_S
            while data and not self._ending.is_set():
                assert time.monotonic() < deadline_s, "nobody reads the line"
                select.select([], [self._fd], [], 0.02)
                with suppress(BlockingIOError):
                    data = data[os.write(self._fd, data) :]

    def _begin(self):
        self._ending.clear()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()
        return self

    def _serve(self):
        unused = b""
        while not self._ending.is_set():
            if not select.select([self._fd or self._listener], [], [], 0.02)[0]:
                continue
            if self._fd is None:
                self._fd, unused = self._listener.accept()[0].detach(), b""
                self.connections += 1
                continue
            try:
                data = os.read(self._fd, 4096)
                self.heard += data
                unused = self.hear(unused + data) if self.is_understood() else b""
            except BlockingIOError:
                continue
            except ConnectionError:
                data = b""
            if not data:
                self._hang_up()

    def _hang_up(self):
        if self._fd is not None:
            os.close(self._fd)
            self._fd = None


class Ublox(Peer):
    """As from the factory, it sends NMEA alone. `refused` and `muted` hold parts of commands' and messages' names.

    `keys` are an F9P's settings, and `systems` an M8's, by gnssId. `set_ups` counts the times that those were read.
    """

    def __init__(self, log, version):
        super().__init__()
        self.version, self._epochs, self.port = version, iter(log), "USB"
        self.refused, self.muted, self.enabled, self.commands, self.set_ups = [], set(), set(), [], 0
        self.keys = {f"CFG_SIGNAL_{name}_ENA": 1 for name in ("GPS", "GAL", "BDS", "QZSS", "GLO")}
        self.keys |= {"CFG_UART1_BAUDRATE": 460_800, "CFG_UART2_BAUDRATE": 38_400, "CFG_UART2OUTPROT_UBX": 0}
        self.systems = {0: 1, 1: 0, 2: 1, 3: 1, 5: 1, 6: 0}
        self.saved_systems, self.resets = dict(self.systems), 0

    def tick(self):
        """Sends the next epoch's messages, and returns its time of week."""
        tow_s, messages = next(self._epochs)
        wanted = self.enabled - self.muted
        self.send(b"".join(data for name, data in messages if name == "NMEA" or name in wanted))
        return tow_s

    def hear(self, data):
        while len(data) >= 8 and len(data) >= (size := 8 + int.from_bytes(data[4:6], "little")):
            frame, data = data[:size], data[size:]
            if frame[2:-2] == b"\x0a\x04\0\0":
                self._answer(self.version)
            elif size == 8 or frame[2:4] == b"\x06\x8b":
                self._tell(frame)
            else:
                self._obey(UBXReader.parse(frame, msgmode=SET), frame)
        return data

    def _answer(self, data):
        if self.port != "UART2" or self.keys["CFG_UART2OUTPROT_UBX"]:
            self.send(data)

    def _acknowledge(self, frame, accepted):
        answer = UBXMessage("ACK", "ACK-ACK" if accepted else "ACK-NAK", GET, clsID=frame[2], msgID=frame[3])
        self._answer(answer.serialize())

    def _tell(self, frame):
        name = {0x00: "CFG-PRT", 0x39: "CFG-ITFM", 0x3E: "CFG-GNSS", 0x8B: "CFG-VALGET"}[frame[3]]
        asked = [key for key in self.keys if struct.pack("<I", UBX_CONFIG_DATABASE[key][0]) in frame]
        if name == "CFG-PRT":
            number = ["I2C", "UART1", "UART2", "USB"].index(self.port)
            fields = {"portID": number, "charLen": 3, "parity": 4, "baudRate": self.baud_rate or 0, "outUBX": 1}
        elif name == "CFG-GNSS":
            fields = {"numConfigBlocks": len(self.systems)}
            for block, (gnss_id, is_on) in enumerate(self.systems.items(), 1):
                fields |= {f"gnssId_{block:02d}": gnss_id, f"enable_{block:02d}": is_on}
        elif name == "CFG-VALGET":
            values = UBXMessage.config_set(1, 0, [(key, self.keys[key]) for key in asked]).payload[4:]
            fields = {"payload": b"\x01\0\0\0" + values}
        else:
            fields = {"bbThreshold": 3, "cwThreshold": 15}
        if name not in self.refused:
            self._answer(UBXMessage("CFG", name, GET, **fields).serialize())
        self._acknowledge(frame, name not in self.refused)
        self.set_ups += name == "CFG-GNSS" or "CFG_SIGNAL_GPS_ENA" in asked

    def _obey(self, command, frame):
        text, fields = str(command).replace("_", "-"), vars(command)
        known = (command.identity == "CFG-VALSET") == (b"F9P" in self.version)
        accepted = known and not any(part in text for part in self.refused)
        self.commands.append(command)
        if command.identity == "CFG-RST":
            self.resets, self.systems, self.baud_rate = self.resets + 1, self.saved_systems, self.baud_rate and 9600
            self.enabled.clear()
            return
        if accepted:
            here = "" if command.identity == "CFG-MSG" else f"(?=-{self.port})"
            self.enabled |= set(re.findall(f"(?:RXM-RAWX|RXM-SFRBX|NAV-PVT){here}", text))
            self.keys |= {key: value for key, value in fields.items() if key.startswith("CFG_")}
            if self.baud_rate:
                self.baud_rate = fields.get("baudRate", fields.get(f"CFG_{self.port}_BAUDRATE", self.baud_rate))
            blocks = (f"{block:02d}" for block in range(1, fields.get("numConfigBlocks", 0) + 1))
            self.systems = self.systems | {fields[f"gnssId_{at}"]: fields[f"enable_{at}"] for at in blocks}
            if command.identity == "CFG-CFG" and command.devBBR and command.saveMask[0] & 0x10:
                self.saved_systems = self.systems
        self._acknowledge(frame, accepted)


class Novatel(Peer):
    """Answers in abbreviated ASCII, with the port's prompt."""

    def __init__(self):
        super().__init__()
        self.refused, self.commands, self.logs = [], [], set()

    def hear(self, data):
        *lines, rest = data.split(b"\r\n")
        for line in filter(None, map(bytes.decode, lines)):
            verb, name, *words = line.split()
            known = r"LOG \w+ (ONTIME (\d+|0\.(5|25|2|1|05))|ONCHANGED|ONNEW)|UNLOG \w+|SERIALCONFIG THISPORT \d+"
            accepted = re.fullmatch(known, line) and not {verb, name} & set(self.refused)
            self.send(b"\r\n<OK\r\n[ICOM1]" if accepted else b"\r\n<ERROR:Invalid Message ID\r\n[ICOM1]")
            if accepted and verb == "SERIALCONFIG":
                self.baud_rate = int(words[0])
            elif accepted:
                (self.logs.add if verb == "LOG" else self.logs.discard)(name)
            self.commands.append(line)
        return rest


class Caster:
    """Of one mount point. It answers in the request's version, sends `stream`, and then falls silent or hangs up."""

    username, password = "rover", "s3cret: pässword"

    def __init__(self, stream, tls=None):
        self.stream, self.hangs_up, self.answer, self.needs_gga = stream, False, None, False
        self.requests, self.uploads, self.times_s = [], b"", []
        self._tls, self._ending = tls, threading.Event()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.source = f"ntrip{'s' if tls else ''}://127.0.0.1:{self._listener.getsockname()[1]}/BASE"
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    @property
    def login(self):
        return base64.b64encode(f"{self.username}:{self.password}".encode()).decode()

    def close(self):
        self._ending.set()
        self._thread.join()
        self._listener.close()

    def _serve(self):
        while not self._ending.is_set():
            if select.select([self._listener], [], [], 0.02)[0]:
                with suppress(OSError), ExitStack() as stack:
                    connection = stack.enter_context(self._listener.accept()[0])
                    connection.settimeout(PATIENCE_S)
                    self.times_s.append(time.monotonic())
                    if self._tls:
                        connection = stack.enter_context(self._tls.wrap_socket(connection, server_side=True))
                    self._converse(connection)

    def _receive(self, connection):
        connection.settimeout(0.02)
        while not self._ending.is_set():
            with suppress(TimeoutError):
                if data := connection.recv(4096):
                    connection.settimeout(PATIENCE_S)
                    return data
                break
        raise ConnectionError

    def _converse(self, connection):
        data = self._receive(connection)
        while data.startswith(b"GET") and b"\r\n\r\n" not in data:
            data += self._receive(connection)
        request = data.decode("latin-1")
        self.requests.append(request)
        second = "Ntrip-Version: Ntrip/2.0\r\n" in request
        if not request.startswith("GET /BASE "):
            first_line = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable" if second else b"SOURCETABLE 200 OK"
            connection.sendall(first_line + b"\r\n\r\nSTR;BASE;Here;RTCM 3.2\r\nENDSOURCETABLE\r\n")
            return
        if f"Authorization: Basic {self.login}\r\n" not in request:
            connection.sendall(b"HTTP/1.0 401 Unauthorized\r\n\r\n" + data)  # an error page that quotes the request
            return
        usual = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" if second else b"ICY 200 OK\r\n"
        connection.sendall(usual if self.answer is None else self.answer)
        while self.needs_gga and b"\n" not in self.uploads:
            self.uploads += self._receive(connection)
        for at in range(0, len(self.stream), 700):
            piece = self.stream[at : at + 700]
            connection.sendall(b"%X\r\n%s\r\n" % (len(piece), piece) if second else piece)
        while not self.hangs_up:
            self.uploads += self._receive(connection)


def ubx_log(path):
    """Each epoch's time of week and named messages. An epoch's messages end with its RXM-RAWX."""
    epochs, messages = [], []
    for data, _ in UBXReader(io.BytesIO(path.read_bytes()), parsing=False):
        names = {b"\x02\x15": "RXM-RAWX", b"\x02\x13": "RXM-SFRBX", b"\x01\x07": "NAV-PVT", b"\x0a\x04": "MON-VER"}
        name = "NMEA" if data.startswith(b"$") else names.get(data[2:4])
        messages.append((name, data))
        if name == "RXM-RAWX":
            epochs.append((memoryview(data[6:14]).cast("d")[0], messages))
            messages = []
    return epochs


def f9p_of(log):
    return Ublox(log, next(data for _, messages in log for name, data in messages if name == "MON-VER" and data[8:]))


@pytest.fixture(scope="session")
def f9p_log(data):
    return ubx_log(data / F9P_LOG)


@pytest.fixture
def f9p(f9p_log):
    yield (receiver := f9p_of(f9p_log))
    receiver.unplug()


def m8_version(protocol):
    fields = [(b"EXT CORE 3.01 (111141)", 30), (b"00080000", 10), (b"FWVER=TIM 1.10", 30), (b"PROTVER=" + protocol, 30)]
    return UBXMessage("MON", "MON-VER", GET, payload=b"".join(t.ljust(size, b"\0") for t, size in fields)).serialize()


@pytest.fixture
def m8t(data, request):
    """Its log has no MON-VER, so that is built. A test may give the protocol's version."""
    version = m8_version(getattr(request, "param", b"22.00"))
    yield (receiver := Ublox(ubx_log(data / "formats/ubx/codydroster_base.ubx"), version))
    receiver.unplug()


@pytest.fixture
def novatel():
    yield (receiver := Novatel())
    receiver.unplug()


@pytest.fixture(scope="session")
def base_log(data):
    """Ten seconds of MSM7, with the station's position and ephemerides."""
    return (data / BASE_LOG).read_bytes()[:26_000]


@pytest.fixture
def new_caster(base_log):
    with ExitStack() as stack:

        def make(tls=None):
            stack.callback((caster := Caster(base_log, tls)).close)
            return caster

        yield make


@pytest.fixture
def until():
    """Waits for a condition that other threads bring about."""

    def wait(condition, meanwhile=lambda: None):
        deadline_s = time.monotonic() + PATIENCE_S
        while not (result := condition()):
            assert time.monotonic() < deadline_s, "the condition never came true"
            meanwhile()
            time.sleep(0.02)
        return result

    return wait


@pytest.fixture
def running():
    """Starts a link, and at the test's end raises what has ended its thread."""
    with ExitStack() as stack:

        def start(worker):
            worker.start()
            stack.callback(worker.check)
            stack.callback(worker.stop)
            return worker

        yield start
