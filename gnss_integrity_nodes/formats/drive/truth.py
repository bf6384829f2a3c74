"""Reads a reference trajectory: UrbanNav's text, a table, an RTKLIB solution, a SPAN log or a bag."""

from bisect import bisect_left
from collections.abc import Collection, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.io.text import read_head
from gnss_integrity_nodes.formats.receivers.logs import decoder_for, read_records
from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
from gnss_integrity_nodes.formats.ros.bags.sensors import read_bag_points
from gnss_integrity_nodes.formats.ros.bags.storage import is_bag, open_bag
from gnss_integrity_nodes.formats.tables.positions import read_table_points
from gnss_integrity_nodes.gnss.geodesy import ecef_from_geodetic
from gnss_integrity_nodes.gnss.receiver import ReferencePose
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

_SAME_INSTANT_S = 0.011  # receivers' clocks stray this far from the whole second
_LONGEST_MOVING_STEP_S = 2.5
_STANDING_M = 0.5


class Truth:
    """Positions in rising time, with straight lines between them except across gaps."""

    def __init__(self, times: Sequence[GpsTime], positions_ecef_m: Floats) -> None:
        self.start, self.end = times[0], times[-1]
        self._elapsed_s = [time - self.start for time in times]
        self._positions_m = positions_ecef_m
        steps_s = np.diff(self._elapsed_s)
        standing = np.linalg.norm(np.diff(positions_ecef_m, axis=0), axis=1) < _STANDING_M
        usual_s = np.sort(steps_s)[(len(steps_s) - 1) // 2] if len(steps_s) else 0.0
        self._bridged = (steps_s < 1.5 * usual_s) & (standing | (steps_s < _LONGEST_MOVING_STEP_S))

    def __len__(self) -> int:
        return len(self._elapsed_s)

    def position_ecef_m(self, time: GpsTime) -> Floats | None:
        """None outside the trajectory and in its gaps."""
        at_s, times_s = time - self.start, self._elapsed_s
        after = bisect_left(times_s, at_s)
        if 0 < after < len(self) and self._bridged[after - 1]:
            share = (at_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
            between_m: Floats = np.array([1 - share, share]) @ self._positions_m[after - 1 : after + 1]
            return between_m
        for index in (after, after - 1):
            if 0 <= index < len(self) and abs(times_s[index] - at_s) <= _SAME_INSTANT_S:
                return np.array(self._positions_m[index])
        return None


def read_truth(path: Path, skipped: Skipped, topics: Collection[str] = ()) -> Truth:
    """Heights are taken as ellipsoidal, once any undulation column is added. `topics` choose within a bag."""
    if is_bag(path):
        return truth_of(read_bag_points(open_bag(path), topics, skipped), path, skipped)
    read_points = read_table_points if decoder_for(read_head(path)) is None else _ins_points
    return truth_of(read_points(path, skipped), path, skipped)


def truth_of(points: Iterable[tuple[GpsTime, Floats | None]], path: Path, skipped: Skipped) -> Truth:
    """The points may come in any order."""
    positions: dict[GpsTime, Floats] = {}
    for time, position_m in points:
        if position_m is None:
            skipped.unsupported(str(path), "rows without a position")
        elif positions.setdefault(time, position_m) is not position_m:
            skipped.unsupported(str(path), "rows that repeat a time")
    if not positions:
        raise InputError(f"{path}: no row has a position")
    times = sorted(positions)
    return Truth(times, np.array([positions[time] for time in times]))


def _ins_points(path: Path, skipped: Skipped) -> Iterator[tuple[GpsTime, Floats | None]]:
    found = False
    for pose in read_records(path, NovatelDecoder(str(path), skipped)):
        if isinstance(pose, ReferencePose):
            found = True
            yield pose.time, ecef_from_geodetic(pose.latitude_rad, pose.longitude_rad, pose.height_m)
    if not found:
        raise InputError(f"{path}: as truth, a receiver's log needs NovAtel INSPVA or INSPVAX from an aligned INS")
