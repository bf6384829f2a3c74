"""Where a base station's antenna is: as a user types it, or as its files say."""

import heapq
import logging
import math
import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.io.text import Rehearsal, head_lines, open_text, read_head
from gnss_integrity_nodes.formats.receivers.logs import decoder_for, read_records
from gnss_integrity_nodes.formats.receivers.rtcm.decoder import RtcmDecoder
from gnss_integrity_nodes.formats.rinex.header import file_kind, read_sections
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic, near_the_ground, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import BasePosition, ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError

_log = logging.getLogger(__name__)

ALWAYS = GpsTime(0, 0.0)


class Site(NamedTuple):
    after: GpsTime  # it holds for the epochs after this time
    position_ecef_m: Floats
    station: str = ""


def parse_base_position(text: str) -> Floats:
    """ECEF from latitude and longitude in degrees and ellipsoidal height in metres, or from ECEF in metres."""
    bare = text.replace("\N{MINUS SIGN}", "-").replace("\N{DEGREE SIGN}", "").strip("\ufeff \t\r\n()[]")
    cells = re.split(r",?[;\s][,;\s]*", bare)  # if these are the three, any comma within them is a decimal one
    try:
        x, y, z = (float(cell.replace(",", ".")) for cell in (cells if len(cells) == 3 else re.split(r"[,;\s]+", bare)))
    except ValueError:
        raise InputError(f"the base position {text!r} is not LATITUDE,LONGITUDE,HEIGHT or X,Y,Z") from None
    position_m = np.array([x, y, z])
    if abs(x) <= 90 and abs(y) <= 360 and abs(z) < 1e5:
        position_m = ecef_from_geodetic(math.radians(x), math.radians(y), z)
    if not (math.hypot(x, y, z) < 1e8 and near_the_ground(position_m)):
        raise InputError(f"the base position {text!r} is not on the Earth, as degrees and height or as ECEF metres")
    return position_m


def read_sites(files: Sequence[Path], near: GpsTime) -> Iterator[Site]:
    """In the order of time: RTCM's positions, which may change; else a RINEX header's; else the receiver's own fix."""
    headers = [path for path in files if file_kind(head_lines(read_head(path))) == "O"]
    logs = [path for path in files if path not in headers and decoder_for(read_head(path))]
    announced = heapq.merge(*(_announced(path, near) for path in logs), key=lambda site: site.after)
    if first := next(announced, None):
        return chain([first], announced)
    constant = next(filter(None, chain(map(_from_header, headers), map(_own_fix, logs))), None)
    return iter([constant] if constant else [])


def _announced(path: Path, near: GpsTime) -> Iterator[Site]:
    """Also from the RTCM that a receiver in base mode sends between its own messages."""
    time, previous, untimed = None, None, None
    for record in read_records(path, RtcmDecoder(str(path), Rehearsal(), near=near)):
        if isinstance(record, ObservationEpoch):
            if untimed:
                yield untimed._replace(after=record.time + -1e-3)
            time, untimed = record.time, None
        elif isinstance(record, BasePosition) and (record.station, record.position_ecef_m) != previous:
            previous = record.station, record.position_ecef_m
            untimed = Site(time or ALWAYS, np.array(record.position_ecef_m), str(record.station))
    if untimed:
        yield untimed


def _from_header(path: Path) -> Site | None:
    with open_text(path, Rehearsal()) as text:
        header, _ = next(read_sections(path, text, {"O"}))

    def vector(label: str, largest_m: float) -> Floats:
        for number, line in header.labelled(label):
            try:
                values = [float(word) for word in re.findall(r"-?[^\s-]+", line)[:3]]
            except ValueError:
                values = [math.nan]
            if len(values) not in (0, 3) or not all(abs(value) < largest_m for value in values):
                raise InputError(
                    f"{path}, line {number}: {label} is not three possible numbers; give the base position"
                )
            return np.array(values) if values else np.zeros(3)
        return np.zeros(3)

    marker_m = vector("APPROX POSITION XYZ", 1e8)
    if not near_the_ground(marker_m):
        return None
    up_m, east_m, north_m = vector("ANTENNA: DELTA H/E/N", 1e3)
    antenna_m = marker_m + np.array([east_m, north_m, up_m]) @ rotation_enu_ecef_at(marker_m)
    return Site(ALWAYS, antenna_m) if near_the_ground(antenna_m) else None


def _own_fix(path: Path) -> Site | None:
    protocol = decoder_for(read_head(path))
    if protocol is None or protocol is RtcmDecoder:
        return None
    for record in read_records(path, protocol(str(path), Rehearsal())):
        if isinstance(record, ReceiverFix) and record.mode != "none":
            position_m = ecef_from_geodetic(record.latitude_rad, record.longitude_rad, record.height_m)
            if near_the_ground(position_m):
                _log.warning("%s: the base's position is its receiver's first fix, which may be metres off", path)
                return Site(ALWAYS, position_m)
    return None
