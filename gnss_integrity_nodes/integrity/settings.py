"""Settings of the integrity monitor."""

import math
from dataclasses import dataclass

from gnss_integrity_nodes.settings.declaration import Settings, setting


@dataclass(frozen=True)
class IntegritySettings(Settings):
    horizontal_alert_limit_m: float = setting(
        50.0, "The status is `available` only while the horizontal protection level is within this.", minimum=0.0
    )
    vertical_alert_limit_m: float = setting(
        math.inf, "The same for the vertical protection level. By default height does not count.", minimum=0.0
    )
    integrity_risk: float = setting(
        1e-5,
        "Allowed probability, for an epoch, that an error exceeds its protection level. Below about 2e-6 the faults "
        "that are not monitored can use it up, and leave no level. Slope-based levels ignore it.",
        minimum=1e-9,
        maximum=1e-2,
    )
