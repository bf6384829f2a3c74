"""Prints the tables of docs/imu.md: python benchmarks/inertial.py DATA [strapdown] [outages] [tokyo] [speed]"""

import math
import time as clock
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np
from real_drives import Rows, print_chosen_tables
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.drive.truth import Truth, read_truth
from gnss_integrity_nodes.formats.tables.fixes import read_fixes
from gnss_integrity_nodes.formats.tables.imu import Measurement, interleave, read_imu
from gnss_integrity_nodes.gnss.aiding import AidingRecord, ImuIncrements
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ReceiverFix
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
from gnss_integrity_nodes.inertial.increments import IncrementBuffer, joined
from gnss_integrity_nodes.inertial.propagator import Propagator
from gnss_integrity_nodes.inertial.strapdown import EARTH_RATE_ECEF_RADPS, InertialState, advance, without_biases
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.faults import Injector, parse_fault
from gnss_integrity_nodes.simulation.imu import ERROR_FREE, simulate_imu
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Estimate, Mode, Protection, Status

TOKYO_FAULTS = {
    "None": "",
    "One step": "step:satellites=1,size_m=50,start_s=200,duration_s=400",
    "Three reflections": "reflection:satellites=3,size_m=40,start_s=200,duration_s=400,affects=code",
}
TOKYO_METHODS = {
    "`ins-ekf`": ("ins-ekf", 0.0),
    "`ins-ekf-lsr`": ("ins-ekf-lsr", 0.0),
    "`ins-factor-set`": ("ins-factor-set", 0.0),
    "the same, limit of 9 m": ("ins-factor-set", 9.0),
}


def estimates(
    records: Iterable[NavigationRecord | ObservationEpoch | ReceiverFix],
    imu: Iterable[Measurement],
    settings: EstimatorSettings,
) -> Iterator[Estimate]:
    estimator = Estimator(settings)
    for record in ImuFrontEnd(settings).apply(interleave(records, imu, settings.imu_time_offset_s)):
        if isinstance(record, ObservationEpoch):
            yield estimator.update(record)
        elif isinstance(record, AidingRecord):
            estimator.add_aiding(record)
        else:
            estimator.add_navigation(record)


def strapdown(drives: Path) -> Rows:
    yield "IMU", "Span", "Spans", "Median error", "Largest error", "Median attitude error"
    folder = drives / "dtu-strapdown"
    reference = np.loadtxt(folder / "run4_groundtruth.txt", skiprows=21)
    near = GpsTime.from_unix_ns(int(reference[0, 10] * 1e9))
    front_end = ImuFrontEnd(EstimatorSettings(imu_gyro_unit="degps", imu_mounting_deg=(0.0, 0.0, -90.0)))
    records = front_end.apply(read_imu(folder / "run4_imu.txt", Skipped(), near))
    steps = [record for record in records if isinstance(record, ImuIncrements)]

    def state(line: Floats) -> InertialState:
        attitude = Rotation.from_euler("ZYX", [90 - line[4], -line[5], line[6]], degrees=True).as_matrix()
        return InertialState(line[1:4], line[7:10], rotation_enu_ecef_at(line[1:4]).T @ attitude)

    resting = joined(steps[:1000])
    gyro_bias_radps = resting.delta_angle_body_rad.sum(axis=0) / resting.interval_s.sum()
    gyro_bias_radps -= state(reference[0]).rotation_ecef_body.T @ EARTH_RATE_ECEF_RADPS
    for span_s in (1, 2, 5):
        lines, buffer, errors = reference[3800 : 16001 : 100 * span_s], IncrementBuffer(), []  # while it drives
        for step in steps[:9000]:
            buffer.add(step)
        buffer.cut(near.nearest(lines[0, 0]))
        for first, last in pairwise(lines):
            span = without_biases(buffer.cut(near.nearest(last[0])), gyro_bias_radps, np.zeros(3))
            ours, theirs = advance(state(first), span), state(last)
            turn = Rotation.from_matrix(ours.rotation_ecef_body.T @ theirs.rotation_ecef_body)
            errors.append((math.dist(ours.position_ecef_m, theirs.position_ecef_m), math.degrees(turn.magnitude())))
        (median_m, median_deg), largest_m = np.median(errors, axis=0), np.max(errors, axis=0)[0]
        yield "DTU, real", f"{span_s} s", len(errors), f"{median_m:.2f} m", f"{largest_m:.2f} m", f"{median_deg:.2f}°"

    errors = []
    for seed in range(10):
        drive = SimulatedDrive(SimulationSettings(duration_s=60.0), seed)
        motion = drive.trajectory.motion(np.array([0.0, 60.0]))
        span = joined(list(ImuFrontEnd(EstimatorSettings()).apply(simulate_imu(drive, ERROR_FREE))))
        start = InertialState(motion.position_ecef_m[0], motion.velocity_ecef_mps[0], motion.rotation_ecef_body[0])
        ours = advance(start, span)
        turn = Rotation.from_matrix(ours.rotation_ecef_body.T @ motion.rotation_ecef_body[1])
        errors.append((1000 * math.dist(ours.position_ecef_m, motion.position_ecef_m[1]), turn.magnitude()))
    (median_mm, median_rad), largest_mm = np.median(errors, axis=0), np.max(errors, axis=0)[0]
    attitude = f"{math.degrees(median_rad):.0e}°"
    yield "Simulated, error-free", "60 s", len(errors), f"{median_mm:.3f} mm", f"{largest_mm:.3f} mm", attitude


