"""Reads the text of Android's GnssLogger, whose `Raw` lines hold the fields of GnssClock and GnssMeasurement.

A phone gives the time at which each signal was sent, and its own clock. Pseudoranges are formed here.
"""

import math
from collections.abc import Iterator
from decimal import Decimal, InvalidOperation
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.formats.io.text import Progress, open_text
from gnss_integrity_nodes.formats.receivers.navigation_bits.records import MOSCOW_AHEAD_OF_UTC_S, SECONDS_PER_DAY
from gnss_integrity_nodes.formats.receivers.tracking import GLONASS_CHANNELS, SATELLITE_COUNTS, UNUSED_SIGNALS
from gnss_integrity_nodes.formats.rinex.observations import MAX_SATELLITES_PER_EPOCH
from gnss_integrity_nodes.formats.tables.columns import Row, TableLayout, find_layout, split_cells
from gnss_integrity_nodes.gnss.constants import SPEED_OF_LIGHT_MPS
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import carrier_frequency_hz
from gnss_integrity_nodes.gnss.time import BEIDOU_BEHIND_GPS_S, SECONDS_PER_WEEK, GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

ADVICE = "no Raw line has the time of both ends of a signal; switch on Measurements, and log until the phone has a fix"

_TELLING = {"TimeNanos", "ReceivedSvTimeNanos"}
_REQUIRED = (*sorted(_TELLING), "FullBiasNanos", "Svid", "ConstellationType", "State")
_NUMBERS = (
    "TimeOffsetNanos", "ReceivedSvTimeUncertaintyNanos", "Cn0DbHz", "PseudorangeRateMetersPerSecond",
    "PseudorangeRateUncertaintyMetersPerSecond", "AccumulatedDeltaRangeMeters",
    "AccumulatedDeltaRangeUncertaintyMeters",
)  # fmt: skip
_OPTIONAL = (
    "BiasNanos", "HardwareClockDiscontinuityCount", "AccumulatedDeltaRangeState", "CarrierFrequencyHz", "CodeType",
)  # fmt: skip
_NAMES: dict[str, dict[str, float]] = {name: {} for name in (*_REQUIRED, *_NUMBERS, *_OPTIONAL)}

_SYSTEMS = {1: ("G", 1), 3: ("R", 1), 4: ("J", 193), 5: ("C", 1), 6: ("E", 1)}  # with their first Svid
# What phones track on each band. Without a frequency it is the first.
_SIGNALS = {"G": "1C 5Q 2L", "J": "1C 5Q 2L", "E": "1C 5Q 7Q", "C": "2I 1P 5P 7I 6I", "R": "1C 2C"}
_FREQUENCY_TOLERANCE_HZ = 2e5  # the field is a 32-bit float, and GLONASS's channels are 437 kHz apart

