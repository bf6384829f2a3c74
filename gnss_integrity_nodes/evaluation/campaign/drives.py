"""Where a campaign's drives come from: a folder of files, or the simulator."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from gnss_integrity_nodes.evaluation.history import Reference
from gnss_integrity_nodes.formats.drive.base import with_base
from gnss_integrity_nodes.formats.drive.base_position import parse_base_position, typed_survey
from gnss_integrity_nodes.formats.drive.inputs import Inputs, Record, Sources
from gnss_integrity_nodes.formats.drive.readers import find_inputs
from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.formats.io.archives import unpacked
from gnss_integrity_nodes.formats.io.text import Rehearsal, open_text
from gnss_integrity_nodes.formats.tables.imu import interleave, read_imu
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped
from gnss_integrity_nodes.simulation.base import SimulatedBase
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.files import BASE_FOLDER, BASE_POSITION_NAME
from gnss_integrity_nodes.simulation.imu import simulate_sensors
from gnss_integrity_nodes.simulation.settings import SimulationSettings

_BASE_FILE = re.compile(r"base(?![a-z])", re.IGNORECASE)
_IMU_TABLE = re.compile(r"imu(?![a-z]).*\.csv", re.IGNORECASE)


@dataclass(frozen=True)
class Opened:
    records: Iterable[Record]
    truth: Reference
    simulated: bool
    base: bool
    imu: bool


@dataclass(frozen=True)
class Simulated:
    settings: SimulationSettings
    base: bool = False
    imu: bool = False

    def open(self, seed: int) -> Opened:
        drive = SimulatedDrive(self.settings, seed)
        records: Iterable[Record] = with_base(drive, SimulatedBase(drive)) if self.base else drive
        return Opened(
            interleave(records, simulate_sensors(drive)) if self.imu else records, drive, True, self.base, self.imu
        )


@dataclass(frozen=True)
class Recorded:
    folder: Path  # or a zip
    truth: Path

    def open(self, skipped: Skipped, imu_time_offset_s: float) -> Opened:
        inputs = Inputs(self._sources(skipped), skipped, imu_time_offset_s)
        return Opened(inputs, read_truth(self.truth, skipped), inputs.simulated, inputs.has_base, inputs.has_imu)

    def files(self) -> list[Path]:
        """All that can change the outcome."""
        folder = self.folder
        paths = [*_entries(folder), *_entries(folder / BASE_FOLDER)] if folder.is_dir() else [folder]
        return sorted(path for path in (self.truth, *paths) if path.is_file())

    def _sources(self, skipped: Skipped) -> Sources:
        folder = unpacked(self.folder)
        found = dict(find_inputs([folder], skipped))
        inside = {path: reader for path, reader in found.items() if path != folder}
        base = [path for path, reader in inside.items() if _BASE_FILE.match(path.name) and not reader.navigation_only]
        if (folder / BASE_FOLDER).is_dir() and folder / BASE_FOLDER not in found:
            base += [path for path, _ in find_inputs([folder / BASE_FOLDER], Rehearsal())]
        if not (rover := [path for path in found if path not in base]) or all(found[p].navigation_only for p in rover):
            rover, base = list(found), []  # the only receiver is the rover, whatever its name
        tables = [path for path in _entries(folder) if path.is_file() and path not in found]
        sources = Sources(rover, _imu_among(tables), base)
        return _with_base_position(sources, folder) if base else sources


def _entries(folder: Path) -> list[Path]:
    return sorted(path for path in folder.iterdir() if not path.name.startswith(".")) if folder.is_dir() else []


def _imu_among(paths: list[Path]) -> Path | None:
    """A table that is named as an IMU's counts too, so that its reader says what is wrong with it."""
    found = [path for path in paths if _IMU_TABLE.match(path.name) or _reads_as_imu(path)]
    if len(found) > 1:
        raise InputError(f"{found[0].parent}: {found[0].name} and {found[1].name} are both IMU tables; keep one there")
    return found[0] if found else None


def _reads_as_imu(path: Path) -> bool:
    try:
        read_imu(path, Rehearsal(), GpsTime(0, 0.0))
    except InputError:
        return False
    return True


def _with_base_position(sources: Sources, folder: Path) -> Sources:
    for path in (folder / BASE_POSITION_NAME, folder / BASE_FOLDER / BASE_POSITION_NAME):
        if path.is_file():
            with open_text(path) as lines:
                text = " ".join(line.partition("#")[0] for line in lines).strip()
            try:
                return replace(sources, base_position_ecef_m=parse_base_position(text), base_survey=typed_survey(text))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    return sources