def outages(drives: Path) -> Rows:
    yield "Outage", "Outages", "Median error at its end", "Largest", "Largest in sigmas", "Median, last velocity held"
    folder = drives / "boulder-imu"
    records = list(read_fixes(folder / "gnss_1934_sf.pos", Skipped()))
    imu, truth = list(read_imu(folder / "imu.csv.gz", Skipped())), read_truth(folder / "gnss_1934_sf.pos", Skipped())
    settings = EstimatorSettings(method="ins-ekf", imu_mounting_deg=(0.0, -7.0, 175.0))
    for length_s in (5, 10, 20):
        starts = [truth.start + start_s for start_s in range(90, 500, 45)]
        kept = (
            record
            for record in records
            if not (
                isinstance(record, ReceiverFix)
                and any(start < (record.time or start) <= start + length_s for start in starts)
            )
        )
        by_time = {round(estimate.time - truth.start, 2): estimate for estimate in estimates(kept, imu, settings)}
        figures = []
        for start in starts:
            first, last = (by_time[round(start - truth.start + age_s, 2)] for age_s in (0, length_s))
            assert last.mode is Mode.DEAD_RECKONING
            error_m = error_enu_m(last, truth)[:2]
            sigmas = math.sqrt(error_m @ np.linalg.solve(last.position_covariance_enu_m2[:2, :2], error_m))
            rotation = rotation_enu_ecef_at(first.position_ecef_m)
            held_m = (
                rotation @ (first.position_ecef_m - true_ecef_m(truth, last.time)) + first.velocity_enu_mps * length_s
            )
            figures.append((math.hypot(*error_m), sigmas, math.hypot(*held_m[:2])))
        median, largest = np.median(figures, axis=0), np.max(figures, axis=0)
        cells = f"{median[0]:.1f} m", f"{largest[0]:.1f} m", f"{largest[1]:.1f}", f"{median[2]:.0f} m"
        yield f"{length_s} s", len(starts), *cells


