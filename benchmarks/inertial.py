"""The strapdown mechanization on real IMUs: python benchmarks/inertial.py DATA [TABLE ...] [--write]"""

import math
from collections.abc import Iterable, Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np
from real_drives import Rows, publish_chosen_tables
from scipy.spatial.transform import Rotation

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.estimation.estimator import Estimator
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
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
from gnss_integrity_nodes.inertial.strapdown import EARTH_RATE_ECEF_RADPS, InertialState, advance, without_biases
from gnss_integrity_nodes.problems import Skipped
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.imu import ERROR_FREE, simulate_imu
from gnss_integrity_nodes.simulation.settings import SimulationSettings
from gnss_integrity_nodes.solution import Estimate, Mode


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


def true_ecef_m(truth: Truth, time: GpsTime) -> Floats:
    position_m = truth.position_ecef_m(time)
    return np.full(3, np.nan) if position_m is None else position_m


def error_enu_m(estimate: Estimate, truth: Truth) -> Floats:
    return rotation_enu_ecef_at(estimate.position_ecef_m) @ (
        estimate.position_ecef_m - true_ecef_m(truth, estimate.time)
    )


if __name__ == "__main__":
    publish_chosen_tables(__doc__, "reference/imu-results.md", strapdown, outages)