_NS = 10**9
_CODE_LOCK = 1 | 1 << 10 | 1 << 11  # STATE_CODE_LOCK, GAL_E1BC_CODE_LOCK and GAL_E1C_2ND_CODE_LOCK
_MILLISECONDS_AMBIGUOUS = 1 << 4
# The states that tell a satellite's time within a period longer than any doubt of the signal's travel time.
_WEEK_KNOWN = (1 << 3 | 1 << 14, SECONDS_PER_WEEK * _NS)  # TOW_DECODED and TOW_KNOWN
_PERIODS_NS = {
    "R": [(1 << 7 | 1 << 15, SECONDS_PER_DAY * _NS)],  # GLO_TOD_DECODED and GLO_TOD_KNOWN
    "E": [_WEEK_KNOWN, (1 << 12, 2 * _NS), (1 << 11, _NS // 10)],  # GAL_E1B_PAGE_SYNC, GAL_E1C_2ND_CODE_LOCK
}
_USUAL_TRAVEL_NS = 85_000_000
_RANGES_M = (1.5e7, 4.6e7)
_LARGEST_CODE_SIGMA_NS = 500.0
_CARRIER_VALID, _CARRIER_BROKEN, _HALF_CYCLE_RESOLVED = 1, 2 | 4, 8  # ADR_STATE_VALID, RESET and CYCLE_SLIP
_LARGEST_CLOCK_BIAS_NS = 2_000_000


class _Clock(NamedTuple):
    hardware_ns: int
    bias_ns: int | None  # less GPS time; None until the phone knows it
    discontinuities: str


class _Raw(NamedTuple):
    clock: _Clock
    satellite: str
    signal: str  # empty for one that is not used
    frequency_hz: float
    state: int
    sent_ns: int
    carrier_state: int
    numbers: tuple[float, ...]


def is_gnss_logger(lines: list[str]) -> bool:
    return find_layout(lines, _NAMES, _TELLING) is not None


def read_gnss_logger(path: Path, skipped: Skipped, progress: Progress | None = None) -> Iterator[ObservationEpoch]:
    """An epoch for each reading of the phone's clock. Its other sensors, fixes and navigation bits are passed over.

    The clock keeps its first bias for as long as it runs on, so that code, carrier and Doppler share one clock.
    """
    source, bias_ns, discontinuities = str(path), 0, ""
    carriers: dict[tuple[str, str], int] = {}  # those of the last epoch, with their half-cycle state
    for _, group in groupby(_raw_lines(path, skipped, progress), key=lambda raw: raw.clock.hardware_ns):
        signals: dict[tuple[str, str], _Raw] = {}
        for count, raw in enumerate(group, 1):
            if count > MAX_SATELLITES_PER_EPOCH:
                raise InputError(f"{path}: an epoch is over the limit of {MAX_SATELLITES_PER_EPOCH} signals")
            if not raw.signal:
                skipped.unsupported(source, UNUSED_SIGNALS)
            elif signals.setdefault((raw.satellite, raw.signal), raw) is not raw:
                skipped.unsupported(source, "repeated signals")
        if raw.clock.bias_ns is None:
            skipped.unsupported(source, "epochs without a time")
            carriers = {}
            continue
        if raw.clock.discontinuities != discontinuities or abs(raw.clock.bias_ns - bias_ns) > _LARGEST_CLOCK_BIAS_NS:
            bias_ns, discontinuities, carriers = raw.clock.bias_ns, raw.clock.discontinuities, {}
        epoch = _epoch(raw.clock.hardware_ns - bias_ns, list(signals.values()), carriers)
        carriers = {
            key: raw.carrier_state & _HALF_CYCLE_RESOLVED
            for (key, raw), cycles in zip(signals.items(), epoch.carrier_cycles.tolist(), strict=True)
            if math.isfinite(cycles)
        }
        has_code = np.isfinite(epoch.pseudorange_m)
        if not has_code.all():
            skipped.unsupported(source, "signals whose time of sending is not known", int((~has_code).sum()))
        yield epoch.select(has_code | np.isfinite(epoch.carrier_cycles))


def _raw_lines(path: Path, skipped: Skipped, progress: Progress | None) -> Iterator[_Raw]:
    layout = None
    with open_text(path, skipped, progress) as lines:
        for number, line in enumerate(lines, 1):
            start = line.lstrip(' "')[:4].lower()
            if "svtimenanos" in line.lower() and (found := find_layout([line], _NAMES, _TELLING)):
                if missing := [name for name in _REQUIRED if name not in found.columns]:
                    raise InputError(f"{path}, line {number}: the Raw lines have no {', '.join(missing)}")
                layout = found
            elif layout and start[:3] == "raw" and not start[3:].isalpha():
                try:
                    yield _raw(line, layout)
                except ValueError as error:
                    skipped.damaged(str(path), f"line {number}", str(error))
            elif layout and start[:1].isalpha():
                skipped.unsupported(str(path), "lines of fixes, status, navigation bits and other sensors")


def _raw(line: str, layout: TableLayout) -> _Raw:
    cells = split_cells(line, layout.delimiter)
    if len(cells) <= max(layout.columns[name] for name in _REQUIRED):
        raise ValueError(f"the row has {len(cells)} cells, not {layout.width}")
    row = Row(cells + [""] * (layout.width - len(cells)), layout)

    def whole(name: str) -> int:
        """Nanoseconds have more digits than a float, or a spreadsheet, keeps."""
        text = row.text(name)
        if not (text.lstrip("-").isdecimal() and len(text) <= 20):
            raise ValueError(f"{name} is {text[:40]!r}, which is not a whole number with all its digits")
        return int(text)

    hardware_ns, bias_ns = whole("TimeNanos"), _bias_ns(row)
    if bias_ns is not None and not 0 < hardware_ns - bias_ns < 10_000 * SECONDS_PER_WEEK * _NS:
        raise ValueError("TimeNanos less FullBiasNanos is not a GPS time")
    count = row.text("HardwareClockDiscontinuityCount") if "HardwareClockDiscontinuityCount" in row else ""
    system, first = _SYSTEMS.get(whole("ConstellationType"), ("", 0))
    number = whole("Svid") - first + 1  # GLONASS's 93 to 106 are channels whose satellite is not known yet
    signal, frequency_hz = _signal(system, row) if 1 <= number <= SATELLITE_COUNTS.get(system, 0) else ("", math.nan)
    carrier_state = row.optional("AccumulatedDeltaRangeState")
    carrier_state = int(carrier_state) & 0xFF if carrier_state >= 0 else 0
    if system == "R" and not row.optional("CarrierFrequencyHz") > 0:
        carrier_state &= ~_HALF_CYCLE_RESOLVED  # its cycles are then of a nominal wavelength
    numbers = tuple(map(row.optional, _NUMBERS))
    clock, satellite = _Clock(hardware_ns, bias_ns, count), f"{system}{number:02d}"
    return _Raw(
        clock, satellite, signal, frequency_hz, whole("State"), whole("ReceivedSvTimeNanos"), carrier_state, numbers
    )


def _bias_ns(row: Row) -> int | None:
    """What rounding loses, here or in a program that rewrote the file, joins the receiver's clock bias."""
    text = row.text("FullBiasNanos")
    try:
        full_ns = Decimal(text or 0)
    except InvalidOperation:
        full_ns = Decimal("nan")
    if not (full_ns.is_finite() and full_ns.adjusted() < 20 and (not full_ns or len(full_ns.as_tuple().digits) >= 14)):
        raise ValueError(f"FullBiasNanos is {text[:40]!r}, which is not a whole number with all its digits")
    fine_ns = row.optional("BiasNanos")
    return int(full_ns) + (0 if math.isnan(fine_ns) else round(fine_ns)) if full_ns else None


def _signal(system: str, row: Row) -> tuple[str, float]:
    """Its name and frequency."""
    given_hz, signals = row.optional("CarrierFrequencyHz"), _SIGNALS[system].split()
    if not given_hz > 0:
        return signals[0], carrier_frequency_hz(system, signals[0][0], 0)
    code = row.text("CodeType").upper() if "CodeType" in row else ""
    for signal in signals:
        for channel in GLONASS_CHANNELS if system == "R" else [0]:
            frequency_hz = carrier_frequency_hz(system, signal[0], channel)
            if abs(frequency_hz - given_hz) < _FREQUENCY_TOLERANCE_HZ:
                # Android calls the pilot of BeiDou's B2a Q, and RINEX calls it P.
                is_named = len(code) == 1 and "A" <= code <= "Z" and (system, signal, code) != ("C", "5P", "Q")
                return signal[0] + code if is_named else signal, frequency_hz
    return "", math.nan


def _travel_ns(raw: _Raw, received_ns: int, leap_s: int) -> float:
    """By the receiver's clock. NaN where the tracking state leaves it open."""
    system = raw.satellite[0]
    period_ns = next((period for states, period in _PERIODS_NS.get(system, [_WEEK_KNOWN]) if raw.state & states), 0)
    if not period_ns or not raw.state & _CODE_LOCK or raw.state & _MILLISECONDS_AMBIGUOUS:
        return math.nan
    ahead_s = {"R": MOSCOW_AHEAD_OF_UTC_S - leap_s, "C": -BEIDOU_BEHIND_GPS_S}.get(system, 0)
    shortest_ns = _USUAL_TRAVEL_NS - period_ns // 2
    return (received_ns + ahead_s * _NS - raw.sent_ns - shortest_ns) % period_ns + shortest_ns


def _epoch(received_ns: int, signals: list[_Raw], carriers: dict[tuple[str, str], int]) -> ObservationEpoch:
    week, into_week_ns = divmod(received_ns, SECONDS_PER_WEEK * _NS)
    time = GpsTime(week, into_week_ns / _NS)
    numbers = np.array([raw.numbers for raw in signals]).reshape(-1, len(_NUMBERS)).T
    late_ns, code_sigma_ns, cn0_dbhz, rate_mps, rate_sigma_mps, carrier_m, carrier_sigma_m = numbers
    late_ns, frequency_hz = np.nan_to_num(late_ns), np.array([raw.frequency_hz for raw in signals])
    moved_m = np.nan_to_num(rate_mps) * late_ns / _NS  # between the epoch and the signal's own time of measurement
    travel_ns = np.array([_travel_ns(raw, received_ns, time.leap_seconds()) for raw in signals], float) + late_ns
    code_m, wavelength_m = travel_ns * SPEED_OF_LIGHT_MPS / _NS - moved_m, SPEED_OF_LIGHT_MPS / frequency_hz
    has_code = (code_m > _RANGES_M[0]) & (code_m < _RANGES_M[1]) & ~(code_sigma_ns > _LARGEST_CODE_SIGMA_NS)
    state = np.array([raw.carrier_state for raw in signals], int)
    has_carrier = (state & _CARRIER_VALID > 0) & np.isfinite(carrier_m)
    before = np.array([carriers.get((raw.satellite, raw.signal), -1) for raw in signals], int)
    return ObservationEpoch.of(
        time,
        [raw.satellite for raw in signals],
        [raw.signal for raw in signals],
        frequency_hz=frequency_hz,
        pseudorange_m=np.where(has_code, code_m, np.nan),
        carrier_cycles=np.where(has_carrier, (carrier_m - moved_m) / wavelength_m, np.nan),
        doppler_hz=-rate_mps / wavelength_m,
        cn0_dbhz=cn0_dbhz,
        loss_of_lock=has_carrier & ((state & _CARRIER_BROKEN > 0) | (before != state & _HALF_CYCLE_RESOLVED)),
        half_cycle_unresolved=has_carrier & (state & _HALF_CYCLE_RESOLVED == 0),
        pseudorange_sigma_m=code_sigma_ns * SPEED_OF_LIGHT_MPS / _NS,
        carrier_sigma_cycles=np.where(has_carrier, carrier_sigma_m / wavelength_m, np.nan),
        doppler_sigma_hz=rate_sigma_mps / wavelength_m,
    )
