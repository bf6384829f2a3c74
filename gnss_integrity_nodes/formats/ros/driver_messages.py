"""Records from the raw topics of `ublox`, `ublox_dgnss` and `novatel_oem7_driver`, live or in a bag."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gnss_integrity_nodes.formats.receivers.decoder import Record
from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
from gnss_integrity_nodes.formats.receivers.ubx.decoder import UbxDecoder
from gnss_integrity_nodes.formats.receivers.ubx.raw import MEASUREMENT, RawDecoder
from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.problems import Skipped

# Each field under its names in `ublox` for ROS 2, `ublox` for ROS 1, and `ublox_dgnss`.
_SPELLINGS = {
    "rcv_tow": ("rcvTOW",), "meas": ("rawx_data",), "pr_mes": ("prMes",), "cp_mes": ("cpMes",), "do_mes": ("doMes",),
    "gnss_id": ("gnssId",), "sv_id": ("svId",), "sig_id": ("sigId", "reserved0"), "freq_id": ("freqId",),
    "cno": ("c_no",), "pr_stdev": ("prStdev",), "cp_stdev": ("cpStdev",), "do_stdev": ("doStdev",),
    "trk_stat": ("trkStat",), "i_tow": ("iTOW", "itow"), "rel_pos_heading": ("relPosHeading",),
    "acc_heading": ("accHeading",),
}  # fmt: skip
_TRACKING_BITS = "pr_valid", "cp_valid", "half_cyc", "sub_half_cyc"
_RELPOSNED_BITS = {
    "gnss_fix_ok": 0, "rel_pos_valid": 2, "is_moving": 5, "ref_pos_miss": 6, "ref_obs_miss": 7,
    "rel_pos_heading_valid": 8,
}  # fmt: skip
_NUMBERS = (MEASUREMENT.names or ())[:-2]  # all but the tracking status and the reserved byte


class DriverMessages:
    """Decodes one receiver's messages, with the decoders of its own bytes."""

    def __init__(self, source: str, skipped: Skipped) -> None:
        self._ublox, self._novatel = RawDecoder(source, skipped), NovatelDecoder(source, skipped)
        self._ubx_bytes = UbxDecoder(source, skipped)

    def records(self, kind: str, content: Any) -> Sequence[Record]:
        """Raises ValueError, with the cause, for a damaged message."""
        if kind == kinds.OEM7_RAW:
            return self._novatel.feed(bytes(content.message_data))
        if kind == kinds.UBX_BYTES:
            return self._ubx_bytes.feed(bytes(content.data))
        if kind in kinds.SFRBX:
            gnss_id, sv_id, sig_id, freq_id = (
                _field(content, name) for name in ("gnss_id", "sv_id", "sig_id", "freq_id")
            )
            return self._ublox.navigation(gnss_id, sv_id, sig_id, freq_id, content.dwrd.tolist())
        if kind in kinds.RELPOSNED:
            tow_ms, azimuth, accuracy = (_field(content, name) for name in ("i_tow", "rel_pos_heading", "acc_heading"))
            return self._ublox.heading(tow_ms, azimuth, accuracy, _relposned_flags(content))
        epoch = self._ublox.epoch(*rawx_time(content), np.array(list(map(_row, _field(content, "meas"))), MEASUREMENT))
        return [] if epoch is None else [epoch]


def rawx_time(content: Any) -> tuple[int, float]:
    return content.week, _field(content, "rcv_tow")


def _relposned_flags(content: Any) -> int:
    if hasattr(content, "flags"):
        return int(content.flags)
    bits = sum(_field(content, name) << bit for name, bit in _RELPOSNED_BITS.items())
    return int(bits | _field(content, "carr_soln").status << 3)


def _row(measurement: Any) -> tuple[Any, ...]:
    values = {name: _field(measurement, name) for name in _NUMBERS}
    values["cno"] &= 0xFF  # which `ublox` declares as signed
    status = _field(measurement, "trk_stat")
    if not isinstance(status, int):
        status = sum(getattr(status, name) << bit for bit, name in enumerate(_TRACKING_BITS))
    return *values.values(), status, 0


def _field(content: Any, name: str) -> Any:
    for spelling in (name, *_SPELLINGS.get(name, ())):
        if (value := getattr(content, spelling, None)) is not None:
            return value
    raise ValueError(f"the message has no field {name}")
