"""Navigation records on disk, so that a restarted driver need not wait for the satellites to repeat them.

Format 1, which the file's name states: a line for each record, of a CRC-32 in hexadecimal, a space, and JSON. A digit
that changed on the disk would move a satellite, hence the checksum.
"""

import json
import logging
import os
import threading
import zlib
from dataclasses import asdict, is_dataclass
from functools import cache
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

from gnss_integrity_nodes.formats.receivers.tracking import checked_time
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.navigation import Navigation, period_of_use
from gnss_integrity_nodes.gnss.time import GpsTime

_log = logging.getLogger(__name__)

_FORMAT = 1
_KINDS: dict[str, type[NavigationRecord]] = {
    "kepler": KeplerEphemeris,
    "glonass": GlonassEphemeris,
    "klobuchar": Klobuchar,
}
_LARGEST_FILE_BYTES = 1 << 23
_SENT_AHEAD_S = 4 * 3600
_LARGEST_INTEGER = 2**31 - 1  # of the messages that carry the records

_field_types = cache(get_type_hints)


class EphemerisCache:
    """No trouble with the file stops a driver. One thread may `add` while another saves."""

    def __init__(self, folder: str, name: str) -> None:
        self.path = Path(os.path.expanduser(folder), f"{name}.ephemerides.v{_FORMAT}")  # noqa: PTH111 (no raise)
        self._records: list[NavigationRecord] = []
        self._lock = threading.Lock()
        self._changed = self._has_warned = False

    def load(self) -> list[NavigationRecord]:
        try:
            with self.path.open("rb") as file:
                lines = file.read(_LARGEST_FILE_BYTES).splitlines()
        except FileNotFoundError:
            return []
        except OSError as error:
            _log.warning("%s: %s; starting without cached ephemerides", self.path, error.strerror)
            return []
        self._records = [record for line in lines if (record := _record_of(line))]
        if damaged := len(lines) - len(self._records):
            _log.warning("%s: %d of %d lines are damaged, and are skipped", self.path, damaged, len(lines))
        return list(self._records)

    def add(self, record: NavigationRecord) -> None:
        with self._lock:
            self._records.append(record)
            self._changed = True

    def save(self, now: GpsTime) -> None:
        """If there are new records, replaces the file in one step with those of use at the receiver's time."""
        with self._lock:
            if not self._changed:
                return
            self._changed = False
            self._records = [record for record in self._records if _is_of_use(record, now)]
            records = list(self._records)
        unfinished = self.path.with_name(f"{self.path.name}.new")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with unfinished.open("wb") as file:
                file.writelines(map(_line_of, records))
                file.flush()
                os.fsync(file.fileno())
            unfinished.replace(self.path)
        except OSError as error:
            if not self._has_warned:
                self._has_warned = True
                _log.warning("%s: %s; ephemerides are not cached", self.path, error.strerror)


def _is_of_use(record: NavigationRecord, now: GpsTime) -> bool:
    """Ionosphere terms without a time are not, as they would never expire."""
    period = period_of_use(record)
    return period is not None and period[0] + -_SENT_AHEAD_S <= now <= period[1]


def _line_of(record: NavigationRecord) -> bytes:
    kind = next(name for name, kind in _KINDS.items() if isinstance(record, kind))
    text = json.dumps({"kind": kind, **asdict(record)}, default=lambda number: number.item()).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def _record_of(line: bytes) -> NavigationRecord | None:
    checksum, _, text = line.partition(b" ")
    try:
        if int(checksum, 16) != zlib.crc32(text):
            return None
        fields = json.loads(text)
        record: NavigationRecord = _value_of(fields, _KINDS[fields.pop("kind")])
        return record if Navigation().add(record) else None
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError, RecursionError):
        return None


def _value_of(value: Any, kind: Any) -> Any:
    """JSON's value as the declared type. A right checksum does not show that this program wrote the line."""
    if isinstance(kind, UnionType):
        return None if value is None else _value_of(value, get_args(kind)[0])
    if get_origin(kind) is tuple:
        return tuple(_value_of(*pair) for pair in zip(value, get_args(kind), strict=True))
    if kind is GpsTime:
        return checked_time(_value_of(value["week"], int), _value_of(value["tow_s"], float))
    if isinstance(kind, type) and is_dataclass(kind):
        return kind(**{name: _value_of(each, _field_types(kind)[name]) for name, each in value.items()})
    if kind is float and type(value) is int:
        return float(value)
    if type(value) is not kind or (kind is int and abs(value) > _LARGEST_INTEGER):
        raise TypeError(f"the value is no {kind.__name__}")
    return value
