"""Zhang, Zhu and Zhang."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from real_drives import DRIVES
from rtk import CASES, Case, records_of

from claims.runs import Claim, Rows, errors_enu_m, rms_m
from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.evaluation.history import Reference
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import Record, solve
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Estimate, Mode, Use

METHODS = "rtk-ekf", "rtk-fgo"
THEIRS_M = np.array([[2.30, 1.89, 6.42], [1.45, 0.93, 1.67]])  # its table 2
SHANGHAI, HONG_KONG, CITY = "Shanghai, on foot", "Hong Kong", "Simulated city"
WALK = Case("shanghai-walk-rtk", "rover.rtcm3.gz", "base.rtcm3.gz", ("rover.nav",), "31.182423189,121.401899152,5.135")
CITY_SEEDS, CITY_S = (1, 2, 3), 150.0
CYCLE_EPOCHS, DARK_EPOCHS = 20, 2
OUTLIER_SHARE, OUTLIER_M = 0.4, (2.0, 20.0)
FAR_M = 5.0


@dataclass(frozen=True)
class Run:
    errors_enu_m: Floats
    fixed: float  # share of the epochs
    excluded: float  # share of the codes
    ratio: float  # medians over the fixes
    adop_cycles: float
    outliers_s: Sequence[int]  # how long each lasted


def interrupted(records: Iterable[Record], outlier_epochs: int) -> Iterator[Record]:
    """Bridge after bridge, and after each some satellites' codes are too long for a while. The draws are the same."""
    random, count, extra_m = np.random.default_rng(0), 0, {}
    for record in records:
        if isinstance(record, ObservationEpoch):
            age, count = count % CYCLE_EPOCHS, count + 1
            if age == 0:
                names = np.unique(record.satellite)
                extra_m = {name: random.uniform(*OUTLIER_M) * (random.random() < OUTLIER_SHARE) for name in names}
            if age >= CYCLE_EPOCHS - DARK_EPOCHS:
                record = ObservationEpoch.of(record.time)
            elif age < outlier_epochs:
                outlier_m = [extra_m.get(name, 0.0) for name in record.satellite]
                record = replace(record, pseudorange_m=record.pseudorange_m + outlier_m)
        yield record


def weighted_by_elevation(record: Record) -> Record:
    """Without the base's C/N0 no signal counts as faded, which leaves the paper's stochastic model."""
    if not isinstance(record, BaseEpoch):
        return record
    return replace(record, observations=replace(record.observations, cn0_dbhz=record.observations.cn0_dbhz * math.nan))


def outlier_durations_s(estimates: Sequence[Estimate], errors_m: Floats) -> list[int]:
    """Of the codes that are far from the true range, with their clock group's median as the clock. For 1 Hz."""
    durations_s, ages_s = [], dict[str, int]()
    for estimate, error_m in zip(estimates, errors_m, strict=True):
        signals = estimate.signals
        off_m = signals.residual_m - signals.direction_enu.reshape(-1, 3) @ error_m
        for group in set(signals.clock_group):
            off_m[signals.clock_group == group] -= np.median(off_m[signals.clock_group == group])
        far = np.char.add(signals.satellite, signals.signal)[np.abs(off_m) > FAR_M].tolist()
        durations_s += [age_s for name, age_s in ages_s.items() if name not in far]
        ages_s = {name: ages_s.get(name, 0) + 1 for name in far}
    return durations_s + list(ages_s.values())


@cache
def drives(data: Path, name: str) -> Sequence[tuple[Sequence[Record], Reference | None]]:
    if name == CITY:
        cities = [SimulatedDrive(SimulationSettings(scene="city", duration_s=CITY_S), seed) for seed in CITY_SEEDS]
        return [(list(with_base(city, SimulatedBase(city))), city) for city in cities]
    cases = {case.folder: case for case in (*CASES, WALK)}
    case = cases["hk-rtk" if name == HONG_KONG else DRIVES[name].folder]
    return [(records_of(case, data / "drives" / case.folder), None if name == HONG_KONG else DRIVES[name].truth(data))]


