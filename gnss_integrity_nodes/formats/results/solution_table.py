"""solution.csv, and the flat row from which every solution file is written. Columns are only ever appended."""

import csv
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, TextIO

from typing_extensions import Self

from gnss_integrity_nodes.formats.results.output_folder import create_text
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef
from gnss_integrity_nodes.solution import YAW, YAW_SIGMA, Solution, Use

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class SolutionRow(NamedTuple):
    gps_week: int
    gps_tow: float
    lat_deg: float
    lon_deg: float
    height_m: float
    hpl_m: float
    vpl_m: float
    status: str
    mode: str
    along_pl_m: float
    cross_pl_m: float
    track_yaw_deg: float
    velocity_east_mps: float
    velocity_north_mps: float
    velocity_up_mps: float
    sigma_east_m: float
    sigma_north_m: float
    sigma_up_m: float
    covariance_east_north_m2: float
    covariance_east_up_m2: float
    covariance_north_up_m2: float
    satellites_used: int
    satellites_excluded: str
    test_statistic: float
    test_threshold: float
    roll_deg: float
    pitch_deg: float
    yaw_deg: float
    sigma_roll_deg: float
    sigma_pitch_deg: float
    sigma_yaw_deg: float
    correction_age_s: float
    ambiguity_ratio: float
    adop_cycles: float
    wrong_fix_probability: float
    reason: str

    @classmethod
    def of(cls, solution: Solution) -> Self:
        estimate, protection = solution.estimate, solution.protection
        latitude_rad = longitude_rad = height_m = math.nan
        if estimate.mode is not None:
            latitude_rad, longitude_rad, height_m = geodetic_from_ecef(estimate.position_ecef_m)
        covariance = estimate.position_covariance_enu_m2.tolist()
        east_mps, north_mps, up_mps = estimate.velocity_enu_mps.tolist()
        roll_deg, pitch_deg, yaw_deg = _roll_pitch_yaw_deg(*estimate.orientation_enu_body_xyzw.tolist())
        sigmas_deg = _attitude_sigmas_deg(estimate.orientation_covariance_enu_rad2.tolist(), math.radians(yaw_deg))
        signals = estimate.signals
        used = signals.satellite[(signals.use == Use.USED) | (signals.use == Use.READMITTED)]
        time = estimate.time + (round(estimate.time.tow_s, 6) - estimate.time.tow_s)
        return cls(
            gps_week=time.week,
            gps_tow=time.tow_s,
            lat_deg=math.degrees(latitude_rad),
            lon_deg=math.degrees(longitude_rad),
            height_m=height_m,
            hpl_m=rounded_up(protection.horizontal_m),
            vpl_m=rounded_up(protection.vertical_m),
            status=protection.status.value,
            mode=estimate.mode.value if estimate.mode else "",
            along_pl_m=rounded_up(protection.along_track_m),
            cross_pl_m=rounded_up(protection.cross_track_m),
            track_yaw_deg=math.degrees(protection.track_yaw_enu_rad),
            velocity_east_mps=east_mps,
            velocity_north_mps=north_mps,
            velocity_up_mps=up_mps,
            sigma_east_m=_root(covariance[0][0]),
            sigma_north_m=_root(covariance[1][1]),
            sigma_up_m=_root(covariance[2][2]),
            covariance_east_north_m2=covariance[0][1],
            covariance_east_up_m2=covariance[0][2],
            covariance_north_up_m2=covariance[1][2],
            satellites_used=len(set(used.tolist())),
            satellites_excluded=" ".join(protection.excluded),
            test_statistic=protection.test_statistic,
            test_threshold=protection.test_threshold,
            roll_deg=roll_deg,
            pitch_deg=pitch_deg,
            yaw_deg=math.degrees(estimate.extras[YAW]) if YAW in estimate.extras else yaw_deg,
            sigma_roll_deg=sigmas_deg[0],
            sigma_pitch_deg=sigmas_deg[1],
            sigma_yaw_deg=math.degrees(estimate.extras[YAW_SIGMA]) if YAW_SIGMA in estimate.extras else sigmas_deg[2],
            correction_age_s=estimate.correction_age_s,
            ambiguity_ratio=estimate.ambiguity_ratio,
            adop_cycles=estimate.adop_cycles,
            wrong_fix_probability=estimate.wrong_fix_probability,
            reason=protection.reason or estimate.note,
        )


_NUMBER_FORMATS = {"gps_tow": ".6f", "lat_deg": ".9f", "lon_deg": ".9f", "wrong_fix_probability": ".3g"}
_NUMBER_FORMATS |= {name: ".6g" for name in SolutionRow._fields if name.endswith("_m2")}
_NUMBER_FORMATS |= {name: ".3f" for name in SolutionRow._fields if name.endswith("pl_m")}


class SolutionWriter:
    """Base of the writers of solution files, which stream: a row is written as it comes."""

    def __init__(self, file: TextIO, title: str) -> None:
        self.file = file
        self.begin(title)

    def begin(self, title: str) -> None:
        """Writes what comes before the rows."""

    def add(self, row: SolutionRow) -> None:
        raise NotImplementedError

    def end(self) -> None:
        """Writes what comes after the rows."""


class TableWriter(SolutionWriter):
    def begin(self, title: str) -> None:
        self._writer = csv.writer(self.file, lineterminator="\n")
        self._writer.writerow(SolutionRow._fields)
        self._formats = [_NUMBER_FORMATS.get(name, ".4f") for name in SolutionRow._fields]

    def add(self, row: SolutionRow) -> None:
        self._writer.writerow(map(cell, row, self._formats))


def write_records(path: Path, records: Sequence[Mapping[str, object]]) -> None:
    """A CSV table with a column for every key that occurs."""
    names = list(dict.fromkeys(name for record in records for name in record))
    with create_text(path) as file:
        csv.writer(file, lineterminator="\n").writerows(
            [names, *([cell(r.get(name)) for name in names] for r in records)]
        )


def cell(value: object, number_format: str = ".6g") -> str:
    """A CSV cell: empty for a value that does not exist, and never a formula to a spreadsheet."""
    if isinstance(value, float):
        return format(value, number_format) if math.isfinite(value) else ""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return f"'{value}"
    return "" if value is None else str(value)


def rounded_up(level_m: float) -> float:
    """To the millimetre, so that no file states less than was computed."""
    return math.ceil(level_m * 1000) / 1000 if math.isfinite(level_m * 1000) else math.nan


def _attitude_sigmas_deg(covariance_enu_rad2: list[list[float]], yaw_rad: float) -> list[float]:
    """About the level forward and left axes, and up, which for a vehicle near level are roll, pitch and yaw."""
    (east, shared, _), (_, north, _), (_, _, up) = covariance_enu_rad2
    cos, sin = math.cos(yaw_rad), math.sin(yaw_rad)
    forward = cos * cos * east + 2 * cos * sin * shared + sin * sin * north
    return [math.degrees(_root(variance_rad2)) for variance_rad2 in (forward, east + north - forward, up)]


def _root(variance: float) -> float:
    return math.sqrt(variance) if variance >= 0 else math.nan


def _roll_pitch_yaw_deg(x: float, y: float, z: float, w: float) -> tuple[float, float, float]:
    if math.isnan(w):
        return math.nan, math.nan, math.nan
    return (
        math.degrees(math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))),
        math.degrees(math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0))),
        math.degrees(math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))),
    )
