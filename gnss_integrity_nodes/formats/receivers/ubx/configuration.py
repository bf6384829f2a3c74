"""Makes a u-blox receiver send raw measurements. Only its RAM is changed, but for an M8's choice of systems."""

import struct
from collections.abc import Generator, Sequence

from pyubx2 import POLL, POLL_LAYER_RAM, SET, SET_LAYER_RAM, TXN_NONE, UBX_CONFIG_DATABASE, UBXMessage, calc_checksum

from gnss_integrity_nodes.formats.receivers.commands import (
    BITS_PER_BYTE,
    Answer,
    Command,
    Line,
    ReceiverVersion,
    Reply,
    Steps,
)
from gnss_integrity_nodes.formats.receivers.ubx.alarms import MON_HW, MON_RF, NAV_STATUS, SEC_SIG
from gnss_integrity_nodes.formats.receivers.ubx.raw import GNSS_IDS
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES
from gnss_integrity_nodes.problems import InputError

VERSION_POLL: bytes = UBXMessage("MON", "MON-VER", POLL).serialize()  # answered by a ReceiverVersion, not a Reply
PORT_IN_USE = "AUTO"

_FIRST_GALILEO_PROTOCOL, _FIRST_VALSET_PROTOCOL = (18, 0), (27, 0)
# Name, purpose, class and id, and whether it is required.
_MESSAGES = (
    ("RXM-RAWX", "raw measurements", b"\x02\x15", True),
    ("RXM-SFRBX", "navigation messages", b"\x02\x13", True),
    ("NAV-PVT", "the receiver's own fix", b"\x01\x07", False),
)
_M8_ALARMS = {"NAV-STATUS": NAV_STATUS, "MON-HW": MON_HW}
_LATER_ALARMS = {"NAV-STATUS": NAV_STATUS, "MON-RF": MON_RF, "SEC-SIG": SEC_SIG}
_KEY_NAMES = {"G": "GPS", "E": "GAL", "C": "BDS", "J": "QZSS", "R": "GLO"}
_M8_CHANNELS = {"G": (8, 16), "E": (4, 8), "C": (8, 16), "J": (0, 3), "R": (8, 14)}  # reserved, and at most
_PORTS = ("I2C", "UART1", "UART2", "USB", "SPI")  # by their numbers
_EPOCH_BYTES = 4200  # of an F9P with all systems, and the NMEA that it sends from the factory
_SAVE_SYSTEMS = struct.pack("<3IB", 0, 1 << 4, 0, 1)  # the receiver manager's settings, to the battery-backed RAM
_HOT_HARDWARE_RESET = bytes(4)
_SYSTEMS_PAUSE_S, _RESET_PAUSE_S = 0.5, 1.0