@cache
def run(data: Path, name: str, settings: EstimatorSettings, outlier_epochs: int | None) -> Run:
    estimates, errors_m, outliers_s = [], [], []
    for records, truth in drives(data, name):
        given: Iterable[Record] = records if settings.rtk_w_test else map(weighted_by_elevation, records)
        given = given if outlier_epochs is None else interrupted(given, outlier_epochs)
        own = [solution.estimate for solution in solve(given, settings, IntegritySettings())]
        estimates += own
        if truth:
            own_errors_m = errors_enu_m(own, truth)
            errors_m += list(own_errors_m)
            outliers_s += outlier_durations_s(own, own_errors_m)
    fixes = [each for each in estimates if each.mode is Mode.RTK_FIXED]
    ratio, adop_cycles = np.median([(each.ambiguity_ratio, each.adop_cycles) for each in fixes], axis=0)
    return Run(
        np.array(errors_m),
        len(fixes) / len(estimates),
        np.concatenate([each.signals.use == Use.EXCLUDED for each in estimates]).mean(),
        ratio,
        adop_cycles,
        outliers_s,
    )


def in_streets(data: Path, name: str, *, as_in_paper: bool = True) -> list[Run]:
    return [run(data, name, EstimatorSettings(method=method, rtk_w_test=not as_in_paper), None) for method in METHODS]


def under_bridges(data: Path, outlier_epochs: int) -> list[Run]:
    """GPS alone, as an open sky's five systems would leave no outlier in doubt."""
    settings = EstimatorSettings(rtk_w_test=False, systems="G")
    return [run(data, "Open sky, standing", replace(settings, method=method), outlier_epochs) for method in METHODS]


def graph_over_filter(enu_m: Floats) -> float:
    return math.hypot(*enu_m[1]) / math.hypot(*enu_m[0])


def claims(data: Path) -> Iterator[Claim]:
    cases = {name: in_streets(data, name) for name in (SHANGHAI, CITY)}
    cases["Open sky, injected outliers of 1 s"] = under_bridges(data, 1)
    for where, runs in cases.items():
        ours = graph_over_filter(rms_m([each.errors_enu_m for each in runs]))
        yield Claim.of_ratios("Zhang", "3D RMS error, `rtk-fgo` / `rtk-ekf`", where, graph_over_filter(THEIRS_M), ours)


def error_cells(enu_m: Floats) -> Rows:
    ratios = "", f"{graph_over_filter(enu_m):.2f}"
    return [[", ".join(f"{x:.2f}" for x in row), ratio] for row, ratio in zip(enu_m, ratios, strict=True)]


def table(title: str, cases: dict[str, list[Run]]) -> Rows:
    rows = [[title, "Method", "RMS east, north, up, m", "3D ratio", "Fixed", "Codes excluded", "Ratio", "ADOP, cycles"]]
    for name, runs in cases.items():
        errors_m = [each.errors_enu_m for each in runs]
        cells = error_cells(rms_m(errors_m)) if len(errors_m[0]) else [["No truth", ""]] * 2
        for method, each, errors in zip(METHODS, runs, cells, strict=True):
            shares = (f"{100 * share:.0f} %" for share in (each.fixed, each.excluded))
            rows.append([name, method, *errors, *shares, f"{each.ratio:.1f}", f"{each.adop_cycles:.3f}"])
    return rows


def zhang_streets(data: Path) -> Rows:
    cases = {name: in_streets(data, name) for name in (SHANGHAI, HONG_KONG, CITY)}
    cases |= {f"{name}, our defaults": in_streets(data, name, as_in_paper=False) for name in (HONG_KONG, CITY)}
    header, *rows = table("Drive", cases)
    theirs = zip(METHODS, error_cells(THEIRS_M), (("7.4", "0.067"), ("8.6", "0.057")), strict=True)
    return [header, *(["The paper's", method, *errors, "", "", *rest] for method, errors, rest in theirs), *rows]


def zhang_outliers(data: Path) -> Rows:
    return table("Outliers last", {f"{epochs} s": under_bridges(data, epochs) for epochs in (1, 2, 3, 6, 18)})


def zhang_durations(data: Path) -> Rows:
    """Each outlier counts once for each epoch that it spoils."""
    rows = [["Drive", f"Codes over {FAR_M:g} m off", "In outliers of 1 s", "Of 6 s or more"]]
    for name in (SHANGHAI, CITY):
        lasted_s = np.array(in_streets(data, name)[0].outliers_s)
        shares = (lasted_s[chosen].sum() / lasted_s.sum() for chosen in (lasted_s == 1, lasted_s >= 6))
        rows.append([name, str(lasted_s.sum()), *(f"{100 * share:.0f} %" for share in shares)])
    return rows


TABLES = zhang_streets, zhang_outliers, zhang_durations
