"""The sampled epochs' satellites, and the skyline that they imply."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from typing_extensions import Self

from gnss_integrity_nodes.arrays import Floats, Ints, Names, unknown
from gnss_integrity_nodes.solution import Signals, Use

SECTORS = 12
_WEAKER_THAN_DIRECT_DB = 9.0  # below the epoch's strongest signal, at the zenith
_MEMORY_S = 600.0  # a lost satellite is still within some degrees of where it was
_HORIZON_LOSS_DB = 12.0  # of a usual antenna


@dataclass(frozen=True)
class Skies:
    """A row for each satellite and a column for each epoch, NaN where it is not tracked.

    Of a satellite's signals, the one that the estimator trusts most stands for it.
    """

    satellites: Names
    azimuth_deg: Floats
    elevation_deg: Floats
    switch: Floats
    use: Floats
    cn0_dbhz: Floats

    @classmethod
    def of(cls, epochs: Sequence[Signals]) -> Self:
        def joined(name: str) -> Floats:
            return np.concatenate([getattr(signals, name) for signals in epochs])

        satellites, row = np.unique(np.concatenate([signals.satellite for signals in epochs]), return_inverse=True)
        column: Ints = np.repeat(np.arange(len(epochs)), [len(signals) for signals in epochs])
        east, north, up = joined("direction_enu").T
        use = joined("use")
        switch = np.where((use == Use.MASKED) | (use == Use.EXCLUDED), 0.0, joined("switch"))
        by_trust = np.lexsort((-joined("cn0_dbhz"), -switch))
        chosen = by_trust[np.unique((row * len(epochs) + column)[by_trust], return_index=True)[1]]

        def table(values: Floats) -> Floats:
            cells = unknown(len(satellites), len(epochs))
            cells[row[chosen], column[chosen]] = values[chosen]
            return cells

        azimuth_deg, elevation_deg = np.degrees([np.arctan2(east, north), np.arctan2(up, np.hypot(east, north))])
        return cls(satellites, *map(table, (azimuth_deg % 360, elevation_deg, switch, use, joined("cn0_dbhz"))))

    def implied_mask_deg(self, times_s: Floats) -> Floats:
        """A rough skyline: a row for each sector of azimuth, NaN where nothing is known of the sector.

        It lies below the lowest signal that looks direct, and above the weak, distrusted or lately lost ones under
        that. Between these limits the middle is taken.
        """
        strongest_dbhz = np.fmax.reduce(self.cn0_dbhz, axis=0, initial=0.0)
        expected_dbhz = strongest_dbhz - _HORIZON_LOSS_DB * (1 - np.sin(np.radians(self.elevation_deg)))
        tracked, distrusted = np.isfinite(self.elevation_deg), (self.switch < 0.5) & (self.use != Use.MASKED)
        direct = tracked & ~distrusted & ~(self.cn0_dbhz < expected_dbhz - _WEAKER_THAN_DIRECT_DB)

        last_seen = np.maximum.accumulate(tracked * np.arange(len(times_s)), axis=1)
        azimuth_deg, elevation_deg = (
            np.take_along_axis(a, last_seen, 1) for a in (self.azimuth_deg, self.elevation_deg)
        )
        sectors = np.where(times_s - times_s[last_seen] <= _MEMORY_S, np.floor(azimuth_deg * SECTORS / 360), np.nan)
        mask_deg = unknown(SECTORS, len(times_s))
        for sector in range(SECTORS):
            inside = sectors == sector
            upper_deg = np.min(elevation_deg, axis=0, where=inside & direct, initial=90.0)
            lower_deg = np.max(elevation_deg, axis=0, where=inside & (elevation_deg < upper_deg), initial=0.0)
            mask_deg[sector] = np.where(inside.any(0), (lower_deg + upper_deg) / 2, np.nan)
        return mask_deg
