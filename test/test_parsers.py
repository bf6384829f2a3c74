"""The fuzzing targets of scripts/fuzz.py, on seeded edits of their samples, and on what fuzzing has found."""

import runpy
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gnss_integrity_nodes.problems import InputError

FUZZ = runpy.run_path(str(Path(__file__).parents[1] / "scripts/fuzz.py"))
WORDS = [
    b"nan",
    b"inf",
    b"1e308",
    b"-1e99",
    b"9" * 20,
    b"-",
    b"\n",
    b'"',
    b",",
    b";",
    b" ",
    b"\0",
    b"\xff",
    b"[",
    b": ",
]
EDITS = st.lists(
    st.tuples(st.integers(0, 6000), st.integers(0, 6), st.binary(max_size=4) | st.sampled_from(WORDS)),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("parsers")


@pytest.fixture(scope="module")
def seeds_of(folder):
    samples = list(FUZZ["own_samples"](folder))
    return cache(lambda target: [data for data in samples if FUZZ["run_target"](target, folder, data)])


@pytest.mark.parametrize("target", FUZZ["TARGETS"])
@given(choice=st.integers(0, 100), edits=EDITS, seed=st.integers(0, 2**32))
def test_any_edit_gives_sound_records_or_an_input_error(folder, seeds_of, target, choice, edits, seed):
    seeds = seeds_of(target)
    assert seeds, "the target reads none of the samples"
    data = bytearray(seeds[choice % len(seeds)])
    FUZZ["run_target"](target, folder, FUZZ["with_extreme_number"](bytes(data), seed))
    for place, length, replacement in edits:
        at = place % (len(data) + 1)
        data[at : at + length] = replacement
    FUZZ["run_target"](target, folder, bytes(data))


# The target, what to replace in its sample, and how many records are then left.
FINDINGS = [
    ("imu", b"1621218793.25", b"1e99", 1),
    ("ranges", b"2.5e7", b"-1e308", 1),
    ("ranges", b"-3.5", b"1e308", 2),
    ("fixes", b"0.003 1.0", b"1e308 1.0", 4),
    ("fixes", b"0.01 0.02", b"inf 0.02", 4),
    ("novatel", b"100.0,45.0", b"-1e308,45.0", 0),
    ("base-position", b"5.0", b"-1e308", 0),
]


@pytest.mark.parametrize(("target", "old", "new", "left"), FINDINGS)
def test_a_finding_stays_mended(folder, seeds_of, target, old, new, left):
    sample = next(data for data in seeds_of(target) if old in data)
    assert FUZZ["run_target"](target, folder, sample.replace(old, new)) == left


@pytest.mark.parametrize(("marker", "delta"), [("6378137 0 0", "nan 0 0"), ("6378137 0 -1e308", "0 0 0")])
def test_an_impossible_antenna_in_a_bases_header_is_named(tmp_path, marker, delta):
    lines = {
        "RINEX VERSION / TYPE": "     3.04           OBSERVATION DATA    G",
        "APPROX POSITION XYZ": marker,
        "ANTENNA: DELTA H/E/N": delta,
        "END OF HEADER": "",
    }
    (path := tmp_path / "base").write_text("".join(f"{text:60}{label}\n" for label, text in lines.items()))
    with pytest.raises(InputError, match=r"line [23]: .* is not three possible numbers"):
        FUZZ["base_sites"](path)
