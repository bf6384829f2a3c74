"""Settings that only the nodes have."""

import math
from dataclasses import dataclass

from gnss_integrity_nodes.links.settings import DriverSettings
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import Settings, setting

_NO_TEXTS: tuple[str, ...] = ()


@dataclass(frozen=True)
class SourceSettings(Settings):
    frame_id: str = setting("gnss_antenna", "The antenna's frame.")


@dataclass(frozen=True)
class BridgeSettings(Settings):
    driver_topics: tuple[str, ...] = setting(_NO_TEXTS, "The raw topics of one receiver's own ROS driver.")
    cache_folder: str = setting(DriverSettings.cache_folder, DriverSettings.declarations()["cache_folder"].description)


@dataclass(frozen=True)
class ReplaySettings(Settings):
    inputs: tuple[str, ...] = setting(_NO_TEXTS, "The drive's files, in any order, or their folder.")
    truth: str = setting("", "A reference track, published for the visualizer alone. Empty: a bag's own, if any.")
    imu: str = setting("", "IMU samples: a table, a NovAtel log or a bag. Empty: those among the inputs, if any.")
    imu_time_offset_s: float = setting(0.0, "As the mechanization's; set it for both. It times the samples.")
    base: tuple[str, ...] = setting(_NO_TEXTS, "A base station's files.")
    base_position: tuple[str, ...] = setting(_NO_TEXTS, "As for `--base-position`. Empty: as its data say.")
    gps_week: int = setting(0, "Of an RTCM file that does not give its own. 0: not given.", minimum=0, maximum=9999)
    topics: tuple[str, ...] = setting(_NO_TEXTS, "A bag's topics to use, as for `--topic`.")
    rate: float = setting(1.0, "Times real time. 0: each epoch as soon as the last has its result.", minimum=0.0)
    start_s: float = setting(0.0, "Seconds to skip after the first epoch.", minimum=0.0)
    duration_s: float = setting(math.inf, "Seconds to play.", minimum=0.0)
    at_end: str = setting("exit", "What to do after the last epoch.", choices=("exit", "wait", "loop"))
    paused: bool = setting(False, "Start paused, until the pause service is called with false.")
    publish_clock: bool = setting(True, "Publish the recording's time on /clock.")
    result_timeout_s: float = setting(10.0, "At rate 0: go on when a result takes longer than this.", minimum=0.1)
    inject: tuple[str, ...] = setting(_NO_TEXTS, "Faults to add, each written as for `--inject`.")
    seed: int = setting(0, "Of the faults' random numbers.", minimum=0)


@dataclass(frozen=True)
class QueueSettings(Settings):
    queue_epochs: int = setting(
        2, "Epochs that may wait for the estimator. Older ones are dropped.", minimum=1, maximum=1000
    )
    coast_margin_s: float = setting(
        0.3, "With an IMU: how much later than usual an epoch may be before it is coasted through.", minimum=0.01
    )


@dataclass(frozen=True)
class AgeSettings(Settings):
    max_age_s: float = setting(2.0, "A position for an instant longer ago than this is not `available`.", minimum=0.01)
    age_reference: str = setting(
        "auto",
        "What shows the age: the least delay so far, or the stamp by the ROS clock. `auto` starts from the stamp.",
        choices=("least_delay", "ros_clock", "auto"),
    )


@dataclass(frozen=True)
class WatchdogSettings(Settings):
    longest_interval_s: float = setting(
        1.0, "The longest time between epochs. A shorter one is learnt from them.", minimum=0.01, maximum=3600.0
    )
    silence_margin_s: float = setting(
        0.5, "How late an estimate may be before the estimator counts as silent.", minimum=0.01, maximum=3600.0
    )


@dataclass(frozen=True)
class FrameSettings(Settings):
    base_frame: str = setting("base_link", "The vehicle's frame: forward, left, up.")


