"""Settings of the estimator."""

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
    false_alarm_rate: float = setting(
        1e-4, "Probability, for an epoch, that a test fails with no fault.", minimum=1e-12, maximum=0.5
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.systems or not set(self.systems) <= set(SYSTEM_NAMES):
            raise InputError(f"systems is {self.systems!r}; it must be letters out of {''.join(SYSTEM_NAMES)}")
