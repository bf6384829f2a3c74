"""Chen, Sun, Cheng and Yang 2023."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
from coupling import imu_along
from real_drives import DRIVES

from claims.runs import Claim, Drive, Rows, errors_enu_m, load, rms_m
from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.inputs import Record
from gnss_integrity_nodes.formats.drive.truth import Truth
from gnss_integrity_nodes.formats.tables.imu import Measurement, interleave, read_imu
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import solve
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.faults import Injector, Reflection
from gnss_integrity_nodes.simulation.imu import SensorErrors
from gnss_integrity_nodes.solution import Use

RECEIVERS = "Medium, M8T", "Medium, F9P", "Medium, NovAtel"
TOKYO, OPEN_SKY = "Tokyo, 5 Hz", "Open sky, standing"
TOKYO_FAULT = Reflection(satellites="3", size_m=40.0, start_s=200.0, duration_s=400.0, affects="code")
METHODS = "ins-ekf", "ins-ekf-lsr", "ins-factor-set"
THEIRS_M = np.array([[5.504, 4.157, 8.014], [4.227, 3.905, 7.129], [2.227, 2.430, 3.154]])  # its table 5

PAPER = EstimatorSettings(false_alarm_rate=1e-5)
STIM300 = SensorErrors(noise_per_sqrt_hz=(1e-3, 4.4e-5), bias=(5e-4, 2.4e-6))  # its table 1
WITH_STIM300 = replace(
    PAPER,
    road_vehicle=False,  # the paper assumes nothing about the vehicle
    imu_accel_noise_mps_per_sqrt_s=STIM300.noise_per_sqrt_hz[0],
    imu_gyro_noise_rad_per_sqrt_s=STIM300.noise_per_sqrt_hz[1],
    imu_accel_bias_mps2=STIM300.bias[0],
    imu_gyro_bias_radps=STIM300.bias[1],
    imu_accel_drift_mps2_per_sqrt_s=1e-5,
    imu_gyro_drift_radps_per_sqrt_s=1e-7,
    imu_scale_error=5e-4,
)
IMU_SEEDS = range(5)  # the drift in a long outage differs widely between draws


@dataclass(frozen=True)
class Run:
    errors_enu_m: Floats
    coupled: float  # shares of the epochs
    refused: float
    satellites: float  # the median above the mask
    cleaned: float  # of the epochs with the fault, the share that used none of the struck satellites


@cache
def inputs(data: Path, name: str) -> tuple[Sequence[Record], Truth, Sequence[Sequence[Measurement]]]:
    """The drive is run once with each of the IMUs."""
    if name == TOKYO:
        imu = read_imu(data / "drives/tokyo-imu/imu.csv.gz", Skipped())
        return DRIVES[name].records(data), DRIVES[name].truth(data), [list(imu)]
    records, truth = load(Drive(data, name))
    if name == OPEN_SKY:
        return records, truth, [[]]
    reference = np.loadtxt(data / "drives/hk-medium/UrbanNav_TST_GT_raw.txt", skiprows=2)
    return records, truth, [imu_along(truth, reference, STIM300, seed) for seed in IMU_SEEDS]


@cache
def run(data: Path, name: str, settings: EstimatorSettings, fault: Reflection | None) -> Run:
    records, truth, imus = inputs(data, name)
    injector = Injector([fault] if fault else [])
    records = list(injector.apply(records))
    runs = [[each.estimate for each in solve(interleave(records, imu), settings, IntegritySettings())] for imu in imus]
    estimates = [estimate for each in runs for estimate in each]
    cleaned = [
        set(injector.struck[0]).isdisjoint(each.signals.satellite[each.signals.use == Use.USED])
        for each in estimates
        if fault and len(each.signals) and 0 <= each.time - estimates[0].time - fault.start_s < fault.duration_s
    ]
    return Run(
        np.concatenate([errors_enu_m(each, truth) for each in runs]),
        np.mean([np.isfinite(each.orientation_enu_body_xyzw[0]) for each in estimates]),
        float(np.mean(["the fix fails" in each.note for each in estimates])),
        np.median([np.count_nonzero(each.signals.use != Use.MASKED) for each in estimates if len(each.signals)]),
        float(np.mean(cleaned)) if cleaned else math.nan,
    )


def compared(data: Path, name: str, settings: EstimatorSettings, fault: Reflection | None = None) -> list[Run]:
    return [run(data, name, replace(settings, method=method), fault) for method in METHODS]


def horizontal_m(runs: Sequence[Run]) -> Floats:
    return np.asarray(np.hypot(*rms_m([each.errors_enu_m for each in runs]).T[:2]))


def claims(data: Path) -> Iterator[Claim]:
    cases = {f"{name}, simulated IMU": compared(data, name, WITH_STIM300) for name in RECEIVERS}
    cases["Tokyo, three injected faults"] = compared(data, TOKYO, PAPER, TOKYO_FAULT)
    _, their_lsr_m, their_set_m = np.hypot(*THEIRS_M.T[:2])
    for where, runs in cases.items():
        _, lsr_m, set_m = horizontal_m(runs)
        claim = "RMS error, `ins-factor-set` / `ins-ekf-lsr`"
        yield Claim.of_ratios("Chen 2023", claim, where, their_set_m / their_lsr_m, set_m / lsr_m)


def error_cells(enu_m: Floats) -> Rows:
    sizes_m = np.column_stack([np.hypot(*enu_m.T[:2]), np.linalg.norm(enu_m, axis=1)])
    return [
        [f"{size:.2f} ({size / plain:.2f})" for size, plain in zip(row, sizes_m[0], strict=True)] for row in sizes_m
    ]


def chen_streets(data: Path) -> Rows:
    rows = [["Drive", "Method", "Horizontal, m", "3D, m", "Coupled", "Refused"]]
    rows += [["The paper's", name, *cells, "", ""] for name, cells in zip(METHODS, error_cells(THEIRS_M), strict=True)]
    unchecked = replace(WITH_STIM300, method="ins-factor-set", false_alarm_limit_m=1e9)
    cases = {name: [*compared(data, name, WITH_STIM300), run(data, name, unchecked, None)] for name in RECEIVERS}
    cases |= {"Tokyo": compared(data, TOKYO, PAPER), "Tokyo, three faults": compared(data, TOKYO, PAPER, TOKYO_FAULT)}
    for name, runs in cases.items():
        cells = error_cells(rms_m([each.errors_enu_m for each in runs]))
        for label, each, errors in zip((*METHODS, "without the false-alarm check"), runs, cells, strict=False):
            rows.append([name, label, *errors, f"{100 * each.coupled:.0f} %", f"{100 * each.refused:.0f} %"])
    return rows


def chen_room(data: Path) -> Rows:
    fault = Reflection(satellites="G05+G13+G15", size_m=40.0, affects="code")
    cases = {
        "Tokyo": compared(data, TOKYO, PAPER, TOKYO_FAULT),
        "Open sky, GPS": compared(data, OPEN_SKY, replace(PAPER, systems="G"), fault),
        "Open sky, GPS and BeiDou": compared(data, OPEN_SKY, PAPER, fault),
    }
    return [["Sky", "Satellites", "All three excluded", *(f"{name}, m" for name in METHODS)]] + [
        [
            name,
            f"{runs[-1].satellites:.0f}",
            f"{100 * runs[-1].cleaned:.0f} %",
            *(f"{x:.2f}" for x in horizontal_m(runs)),
        ]
        for name, runs in cases.items()
    ]


TABLES = chen_streets, chen_room
