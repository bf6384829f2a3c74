"""The receiver status word, which is in the header of every long log."""

from gnss_integrity_nodes.gnss.receiver import AntennaState, ReceiverAlarms

_ANTENNA_BITS: dict[AntennaState, int] = {"short": 1 << 6, "open": 1 << 5, "unpowered": 1 << 3}
_SPOOFING, _JAMMER = 1 << 9, 1 << 15
_VERSION_BITS = 3 << 25  # zero before the OEM7, where those two bits are a port's overrun and a gain control's state


def alarms(status: int) -> ReceiverAlarms:
    antenna: AntennaState = next((state for state, bit in _ANTENNA_BITS.items() if status & bit), "ok")
    if not status & _VERSION_BITS:
        return ReceiverAlarms(antenna=antenna)
    return ReceiverAlarms(
        "warning" if status & _JAMMER else "none", "indicated" if status & _SPOOFING else "none", antenna
    )
