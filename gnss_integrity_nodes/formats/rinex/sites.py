"""Where an observation file says that its antenna stands: in its header, and in the events that change that."""

import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.arrays import Floats
from gnss_integrity_nodes.formats.io.text import Rehearsal, open_text
from gnss_integrity_nodes.formats.rinex.header import has_label, parse_time, read_sections
from gnss_integrity_nodes.formats.rinex.layout import Layout
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError

_NAME, _POSITION, _DELTA = "MARKER NAME", "APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N"
_LABEL = re.compile(f"{_NAME}|{_POSITION}|{_DELTA}", re.IGNORECASE)
_MEASURED_EPOCH = re.compile(r">?((?: +\d+){5} +\d+\.[\d ]*?\d) +[01][ \d]{2}\d", re.ASCII)


class Occupation(NamedTuple):
    start: GpsTime  # of its first epoch
    marker: str
    marker_ecef_m: Floats  # zeros if it is not given
    antenna_enu_m: Floats  # from the marker


def read_occupations(path: Path) -> Iterator[Occupation]:
    with open_text(path, Rehearsal()) as text:
        for header, lines in read_sections(path, text, {"O"}):
            entries = {label: found[0] for label in (_NAME, _POSITION, _DELTA) if (found := header.labelled(label))}
            coming: tuple[str, Floats, Floats] | None = _described(path, entries)
            for number, line in lines:
                if (label := _LABEL.search(line, 40)) and has_label(line, label[0].upper()):
                    entries[label[0].upper()] = number, line[: label.start()].upper()
                    coming = _described(path, entries)
                elif coming and (epoch := _MEASURED_EPOCH.match(line)):
                    try:
                        start = parse_time(epoch[1], Layout(path, header).time_system)
                    except ValueError:
                        continue
                    yield Occupation(start, *coming)
                    coming = None


def _described(path: Path, entries: dict[str, tuple[int, str]]) -> tuple[str, Floats, Floats]:
    marker_m, (up_m, east_m, north_m) = _vector(path, entries, _POSITION, 1e8), _vector(path, entries, _DELTA, 1e3)
    return entries.get(_NAME, (0, ""))[1].strip(), marker_m, np.array([east_m, north_m, up_m])


def _vector(path: Path, entries: dict[str, tuple[int, str]], label: str, largest_m: float) -> Floats:
    number, line = entries.get(label, (0, ""))
    try:
        values = [float(word) for word in re.findall(r"-?[^\s-]+", line)[:3]]
    except ValueError:
        values = [math.nan]
    if len(values) not in (0, 3) or not all(abs(value) < largest_m for value in values):
        raise InputError(f"{path}, line {number}: {label} is not three possible numbers; give the base position")
    return np.array(values) if values else np.zeros(3)
