"""What an IMU does for the default method: python benchmarks/coupling.py DATA [TABLE ...] [--write]"""

import logging
import math
import time as clock
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from inertial import error_enu_m
from real_drives import Rows, publish_chosen_tables
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import Truth, read_truth
from gnss_integrity_nodes.formats.tables.imu import Measurement, interleave, read_imu
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.inertial.rotations import mounting_rotation
from gnss_integrity_nodes.inertial.strapdown import EARTH_RATE_ECEF_RADPS, gravity_ecef_mps2
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.pipeline import Record, solve
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault
from gnss_integrity_nodes.simulation.imu import MEMS, SensorErrors, simulate_imu, simulate_wheel_speed
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Solution

CAR = EstimatorSettings()
TOKYO_OUTAGES_TOW_S = (364_800, 364_960, 365_100, 365_280)
RECEIVERS = {
    "u-blox M8T, GPS and BeiDou": "m8t.GC",
    "u-blox F9P": "f9p",
    "NovAtel Flexpak6": "flexpak6",
    "Pixel 4": "pixel4",
}
FIGURES = ("With a position", "Coupled", "Mean error, m", "Largest, m", "Median HPL, m", "Largest error / HPL")
AS_SET = SensorErrors(
    (CAR.imu_accel_noise_mps_per_sqrt_s, CAR.imu_gyro_noise_rad_per_sqrt_s),
    (CAR.imu_accel_bias_mps2, CAR.imu_gyro_bias_radps),
    (CAR.imu_accel_drift_mps2_per_sqrt_s, CAR.imu_gyro_drift_radps_per_sqrt_s),
    CAR.imu_scale_error,
    wheel_noise_mps=0.05,
)
SEEDS = 24


def solved(records: Iterable[Record], imu: Iterable[Measurement], settings: EstimatorSettings = CAR) -> list[Solution]:
    return list(solve(interleave(records, imu), settings, IntegritySettings()))


def is_coupled(solution: Solution) -> bool:
    return math.isfinite(solution.estimate.orientation_enu_body_xyzw[0])


def figures(run: Sequence[Solution], truth: Truth) -> list[str]:
    placed = [each for each in run if each.estimate.mode]
    error_m = np.array([math.hypot(*error_enu_m(each.estimate, truth)[:2]) for each in placed])
    level_m = np.nan_to_num([each.protection.horizontal_m for each in placed], nan=math.inf)
    return [
        *(f"{100 * count / len(run):.0f} %" for count in (len(placed), sum(map(is_coupled, run)))),
        *(f"{metres:.1f}" for metres in (np.nanmean(error_m), np.nanmax(error_m), np.median(level_m))),
        f"{np.nanmax(error_m / level_m):.2f}",
    ]


def real(drives: Path) -> Rows:
    yield "Drive", "IMU", *FIGURES
    folder = drives / "tokyo-imu"
    records, truth = (
        list(read_drive([folder / "ranges.csv.gz"], Skipped())),
        read_truth(folder / "truth.csv", Skipped()),
    )
    imu = list(read_imu(folder / "imu.csv.gz", Skipped()))
    dark = {
        record.time
        for record in records
        if isinstance(record, ObservationEpoch) and any(0 <= record.time.tow_s - at < 20 for at in TOKYO_OUTAGES_TOW_S)
    }
    cut = [
        ObservationEpoch.of(record.time) if isinstance(record, ObservationEpoch) and record.time in dark else record
        for record in records
    ]
    for label, samples in (("No", []), ("Yes", imu)):
        yield "Tokyo", label, *figures(solved(records, samples), truth)
    for label, samples in (("No", []), ("Yes", imu)):
        during = [each for each in solved(cut, samples) if each.estimate.time in dark]
        yield "Tokyo, during four 20 s outages", label, *figures(during, truth)

    folder = drives / "boulder-walk"
    records, truth = (
        list(read_drive([folder / "gnss_1730.ubx"], Skipped())),
        read_truth(folder / "gnss_1730_sf.pos", Skipped()),
    )
    for label, samples in (("No", []), ("Yes", list(read_imu(folder / "imu_1730_sf.csv", Skipped())))):
        yield "Boulder, on foot", label, *figures(solved(records, samples, replace(CAR, road_vehicle=False)), truth)


def streets(drives: Path) -> Rows:
    yield "Receiver", *FIGURES
    folder = drives / "hk-medium"
    truth = read_truth(folder / "truth.csv", Skipped())
    reference = np.loadtxt(folder / "UrbanNav_TST_GT_raw.txt", skiprows=2)
    imu = imu_along(truth, reference)
    for receiver, name in RECEIVERS.items():
        paths = [*folder.glob(f"*{name}*.obs"), *folder.glob("hksc137c.*")]
        records = [
            record
            for record in read_drive(paths, Skipped())
            if not isinstance(record, ObservationEpoch) or 0 <= record.time - truth.start < len(reference)
        ]
        yield receiver, *figures(solved(records, imu), truth)


