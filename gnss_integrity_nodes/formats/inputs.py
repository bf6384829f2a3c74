"""All that was recorded of a drive, as one stream: the receiver's files, an IMU, wheel speed and a base station."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import TypeAlias

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.base import read_base, with_base
from gnss_integrity_nodes.formats.drive import read_drive
from gnss_integrity_nodes.formats.fixes import is_fixes, read_fixes
from gnss_integrity_nodes.formats.imu import Measurement, interleave, read_imu
from gnss_integrity_nodes.formats.readers import find_inputs
from gnss_integrity_nodes.formats.receiver_logs import decoder_for, has_imu, read_logged_imu
from gnss_integrity_nodes.formats.text import Progress, Rehearsal, read_head
from gnss_integrity_nodes.gnss.aiding import AidingRecord
from gnss_integrity_nodes.gnss.ephemeris import NavigationRecord
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

Record: TypeAlias = NavigationRecord | ObservationEpoch | AidingRecord | ImuSample

SIMULATED = "SIMULATED DATA: NO RECEIVER RECORDED THIS"  # in the header of each simulated file


@dataclass(frozen=True)
class Sources:
    """What the user named."""

    inputs: Sequence[Path]
    imu: Path | None = None  # in the place of any IMU among the inputs
    base: Sequence[Path] = ()
    base_position_ecef_m: Floats | None = None
    gps_week: int | None = None  # of files that do not give theirs


class Inputs:
    """Making it checks the files. It can be iterated once: each epoch comes after all else that is due by its time."""

    def __init__(self, sources: Sources, skipped: Skipped, imu_time_offset_s: float = 0.0) -> None:
        self._sources, self._skipped = sources, skipped
        self.notes: list[str] = []  # what was taken from the inputs without being asked for
        self.only_fixes = len(sources.inputs) == 1 and is_fixes(sources.inputs[0])
        self._records: Iterable[Record]
        if self.only_fixes:
            self._files, self._progress = list(sources.inputs), Progress()
            rehearsal = read_fixes(self._files[0], Rehearsal())
            self.start = next(record.time for record in rehearsal if isinstance(record, ObservationEpoch))
            self._records = read_fixes(self._files[0], skipped, self._progress)
        else:
            near = None if sources.gps_week is None else GpsTime(sources.gps_week, SECONDS_PER_WEEK / 2)
            self._records = self._drive = read_drive(sources.inputs, skipped, near=near)
            self._files = [path for path, _ in find_inputs(sources.inputs, Rehearsal())]
            self.start = self._drive.start
        self._add_base()
        if (measurements := self._measurements()) is not None:
            self._records = interleave(self._records, measurements, imu_time_offset_s)
        self.has_imu = measurements is not None

    def __iter__(self) -> Iterator[Record]:
        return iter(self._records)

    @property
    def progress(self) -> float:
        return self._progress.share if self.only_fixes else self._drive.progress

    @cached_property
    def simulated(self) -> bool:
        """Whether any file's header says so."""
        paths = [*self._files, *self._sources.base, *filter(None, [self._sources.imu])]
        return any(path.is_file() and SIMULATED.encode() in read_head(path) for path in paths)

    def require_input_for(self, method: str) -> None:
        if self.only_fixes and not method.startswith("ins-"):
            raise InputError(
                f"{self._files[0]}: the file holds positions, and {method} needs observations; "
                "the ins-* methods take positions with an IMU"
            )

    def _add_base(self) -> None:
        paths, position_ecef_m = self._sources.base, self._sources.base_position_ecef_m
        if paths:
            self._records = with_base(self._records, read_base(paths, self._skipped, self.start, position_ecef_m))
        elif position_ecef_m is not None:
            raise InputError("there is a base position, but no base; name the base's file too")

    def _measurements(self) -> Iterator[Measurement] | None:
        if path := self._sources.imu:
            if decoder_for(read_head(path)):
                return read_logged_imu(path, self._skipped)
            return read_imu(path, self._skipped, self.start)
        if self.only_fixes:
            return None
        logs = [path for path in self._drive.paths if has_imu(path)]
        self.notes += [f"IMU: the raw logs in {path}" for path in logs]
        # The drive's own reading counts the damage.
        return chain.from_iterable(read_logged_imu(path, Rehearsal()) for path in logs) if logs else None