class UbloxSetup:
    """Empty `systems` leaves the receiver's own choice. An M8 sends on the port in use, and later ones on `ports`."""

    def __init__(
        self,
        rate_hz: float = 1.0,
        systems: str = "GCERJ",
        ports: Sequence[str] = ("USB", "UART1"),
        *,
        heading: bool = False,
    ) -> None:
        if not 0.02 <= rate_hz <= 40:
            raise InputError(f"a u-blox receiver cannot measure at {rate_hz:g} Hz; the range is 0.02 to 40")
        if unknown := set(systems) - set(GNSS_IDS):
            raise InputError(f"unknown system {min(unknown)!r}; the letters are {', '.join(GNSS_IDS)}")
        if not ports or set(ports) - {*_PORTS, PORT_IN_USE}:
            raise InputError(f"the receiver's ports must be some of auto, {', '.join(_PORTS)}, not {list(ports)}")
        self._rate_hz, self._systems, self._ports, self._heading = rate_hz, systems, ports, heading
        self._has_reset = False  # and the systems have not been seen to last

    def __call__(self, line: Line) -> Steps:
        while (yield from self._steps(line)):
            pass  # a reset loses the rest

    def _steps(self, line: Line) -> Generator[Command | str, Answer, bool]:
        """True if they end in a reset."""
        # UART2 may take UBX and not send it, and then answers nothing until that is turned on.
        wake = _valset("", {"CFG_UART2OUTPROT_UBX": 1}).data if {"UART2", PORT_IN_USE} & set(self._ports) else b""
        poll = Command("its version (MON-VER)", VERSION_POLL, True, VERSION_POLL[2:4], search=wake + VERSION_POLL)
        version = yield poll
        protocol = (version.protocol if isinstance(version, ReceiverVersion) else None) or (0, 0)
        is_m8 = protocol < _FIRST_VALSET_PROTOCOL
        port = yield from _read("CFG-PRT")
        in_use = _PORTS[port[0]] if len(port) == 20 and port[0] < len(_PORTS) else ""
        if line.is_slow and in_use in ("UART1", "UART2", ""):
            uart = in_use or ("UART2" if list(self._ports) == ["UART2"] else "UART1")
            yield from line.raise_rate(_baud_rate_change(is_m8, uart, port, line.wanted_baud_rate), poll)
        if is_m8:
            yield from self._m8_messages()
            return bool(self._systems) and (yield from self._m8_systems(protocol))
        yield from self._messages(in_use)
        if self._systems:
            yield from self._choose_systems()
        return False

    def _messages(self, in_use: str) -> Steps:
        ports = [port for port in self._ports if port != PORT_IN_USE]
        if PORT_IN_USE in self._ports:
            ports += [in_use] if in_use else ["USB", "UART1"]
            if not in_use:
                yield "the receiver does not say which port is in use, so it sends on USB and UART1"
        if "UART2" in ports:
            yield _valset("UBX on UART2", {"CFG_UART2INPROT_UBX": 1, "CFG_UART2OUTPROT_UBX": 1})

        def enabled(name: str) -> dict[str, int]:
            return {f"CFG_MSGOUT_UBX_{name.replace('-', '_')}_{port}": 1 for port in ports}

        for name, purpose, _, required in _MESSAGES:
            yield _valset(f"{purpose} ({name})", enabled(name), required=required)
        if self._heading:
            yield _valset("the heading of its moving base (NAV-RELPOSNED)", enabled("NAV-RELPOSNED"))
        for name in _LATER_ALARMS:  # SEC-SIG came with later firmware, which has no switch for its jamming monitor
            yield _valset(f"its alarms ({name})", enabled(name), may_be_refused=name == "SEC-SIG")
        yield _valset("its jamming monitor", {"CFG_ITFM_ENABLE": 1}, may_be_refused=True)
        period = {"CFG_RATE_MEAS": round(1000 / self._rate_hz), "CFG_RATE_NAV": 1, "CFG_RATE_TIMEREF": 1}
        yield _valset(f"the rate of {self._rate_hz:g} Hz", period)
        for uart in sorted({"UART1", "UART2"} & set(ports) - {in_use} if in_use else ()):
            for baud_rate in (yield from _valget([f"CFG_{uart}_BAUDRATE"])).values():
                if _EPOCH_BYTES * BITS_PER_BYTE * self._rate_hz > baud_rate:
                    yield f"raw messages also go to {uart}, and overfill {baud_rate} baud; set receiver_ports to [auto]"

    def _choose_systems(self) -> Steps:
        """Last, and only if they differ, as it restarts the receiver's tracking."""
        wanted = {f"CFG_SIGNAL_{key}_ENA": int(system in self._systems) for system, key in _KEY_NAMES.items()}
        if (yield from _valget(list(wanted))) != wanted:
            yield _valset(_systems_name(self._systems), wanted)

    def _m8_messages(self) -> Steps:
        if self._heading:
            yield "an M8 gives no heading; turn request_heading off"
        for name, purpose, kind, required in _MESSAGES:
            yield _legacy(f"{purpose} ({name})", "CFG-MSG", kind + b"\x01", required)
        for name, kind in _M8_ALARMS.items():
            yield _legacy(f"its alarms ({name})", "CFG-MSG", kind + b"\x01")
        if len(monitor := (yield from _read("CFG-ITFM"))) == 8 and not monitor[3] & 0x80:
            yield _legacy("its jamming monitor", "CFG-ITFM", monitor[:3] + bytes([monitor[3] | 0x80]) + monitor[4:])
        period = struct.pack("<3H", round(1000 / self._rate_hz), 1, 1)
        yield _legacy(f"the rate of {self._rate_hz:g} Hz", "CFG-RATE", period)

    def _m8_systems(self, protocol: tuple[int, int]) -> Generator[Command | str, Answer, bool]:
        blocks = yield from _read("CFG-GNSS")
        by_id = {blocks[at]: bool(blocks[at + 4] & 1) for at in range(4, len(blocks) - 7, 8)}
        tracked = {system: by_id[gnss_id] for system, gnss_id in GNSS_IDS.items() if gnss_id in by_id}
        if protocol < _FIRST_GALILEO_PROTOCOL:
            tracked.pop("E", None)
        if not tracked:
            yield "the receiver does not say which systems it tracks, and keeps its own choice"
            return False
        systems = "".join(system for system in self._systems if system in tracked)
        if "C" in systems and "R" in systems and set(systems) & set("GEJ"):
            systems = systems.replace("R", "")  # an M8 receives two of the three L1 bands at a time
        if all(is_on == (system in systems) for system, is_on in tracked.items()):
            self._has_reset = False
            return False
        if self._has_reset:
            yield f"the receiver lost {_systems_name(systems)} in its reset, and keeps its own"
            return False
        blocks = b"".join(
            struct.pack("<BBBxI", GNSS_IDS[system], *_M8_CHANNELS[system], 1 << 16 | (system in systems))
            for system in tracked
        )
        choice = _legacy(_systems_name(systems), "CFG-GNSS", bytes((0, 0, 0xFF, len(tracked))) + blocks)
        answer = yield choice._replace(pause_s=_SYSTEMS_PAUSE_S)
        if not (isinstance(answer, Reply) and answer.accepted and "E" in systems):
            return False
        yield _legacy("saving the choice of systems", "CFG-CFG", _SAVE_SYSTEMS)
        self._has_reset = True
        reset = _legacy("the reset that Galileo needs", "CFG-RST", _HOT_HARDWARE_RESET)
        yield reset._replace(is_answered=False, pause_s=_RESET_PAUSE_S)
        return True


