"""What a file holds, in lines for people."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from gnss_integrity_nodes.gnss.ephemeris import Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES
from gnss_integrity_nodes.gnss.time import GpsTime

_MEASUREMENTS = {"code": "pseudorange_m", "carrier": "carrier_cycles", "Doppler": "doppler_hz", "C/N0": "cn0_dbhz"}


class Inventory:
    """Counts records as they stream past."""

    def __init__(self, records: Iterable[NavigationRecord | ObservationEpoch]) -> None:
        self._span: list[GpsTime] = []
        self._intervals_s: Counter[float] = Counter()
        self._epochs_by_satellite_count: Counter[int] = Counter()
        self._signals: set[tuple[str, str]] = set()
        self._values: Counter[str] = Counter()
        self._rows = 0
        self._reference_times: defaultdict[str, list[GpsTime]] = defaultdict(list)  # by satellite
        self._ionosphere_systems: set[str] = set()
        for record in records:
            if isinstance(record, ObservationEpoch):
                self._add_epoch(record)
            elif isinstance(record, Klobuchar):
                self._ionosphere_systems.add(SYSTEM_NAMES[record.system])
            else:
                self._reference_times[record.satellite].append(record.toe)

    def lines(self) -> Iterator[tuple[str, str]]:
        """Labels and their values."""
        if self._span:
            yield from self._observation_lines()
        if self._reference_times or self._ionosphere_systems:
            yield from self._navigation_lines()
        elif not self._span:
            yield "Records", "none that can be used"

    def _add_epoch(self, epoch: ObservationEpoch) -> None:
        if self._span:
            self._intervals_s[round(epoch.time - self._span[-1], 2)] += 1
        self._span = [(self._span or [epoch.time])[0], epoch.time]
        satellites = epoch.satellite.tolist()
        self._epochs_by_satellite_count[len(set(satellites))] += 1
        self._signals.update(zip(satellites, epoch.signal.tolist(), strict=True))
        self._rows += len(epoch)
        self._values.update({name: int(np.isfinite(getattr(epoch, key)).sum()) for name, key in _MEASUREMENTS.items()})

    def _observation_lines(self) -> Iterator[tuple[str, str]]:
        counts = self._epochs_by_satellite_count
        yield "Epochs", f"{counts.total()}, over {self._span[1] - self._span[0]:.1f} s"
        yield "First", str(self._span[0])
        yield "Last", str(self._span[1])
        for usual_s, _ in self._intervals_s.most_common(1):
            gaps = {step_s: count for step_s, count in self._intervals_s.items() if step_s > 1.5 * usual_s}
            yield "Interval", f"{usual_s:g} s"
            yield "Gaps", f"{sum(gaps.values())}, the longest of {max(gaps):g} s" if gaps else "none"
        mean = sum(count * epochs for count, epochs in counts.items()) / counts.total()
        yield "Satellites", f"{min(counts)} to {max(counts)} in an epoch, {mean:.1f} on average"
        for system, name in SYSTEM_NAMES.items():
            if pairs := [pair for pair in self._signals if pair[0][0] == system]:
                satellites, signals = map(set, zip(*pairs, strict=True))
                yield name, f"{len(satellites)} satellites, signals {' '.join(sorted(signals))}"
        shares = (f"{name} {100 * self._values[name] / max(self._rows, 1):.0f} %" for name in _MEASUREMENTS)
        yield "Measurements", ", ".join(shares)

    def _navigation_lines(self) -> Iterator[tuple[str, str]]:
        for system, name in SYSTEM_NAMES.items():
            by_satellite = [times for satellite, times in self._reference_times.items() if satellite[0] == system]
            if times := sorted(time for times in by_satellite for time in times):
                span = " to ".join(f"{time.calendar():%Y-%m-%d %H:%M}" for time in (times[0], times[-1]))
                yield f"{name} orbits", f"{len(times)} ephemerides of {len(by_satellite)} satellites, {span}"
        yield "Ionosphere terms", ", ".join(sorted(self._ionosphere_systems)) or "none"
