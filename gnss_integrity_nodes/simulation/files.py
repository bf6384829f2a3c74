"""A simulated drive as the files that a user would bring."""

import math
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.drive.inputs import SIMULATED
from gnss_integrity_nodes.formats.results.output_folder import create_text
from gnss_integrity_nodes.formats.rinex.writer import ObservationWriter, write_navigation
from gnss_integrity_nodes.gnss.aiding import BaseEpoch
from gnss_integrity_nodes.gnss.ephemeris import Ephemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.imu import sensor_errors, simulate_imu, simulate_wheel_speed
from gnss_integrity_nodes.simulation.space import SIGNALS

OBSERVATION_NAME, NAVIGATION_NAME, TRUTH_NAME = "simulated.obs", "simulated.nav", "truth.csv"
IMU_NAME, BASE_NAME = "imu.csv", "base.obs"
BASE_FOLDER = "base"  # apart, so that the drive's folder holds one receiver and can be given as a whole
BASE_POSITION_NAME = "base_position.txt"


def write_drive(
    folder: Path,
    drive: SimulatedDrive,
    records: Iterable[NavigationRecord | ObservationEpoch | BaseEpoch],
    notes: Iterable[str] = (),
    base_folder: Path | None = None,
) -> None:
    """`records` are the drive's own, perhaps with faults, which `notes` then name. A base's go to `base_folder`."""
    settings = drive.settings
    comments = [*_comments(drive), *notes]
    signals = {system: names[: settings.frequencies] for system, names in SIGNALS.items() if system in settings.systems}
    ephemerides: list[Ephemeris] = []
    ionosphere: list[Klobuchar] = []
    channels, writer, base_writer = drive.space.glonass_channels, None, None
    with create_text(folder / OBSERVATION_NAME) as file, ExitStack() as stack:
        for record in records:
            if isinstance(record, ObservationEpoch):
                writer = writer or ObservationWriter(
                    file, signals, channels, record.time, 1 / settings.rate_hz, "SIMULATED", comments
                )
                writer.add(record)
            elif isinstance(record, BaseEpoch):
                base_writer = base_writer or ObservationWriter(
                    stack.enter_context(create_text((base_folder or folder) / BASE_NAME)),
                    {system: SIGNALS[system] for system in signals},
                    channels,
                    record.observations.time,
                    1.0,
                    "SIMULATED BASE",
                    comments,
                    record.position_ecef_m.tolist(),
                )
                base_writer.add(record.observations)
            elif isinstance(record, Klobuchar):
                ionosphere.append(record)
            else:
                ephemerides.append(record)
    with create_text(folder / NAVIGATION_NAME) as file:
        write_navigation(file, ephemerides, ionosphere, comments)
    _write_truth(folder / TRUTH_NAME, drive)


def write_imu(folder: Path, drive: SimulatedDrive) -> None:
    """A MEMS IMU at the antenna, in the vehicle's axes, and the wheel speed in the rows that have one."""
    errors = sensor_errors(drive)
    speeds = simulate_wheel_speed(drive, errors)
    speed = next(speeds, None)
    with create_text(folder / IMU_NAME) as file:
        file.write(f"# {SIMULATED}\n")
        file.write("gps_week,gps_tow,accel_x_mps2,accel_y_mps2,accel_z_mps2,")
        file.write("gyro_x_radps,gyro_y_radps,gyro_z_radps,wheel_speed_mps\n")
        for sample in simulate_imu(drive, errors):
            readings = (f"{value:.9f}" for value in (*sample.specific_force_body_mps2, *sample.angular_rate_body_radps))
            speed_text = ""
            if speed and speed.time - sample.time < 1e-6:
                speed_text, speed = f"{speed.forward_mps:.4f}", next(speeds, None)
            file.write(f"{sample.time.week},{sample.time.tow_s:.6f},{','.join(readings)},{speed_text}\n")


def write_base_position(folder: Path, position_ecef_m: Floats) -> str:
    """As a survey would give it. Returns the text, for `--base-position`."""
    text = ",".join(f"{value:.4f}" for value in position_ecef_m)
    with create_text(folder / BASE_POSITION_NAME) as file:
        file.write(f"{text}\n")
    return text


def _comments(drive: SimulatedDrive) -> list[str]:
    return [SIMULATED, f"seed={drive.seed}", *(f"{name}={value}" for name, value in asdict(drive.settings).items())]


def _write_truth(path: Path, drive: SimulatedDrive) -> None:
    with create_text(path) as file:
        file.write("gps_week,gps_tow,lat_deg,lon_deg,height_m,source\n")
        for epochs in np.array_split(np.arange(drive.epoch_count), 1 + drive.epoch_count // 1000):
            times_s = epochs / drive.settings.rate_hz
            for elapsed_s, position_m in zip(times_s, drive.trajectory.position_ecef_m(times_s), strict=True):
                time = drive.start + elapsed_s
                latitude_rad, longitude_rad, height_m = geodetic_from_ecef(position_m)
                file.write(
                    f"{time.week},{time.tow_s:.6f},{math.degrees(latitude_rad):.10f},"
                    f"{math.degrees(longitude_rad):.10f},{height_m:.4f},simulated\n"
                )
