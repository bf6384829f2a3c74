"""Where a base station's antenna is: as a user types it, or as its files say."""

import heapq
import math
import re
from collections.abc import Iterator, Sequence
from decimal import Decimal
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.io.text import Rehearsal, head_lines, read_head
from gnss_integrity_nodes.formats.receivers.logs import decoder_for, read_records
from gnss_integrity_nodes.formats.receivers.rtcm.decoder import BaseDecoder, RtcmDecoder
from gnss_integrity_nodes.formats.receivers.sbf.decoder import SbfDecoder
from gnss_integrity_nodes.formats.rinex.header import file_kind
from gnss_integrity_nodes.formats.rinex.sites import read_occupations
from gnss_integrity_nodes.gnss.aiding import SURVEYED, BaseEpoch, Survey
from gnss_integrity_nodes.gnss.geodesy import (
    ecef_from_geodetic,
    geodetic_from_ecef,
    near_the_ground,
    rotation_enu_ecef_at,
)
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import BasePosition, ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError

ALWAYS = GpsTime(0, 0.0)

_HEADER = Survey("its RINEX header's approximate one", (math.inf,) * 3)
_OWN_FIX = Survey("its receiver's first fix", (math.inf,) * 3)
_METRES_PER_DEGREE = 111_700.0  # at most
_NEAR_MARKER_M = 1.0  # sideways, which leaves room for another year's or frame's coordinates
_JUST_BEFORE_S = -1e-3


class Site(NamedTuple):
    after: GpsTime  # it holds for the epochs after this time
    position_ecef_m: Floats  # of the antenna; NaN if the station has not given it
    station: str = ""
    survey: Survey = SURVEYED
    above_marker_enu_m: Floats = np.zeros(3)

    @classmethod
    def announced(cls, after: GpsTime, position: BasePosition) -> "Site":
        above_m = np.nan_to_num([0.0, 0.0, position.antenna_height_m])
        return cls(after, np.array(position.position_ecef_m), str(position.station), SURVEYED, above_m)

    @property
    def is_known(self) -> bool:
        return bool(np.isfinite(self.position_ecef_m).all())

    def epoch(self, observations: ObservationEpoch) -> BaseEpoch:
        return BaseEpoch(observations, self.position_ecef_m, self.station, self.survey)

    def overridden(self, position_ecef_m: Floats, survey: Survey) -> "Site":
        """With the user's position. If that looks like the marker's, the antenna may be at either."""
        above_m = self.above_marker_enu_m
        if self.is_known and (np.abs(above_m) > SURVEYED.bound_enu_m).any():
            from_antenna_m = rotation_enu_ecef_at(position_ecef_m) @ (position_ecef_m - self.position_ecef_m)
            from_marker_m = from_antenna_m + above_m
            near = math.hypot(*from_marker_m[:2]) < _NEAR_MARKER_M + math.hypot(*survey.bound_enu_m[:2])
            if near and math.hypot(*from_marker_m) < math.hypot(*from_antenna_m):
                east_m, north_m, up_m = (survey.bound_enu_m + np.abs(above_m)).round(3).tolist()
                survey = Survey(f"typed as its marker's, {above_m[2]:.2f} m below its antenna", (east_m, north_m, up_m))
        return self._replace(position_ecef_m=position_ecef_m, survey=survey)


def parse_base_position(text: str) -> Floats:
    """ECEF from latitude and longitude in degrees and ellipsoidal height in metres, or from ECEF in metres."""
    x, y, z = map(float, typed_numbers(text))
    position_m = np.array([x, y, z])
    if _is_geodetic(x, y, z):
        position_m = ecef_from_geodetic(math.radians(x), math.radians(y), z)
    if not (math.hypot(x, y, z) < 1e8 and near_the_ground(position_m)):
        raise InputError(f"the base position {text!r} is not on the Earth, as degrees and height or as ECEF metres")
    return position_m


def typed_survey(text: str) -> Survey:
    """Each number may be off by a unit of its last digit, as people cut digits off as often as they round."""
    position_m, numbers = parse_base_position(text), typed_numbers(text)
    units = np.array([10.0 ** min(int(Decimal(number).as_tuple().exponent), 0) for number in numbers])
    if _is_geodetic(*map(float, numbers)):
        parallel_m = _METRES_PER_DEGREE * math.cos(geodetic_from_ecef(position_m)[0])
        bound_m = units[[1, 0, 2]] * [parallel_m, _METRES_PER_DEGREE, 1.0]
    else:
        bound_m = np.abs(rotation_enu_ecef_at(position_m)) @ units
    if (bound_m <= 2 * np.array(SURVEYED.bound_enu_m)).all():
        return SURVEYED
    east_m, north_m, up_m = np.maximum(bound_m, SURVEYED.bound_enu_m).round(3).tolist()
    return Survey("typed with few digits", (east_m, north_m, up_m))


