"""Reads a message's data fields by pyrtcm's tables, some twenty times faster than its parser does."""

from functools import cache
from typing import Any, NamedTuple, TypeAlias

Fields: TypeAlias = dict[str, Any]  # scaled, under the standard's numbers, such as DF003


class _Run(NamedTuple):
    """Consecutive fields: name, shift, mask, sign bit or 0, whether it is sign and magnitude, and scale."""

    fields: list[tuple[str, int, int, int, bool, float]]
    bits: int

    def read(self, number: int, payload: bytes, start_bit: int) -> Fields:
        after = 8 * len(payload) - start_bit - self.bits
        if after < 0:
            raise ValueError(f"message {number} does not have the fields of its type")
        bits, values = int.from_bytes(payload, "big") >> after, {}
        for name, shift, mask, sign, is_magnitude, scale in self.fields:
            value = bits >> shift & mask
            if value & sign:
                value = sign - value if is_magnitude else value - 2 * sign
            values[name] = value * scale
        return values


def read_fields(number: int, payload: bytes) -> Fields:
    """Those that the message has once."""
    return _layout(number)[0].read(number, payload, 0)


def read_rows(number: int, payload: bytes) -> list[Fields]:
    """Those that it repeats."""
    head, count, row = _layout(number)
    rows = range(head.read(number, payload, 0)[count])
    return [row.read(number, payload, head.bits + index * row.bits) for index in rows]


@cache
def _layout(number: int) -> tuple[_Run, str, _Run]:
    from pyrtcm import RTCM_PAYLOADS_GET  # not at start-up: most runs have no RTCM

    entries = RTCM_PAYLOADS_GET[str(number)]
    count, repeated = next((entry for entry in entries.values() if isinstance(entry, tuple)), ("", {}))
    return _run([name for name, entry in entries.items() if isinstance(entry, str)]), count, _run(list(repeated))


def _run(names: list[str]) -> _Run:
    from pyrtcm import RTCM_DATA_FIELDS

    fields, shift = [], 0
    for name in reversed(names):
        coding, width, scale = RTCM_DATA_FIELDS[name][:3]
        sign = 1 << width - 1 if coding in ("INT", "SNT") else 0
        fields.append((name, shift, (1 << width) - 1, sign, coding == "SNT", scale or 1))
        shift += width
    return _Run(fields, shift)