def _baud_rate_change(is_m8: bool, uart: str, port: bytes, baud_rate: int) -> bytes:
    """An M8's other settings of the port stay. If it has not told them, they are 8N1 with all its protocols."""
    if not is_m8:
        return _valset("", {f"CFG_{uart}_BAUDRATE": baud_rate}).data
    port = port if len(port) == 20 else struct.pack("<B3xI4xHH4x", 1, 0x8C0, 7, 3)
    return _legacy("", "CFG-PRT", port[:8] + struct.pack("<I", baud_rate) + port[12:]).data


def _systems_name(systems: str) -> str:
    return f"the choice of systems ({', '.join(SYSTEM_NAMES[system] for system in systems)})"


def _legacy(name: str, message: str, payload: bytes, required: bool = False) -> Command:
    data = UBXMessage("CFG", message, SET, payload=payload).serialize()
    return Command(name, data, required, data[2:4])


def _valset(name: str, values: dict[str, int], *, required: bool = False, may_be_refused: bool = False) -> Command:
    data = UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, list(values.items())).serialize()
    return Command(name, data, required, data[2:4], may_be_refused=may_be_refused)


def _read(message: str, data: bytes = b"") -> Generator[Command, Answer, bytes]:
    """The payload with which a poll is answered, or nothing."""
    data = data or _poll(message)
    answer = yield Command(f"its settings ({message})", data, False, data[2:4], may_be_refused=True)
    return answer.content if isinstance(answer, Reply) else b""


def _poll(message: str) -> bytes:
    """With no payload, which for CFG-PRT means the port in use. pyubx2 would name one."""
    kind: bytes = UBXMessage("CFG", message, POLL).serialize()[2:4] + bytes(2)
    return b"\xb5\x62" + kind + bytes(calc_checksum(kind))


def _valget(keys: list[str]) -> Generator[Command, Answer, dict[str, int]]:
    content = yield from _read("CFG-VALGET", UBXMessage.config_poll(POLL_LAYER_RAM, 0, keys).serialize())
    names, values, at = {UBX_CONFIG_DATABASE[key][0]: key for key in keys}, {}, 4
    while (key_id := int.from_bytes(content[at : at + 4], "little")) in names:
        size = 1 << max((key_id >> 28 & 7) - 2, 0)
        values[names[key_id]] = int.from_bytes(content[at + 4 : at + 4 + size], "little")
        at += 4 + size
    return values
