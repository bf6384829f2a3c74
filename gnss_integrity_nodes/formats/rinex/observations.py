"""Reads RINEX 2, 3 and 4 observation files, as a stream.

The file is cut into blocks of satellite lines, one for each epoch, and NumPy parses a batch of blocks at a time.
"""

import math
import re
from collections.abc import Iterator
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gnss_integrity_nodes.arrays import Bools, Floats, Ints, unknown
from gnss_integrity_nodes.formats.io.text import Progress, open_text
from gnss_integrity_nodes.formats.rinex.header import (
    OTHER_SYSTEM_NAMES,
    Header,
    NumberedLines,
    parse_time,
    read_sections,
)
from gnss_integrity_nodes.formats.rinex.layout import SYSTEMS, Layout
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

MAX_SATELLITES_PER_EPOCH = 300

_BATCH_EPOCHS = 32
_FIELD_WIDTH = 16  # a number as F14.3, the loss-of-lock digit and the strength digit
_POWER_FAILURE, _CYCLE_SLIP_RECORDS = 1, 6
_EVENTS = (2, 3, 4, 5)
_LAYOUT_LABELS = re.compile("OBS TYPES|TYPES OF OBSERV|SCALE FACTOR|SLOT / FRQ", re.IGNORECASE)
_RINEX2_EPOCH = re.compile(r"(?:(?: [ \d]\d){5} [ \d]\d\.[ \d]{7}| {26})  \d[ \d]{2}\d", re.ASCII)
_RINEX3_EPOCH = re.compile(r">((?: +\d+){5} +[\d.]+| {20,}) +(\d)([ \d]{2}\d| \d\d?)(?: |-|$)", re.ASCII)

_RINEX2_NAMES = re.compile(r" {32}(?:[A-Z ][ \d]\d)+ *", re.ASCII | re.IGNORECASE)
_ABSENT = "satellites that an epoch counts and does not have"

_SYSTEM_INDEX = np.array([SYSTEMS.find(chr(code).upper()[0]) for code in range(128)])
_SATELLITE_NAMES = np.array([[f"{system}{number:02}" for number in range(100)] for system in SYSTEMS])
_SPACE, _POINT, _ZERO, _NINE = b" .09"


class _Block(NamedTuple):
    line_number: int
    time: GpsTime
    power_failed: bool
    lines: list[str]  # one for each satellite, as in RINEX 3


def read_observations(path: Path, skipped: Skipped, progress: Progress | None = None) -> Iterator[ObservationEpoch]:
    """The epochs in the file's order. A damaged line costs its satellite, and an epoch that breaks off is left out."""
    with open_text(path, skipped, progress) as text:
        for header, lines in read_sections(path, text, {"O"}):
            yield from _Reader(path, header, lines, skipped).epochs()


