"""The fuzzing targets of scripts/fuzz.py, on seeded edits of their samples, and on what fuzzing has found."""

import runpy
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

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
@given(choice=st.integers(0, 100), edits=EDITS)
def test_any_edit_gives_sound_records_or_an_input_error(folder, seeds_of, target, choice, edits):
    seeds = seeds_of(target)
    assert seeds, "the target reads none of the samples"
    data = bytearray(seeds[choice % len(seeds)])
    for place, length, replacement in edits:
        at = place % (len(data) + 1)
        data[at : at + length] = replacement
    FUZZ["run_target"](target, folder, bytes(data))
