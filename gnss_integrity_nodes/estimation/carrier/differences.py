"""Single differences between the rover and the base, in the form of the rover's own ranges."""

import math
from collections import deque
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from typing_extensions import Self

from gnss_integrity_nodes.arrays import Bools, Floats, Ints, Names, Table
from gnss_integrity_nodes.estimation.carrier.arcs import NO_ARC, Arcs
from gnss_integrity_nodes.estimation.carrier.base_station import BaseRanges, BaseStation
from gnss_integrity_nodes.estimation.common.sky import above_masks, sky_from
from gnss_integrity_nodes.estimation.common.solver import Inputs
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.geodesy import geodetic_from_ecef, rotation_enu_ecef_at
from gnss_integrity_nodes.gnss.ranges import RangeEpoch
from gnss_integrity_nodes.gnss.signals import PREFERRED_BANDS, carrier_frequency_hz

_BANDS = PREFERRED_BANDS | {"E": "15786", "C": "276518"}  # the same bands, in another order as group delays cancel
_MODES = "CWPIQLSX"  # in order of preference

_CARRIER_SIGMA_M = 0.002  # at one receiver: this, and this again over the sine of the elevation
_CODE_SIGMA_M = 0.25
BIASED_BETWEEN_MAKES = ("R", "J")  # GLONASS's codes by channel, and QZSS's against GPS, whose clock they share
_MAKE_CODE_BIAS_M = 1.5
_MIXED_MODE_CODE_BIAS_M = 0.3
_BASELINE_SHARE = 1e-6  # atmosphere and orbit that do not cancel, at the zenith
AGEING_MPS = 0.002  # satellite clock and atmosphere
WET_SHARE_OF_HEIGHT = 3e-5  # what the model leaves of the wet delay between two heights
LATE_S = 2.5  # a base epoch that is younger has aged less than multipath errs
_USUAL_FADING_DB = 3.0
_SCALE_HEIGHT_M = 7500.0  # of the troposphere's delay


@dataclass(frozen=True, eq=False)
class Differences(Table):
    """A row for each signal above the masks that both receivers have, on up to two bands of a satellite.

    `ranges` are the rover's less the base's errors. `RangeEpoch`'s model holds, with the clock bias that of the rover
    less that of the base. With `step` the antenna less `origin_ecef_m`:

        code_misfit_m     = gradient_ecef @ step + clock bias
        carrier_misfit_m  = gradient_ecef @ step + clock bias + wavelength * ambiguity
    """

    ranges: RangeEpoch
    origin_ecef_m: tuple[float, ...]
    age_s: float
    baseline_m: float
    above_base_m: float
    direction_enu: Floats
    gradient_ecef: Floats
    code_misfit_m: Floats
    carrier_misfit_m: Floats  # NaN where there is no arc
    arc: Ints  # the same for as long as the ambiguity is, and never used again; or NO_ARC
    integer_group: Names  # ambiguities of one group differ by whole cycles, but for GLONASS's channel bias
    glonass_channel: Floats  # 0 for the other systems
    fading: Floats  # from 1 up: how many times weaker the signal is than it should be
    code_sigma_m: Floats
    carrier_sigma_m: Floats
    link_sigma_m: Floats  # the part of both sigmas that is due to the base's distance, height and age

    def select(self, rows: Bools | Ints) -> Self:
        return replace(super().select(rows), ranges=self.ranges.select(rows))


class _RoverEpoch(NamedTuple):
    ranges: RangeEpoch
    arc: Ints
    near_ecef_m: Floats


