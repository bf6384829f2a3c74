"""The requests that make a NovAtel receiver send its logs on the port that they come in on. Nothing is saved."""

from gnss_integrity_nodes.formats.receivers.commands import Command, Line, Steps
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
_FAST_RATES_HZ = (2, 4, 5, 10, 20, 50, 100)  # slower ones have a period of whole seconds


class NovatelSetup:
    """`inertial` adds a SPAN system's solution and its IMU's samples, and `heading` that of two antennas."""

    def __init__(
        self, rate_hz: float = 1.0, range_log: str = "RANGE", *, inertial: bool = False, heading: bool = False
    ) -> None:
        is_whole_seconds = 0 < rate_hz <= 1 and abs(round(1 / rate_hz) * rate_hz - 1) < 0.011
        if not (is_whole_seconds or rate_hz in _FAST_RATES_HZ):
            raise InputError(
                f"a NovAtel receiver cannot measure at {rate_hz:g} Hz; it has "
                f"{', '.join(map(str, _FAST_RATES_HZ))} Hz, and periods of whole seconds"
            )
        if range_log not in RANGE_LOGS:
            raise InputError(f"unknown range log {range_log!r}; the logs are {', '.join(RANGE_LOGS)}")
        self._rate_hz, self._range_log, self._inertial, self._heading = rate_hz, range_log, inertial, heading
        self._each_epoch = f"ONTIME {round(1 / rate_hz) if is_whole_seconds else 1 / rate_hz:g}"

    def __call__(self, line: Line) -> Steps:
        """An earlier run's range log is stopped. The port's other logs may be the user's, and stay."""
        first, *others = (_stop(name) for name in RANGE_LOGS if name != self._range_log)
        probe = first._replace(required=True, search=b"\r\n" + first.data)  # that ends the noise of a wrong baud rate
        yield probe
        if line.is_slow:
            yield from line.raise_rate(f"SERIALCONFIG THISPORT {line.wanted_baud_rate}\r\n".encode(), probe)
        commands = [
            *others,
            _request(f"raw measurements at {self._rate_hz:g} Hz", self._range_log, self._each_epoch, required=True),
            _request("GPS ephemerides", "RAWEPHEM", "ONCHANGED", required=True),
            *(_request(purpose, name, "ONCHANGED") for name, purpose in _OPTIONAL_NAVIGATION.items()),
            _request("the receiver's own fix", "BESTPOS", self._each_epoch),
        ]
        if self._inertial:
            commands.append(_request("the INS solution", "INSPVAX", self._each_epoch))
            commands.append(_request("IMU samples", "RAWIMUSX", "ONNEW"))
        if self._heading:
            commands.append(_request("the heading of its two antennas", "HEADING2", "ONNEW"))
        for command in commands:  # noqa: UP028 (a list cannot be sent the answers)
            yield command


def _stop(name: str) -> Command:
    return Command(f"an end to {name}", f"UNLOG {name}B\r\n".encode(), required=False, may_be_refused=True)


def _request(purpose: str, name: str, trigger: str, *, required: bool = False) -> Command:
    return Command(f"{purpose} ({name})", f"LOG {name}B {trigger}\r\n".encode(), required)