@dataclass(frozen=True)
class BodySettings(FrameSettings):
    lever_arm_m: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0), "The antenna's place in the vehicle's frame. Not given: from /tf_static."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.lever_arm_m) != 3 or not all(abs(length_m) <= 100 for length_m in self.lever_arm_m):
            raise InputError(f"lever_arm_m is {list(self.lever_arm_m)}; it must be three lengths of at most 100 m")


@dataclass(frozen=True)
class VehicleSettings(BodySettings):
    pose_needs_available: bool = setting(
        True, "Publish poses in the map, and their TF, only while the status is `available`, as they carry no status."
    )


@dataclass(frozen=True)
class MechanizationSettings(VehicleSettings):
    odom_frame: str = setting("odom", "The frame in which the pose never jumps.")
    odometry_rate_hz: float = setting(50.0, "Of the odometry, TF and protection level.", minimum=1.0, maximum=50.0)
    publish_odom_tf: bool = setting(False, "Publish on /tf from the odom frame to the vehicle's.")
    publish_map_tf: bool = setting(
        False, "Publish on /tf from the map frame to the odom frame, or without publish_odom_tf to the vehicle's."
    )
    imu_silence_s: float = setting(
        0.2, "How late a sample may be before the IMU counts as silent.", minimum=0.01, maximum=3600.0
    )


@dataclass(frozen=True)
class StackSettings(VehicleSettings):
    map_frame: str = setting("map", "The name of the map's frame.")
    map_origin: tuple[str, ...] = setting(
        _NO_TEXTS, "Latitude and longitude in degrees, and ellipsoidal height in metres. Empty: the first fix."
    )
    publish_tf: bool = setting(False, "Publish the pose on /tf, from the map frame to the vehicle's.")
    map_projection: str = setting(
        "enu", "East, north and up at the map origin, or a grid.", choices=("enu", "utm", "mgrs")
    )
    map_zone: str = setting(
        "", "An MGRS square such as `54SUE`, or a UTM zone such as `54 north`. Empty: the map origin's zone."
    )
    map_heights: str = setting(
        "ellipsoid", "What a grid's heights, and its origin's, are above.", choices=("ellipsoid", "geoid")
    )
    map_projector_info: str = setting(
        "", "Autoware's map_projector_info.yaml, in the place of the map's origin, projection, zone and heights."
    )
    geoid_file: str = setting(
        "us_nga_egm08_25.tif", "The geoid's grid: a path, or a name among PROJ's data. The default is EGM2008."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        self.origin_geodetic()
        has_grid_settings = self.map_zone or self.map_heights != "ellipsoid"
        if self.map_projector_info and (has_grid_settings or self.map_origin or self.map_projection != "enu"):
            raise InputError("map_projector_info describes the map; leave its origin, projection, zone and heights out")
        if self.map_projection == "enu" and has_grid_settings:
            raise InputError("map_zone and map_heights are a grid's; set map_projection to utm or mgrs")
        if self.map_projection == "mgrs" and self.map_origin:
            raise InputError("an MGRS map's origin is its square's corner; leave map_origin out")
        if not self.geoid_file or set(self.geoid_file) & set('",'):
            raise InputError(f"geoid_file is {self.geoid_file!r}; PROJ needs a name, with no comma or quotation mark")

    def origin_geodetic(self) -> tuple[float, float, float] | None:
        """In radians and metres."""
        if not self.map_origin:
            return None
        try:
            latitude_deg, longitude_deg, height_m = map(float, self.map_origin)
            if abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180 and abs(height_m) <= 1e4:
                return math.radians(latitude_deg), math.radians(longitude_deg), height_m
        except ValueError:
            pass
        raise InputError(f"map_origin is {', '.join(self.map_origin)}; it must be latitude, longitude and height")


@dataclass(frozen=True)
class VisualizerSettings(Settings):
    path_points: int = setting(2000, "The most recent points that a path keeps.", minimum=2, maximum=100_000)
    ray_length_m: float = setting(60.0, "Of the rays to the satellites.", minimum=1.0, maximum=1e4)
