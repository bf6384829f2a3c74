"""Settings of the estimator."""

import math
from dataclasses import dataclass

from gnss_integrity_nodes.estimation.baselines.pseudorange.settings import PaperSettings
from gnss_integrity_nodes.estimation.carrier.settings import RtkSettings
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import setting

METHOD_NAMES = (
    "default",
    "spp", "raim-spp", "fgo", "raim-fgo", "sw-fgo", "swfde-fgo",
    "doppler-fgo", "snapshot-fde-fgo", "window-fde-fgo",
    "ekf", "cauchy-fgo", "geman-mcclure-fgo", "gnc-fgo",
    "ins-ekf", "ins-ekf-lsr", "ins-factor-set",
    "rtk-fgo", "rtk-ekf",
)  # fmt: skip


def is_level(baseline_m: tuple[float, ...]) -> bool:
    """Enough to have a heading."""
    return abs(baseline_m[2]) < math.hypot(*baseline_m[:2]) < 1e3


@dataclass(frozen=True)
class EstimatorSettings(PaperSettings, RtkSettings, InertialSettings):
    method: str = setting("default", "The estimation method.", choices=METHOD_NAMES)
    systems: str = setting("GCERJ", "The systems to use: G GPS, C BeiDou, E Galileo, R GLONASS, J QZSS.")
    elevation_mask_deg: float = setting(15.0, "Lower satellites are not used.", minimum=0.0, maximum=89.0)
    cn0_mask_dbhz: float = setting(0.0, "Weaker signals are not used.", minimum=0.0, maximum=60.0)
    window_epochs: int = setting(10, "Epochs in the sliding window of a graph method.", minimum=2, maximum=100)
    road_vehicle: bool = setting(
        True,
        "The antenna is on a car, which neither slides sideways nor climbs fast. Off for anything else.",
    )
    heading_baseline_m: tuple[float, ...] = setting(
        (0.0, 0.0, 0.0),
        "From a heading's base antenna to its rover antenna, along forward, left and up. Zero: no heading is used.",
    )
    false_alarm_rate: float = setting(
        1e-4, "Probability, for an epoch, that a test fails with no fault.", minimum=1e-12, maximum=0.5
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        baseline_m = self.heading_baseline_m
        if len(baseline_m) != 3 or (any(baseline_m) and not is_level(baseline_m)):
            raise InputError(f"heading_baseline_m is {list(baseline_m)}; it must be three lengths, more level than up")
        if not self.systems or not set(self.systems) <= set(SYSTEM_NAMES):
            raise InputError(f"systems is {self.systems!r}; it must be letters out of {''.join(SYSTEM_NAMES)}")
