"""The commands that make a u-blox receiver send raw measurements. They change its RAM only."""

import struct
from collections.abc import Sequence

from pyubx2 import POLL, SET, SET_LAYER_RAM, TXN_NONE, UBXMessage

from gnss_integrity_nodes.formats.receivers.commands import Command, ReceiverVersion
from gnss_integrity_nodes.formats.receivers.ubx.raw import GNSS_IDS
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES
from gnss_integrity_nodes.problems import InputError

VERSION_POLL: bytes = UBXMessage("MON", "MON-VER", POLL).serialize()  # answered by a ReceiverVersion, not a Reply

_FIRST_VALSET_PROTOCOL = (27, 0)
# Name, purpose, class and id, and whether it is required.
_MESSAGES = (
    ("RXM-RAWX", "raw measurements", b"\x02\x15", True),
    ("RXM-SFRBX", "navigation messages", b"\x02\x13", True),
    ("NAV-PVT", "the receiver's own fix", b"\x01\x07", False),
)
_KEY_NAMES = {"G": "GPS", "E": "GAL", "C": "BDS", "J": "QZSS", "R": "GLO"}
_M8_CHANNELS = {"G": (8, 16), "E": (4, 8), "C": (8, 16), "J": (0, 3), "R": (8, 14)}  # reserved, and at most
_PORTS = ("USB", "UART1", "UART2", "I2C", "SPI")


def setup_commands(
    version: ReceiverVersion, rate_hz: float = 1.0, systems: str = "GCERJ", ports: Sequence[str] = ("USB", "UART1")
) -> list[Command]:
    """For the receiver that answered `VERSION_POLL`, in the order in which to send them.

    Empty `systems` leaves the receiver's own choice. An M8 sends on the port that the commands come in on, and later
    generations on `ports`.
    """
    if not 0.02 <= rate_hz <= 40:
        raise InputError(f"a u-blox receiver cannot measure at {rate_hz:g} Hz; the range is 0.02 to 40")
    if unknown := set(systems) - set(GNSS_IDS):
        raise InputError(f"unknown system {min(unknown)!r}; the letters are {', '.join(GNSS_IDS)}")
    if not ports or set(ports) - set(_PORTS):
        raise InputError(f"the receiver's ports must be some of {', '.join(_PORTS)}, not {list(ports)}")
    period_ms, rate = round(1000 / rate_hz), f"the rate of {rate_hz:g} Hz"
    if version.protocol is not None and version.protocol >= _FIRST_VALSET_PROTOCOL:
        enables = {f"CFG_SIGNAL_{key}_ENA": int(system in systems) for system, key in _KEY_NAMES.items()}
        commands = [
            _valset(
                f"{purpose} ({name})",
                {f"CFG_MSGOUT_UBX_{name.replace('-', '_')}_{port}": 1 for port in ports},
                required,
            )
            for name, purpose, _, required in _MESSAGES
        ]
        commands.append(_valset(rate, {"CFG_RATE_MEAS": period_ms, "CFG_RATE_NAV": 1, "CFG_RATE_TIMEREF": 1}))
        choice = _valset(_systems_name(systems), enables)
    else:
        commands = [
            _legacy(f"{purpose} ({name})", "CFG-MSG", kind + b"\x01", required)
            for name, purpose, kind, required in _MESSAGES
        ]
        commands.append(_legacy(rate, "CFG-RATE", struct.pack("<3H", period_ms, 1, 1)))
        choice = _m8_systems(systems)
    # Last, because a change of systems restarts the receiver's tracking, and it is deaf for a moment.
    return [*commands, choice] if systems else commands


def _m8_systems(systems: str) -> Command:
    if "C" in systems and "R" in systems and set(systems) & set("GEJ"):
        systems = systems.replace("R", "")  # an M8 receives two of the three L1 bands at a time
    blocks = b"".join(
        struct.pack("<BBBxI", gnss_id, *_M8_CHANNELS[system], 1 << 16 | (system in systems))
        for system, gnss_id in GNSS_IDS.items()
    )
    return _legacy(_systems_name(systems), "CFG-GNSS", bytes((0, 0, 0xFF, len(GNSS_IDS))) + blocks)


def _systems_name(systems: str) -> str:
    return f"the choice of systems ({', '.join(SYSTEM_NAMES[system] for system in systems)})"


def _legacy(name: str, message: str, payload: bytes, required: bool = False) -> Command:
    data = UBXMessage("CFG", message, SET, payload=payload).serialize()
    return Command(name, data, required, data[2:4])


def _valset(name: str, values: dict[str, int], required: bool = False) -> Command:
    data = UBXMessage.config_set(SET_LAYER_RAM, TXN_NONE, list(values.items())).serialize()
    return Command(name, data, required, data[2:4])