def imu_along(
    truth: Truth, reference: Floats, errors: SensorErrors = MEMS, seed: int = 0, interval_s: float = 0.02
) -> list[ImuSample]:
    """What an IMU would read on splines through the reference's positions and attitudes."""
    times_s, (roll_rad, pitch_rad, heading_rad) = reference[:, 2] - reference[0, 2], np.radians(reference[:, -4:-1].T)
    path = CubicSpline(times_s, np.array([truth.position_ecef_m(truth.start + time_s) for time_s in times_s]))
    angles = CubicSpline(times_s, np.column_stack([np.unwrap(math.pi / 2 - heading_rad), -pitch_rad, roll_rad]))
    edges_s = np.arange(0.0, times_s[-1], interval_s)
    middles_s, level = edges_s[1:] - interval_s / 2, Rotation.from_matrix(rotation_enu_ecef_at(path(0.0)).T)
    edges, middles = (level * Rotation.from_euler("ZYX", angles(at_s)) for at_s in (edges_s, middles_s))
    rate_radps = (edges[:-1].inv() * edges[1:]).as_rotvec() / interval_s + middles.inv().apply(EARTH_RATE_ECEF_RADPS)
    coriolis_mps2 = 2 * np.cross(EARTH_RATE_ECEF_RADPS, path(middles_s, 1))
    force_mps2 = middles.inv().apply(path(middles_s, 2) + coriolis_mps2 - gravity_ecef_mps2(path(middles_s)))

    random, readings = np.random.default_rng(seed), np.hstack([force_mps2, rate_radps])
    readings = readings * random.normal(1, errors.scale, 6) + random.normal(0, np.repeat(errors.bias, 3))
    readings += random.normal(0, np.repeat(errors.noise_per_sqrt_hz, 3) / math.sqrt(interval_s), readings.shape)
    return [
        ImuSample(truth.start + time_s, tuple(reading[:3]), tuple(reading[3:]))
        for time_s, reading in zip(edges_s[1:].tolist(), readings.tolist(), strict=True)
    ]


def simulated(_: Path) -> Rows:
    yield (
        "Aiding",
        "Error at the outage's end, m",
        "The same in sigmas",
        "HPL there, m",
        "Tilt in sigmas",
        "Heading in sigmas",
        "Heading error, °",
        "Largest error / HPL",
    )
    cases = {"`road_vehicle` off": (False, False), "Constraints": (True, False), "And wheel speed": (True, True)}
    ends: dict[str, list[tuple[float, float, float]]] = {label: [] for label in cases}
    turns: dict[str, list[Floats]] = {label: [] for label in cases}
    worst = dict.fromkeys(cases, 0.0)
    for seed in range(SEEDS):
        drive = SimulatedDrive(SimulationSettings(duration_s=130.0, systems="GC", frequencies=1), seed)
        records = list(Injector([parse_fault("outage:start_s=100,duration_s=15")]).apply(drive))
        random = np.random.default_rng(seed)
        arm_m, mounting_deg = tuple(random.normal(0, 0.5, 3)), tuple(random.normal(0, 3, 3))
        samples, delay_s = simulate_imu(drive, AS_SET, 50.0, lever_arm_m=arm_m, mounting_deg=mounting_deg), 0.05
        imu: list[Measurement] = [replace(sample, time=sample.time + delay_s * (-1) ** seed) for sample in samples]
        with_wheels = sorted([*imu, *simulate_wheel_speed(drive, AS_SET)], key=lambda each: each.time)
        true = drive.trajectory.motion(np.arange(130.0))
        for label, (road_vehicle, wheels) in cases.items():
            run = solved(records, with_wheels if wheels else imu, replace(CAR, road_vehicle=road_vehicle))
            for second, each in enumerate(run):
                estimate, level_m = each.estimate, each.protection.horizontal_m
                rotation = rotation_enu_ecef_at(true.position_ecef_m[second])
                error_m = rotation[:2] @ (estimate.position_ecef_m - true.position_ecef_m[second])
                worst[label] = float(np.fmax(worst[label], math.hypot(*error_m) / level_m))
                if not is_coupled(each):
                    continue
                if second == 114:
                    squares = error_m @ np.linalg.solve(estimate.position_covariance_enu_m2[:2, :2], error_m)
                    ends[label].append((math.hypot(*error_m), math.sqrt(squares / 2), level_m))
                theirs = Rotation.from_matrix(
                    rotation @ true.rotation_ecef_body[second] @ mounting_rotation(mounting_deg)
                )
                turn_rad = (theirs * Rotation.from_quat(estimate.orientation_enu_body_xyzw).inv()).as_rotvec()
                sigma_rad = np.sqrt(np.diag(estimate.orientation_covariance_enu_rad2))
                turns[label].append(np.append(turn_rad / sigma_rad, math.degrees(turn_rad[2])))
    for label in cases:
        end, turn = (np.sqrt(np.mean(np.square(values), axis=0)) for values in (ends[label], turns[label]))
        cells = math.hypot(*turn[:2]) / math.sqrt(2), turn[2], turn[3], worst[label]
        name = f"{label} ({len(ends[label])} outages)"
        yield name, f"{end[0]:.1f}", f"{end[1]:.2f}", f"{end[2]:.0f}", *(f"{cell:.2f}" for cell in cells)


def speed(drives: Path) -> Rows:
    yield "Input", "Without the IMU", "With it"
    folder = drives / "tokyo-imu"
    drive = SimulatedDrive(SimulationSettings(duration_s=120.0, rate_hz=5.0))
    inputs: dict[str, tuple[Sequence[Record], list[Measurement]]] = {
        "Tokyo, 5 Hz, two systems": (
            list(read_drive([folder / "ranges.csv.gz"], Skipped()))[600:1600],
            list(read_imu(folder / "imu.csv.gz", Skipped())),
        ),
        "Simulated city, 5 Hz, five systems on two bands": (list(drive), list(simulate_imu(drive, rate_hz=50.0))),
    }
    for label, (records, imu) in inputs.items():
        cells = []
        for samples in ([], imu):
            spent_s, began_s = [], clock.process_time()
            for each in solve(interleave(records, samples), CAR, IntegritySettings()):
                if is_coupled(each) or not samples:
                    spent_s.append(clock.process_time() - began_s)
                began_s = clock.process_time()
            cells.append(f"{1e3 * np.median(spent_s):.1f} ms")
        yield label, *cells


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    publish_chosen_tables(__doc__, "reference/imu-results.md", real, streets, simulated, speed)
