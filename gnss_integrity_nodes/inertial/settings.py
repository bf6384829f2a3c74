"""Settings of the IMU. The defaults serve a MEMS unit on a car, with its vibration."""

from dataclasses import dataclass

from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import Settings, setting


@dataclass(frozen=True)
class InertialSettings(Settings):
    imu_lever_arm_m: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "The antenna's place from the IMU, along the vehicle's forward, left and up."
    )
    imu_mounting_deg: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "Roll, pitch and yaw of the IMU on the vehicle, as in URDF. Right, forward, up is 0, 0, -90."
    )
    imu_time_offset_s: float = setting(0.0, "Added to the IMU's stamps.", minimum=-1e10, maximum=1e10)
    imu_accel_unit: str = setting("mps2", "For a source that is not in SI units.", choices=("mps2", "g"))
    imu_gyro_unit: str = setting("radps", "For a source that is not in SI units.", choices=("radps", "degps"))
    imu_accel_noise_mps_per_sqrt_s: float = setting(0.03, "Velocity random walk.", minimum=1e-6, maximum=1.0)
    imu_gyro_noise_rad_per_sqrt_s: float = setting(0.002, "Angle random walk.", minimum=1e-8, maximum=0.1)
    imu_accel_bias_mps2: float = setting(0.2, "Sigma of the bias at switch-on.", minimum=1e-6, maximum=2.0)
    imu_gyro_bias_radps: float = setting(0.005, "Sigma of the bias at switch-on.", minimum=1e-8, maximum=0.1)
    imu_accel_drift_mps2_per_sqrt_s: float = setting(1e-3, "Random walk of the bias.", minimum=1e-9, maximum=0.1)
    imu_gyro_drift_radps_per_sqrt_s: float = setting(3e-5, "Random walk of the bias.", minimum=1e-11, maximum=0.01)
    imu_failures_per_hour: float = setting(
        1e-4,
        "How often the IMU fails in a way that only the satellites can show. In an outage this uses up integrity risk.",
        minimum=0.0,
        maximum=1.0,
    )
    imu_scale_error: float = setting(0.01, "Sigma of each axis's scale factor.", minimum=1e-7, maximum=0.1)
    missed_detection_limit_m: float = setting(
        0.0, "ins-factor-set: the largest error that a fix may hide. 0: learnt from the drive so far.", minimum=0.0
    )
    false_alarm_limit_m: float = setting(
        30.0, "ins-factor-set: how far an untested fix may be from the IMU's position. 0: learnt.", minimum=0.0
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, limit, kind in (("imu_lever_arm_m", 100, "lengths"), ("imu_mounting_deg", 360, "angles")):
            values = getattr(self, name)
            if len(values) != 3 or not all(abs(value) <= limit for value in values):
                raise InputError(f"{name} is {list(values)}; it must be three {kind} from -{limit} to {limit}")