class _Reader:
    def __init__(self, path: Path, header: Header, lines: NumberedLines, skipped: Skipped) -> None:
        self._path, self._header, self._lines, self._skipped = path, header, lines, skipped
        self._rinex2 = self._header.version < 3
        self._layout = self._read_layout()
        self._previous_time: GpsTime | None = None
        self._previous_was_short = False

    def epochs(self) -> Iterator[ObservationEpoch]:
        batch: list[_Block] = []
        for number, first, lines, following in self._groups():
            try:
                date, flag, count = self._epoch_line(first)
                if flag in _EVENTS:
                    if changes := [(number, line) for line in lines[:count] if _LAYOUT_LABELS.search(line)]:
                        yield from self._parse(batch)
                        batch = []
                        kept = [entry for entry in self._header.lines if entry[1] not in lines]
                        self._header.lines = kept + changes
                        self._layout = self._read_layout()
                elif flag != _CYCLE_SLIP_RECORDS:
                    time = parse_time(date, self._layout.time_system)
                    satellite_lines = self._satellite_lines(number, first, lines, count)
                    self._check_count(number, time, satellite_lines, count, following)
                    batch.append(_Block(number, time, flag == _POWER_FAILURE, satellite_lines))
            except ValueError as error:
                self._damaged(number, str(error))
            if len(batch) == _BATCH_EPOCHS:
                yield from self._parse(batch)
                batch = []
        yield from self._parse(batch)

    def _read_layout(self) -> Layout:
        layout = Layout(self._path, self._header)
        for number, _, announced, names in layout.miscounted:
            warning = (
                f"{announced!r} observation types are announced, and {len(names)} listed; "
                "the lines that fit the list are used"
            )
            self._skipped.flawed(str(self._path), f"line {number}", warning, "wrong counts of observation types")
        return layout

    def _damaged(self, line_number: int, cause: str) -> None:
        self._skipped.damaged(str(self._path), f"line {line_number}", cause)

    def _groups(self) -> Iterator[tuple[int, str, list[str], str]]:
        """Each epoch line's number and text, the lines up to the next, and that. So damage stays within an epoch."""
        start, first, rinex2 = 0, "", self._rinex2
        lines: list[str] = []
        for number, line in self._lines:
            if _RINEX2_EPOCH.match(line) if rinex2 else line[:1] == ">":
                if first:
                    yield start, first, lines, line
                start, first, lines = number, line, []
            elif not first:
                start, first = number, line.strip()
            elif (rinex2 or line.strip()) and len(lines) < 50 * MAX_SATELLITES_PER_EPOCH:
                lines.append(line)
        if rinex2 and self._layout.field_count > 5:
            lines.append("")  # editors drop the last satellite's last line when it is blank
        if first:
            yield start, first, lines, ""

    def _epoch_line(self, line: str) -> tuple[str, int, int]:
        """The date's text, the event flag, and the count of satellites or of header lines."""
        if self._rinex2 and _RINEX2_EPOCH.match(line):
            return line[:26], int(line[28]), int(line[29:32])
        match = _RINEX3_EPOCH.match(line)
        if not match or int(match[2]) > _CYCLE_SLIP_RECORDS:
            raise ValueError("the epoch line cannot be read")
        return match[1], int(match[2]), int(match[3])

    def _satellite_lines(self, number: int, first: str, lines: list[str], count: int) -> list[str]:
        if self._rinex2:
            lines = self._joined_rinex2(first, lines, count)
        if min(count, len(lines)) > MAX_SATELLITES_PER_EPOCH:
            raise InputError(
                f"{self._path}, line {number}: {count} satellites are over the limit of {MAX_SATELLITES_PER_EPOCH}"
            )
        if len(lines) > count:
            self._damaged(number + count + 1, "these lines belong to no epoch")
        return lines[:count]

    def _check_count(self, number: int, time: GpsTime, lines: list[str], count: int, following: str) -> None:
        """A filter that takes a satellite out may leave the count. A lost stretch may join two epochs' lines."""
        is_short, was_short, previous_time = len(lines) < count, self._previous_was_short, self._previous_time
        self._previous_time, self._previous_was_short = time, is_short
        if not is_short:
            return
        repeats = len({line[:3] for line in lines}) < len(lines)
        if not lines or repeats or not (was_short or self._comes_on_time(following, time, previous_time)):
            raise ValueError(f"the epoch is cut short, with {len(lines)} of its {count} satellites")
        warning = f"the epoch counts {count} satellites and has {len(lines)}, which are used"
        self._skipped.flawed(str(self._path), f"line {number}", warning, _ABSENT, count - len(lines))

    def _comes_on_time(self, epoch_line: str, time: GpsTime, previous_time: GpsTime | None) -> bool:
        try:
            step_s = parse_time(self._epoch_line(epoch_line)[0], self._layout.time_system) - time
        except ValueError:
            return False
        return previous_time is None or step_s < 1.5 * (time - previous_time)

    def _joined_rinex2(self, first: str, lines: list[str], count: int) -> list[str]:
        """RINEX 2 names the satellites up front, twelve to a line, and wraps their fields five to a line."""
        further = list(takewhile(_RINEX2_NAMES.fullmatch, lines[: max(math.ceil(count / 12) - 1, 0)]))
        names = "".join(line[32:68].rstrip() for line in [first, *further])
        fields, each = lines[len(further) :], math.ceil(self._layout.field_count / 5)
        named = min(count, len(names) // 3)
        # Lines carry no names, so a stray or a lost one would give every later satellite another's ranges.
        if any(line.strip() for line in fields[named * each :]):
            raise ValueError(f"the epoch has more lines than its {named} satellites take")
        if len(fields) < named * each:
            raise ValueError(f"the epoch is cut short, with {len(fields) // each} of its {named} satellites")
        return [
            (names[3 * index : 3 * index + 1].strip() or "G")
            + names[3 * index + 1 : 3 * index + 3]
            + "".join(line[:80].ljust(80) for line in fields[index * each : (index + 1) * each])
            for index in range(named)
        ]

    def _parse(self, blocks: list[_Block]) -> Iterator[ObservationEpoch]:
        layout = self._layout
        lines = [line for block in blocks for line in block.lines]
        width = 3 + _FIELD_WIDTH * layout.field_count
        text = "".join([line[:width].ljust(width + _FIELD_WIDTH) for line in lines]).encode("ascii", "replace")
        characters = np.frombuffer(text, np.uint8).reshape(len(lines), width + _FIELD_WIDTH)
        fields = characters[:, 3:].reshape(len(lines), layout.field_count + 1, _FIELD_WIDTH)
        block_of_line = np.repeat(np.arange(len(blocks)), [len(block.lines) for block in blocks])

        system, number = _SYSTEM_INDEX[characters[:, 0]], _satellite_numbers(characters)
        values, readable = _field_values(fields)
        values /= layout.divisor[system]
        sound = (system >= 0) & layout.described[system] & (number > 0) & readable
        measured = values[np.arange(len(lines))[:, None, None], layout.field[system]]  # by line, slot and measurement
        if layout.miscounted:
            widths = np.array([len(line.rstrip()) for line in lines])
            fits = (widths <= 3 + _FIELD_WIDTH * layout.type_count[system]) & _are_plausible(measured)
            sound &= fits | ~layout.in_doubt[system]
        for index in np.flatnonzero(~sound).tolist():
            self._pass_over(blocks[block_of_line[index]], lines[index])

        line, slot = np.nonzero(sound[:, None] & np.isfinite(measured[:, :, :3]).any(axis=2))
        keys = ((block_of_line[line] * len(SYSTEMS) + system[line]) * 100 + number[line]) * layout.field_count + slot
        firsts = np.sort(np.unique(keys, return_index=True)[1])
        if len(firsts) < len(keys):
            for index in sorted(set(np.delete(line, firsts).tolist())):
                self._damaged(blocks[block_of_line[index]].line_number, f"the epoch has {lines[index][:3]} twice")
            line, slot = line[firsts], slot[firsts]

        system, number = system[line], number[line]
        code, carrier, doppler, strength = np.ascontiguousarray(measured[line, slot].T)
        indicator = fields[line, layout.field[system, slot, 1], 14]  # a blank, like a zero, has no low bit set
        satellite, signal = _SATELLITE_NAMES[system, number], layout.signal[system, slot]
        frequency_hz = layout.frequency_hz[system, number, slot]
        slipped, half_cycle = indicator & 1 > 0, indicator & 2 > 0
        absent = unknown(4, len(line))
        edges = np.searchsorted(block_of_line[line], np.arange(len(blocks) + 1)).tolist()
        for block, start, stop in zip(blocks, edges, islice(edges, 1, None), strict=False):
            rows = slice(start, stop)
            yield ObservationEpoch(
                time=block.time,
                satellite=satellite[rows],
                signal=signal[rows],
                frequency_hz=frequency_hz[rows],
                pseudorange_m=code[rows],
                carrier_cycles=carrier[rows],
                doppler_hz=doppler[rows],
                cn0_dbhz=strength[rows],
                lock_time_s=absent[0, rows],
                loss_of_lock=slipped[rows] | block.power_failed,
                half_cycle_unresolved=half_cycle[rows],
                pseudorange_sigma_m=absent[1, rows],
                carrier_sigma_cycles=absent[2, rows],
                doppler_sigma_hz=absent[3, rows],
            )

    def _pass_over(self, block: _Block, line: str) -> None:
        if other_system := OTHER_SYSTEM_NAMES.get(line[0].upper()):
            self._skipped.unsupported(str(self._path), f"{other_system} observations")
        else:
            self._damaged(block.line_number, f"the epoch's line for {line[:3]!r} cannot be read")


def _are_plausible(measured: Floats) -> Bools:
    """For each line. Where a type is missing from the header's list, values stand under the wrong names."""
    code, carrier, doppler, strength = np.abs(measured).T
    wrong = (code < 1e7) | (code > 6e7) | (np.abs(carrier - code) < 1e3) | (doppler > 1e5) | (strength > 100)
    return np.asarray(~wrong.any(axis=0))


def _satellite_numbers(characters: NDArray[np.uint8]) -> Ints:
    """Zero where there is none."""
    tens, units = characters[:, 1:3].astype(int).T - _ZERO
    tens[tens == _SPACE - _ZERO] = 0
    return np.where((tens >= 0) & (tens <= 9) & (units >= 0) & (units <= 9), 10 * tens + units, 0)


def _field_values(fields: NDArray[np.uint8]) -> tuple[Floats, Bools]:
    """The numbers, with NaN for blanks and zeros, and for each line whether all its fields could be read.

    The decimal point must be in its column: that is what shows a lost or added character.
    """
    texts = np.ascontiguousarray(fields[:, :, :14]).view("S14")[:, :, 0]
    filled = texts != b" " * 14
    shaped = (fields[:, :, 10] == _POINT) & (fields[:, :, 13] >= _ZERO) & (fields[:, :, 13] <= _NINE)
    values: Floats = np.zeros(texts.shape)
    try:
        values[shaped] = texts[shaped].astype(float)
    except ValueError:
        values[shaped] = [_number_or_nan(text) for text in texts[shaped].tolist()]
    odd = filled & ~shaped  # phones write NaN, and others a bare zero, for what they did not measure
    values[odd] = [0.0 if text.strip(b" 0.").lower() in (b"", b"nan") else math.nan for text in texts[odd].tolist()]
    readable = np.abs(values).max(axis=1) < 1e10
    values[values == 0] = np.nan
    return values, readable


def _number_or_nan(text: bytes) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan
