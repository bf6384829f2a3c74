"""The receiver's own fix, and its monitors of interference and spoofing."""

import math

from gnss_integrity_nodes.formats.receivers.sbf.blocks import BODY_AT, Fields
from gnss_integrity_nodes.gnss.receiver import (
    FixMode,
    JammingState,
    ReceiverAlarms,
    ReceiverFix,
    SbasFix,
    SpoofingState,
)
from gnss_integrity_nodes.gnss.time import GpsTime

_PVT = Fields("mode:B error:B latitude:d longitude:d height:d _:4x north:f east:f up:f _:18x satellites:B")
_ACCURACIES = Fields("_:76x horizontal:H vertical:H")  # from revision 2; twice the RMS, in centimetres
# 3 is a base's set position, and 10 precise point positioning.
_SBAS_AIDED = 6
_MODES: dict[int, FixMode] = {
    1: "single", 2: "differential", 3: "single", 4: "rtk_fixed", 5: "rtk_float", 6: "differential",
    7: "rtk_fixed", 8: "rtk_float", 10: "single",
}  # fmt: skip
_ASSUMED_HEIGHT = 0x80

_RF_STATUS = Fields("count:B length:B flags:B")
_FIRST_BAND_INFO_AT = BODY_AT + 6 + 6
_UNMITIGATED_AT_MAIN_ANTENNA, _MODE_AND_ANTENNA = 8, 0xCF
_SUSPECT_SIGNALS, _FAILED_AUTHENTICATION = 1, 2


def fix(block: bytes, time: GpsTime | None) -> ReceiverFix:
    """From PVTGeodetic. The position is the marker's, which is the antenna's unless an offset is set."""
    values = _PVT.read(block)
    mode, place = _MODES.get(values["mode"] & 15), (values["latitude"], values["longitude"], values["height"])
    satellites = values["satellites"] % 255
    if mode is None or values["error"] or values["mode"] & _ASSUMED_HEIGHT or not all(map(math.isfinite, place)):
        return ReceiverFix(time, satellites=satellites)
    claimed = _ACCURACIES.read(block).values() if block[5] >> 5 >= 2 else (0xFFFF, 0xFFFF)
    horizontal_m, vertical_m = (math.nan if value == 0xFFFF else value / 200 for value in claimed)
    sigma_m = horizontal_m / math.sqrt(2), horizontal_m / math.sqrt(2), vertical_m
    kind = SbasFix if values["mode"] & 15 == _SBAS_AIDED else ReceiverFix
    return kind(time, mode, *place, sigma_m, (values["east"], values["north"], values["up"]), satellites)


def alarms(block: bytes, *, has_lost_fix: bool) -> ReceiverAlarms:
    """From RFStatus. Interference that the receiver has cancelled raises nothing."""
    values = _RF_STATUS.read(block)
    bands = [block[_FIRST_BAND_INFO_AT + band * values["length"]] for band in range(values["count"])]
    jamming: JammingState = "none"
    if any(info & _MODE_AND_ANTENNA == _UNMITIGATED_AT_MAIN_ANTENNA for info in bands):
        jamming = "critical" if has_lost_fix else "warning"
    spoofing: SpoofingState = "indicated" if values["flags"] & _SUSPECT_SIGNALS else "none"
    return ReceiverAlarms(jamming, "affirmed" if values["flags"] & _FAILED_AUTHENTICATION else spoofing)
