"""What an observation file's header says about its records: which field is which signal's, and the time scale."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gnss_integrity_nodes.formats.rinex.header import Header
from gnss_integrity_nodes.gnss.signals import SYSTEM_NAMES, carrier_frequency_hz
from gnss_integrity_nodes.problems import InputError

SYSTEMS = "".join(SYSTEM_NAMES)
MEASUREMENTS = "CLDS"  # code, carrier, Doppler and strength
MAX_OBSERVATION_TYPES = 200

# RINEX 2 names only the band. These are the signals that receivers of its time tracked, for C and for P codes.
_CIVIL_SIGNALS = {
    "G": {"1": "1C", "2": "2X", "5": "5X"},
    "J": {"1": "1C", "2": "2X", "5": "5X", "6": "6X"},
    "R": {"1": "1C", "2": "2C"},
    "E": {"1": "1X", "5": "5X", "6": "6X", "7": "7X", "8": "8X"},
    "C": {"1": "2I", "2": "2I", "6": "6I", "7": "7I"},
}
_PRECISE_SIGNALS = {"G": {"1": "1W", "2": "2W"}, "R": {"1": "1P", "2": "2P"}}
# Version 2.12 gives the civil signals letters in the place of the band.
_LETTERED_SIGNALS = {
    "G": {"A": "1C", "B": "1X", "C": "2X"},
    "J": {"A": "1C", "B": "1X", "C": "2X"},
    "R": {"A": "1C", "D": "2C"},
}
_TIME_SYSTEMS = ("GPS", "GAL", "QZS", "IRN", "BDT", "GLO", "UTC")


class TypeList(NamedTuple):
    line_number: int
    system: str  # a space in RINEX 2, whose one list is for all
    announced: str  # the count
    names: list[str]


class Layout:
    """Look-up tables by system (in the order of `SYSTEMS`) and by slot, a system's n-th signal."""

    def __init__(self, path: Path, header: Header) -> None:
        self.time_system = _time_system(path, header)
        label = "# / TYPES OF OBSERV" if header.version < 3 else "SYS / # / OBS TYPES"
        lists = _type_lists(path, header, label)
        types = {system: each.names for system, each in lists.items()}
        types = _rinex2_types(types.get(" ", [])) if header.version < 3 else types
        self.miscounted = [each for each in lists.values() if each.announced.lstrip("0") != str(len(each.names))]
        if not types:
            raise InputError(f"{path}, header: it lists no observation types")
        self.field_count = max(map(len, types.values()))
        self.described = np.array([system in types for system in SYSTEMS])
        self.type_count = np.array([len(types.get(system, ())) for system in SYSTEMS])
        self.in_doubt = np.array([any(each.system in (system, " ") for each in self.miscounted) for system in SYSTEMS])
        shape = (len(SYSTEMS), self.field_count)
        self.signal = np.zeros(shape, "U2")
        self.field = np.full((*shape, len(MEASUREMENTS)), self.field_count)  # one past the last, which is blank
        self.divisor = np.ones((len(SYSTEMS), self.field_count + 1))
        self.frequency_hz = np.full((len(SYSTEMS), 100, self.field_count), np.nan)  # also by satellite number

        channels, factors, slot_count = _glonass_channels(header), _scale_factors(header), 1
        for index, system in enumerate(SYSTEMS):
            slots: dict[str, int] = {}
            for field, name in enumerate(types.get(system, ())):
                self.divisor[index, field] = factors.get(system + name, factors.get(system, 1))
                if len(name) == 3 and name[0] in MEASUREMENTS:
                    slot = slots.setdefault(_modern_signal(system, name[1:], header.version), len(slots))
                    self.field[index, slot, MEASUREMENTS.index(name[0])] = field
            for signal, slot in slots.items():
                self.signal[index, slot] = signal
                self.frequency_hz[index, :, slot] = carrier_frequency_hz(system, signal[0])
                for number, channel in channels.items() if system == "R" else ():
                    self.frequency_hz[index, number, slot] = carrier_frequency_hz(system, signal[0], channel)
            slot_count = max(slot_count, len(slots))
        self.field = self.field[:, :slot_count]


def _time_system(path: Path, header: Header) -> str:
    for number, text in header.labelled("TIME OF FIRST OBS"):
        if name := re.search("[A-Z]+", text[43:52]):
            name_text = {"BDS": "BDT", "GPST": "GPS"}.get(name[0], name[0])
            if name_text not in _TIME_SYSTEMS:
                raise InputError(f"{path}, line {number}: the time system {name[0]!r} is unknown")
            return name_text
    return {"R": "GLO", "C": "BDT"}.get(header.system, "GPS")


def _type_lists(path: Path, header: Header, label: str) -> dict[str, TypeList]:
    """Each list by the letter in its first column. A later list, from an event record, replaces an earlier one."""
    lists: list[TypeList] = []
    for number, text in header.labelled(label):
        if text[:6].strip():
            lists.append(TypeList(number, text[0], text[1:6].strip(), []))
        if lists:
            lists[-1].names.extend(text[6:].split())
    for each in lists:
        if len(each.names) > MAX_OBSERVATION_TYPES:
            raise InputError(
                f"{path}, line {each.line_number}: over the limit of {MAX_OBSERVATION_TYPES} observation types"
            )
    return {each.system: each for each in lists if each.names}


def _rinex2_types(names: list[str]) -> dict[str, list[str]]:
    return {system: [_rinex3_type(system, name, names) for name in names] for system in SYSTEMS} if names else {}


def _rinex3_type(system: str, name: str, names: list[str]) -> str:
    """Carrier, Doppler and strength go with the civil code on the first band and with P2 on the second.

    They go with the P code where the band has no civil code, or has them under the civil signal's letter too.
    """
    measurement, band, lettered = name[0], name[1:], _LETTERED_SIGNALS.get(system, {})
    if band in lettered:
        return measurement + lettered[band]
    civil, precise = _CIVIL_SIGNALS[system].get(band), _PRECISE_SIGNALS.get(system, {}).get(band)
    if measurement == "P":
        return f"C{precise}" if precise else ""
    if any(signal == civil and measurement + letter in names for letter, signal in lettered.items()):
        return measurement + precise if precise and measurement != "C" else ""
    with_precise = measurement != "C" and f"P{band}" in names and (band == "2" or not {"C1", "CA"} & set(names))
    signal = precise if precise and with_precise else civil
    return measurement + signal if signal else ""


def _modern_signal(system: str, signal: str, version: float) -> str:
    """RINEX 3.02 put BeiDou's B1I in band 1, which since 3.04 is B1C's."""
    if system == "C" and (signal in ("1I", "1Q") or (signal == "1X" and version < 3.035)):
        return "2" + signal[1]
    return signal


def _glonass_channels(header: Header) -> dict[int, int]:
    text = " ".join(text for _, text in header.labelled("GLONASS SLOT / FRQ"))
    pairs = re.findall(r"R([ 0-9][0-9]) +(-?[0-9]{1,2})\b", text)
    return {int(number): int(channel) for number, channel in pairs if -7 <= int(channel) <= 13}


def _scale_factors(header: Header) -> dict[str, int]:
    """By system and type, or by system alone where a factor holds for all its types."""
    factors, system, factor = {}, "", 1
    for _, text in header.labelled("SYS / SCALE FACTOR"):
        if start := re.match(r"([A-Z]) +(10{0,3})\b", text):
            system, factor = start[1], int(start[2])
        for name in text[10:].split() or [""]:
            factors[system + name] = factor
    return factors
