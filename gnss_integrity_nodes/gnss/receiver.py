"""What a receiver reports besides observations and navigation records. Heights are ellipsoidal."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

from gnss_integrity_nodes.gnss.ephemeris import Vector
from gnss_integrity_nodes.gnss.time import GpsTime

FixMode: TypeAlias = Literal["none", "single", "differential", "rtk_float", "rtk_fixed", "dead_reckoning"]
InsStatus: TypeAlias = Literal["good", "aligned", "high_variance", "free"]
JammingState: TypeAlias = Literal["unknown", "none", "warning", "critical"]
SpoofingState: TypeAlias = Literal["unknown", "none", "indicated", "affirmed"]
AntennaState: TypeAlias = Literal["unknown", "ok", "open", "short", "unpowered"]

UNKNOWN_VECTOR: Vector = (math.nan, math.nan, math.nan)
SAME_EPOCH_S = 0.02  # a receiver tags its ranges by its own clock, and its solution by GPS time


@dataclass(frozen=True)
class ReceiverFix:
    """The receiver's own solution. Without a fix the mode is `none` and the position is NaN."""

    time: GpsTime | None  # None until the receiver knows it
    mode: FixMode = "none"
    latitude_rad: float = math.nan
    longitude_rad: float = math.nan
    height_m: float = math.nan
    sigma_enu_m: Vector = UNKNOWN_VECTOR
    velocity_enu_mps: Vector = UNKNOWN_VECTOR
    satellites: int = 0


class SbasFix(ReceiverFix):
    """A `differential` fix whose corrections come from satellites, and not from a base."""


@dataclass(frozen=True)
class ReceiverAlarms:
    """The latest state of the receiver's own monitors. One that it lacks, or has switched off, is `unknown`."""

    jamming: JammingState = "unknown"
    spoofing: SpoofingState = "unknown"
    antenna: AntennaState = "unknown"

    @property
    def is_spoofed(self) -> bool:
        return self.spoofing in ("indicated", "affirmed")

    @property
    def is_jammed(self) -> bool:
        return self.jamming in ("warning", "critical")

    def complaint(self) -> str:
        """Empty when nothing is raised."""
        raised = {
            "spoofing": self.is_spoofed,
            "jamming": self.is_jammed,
            "a short circuit at its antenna": self.antenna == "short",
            "that no antenna is connected": self.antenna == "open",
            "that its antenna has no power": self.antenna == "unpowered",
        }
        words = " and ".join(text for text, is_raised in raised.items() if is_raised)
        return words and f"the receiver reports {words}"


@dataclass(frozen=True)
class AntennaHeading:
    """The direction of the baseline from one antenna on the vehicle to another, with its integers fixed."""

    time: GpsTime
    yaw_enu_rad: float  # counter-clockwise from east
    sigma_rad: float  # as the receiver claims
    baseline_body_m: Vector = (0.0, 0.0, 0.0)  # along forward, left and up; zero until someone knows it

    @classmethod
    def of_azimuth(cls, time: GpsTime, azimuth_deg: float, sigma_deg: float) -> "AntennaHeading":
        """From degrees clockwise from north. Raises ValueError for what is no angle."""
        if not (abs(azimuth_deg) <= 360 and sigma_deg >= 0):
            raise ValueError("the heading is no angle")
        return cls(time, math.remainder(math.radians(90 - azimuth_deg), math.tau), math.radians(sigma_deg))


@dataclass(frozen=True)
class ReferencePose:
    """The solution of an aligned inertial navigation system, at the point that it is set to report."""

    time: GpsTime
    status: InsStatus
    latitude_rad: float
    longitude_rad: float
    height_m: float
    velocity_enu_mps: Vector
    roll_rad: float  # positive with the right side down
    pitch_rad: float  # positive with the nose up
    azimuth_rad: float  # clockwise from north
    sigma_enu_m: Vector = UNKNOWN_VECTOR


@dataclass(frozen=True)
class BasePosition:
    """Where a base station says that its antenna reference point is."""

    station: int
    position_ecef_m: Vector
    antenna_height_m: float = math.nan  # above the marker, and already part of the position


@dataclass(frozen=True)
class ImuSample:
    """Means over the sampling interval that ends at `time`. The body axes are forward, left and up."""

    time: GpsTime
    specific_force_body_mps2: Vector
    angular_rate_body_radps: Vector
