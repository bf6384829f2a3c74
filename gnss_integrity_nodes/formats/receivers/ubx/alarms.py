"""A u-blox receiver's monitors of jamming, spoofing and its antenna, which it spreads over four messages."""

from gnss_integrity_nodes.gnss.receiver import AntennaState, JammingState, ReceiverAlarms, SpoofingState

MON_HW, MON_RF, NAV_STATUS, SEC_SIG = ALARM_MESSAGES = b"\x0a\x09", b"\x0a\x38", b"\x01\x03", b"\x27\x09"

# By u-blox's numbers, in which the higher is the worse.
_JAMMING: tuple[JammingState, ...] = ("unknown", "none", "warning", "critical")
_SPOOFING: tuple[SpoofingState, ...] = ("unknown", "none", "indicated", "affirmed")
_ANTENNA: tuple[AntennaState, ...] = ("unknown", "unknown", "ok", "short", "open")
_RF_BLOCK_BYTES = 24


class AlarmDecoder:
    """Gives the worst of each message's latest word, as firmware leaves at zero what it has moved to another."""

    def __init__(self) -> None:
        self._states: dict[bytes, tuple[int, int, int]] = {}

    def alarms(self, kind: bytes, payload: bytes) -> ReceiverAlarms:
        self._states[kind] = _states(kind, payload)
        jamming, spoofing, antenna = map(max, zip(*self._states.values(), strict=True))
        return ReceiverAlarms(
            _JAMMING[jamming], _SPOOFING[min(spoofing, 3)], _ANTENNA[antenna] if antenna < len(_ANTENNA) else "unknown"
        )


def _states(kind: bytes, payload: bytes) -> tuple[int, int, int]:
    """Of jamming, spoofing and the antenna."""
    if kind == MON_HW:
        return payload[22] >> 2 & 3, 0, payload[20]
    if kind == MON_RF:
        blocks = range(4, 4 + payload[1] * _RF_BLOCK_BYTES, _RF_BLOCK_BYTES)
        jamming = max((payload[at + 1] & 3 for at in blocks), default=0)
        return jamming, 0, max((payload[at + 2] for at in blocks), default=0)
    if kind == NAV_STATUS:
        return 0, payload[7] >> 3 & 3, 0
    if payload[0] == 1:  # SEC-SIG's version
        return payload[4] >> 1 & 3, payload[8] >> 1 & 7, 0
    return payload[1] >> 1 & 3, payload[1] >> 4 & 7, 0
