"""Settings of the IMU and the vehicle."""

from dataclasses import dataclass

from gnss_integrity_nodes.settings.declaration import Settings


@dataclass(frozen=True)
class InertialSettings(Settings):
    pass
