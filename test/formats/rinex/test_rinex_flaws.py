"""Wrong counts, as filters and converters leave them, and version 2.12. The small files here are made up."""

import pytest

from gnss_integrity_nodes.formats.rinex.observations import read_observations
from gnss_integrity_nodes.problems import Skipped

VALUES = (2.1e7, 1.1e8, -500.25, 40.0)


def fields(values):
    return "".join(" " * 16 if value is None else f"{value:14.3f}  " for value in values).rstrip() + "\n"


def header(version, *types):
    label = "# / TYPES OF OBSERV" if version < 3 else "SYS / # / OBS TYPES"
    lines = [(f"{version:9.2f}           OBSERVATION DATA    M", "RINEX VERSION / TYPE")]
    return "".join(f"{text:60}{name}\n" for text, name in (*lines, *((t, label) for t in types), ("", "END OF HEADER")))


def epoch3(second, count, satellites):
    return f"> 2022 03 02 10 00{second:11.7f}  0{count:3}\n" + "".join(name + fields(VALUES) for name in satellites)


def epoch2(second, count, satellites, lines):
    names = ("\n" + " " * 32).join("".join(satellites[at : at + 12]) for at in range(0, len(satellites), 12))
    return f" 22  3  2 10  0{second:11.7f}  0{count:3}{names}\n" + "".join(map(fields, lines))


@pytest.fixture
def read(tmp_path):
    def run(*parts):
        (path := tmp_path / "rover.obs").write_text("".join(parts))
        return list(read_observations(path, Skipped()))

    return run


GPS = header(3.04, "G    4 C1C L1C D1C S1C")
THREE = ["G01", "G02", "G03"]


def test_epochs_that_count_a_removed_satellite_are_used_with_one_warning(read, caplog):
    epochs = read(GPS, *(epoch3(second, 4, THREE) for second in (0, 1, 2, 9)))
    assert [epoch.satellite.tolist() for epoch in epochs] == [THREE] * 4
    (warning,) = caplog.messages
    assert "line 4: the epoch counts 4 satellites and has 3" in warning


@pytest.mark.parametrize(("satellites", "next_second"), [(["G01", "G03"], 7), (["G01", "G01"], 3), (["G01"], None)])
def test_an_epoch_that_may_hold_anothers_lines_is_left_out(read, satellites, next_second):
    after = [] if next_second is None else [epoch3(next_second, 3, THREE)]
    epochs = read(GPS, epoch3(0, 3, THREE), epoch3(1, 3, THREE), epoch3(2, 3, satellites), *after)
    assert [epoch.time.tow_s % 60 for epoch in epochs] == [0, 1, *[next_second] * len(after)]


@pytest.mark.parametrize("present", [3, 12, 13])
def test_rinex_2_goes_by_the_names_and_never_shifts_a_line(read, present):
    names, start = [f"G{n + 1:02}" for n in range(present)], header(2.11, "     1    C1")
    lines = [[2e7 + n] for n in range(present)]
    epochs = read(start, *(epoch2(second, present + 1, names, lines) for second in range(3)))
    assert [epoch.pseudorange_m.tolist() for epoch in epochs] == [[line[0] for line in lines]] * 3
    assert not read(start, *(epoch2(second, present, names, lines[1:]) for second in range(3)))


@pytest.mark.parametrize(
    ("types", "kept"),
    [
        ("E    3 C1C L1C D1C S1C", ["G01", "E01"]),
        ("E    5 C1C L1C D1C S1C", ["G01", "E01"]),
        ("E    4 C1C D1C S1C", ["G01"]),  # a name is lost, so the lines are longer than the list
        ("E    4 C1C C5Q L1C D1C S1C", ["G01"]),  # one too many, so a carrier stands under a code's name
    ],
)
def test_a_miscounted_list_of_types_costs_at_most_its_system(read, caplog, types, kept):
    (epoch,) = read(header(3.04, "G    4 C1C L1C D1C S1C", types), epoch3(0, 2, ["G01", "E01"]))
    assert (epoch.satellite.tolist(), epoch.doppler_hz.tolist()) == (kept, [-500.25] * len(kept))
    assert "observation types are announced" in caplog.text


@pytest.mark.parametrize(
    ("satellite", "types", "signals"),
    [
        ("G01", "CA LA P1 L1", ["1C", "1W"]),
        ("G01", "CA L1 CC LC", ["1C", "2X"]),
        ("G01", "CB LB P2 L2", ["1X", "2W"]),
        ("R01", "CA LA CD LD", ["1C", "2C"]),
        ("E01", "C1 L1 C5 L5 CA", ["1X", "5X"]),
        ("G01", "CA LA C5 L5 C1", ["1C", "5X"]),  # C1 is there for Galileo
    ],
)
def test_version_2_12_names_civil_signals_by_letters(read, satellite, types, signals):
    start = header(2.12, f"{len(types.split()):6}" + "".join(f"{name:>6}" for name in types.split()))
    (epoch,) = read(start, epoch2(0, 1, [satellite], [[2e7, 1e8, 2e7 + 1, 1e8 + 1]]))
    assert epoch.signal.tolist() == signals
    assert (epoch.pseudorange_m.tolist(), epoch.carrier_cycles.tolist()) == ([2e7, 2e7 + 1], [1e8, 1e8 + 1])