class Differencer:
    def __init__(self, settings: EstimatorSettings) -> None:
        self._settings = settings
        self._arcs = Arcs(settings.max_carrier_sigma_cycles)
        self.base = BaseStation(settings)
        self._base_ranges: BaseRanges | None = None
        self._rover: deque[_RoverEpoch] = deque()  # those that a base epoch may still come for

    def update(self, inputs: Inputs) -> Differences | None:
        """Takes every epoch, and never waits for the base. None when no base epoch is young enough."""
        ranges = inputs.ranges
        self._rover.append(_RoverEpoch(ranges, self._arcs.follow(ranges), inputs.near_ecef_m))
        while not 0 <= ranges.time - self._rover[0].ranges.time <= self._settings.max_correction_age_s + 1:
            self._rover.popleft()
        base = self._base_ranges = self.base.update(inputs.aiding, ranges.time, inputs.navigation)
        return self._differences(self._rover[-1], base, self.base.age_s(ranges.time)) if base else None

    def at_own_time(self) -> Differences | None:
        """The latest base epoch against the rover's nearest to it, if that is not the last few."""
        if (base := self._base_ranges) is None:
            return None
        then = min(self._rover, key=lambda epoch: abs(epoch.ranges.time - base.ranges.time))
        if self._rover[-1].ranges.time - then.ranges.time < LATE_S:
            return None
        # The base's ranges are from the present ephemerides, whose errors cancel only against their own.
        issue = dict(zip(base.ranges.satellite.tolist(), base.ranges.ephemeris_tow_s.tolist(), strict=True))
        same = then.ranges.ephemeris_tow_s == [issue.get(name, math.nan) for name in then.ranges.satellite.tolist()]
        then = _RoverEpoch(then.ranges.select(same), then.arc[same], then.near_ecef_m)
        return self._differences(then, base, abs(then.ranges.time - base.ranges.time))

    def _differences(self, epoch: _RoverEpoch, base: BaseRanges, age_s: float) -> Differences:
        rover, rover_arc, near_ecef_m = epoch
        rotation = rotation_enu_ecef_at(near_ecef_m)
        sky = sky_from(near_ecef_m, rover, rotation)
        rows, base_rows = _pairs(rover, rover_arc, np.flatnonzero(above_masks(rover, sky, self._settings)), base)
        rover, sky, rover_arc = rover.select(rows), sky.select(rows), rover_arc[rows]
        theirs, base_arc = base.ranges.select(base_rows), base.arc[base_rows]

        base_range_m = np.linalg.norm(theirs.satellite_position_ecef_m - base.position_ecef_m, axis=1)
        has_arc = (rover_arc != NO_ARC) & (base_arc != NO_ARC) & np.isclose(rover.wavelength_m, theirs.wavelength_m)
        ranges = replace(
            rover,
            pseudorange_m=rover.pseudorange_m - (theirs.pseudorange_m - base_range_m),
            carrier_m=np.where(has_arc, rover.carrier_m - (theirs.carrier_m - base_range_m), np.nan),
        )
        cosecant = 1 / np.maximum(sky.sin_elevation, 0.05)
        baseline_m = math.dist(near_ecef_m, base.position_ecef_m)
        link_m2 = (_BASELINE_SHARE * baseline_m) ** 2 * cosecant + (AGEING_MPS * age_s) ** 2
        above_base_m = float(geodetic_from_ecef(near_ecef_m)[2] - geodetic_from_ecef(base.position_ecef_m)[2])
        link_m2 += (WET_SHARE_OF_HEIGHT * above_base_m * cosecant) ** 2
        spread = 2 * (1 + cosecant**2)
        fading = _fading(rover, theirs)
        by_make = np.isin(rover.satellite.astype("U1"), BIASED_BETWEEN_MAKES)
        code_bias_m2 = by_make * _MAKE_CODE_BIAS_M**2 + (rover.signal != theirs.signal) * _MIXED_MODE_CODE_BIAS_M**2
        names = list(zip(rover.satellite.tolist(), rover.signal.tolist(), theirs.signal.tolist(), strict=True))
        return Differences(
            ranges=ranges,
            origin_ecef_m=tuple(near_ecef_m),
            age_s=age_s,
            baseline_m=baseline_m,
            above_base_m=above_base_m,
            direction_enu=sky.direction_enu,
            # The troposphere was removed for the origin's height, which may be off by tens of metres.
            gradient_ecef=-sky.direction_ecef - np.outer(rover.troposphere_m / _SCALE_HEIGHT_M, rotation[2]),
            code_misfit_m=ranges.pseudorange_m - sky.range_m,
            carrier_misfit_m=ranges.carrier_m - sky.range_m,
            arc=np.where(has_arc, rover_arc << 31 | base_arc, NO_ARC),
            integer_group=np.array([_integer_group(*name) for name in names], str),
            glonass_channel=_glonass_channels(rover),
            fading=fading,
            code_sigma_m=np.sqrt((_CODE_SIGMA_M * fading) ** 2 * spread + code_bias_m2 + link_m2),
            carrier_sigma_m=np.sqrt(_CARRIER_SIGMA_M**2 * fading * spread + link_m2),
            link_sigma_m=np.sqrt(link_m2),
        )


