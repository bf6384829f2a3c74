"""Decodes a UBX stream, which may have NMEA sentences in between."""

import math
import re
import struct
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from gnss_integrity_nodes.formats.io.framing import NMEA, Framing
from gnss_integrity_nodes.formats.receivers.commands import ReceiverVersion, Reply
from gnss_integrity_nodes.formats.receivers.decoder import Decoder, Record
from gnss_integrity_nodes.formats.receivers.tracking import checked_time
from gnss_integrity_nodes.formats.receivers.ubx.alarms import ALARM_MESSAGES, AlarmDecoder
from gnss_integrity_nodes.formats.receivers.ubx.heading import NAV_RELPOSNED, RELPOSNED
from gnss_integrity_nodes.formats.receivers.ubx.raw import MEASUREMENT, RawDecoder
from gnss_integrity_nodes.gnss.receiver import FixMode, ReceiverFix, SbasFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import Skipped

LEGACY_RAW = "legacy RXM-RAW and RXM-SFRB messages (u-blox 7 and older are not supported)"

_RXM_RAWX, _RXM_SFRBX, _NAV_PVT, _MON_VER = b"\x02\x15", b"\x02\x13", b"\x01\x07", b"\x0a\x04"
_ACK, _NAK = b"\x05\x01", b"\x05\x00"
_CFG, _CFG_PRT, _UARTS = 6, b"\x06\x00", (1, 2)
_LEGACY = (b"\x02\x10", b"\x02\x11")
_RAWX_HEAD = struct.Struct("<dHxB4x")
_PVT = struct.Struct("<IHBBBBxB8xBBxBiii4xIIiii")
_PVT_FLAGS3_AT = 78


def _is_sound(frame: bytes) -> bool:
    sums = list(accumulate(frame[2:-2]))
    return sums[-1] & 0xFF == frame[-2] and sum(sums) & 0xFF == frame[-1]


def _size(buffer: bytes, start: int) -> int:
    return 8 + buffer[start + 4] + 256 * buffer[start + 5]


class UbxDecoder(Decoder):
    """Gives epochs, navigation records, the receiver's fixes, headings and alarms, replies and its version."""

    _FRAMINGS = (Framing(b"\xb5", rb"\x62....", _size, _is_sound, 8 + 16 + 255 * MEASUREMENT.itemsize),)
    _FOREIGN_FRAMINGS = (NMEA,)

    def __init__(self, source: str = "receiver", skipped: Skipped | None = None) -> None:
        super().__init__(source, skipped)
        self._raw = RawDecoder(source, self.skipped)
        self._alarms = AlarmDecoder()
        self._settings = b"", b""

    def _decode(self, frame: bytes) -> Sequence[Record]:
        if frame[0] != 0xB5:
            return self._unsupported("NMEA sentences")
        kind, payload = frame[2:4], frame[6:-2]
        if kind == _RXM_SFRBX:
            gnss_id, sv_id, sig_id, freq_id, count = struct.unpack_from("5B", payload)
            words = struct.unpack_from(f"<{count}I", payload, 8)
            return self._raw.navigation(gnss_id, sv_id, sig_id, freq_id, words)
        if kind == _RXM_RAWX:
            tow_s, week, count = _RAWX_HEAD.unpack_from(payload)
            if len(payload) != _RAWX_HEAD.size + count * MEASUREMENT.itemsize:
                raise ValueError(f"RXM-RAWX does not hold the {count} measurements that it announces")
            epoch = self._raw.epoch(week, tow_s, np.frombuffer(payload, MEASUREMENT, count, _RAWX_HEAD.size))
            return () if epoch is None else (epoch,)
        if kind == _NAV_PVT and payload:  # an empty message is a poll, which some loggers record
            fix = _fix(payload)
            if fix.time is not None:
                self._raw.set_time(fix.time)
            return (fix,)
        if kind == NAV_RELPOSNED and len(payload) == RELPOSNED.size:
            return self._raw.heading(*RELPOSNED.unpack(payload))
        if kind in ALARM_MESSAGES and payload:
            return (self._alarms.alarms(kind, payload),)
        if kind in (_ACK, _NAK):
            (subject, content), self._settings = self._settings, (b"", b"")
            return (Reply(kind == _ACK, payload[:2], content=content if subject == payload[:2] else b""),)
        if kind[0] == _CFG and payload:  # the answer to a poll, whose acknowledgement follows
            self._settings = kind, payload
            self.is_on_uart = payload[0] in _UARTS if kind == _CFG_PRT else self.is_on_uart
        if kind == _MON_VER and payload:
            return (_version(payload),)
        if kind in _LEGACY:
            return self._unsupported(LEGACY_RAW)
        return self._unsupported("other UBX messages")


def _fix(payload: bytes) -> ReceiverFix:
    tow_ms, year, month, day, hour, minute, valid, fix_type, flags, satellites, *state = _PVT.unpack_from(payload)
    longitude, latitude, height_mm, horizontal_mm, vertical_mm, north_mmps, east_mmps, down_mmps = state
    time = None
    if valid & 3 == 3:  # date and time
        week = GpsTime.from_calendar(year, month, day, hour, minute).nearest(tow_ms / 1000).week
        time = checked_time(week, tow_ms / 1000)
    # Type 2 has an assumed height, and type 5 is a timing receiver's set position.
    if not flags & 1 or fix_type not in (1, 3, 4, 5) or payload[_PVT_FLAGS3_AT] & 1:
        return ReceiverFix(time, satellites=satellites)
    modes: tuple[FixMode, ...] = ("differential" if flags & 2 else "single", "rtk_float", "rtk_fixed", "single")
    axis_sigma_m = horizontal_mm / 1000 / math.sqrt(2)
    # Corrections from a base have an age, and SBAS's have none.
    is_sbas = fix_type != 1 and modes[flags >> 6] == "differential" and not payload[_PVT_FLAGS3_AT] >> 1 & 15
    return (SbasFix if is_sbas else ReceiverFix)(
        time,
        "dead_reckoning" if fix_type == 1 else modes[flags >> 6],
        math.radians(latitude * 1e-7),
        math.radians(longitude * 1e-7),
        height_mm / 1000,
        (axis_sigma_m, axis_sigma_m, vertical_mm / 1000),
        (east_mmps / 1000, north_mmps / 1000, -down_mmps / 1000),
        satellites,
    )


def _version(payload: bytes) -> ReceiverVersion:
    fields = [payload[:30], payload[30:40], *(payload[at : at + 30] for at in range(40, len(payload), 30))]
    software, hardware, *extensions = (field.partition(b"\0")[0].decode("ascii", "replace") for field in fields)
    # Early M8 firmware puts a space where later firmware puts an equals sign.
    named = dict(re.findall(r"^(\w+)[= ](.*)$", "\n".join(extensions), re.MULTILINE))
    protocol = re.match(r"(\d+)\.(\d+)", named.get("PROTVER", ""))
    return ReceiverVersion(
        named.get("MOD", ""),
        named.get("FWVER", software),
        hardware,
        (int(protocol[1]), int(protocol[2])) if protocol else None,
    )
