"""What is kept of a run: a few numbers for every epoch, and the signals of a bounded sample of epochs."""

import math
import re
from array import array
from typing import Protocol

import numpy as np

from gnss_integrity_nodes.arrays import Floats, unknown
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.solution import Mode, Protection, Signals, Solution, Status, Use

STATUSES = tuple(Status)
MOST_SKIES = 1000
_MOST_CAUSES = 12
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_COLUMNS = (
    "time_s", "status", "positioned", "fixed", "excluded", "hpl_m", "vpl_m", "along_pl_m", "cross_pl_m", "yaw_rad",
    "test_statistic", "test_threshold", "east_m", "north_m", "truth_east_m", "truth_north_m",
    "error_east_m", "error_north_m", "error_up_m", "variance_east_m2", "variance_north_m2", "covariance_m2",
    "truth_height_m", "satellites", "cause",
)  # fmt: skip


class Reference(Protocol):
    """The truth, from a file or from the simulator."""

    @property
    def start(self) -> GpsTime: ...

    @property
    def end(self) -> GpsTime: ...

    def position_ecef_m(self, time: GpsTime) -> Floats | None: ...


class History:
    """Columns by name. Times count from the first epoch, and `east_m` and `north_m` from the first position."""

    def __init__(self, truth: Reference | None = None) -> None:
        self.truth = truth
        self.first_time: GpsTime | None = None
        self.elapsed_s = 0.0
        self.horizontal_alert_limit_m = math.nan
        self.skies: dict[int, Signals] = {}  # by epoch number, evenly spaced
        self.causes: list[tuple[Status, str]] = []  # of epochs that are not available; `cause` is an index, or -1
        self.last_scored_ecef_m = unknown(3), unknown(3)  # a position and its truth
        self._cause_indices: dict[tuple[Status, str], int] = {}
        self._anchor_height_m = math.nan
        self._sky_stride = 1
        self._numbers = array("d")
        self._origin_ecef_m = unknown(3)
        self._rotation_map_ecef = unknown(3, 3)
        self._anchor_ecef_m = unknown(3)
        self._rotation_enu_ecef = unknown(3, 3)

    def __len__(self) -> int:
        return len(self._numbers) // len(_COLUMNS)

    def __getitem__(self, name: str) -> Floats:
        return np.array(self._numbers[_COLUMNS.index(name) :: len(_COLUMNS)])

    def add(self, solution: Solution) -> None:
        estimate, protection = solution.estimate, solution.protection
        self.first_time = self.first_time or estimate.time
        self.elapsed_s = estimate.time - self.first_time
        self.horizontal_alert_limit_m = protection.horizontal_alert_limit_m
        self._sample_sky(estimate.signals)
        position_m = estimate.position_ecef_m if estimate.mode else unknown(3)
        truth_m = self.truth.position_ecef_m(estimate.time) if self.truth else None
        self._follow(position_m if truth_m is None else truth_m)
        truth_m = unknown(3) if truth_m is None else truth_m
        if math.isfinite(position_m[0] + truth_m[0]):
            self.last_scored_ecef_m = position_m, truth_m
        use = estimate.signals.use
        used = estimate.signals.satellite[(use == Use.USED) | (use == Use.READMITTED)]
        covariance_m2 = estimate.position_covariance_enu_m2
        self._numbers.extend((
            self.elapsed_s, STATUSES.index(protection.status), estimate.mode is not None,
            estimate.mode is Mode.RTK_FIXED, len(protection.excluded), protection.horizontal_m, protection.vertical_m,
            protection.along_track_m, protection.cross_track_m, protection.track_yaw_enu_rad,
            protection.test_statistic, protection.test_threshold,
            *self._rotation_map_ecef[:2] @ (position_m - self._origin_ecef_m),
            *self._rotation_map_ecef[:2] @ (truth_m - self._origin_ecef_m),
            *self._rotation_enu_ecef @ (position_m - truth_m),
            covariance_m2[0, 0], covariance_m2[1, 1], covariance_m2[0, 1],
            self._anchor_height_m + self._rotation_enu_ecef[2] @ (truth_m - self._anchor_ecef_m),
            len(set(used.tolist())), self._cause(protection),
        ))  # fmt: skip

    def require_overlap(self, truth_name: str) -> None:
        if self.truth and self.first_time and np.isnan(self["truth_east_m"]).all():
            raise InputError(
                f"{truth_name}: the truth does not overlap the observations: it runs from {self.truth.start} to "
                f"{self.truth.end}, and they from {self.first_time} to {self.first_time + self.elapsed_s}"
            )

    def _cause(self, protection: Protection) -> int:
        """Reasons that differ only in their numbers are one cause, and the first stands for all."""
        if protection.status is Status.AVAILABLE:
            return -1
        status, reason = protection.status, protection.reason
        if (status, _NUMBER.sub("", reason)) not in self._cause_indices and len(self.causes) >= _MOST_CAUSES:
            reason = "other reasons"
        index = self._cause_indices.setdefault((status, _NUMBER.sub("", reason)), len(self.causes))
        if index == len(self.causes):
            self.causes.append((status, reason))
        elif (first := self.causes[index][1]) != reason and not first.startswith("such as "):
            self.causes[index] = status, f"such as {first}"
        return index

    def _follow(self, position_ecef_m: Floats) -> None:
        """Errors are taken in the local axes, which turn by 0.001 degrees in 100 m."""
        if math.isnan(position_ecef_m[0]) or math.dist(position_ecef_m, self._anchor_ecef_m) < 100:
            return
        self._anchor_ecef_m, self._rotation_enu_ecef = position_ecef_m, rotation_enu_ecef_at(position_ecef_m)
        self._anchor_height_m = geodetic_from_ecef(position_ecef_m)[2]
        if math.isnan(self._origin_ecef_m[0]):
            self._origin_ecef_m, self._rotation_map_ecef = self._anchor_ecef_m, self._rotation_enu_ecef

    def _sample_sky(self, signals: Signals) -> None:
        if len(self) % self._sky_stride == 0:
            self.skies[len(self)] = signals
        if len(self.skies) > MOST_SKIES:
            self._sky_stride *= 2
            self.skies = {epoch: sky for epoch, sky in self.skies.items() if epoch % self._sky_stride == 0}