def typed_numbers(text: str) -> list[str]:
    bare = text.replace("\N{MINUS SIGN}", "-").replace("\N{DEGREE SIGN}", "").strip("\ufeff \t\r\n()[]")
    cells = re.split(r",?[;\s][,;\s]*", bare)  # if these are the three, any comma within them is a decimal one
    numbers = [cell.replace(",", ".") for cell in (cells if len(cells) == 3 else re.split(r"[,;\s]+", bare))]
    if len(numbers) != 3 or not all(re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,3})?", n) for n in numbers):
        raise InputError(f"the base position {text!r} is not LATITUDE,LONGITUDE,HEIGHT or X,Y,Z")
    return numbers


def _is_geodetic(x: float, y: float, z: float) -> bool:
    return abs(x) <= 90 and abs(y) <= 360 and abs(z) < 1e5


def read_sites(files: Sequence[Path], near: GpsTime) -> Iterator[Site]:
    """In the order of time: RTCM's positions; else those of RINEX headers and events; else the receiver's own fix."""
    headers = [path for path in files if file_kind(head_lines(read_head(path))) == "O"]
    logs = [path for path in files if path not in headers and decoder_for(read_head(path))]
    senders = [path for path in logs if decoder_for(read_head(path)) is not SbfDecoder]  # SBF holds RTCM that came in
    unknown: list[Site] = []
    for of_files in [_announced(path, near) for path in senders], [_from_rinex(path) for path in headers]:
        sites, first = heapq.merge(*of_files, key=lambda site: site.after), len(unknown)
        for site in sites:
            if site.is_known:  # a station's first position also holds for the epochs with which the files begin
                begun = [site._replace(after=s.after) if s.station == site.station else s for s in unknown[first:]]
                return _continued(chain(begun, [site], sites))
            unknown.append(site)
    own = next(filter(None, map(_own_fix, logs)), None)
    return iter([own] if own else unknown)


def _continued(sites: Iterator[Site]) -> Iterator[Site]:
    """A station that goes on in the next file has its position until that file gives one."""
    previous = None
    for site in sites:
        if site.is_known or previous is None or site.station != previous.station:
            yield (previous := site)


def _announced(path: Path, near: GpsTime) -> Iterator[Site]:
    """Also from the RTCM that a receiver in base mode sends between its own messages, which may have no epochs."""
    decoder, position, previous, time = BaseDecoder(str(path), Rehearsal(), near=near), None, None, ALWAYS
    for record in read_records(path, decoder):
        if isinstance(record, BasePosition):
            position = record
        elif isinstance(record, ObservationEpoch) and position:
            time = record.time
            if (position.station, position.position_ecef_m) != previous:
                previous = position.station, position.position_ecef_m
                yield Site.announced(time + _JUST_BEFORE_S, position)
    stations = [position.station] if position else list(decoder.positions)
    if len(stations) == 1 and (last := decoder.positions.get(stations[0])):
        yield Site.announced(time, last)


def _from_rinex(path: Path) -> Iterator[Site]:
    for start, name, marker_m, above_m in read_occupations(path):
        antenna_m = marker_m + above_m @ rotation_enu_ecef_at(marker_m) if near_the_ground(marker_m) else marker_m
        position_m = antenna_m if near_the_ground(antenna_m) else np.full(3, math.nan)
        yield Site(start + _JUST_BEFORE_S, position_m, name, _HEADER, above_m)


def _own_fix(path: Path) -> Site | None:
    protocol = decoder_for(read_head(path))
    if protocol is None or protocol is RtcmDecoder:
        return None
    for record in read_records(path, protocol(str(path), Rehearsal())):
        if isinstance(record, ReceiverFix) and record.mode != "none":
            position_m = ecef_from_geodetic(record.latitude_rad, record.longitude_rad, record.height_m)
            if near_the_ground(position_m):
                return Site(ALWAYS, position_m, survey=_OWN_FIX)
    return None