def tokyo(drives: Path) -> Rows:
    yield "Injected", "Method", "Horizontal, m", "3D, m", "Velocity, m/s", "Heading, °", "Coupled"
    folder = drives / "tokyo-imu"
    records, truth = (
        list(read_drive([folder / "ranges.csv.gz"], Skipped())),
        read_truth(folder / "truth.csv", Skipped()),
    )
    imu = list(read_imu(folder / "imu.csv.gz", Skipped()))
    for scenario, fault in TOKYO_FAULTS.items():
        faulty, baseline = list(Injector([parse_fault(fault)] if fault else []).apply(records)), None
        for label, (method, limit_m) in TOKYO_METHODS.items():
            if limit_m and fault:
                continue
            settings = EstimatorSettings(method=method, false_alarm_rate=1e-5, missed_detection_limit_m=limit_m)
            run = list(estimates(faulty, imu, settings))
            errors = root_mean_squares(run, truth)
            baseline = errors if baseline is None else baseline
            cells = [
                f"{error:.2f}" + ("" if errors is baseline else f" ({error / plain:.2f})")
                for error, plain in zip(errors, baseline, strict=True)
            ]
            coupled = np.mean([np.isfinite(estimate.orientation_enu_body_xyzw[0]) for estimate in run])
            yield scenario, label, *cells, f"{100 * coupled:.0f} %"


def true_ecef_m(truth: Truth, time: GpsTime) -> Floats:
    position_m = truth.position_ecef_m(time)
    return np.full(3, np.nan) if position_m is None else position_m


def error_enu_m(estimate: Estimate, truth: Truth) -> Floats:
    return rotation_enu_ecef_at(estimate.position_ecef_m) @ (
        estimate.position_ecef_m - true_ecef_m(truth, estimate.time)
    )


def root_mean_squares(run: Sequence[Estimate], truth: Truth) -> Floats:
    """The truth has positions alone: its velocity is their difference, and its heading the course above 3 m/s."""
    errors = []
    for estimate in (estimate for estimate in run if estimate.mode):
        moved_m = true_ecef_m(truth, estimate.time + 0.2) - true_ecef_m(truth, estimate.time + -0.2)
        velocity_mps = rotation_enu_ecef_at(estimate.position_ecef_m) @ moved_m / 0.4
        error_m, heading_deg = error_enu_m(estimate, truth), math.nan
        if np.isfinite(estimate.orientation_enu_body_xyzw[0]) and math.hypot(*velocity_mps[:2]) > 3:
            yaw_rad = Rotation.from_quat(estimate.orientation_enu_body_xyzw).as_euler("xyz")[2]
            heading_deg = math.degrees(math.remainder(yaw_rad - math.atan2(velocity_mps[1], velocity_mps[0]), math.tau))
        velocity_error_mps = math.dist(estimate.velocity_enu_mps, velocity_mps)
        errors.append((math.hypot(*error_m[:2]), math.hypot(*error_m), velocity_error_mps, heading_deg))
    return np.asarray(np.sqrt(np.nanmean(np.square(errors), axis=0)))


def speed(_: Path) -> Rows:
    yield "Part", "CPU time"
    drive = SimulatedDrive(SimulationSettings(duration_s=60.0, scene="open-sky", rate_hz=5.0))
    settings = EstimatorSettings(method="ins-factor-set")
    records, samples = list(drive), list(simulate_imu(drive, rate_hz=400.0))
    began_s = clock.process_time()
    steps = list(ImuFrontEnd(settings).apply(samples))
    yield "Front end at 400 Hz", f"{(clock.process_time() - began_s) / 0.6:.1f} % of a core"

    began_s = clock.process_time()
    run = list(estimates(records, samples, settings))
    yield (
        "`ins-factor-set` at 5 Hz, with the front end",
        f"{(clock.process_time() - began_s) / len(run) * 1e3:.1f} ms an epoch",
    )

    propagator, poses = Propagator(settings), 0
    coupled = [estimate for estimate in run if np.isfinite(estimate.orientation_enu_body_xyzw[0])]
    began_s = clock.process_time()
    for step in steps:
        propagator.add(step)
        if coupled and step.time - coupled[0].time > 0.1:
            estimate = coupled.pop(0)
            propagator.correct(estimate, Protection(estimate.time, Status.UNAVAILABLE))
        poses += propagator.pose() is not None
    yield "Propagator with poses at 50 Hz", f"{(clock.process_time() - began_s) / poses * 5000:.1f} % of a core"


if __name__ == "__main__":
    print_chosen_tables(__doc__, strapdown, outages, tokyo, speed)
