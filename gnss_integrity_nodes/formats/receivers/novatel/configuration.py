"""The requests that make a NovAtel receiver send its logs on the port that they come in on. Nothing is saved."""

from gnss_integrity_nodes.formats.receivers.commands import Command
from gnss_integrity_nodes.formats.receivers.novatel.ranges import RANGE_LOGS
from gnss_integrity_nodes.problems import InputError

# GALEPHEMERIS is for the firmware that lacks GALINAVEPHEMERIS.
_OPTIONAL_NAVIGATION = {
    "GLOEPHEMERIS": "GLONASS ephemerides",
    "GALINAVEPHEMERIS": "Galileo ephemerides",
    "GALEPHEMERIS": "Galileo ephemerides in the older form",
    "BDSEPHEMERIS": "BeiDou ephemerides",
    "QZSSEPHEMERIS": "QZSS ephemerides",
    "IONUTC": "ionosphere terms",
}


def setup_commands(rate_hz: float = 1.0, range_log: str = "RANGE", *, inertial: bool = False) -> list[Command]:
    """In the order in which to send them. `inertial` adds a SPAN system's solution and its IMU's samples."""
    if not 0 < rate_hz <= 100:
        raise InputError(f"a NovAtel receiver cannot measure at {rate_hz:g} Hz; the most is 100")
    if range_log not in RANGE_LOGS:
        raise InputError(f"unknown range log {range_log!r}; the logs are {', '.join(RANGE_LOGS)}")
    each_epoch = f"ONTIME {1 / rate_hz:g}"
    commands = [
        _request(f"raw measurements at {rate_hz:g} Hz", range_log, each_epoch, required=True),
        _request("GPS ephemerides", "RAWEPHEM", "ONCHANGED", required=True),
        *(_request(purpose, name, "ONCHANGED") for name, purpose in _OPTIONAL_NAVIGATION.items()),
        _request("the receiver's own fix", "BESTPOS", each_epoch),
    ]
    if inertial:
        commands += [_request("the INS solution", "INSPVAX", each_epoch), _request("IMU samples", "RAWIMUSX", "ONNEW")]
    return commands


def _request(purpose: str, name: str, trigger: str, *, required: bool = False) -> Command:
    return Command(f"{purpose} ({name})", f"LOG {name}B {trigger}\r\n".encode(), required)
