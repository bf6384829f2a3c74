"""Settings of positioning against a base station."""

from dataclasses import dataclass

from gnss_integrity_nodes.settings.declaration import Settings, setting


@dataclass(frozen=True)
class RtkSettings(Settings):
    max_correction_age_s: float = setting(30.0, "Older base observations are not used.", minimum=0.1, maximum=120.0)
    base_uncertainty_m: float = setting(
        -1.0,
        "The most that the base's position is off by, on each axis. -1: as follows from where it came from.",
        minimum=-1.0,
        maximum=10_000.0,
    )
    max_carrier_sigma_cycles: float = setting(
        0.035, "A carrier to which its receiver gives a larger sigma is not used.", minimum=0.001, maximum=1.0
    )
    max_wrong_fix_probability: float = setting(
        1e-4, "Ambiguities stay float if a fix is more likely to be wrong. 0 never fixes.", minimum=0.0, maximum=0.1
    )
    min_ambiguity_ratio: float = setting(
        2.0, "How many times worse than a fix the next best integers must fit.", minimum=1.0, maximum=100.0
    )