def _pairs(rover: RangeEpoch, rover_arc: Ints, visible: Ints, base: BaseRanges) -> tuple[Ints, Ints]:
    """Rows of the rover and of the base. On a band, a pair with carriers comes first, then one of the same mode."""
    base_signals, signals, satellites = base.ranges.signal.tolist(), rover.signal.tolist(), rover.satellite.tolist()
    offered: dict[tuple[str, str], list[int]] = {}
    for row, satellite in enumerate(base.ranges.satellite.tolist()):
        offered.setdefault((satellite, base_signals[row][0]), []).append(row)

    def rank(pair: tuple[int, int]) -> tuple[bool, bool, int, int]:
        ours, theirs = signals[pair[0]][1:], base_signals[pair[1]][1:]
        no_carrier = NO_ARC in (rover_arc.item(pair[0]), base.arc.item(pair[1]))
        return no_carrier, ours != theirs, (_MODES + ours).index(ours), (_MODES + theirs).index(theirs)

    options: dict[str, dict[str, list[tuple[int, int]]]] = {}
    for row in visible.tolist():
        satellite, band = satellites[row], signals[row][0]
        for base_row in offered.get((satellite, band), ()):
            options.setdefault(satellite, {}).setdefault(band, []).append((row, base_row))
    chosen = []
    for satellite, bands in options.items():
        chosen += [min(bands[band], key=rank) for band in _BANDS[satellite[0]] if band in bands][:2]
    rows, base_rows = np.array(chosen, int).reshape(-1, 2).T
    return rows, base_rows


def _fading(rover: RangeEpoch, base: RangeEpoch) -> Floats:
    """How many times weaker each signal is than the base shows that it should be, which marks a reflection."""
    loss_db = base.cn0_dbhz - rover.cn0_dbhz
    comparable = np.isfinite(loss_db) & (rover.signal == base.signal)
    if not comparable.any():
        return np.ones(len(rover))
    between_antennas_db = np.sort(loss_db[comparable])[comparable.sum() // 4]
    return np.asarray(10 ** (np.clip(np.nan_to_num(loss_db - between_antennas_db - _USUAL_FADING_DB), 0, 30) / 10))


def _integer_group(satellite: str, signal: str, base_signal: str) -> str:
    """Tracking modes lie quarter cycles apart, which sources may or may not have removed, so no two pairs are mixed.

    Makes also differ by half a cycle on BeiDou's geostationary satellites. QZSS's C/A code is as GPS's.
    """
    system = satellite[0]
    if system == "J" and signal == base_signal == "1C":
        system = "G"
    elif system == "C" and not 5 < int(satellite[1:]) < 59:
        system = "C geostationary"
    return f"{system} {signal} {base_signal}"


def _glonass_channels(ranges: RangeEpoch) -> Floats:
    channels = np.zeros(len(ranges))
    for band in "12":
        rows = (ranges.satellite.astype("U1") == "R") & (ranges.signal.astype("U1") == band)
        centre_hz, next_hz = (carrier_frequency_hz("R", band, channel) for channel in (0, 1))
        channels[rows] = np.round((SPEED_OF_LIGHT_MPS / ranges.wavelength_m[rows] - centre_hz) / (next_hz - centre_hz))
    return channels
