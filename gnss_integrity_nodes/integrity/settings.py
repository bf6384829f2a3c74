"""Settings of the integrity monitor."""

import math
from dataclasses import dataclass

from gnss_integrity_nodes.integrity.levels import Levels
from gnss_integrity_nodes.settings.declaration import Settings, setting
from gnss_integrity_nodes.solution import Protection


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
    along_track_alert_limit_m: float = setting(
        math.inf, "An alert limit for the level along the direction of travel. Off by default.", minimum=0.0
    )
    cross_track_alert_limit_m: float = setting(
        math.inf, "The same across it, as lane keeping needs. Off by default.", minimum=0.0
    )
    alarm_hold_s: float = setting(
        5.0, "An alarm stands until the fault is excluded, or the tests have passed for this long.", minimum=0.0
    )

    def exceeded(self, levels: Levels | Protection) -> str:
        """Says which level is above its alert limit, if any. A missing one along or across counts as the horizontal."""
        for name, level_m, limit_m in (
            ("horizontal", levels.horizontal_m, self.horizontal_alert_limit_m),
            ("vertical", levels.vertical_m, self.vertical_alert_limit_m),
            ("along-track", levels.along_track_m, self.along_track_alert_limit_m),
            ("cross-track", levels.cross_track_m, self.cross_track_alert_limit_m),
        ):
            if (levels.horizontal_m if math.isnan(level_m) else level_m) > limit_m:
                unpublished = f" of {limit_m:g} m" if "track" in name else ""  # ProtectionLevel has no field for it
                return f"the {name} protection level is above the alert limit{unpublished}"
        return ""
