"""Files as people have them, damaged ones, and drives made of several. The small files here are made up."""

import bz2
import gzip
import io
import tracemalloc
import zipfile
from contextlib import suppress
from itertools import islice

import hatanaka
import ncompress
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gnss_integrity_nodes.formats.drive.gaps import MAX_FILLED_S, Cadence
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.io.text import MAX_LINE_CHARACTERS, open_text
from gnss_integrity_nodes.formats.rinex.navigation import read_navigation
from gnss_integrity_nodes.formats.rinex.observations import read_observations
from gnss_integrity_nodes.gnss.corrections import correct_ranges
from gnss_integrity_nodes.gnss.navigation import Navigation
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

START = GpsTime.from_calendar(2022, 3, 2, 10)
RANGES = """gps_week,gps_tow,satellite,pseudorange_m,range_rate_mps,cn0_dbhz,sat_x_m,sat_y_m,sat_z_m,sat_vx_mps,sat_vy_mps,sat_vz_mps
2199,10.5,G01,20000001.125,-300.25,45.5,15000000.5,15000000.5,15000000.5,10.5,20.5,30.5
2199,10.5,C07,36000001.125,,40.5,30000000.5,25000000.5,15000000.5,1.5,2.5,3.5
2199,11.5,G01,20000002.125,-301.25,45.5,15000010.5,15000020.5,15000030.5,10.5,20.5,30.5
"""  # noqa: E501


def header(*lines):
    return "".join(f"{text:60}{label}\n" for text, label in (*lines, ("", "END OF HEADER")))


def observations(seconds=range(4), bias_m=0.0, satellites=4, more_header=()):
    text = header(
        ("     3.04           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        ("Zürich Höngg", "MARKER NAME"),
        ("G    4 C1C L1C D1C S1C", "SYS / # / OBS TYPES"),
        *more_header,
    )
    for second in seconds:
        text += f"> {(START + second).calendar():%Y %m %d %H %M %S.%f}0  0{satellites:3}\n"
        for number in range(1, satellites + 1):
            values = (2e7 + 1000 * number + second + bias_m, 1e8 + second, -500.25, 40)
            text += f"G{number % 100:02}" + "".join(f"{value:14.3f}  " for value in values) + "\n"
    return text


def navigation(toc=START, satellites=("G01", "G02", "G03", "G04"), toe_s=None):
    values = [
        1,
        0,
        0,
        0,
        0,
        0.01,
        0,
        5153.6,
        toc.tow_s if toe_s is None else toe_s,
        0,
        0,
        0,
        0.96,
        *[0] * 7,
        2,
        *[0] * 7,
    ]
    orbit = "".join("    " + "".join(f"{v:19.12E}" for v in values[i : i + 4]) + "\n" for i in range(0, 28, 4))
    records = (f"{name} {toc.calendar():%Y %m %d %H %M %S}{f'{0:19.12E}' * 3}\n{orbit}" for name in satellites)
    return header(("     3.04           N: GNSS NAV DATA    M", "RINEX VERSION / TYPE")) + "".join(records)


def saved(folder, *contents):
    paths = [folder / f"file {index}" for index in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return paths


def epochs_of(paths, skipped=None):
    return [record for record in read_drive(paths, skipped or Skipped()) if isinstance(record, ObservationEpoch)]


def contents(epochs):
    return repr([[np.asarray(value).tolist() for value in vars(epoch).values()] for epoch in epochs])


def zipped(*members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for index, member in enumerate(members):
            archive.writestr(f"{index}.obs", member)
    return buffer.getvalue()


def compressed(content):
    return ncompress.compress(content)


SAVINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "latin-1": lambda text: text.encode("latin-1"),
    "non-breaking spaces": lambda text: text.replace(" ", "\u00a0"),
    "lower case": str.lower,
    "trimmed": lambda text: "\n".join(map(str.rstrip, text.splitlines())),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n\n"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "compress": lambda text: compressed(text.encode()),
    "gzip in zip": lambda text: zipped(gzip.compress(text.encode())),
    "zip in gzip": lambda text: gzip.compress(zipped(text)),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("texts", [(observations(), navigation()), (RANGES,)], ids=["rinex", "table"])
def test_any_way_of_saving_gives_the_same_drive(tmp_path, texts, saving):
    clean, skipped = contents(epochs_of(saved(tmp_path, *texts))), Skipped()
    assert contents(epochs_of(saved(tmp_path, *map(SAVINGS[saving], reversed(texts))), skipped)) == clean
    assert not skipped.counts


def test_a_ranges_table_passes_through_the_corrections_even_from_a_german_spreadsheet(tmp_path):
    german = (
        "Messfahrt;;\n\n" + RANGES.replace(",", ";").replace(".", ",").replace("20000001,", "20.000.001,") + ";;;\n"
    )
    first, second = epochs_of(saved(tmp_path, german))
    ranges = correct_ranges(first, Navigation(), None)
    assert (first.time, len(second)) == (GpsTime(2199, 10.5), 1)
    assert ranges.pseudorange_m.tolist() == [20000001.125, 36000001.125]
    assert ranges.range_rate_mps == pytest.approx([-300.25, np.nan], nan_ok=True)
    assert ranges.satellite_velocity_ecef_mps[1].tolist() == [1.5, 2.5, 3.5]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ([""], "file 0: the file is empty"),
        (["Dear diary"], "file 0: the content is none of the formats"),
        ([navigation()], "file 0: there are no observations"),
        ([observations()[:-50].split("G02")[0], navigation()], "no observations .*line 5: the epoch is cut short"),
        ([observations()], "file 0: there is no navigation data for 2022-03-02"),
        ([observations(), navigation(START + 86_400)], "file 1: .* of 2022-03-03 .*file 0 are of 2022-03-02"),
        ([observations(), navigation(START + -604_800)], "file 1: .* of 2022-02-23 .*file 0 are of 2022-03-02"),
        ([observations(), navigation(satellites=["E01"])], "file 1: there is no ephemeris for any satellite"),
        ([observations(), observations(bias_m=70), navigation()], "file 0 and .*file 1 both cover"),
        ([observations(range(9)), observations(np.arange(9) + 0.4), navigation()], "one receiver's files"),
        ([observations().replace("END OF", "")], "file 0, line 24: the header has no END OF HEADER"),
        ([observations().replace("3.04", "5.00")], "file 0, line 1: RINEX version '5.00'"),
        ([observations(satellites=301)], "file 0, line 5: 301 satellites are over the limit of 300"),
        ([observations() + "x" * (MAX_LINE_CHARACTERS + 1)], "file 0, line 25: the line is over the limit"),
        ([zipped(observations())[:-30]], "file 0: the zip archive is damaged"),
        ([RANGES.replace("sat_z_m", "z")], "file 0, header: the ranges table has no column sat_z_m"),
        ([RANGES.replace("2199", "x")], "file 0, line 2: gps_week is 'x'"),
    ],
)
def test_bad_input_is_named(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read_drive(saved(tmp_path, *files), Skipped())


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: no such file"):
        read_drive([tmp_path / "absent"], Skipped())


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, compressed, zipped])
def test_the_decompression_ratio_is_limited(tmp_path, pack):
    (path,) = saved(tmp_path, pack((b" " * 9999 + b"\n") * 1000))
    with pytest.raises(InputError, match="over the limit of 200 times"), open_text(path) as lines:
        sum(1 for _ in lines)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, hatanaka.rnx2crx])
def test_a_cut_file_gives_its_whole_epochs_and_is_counted(tmp_path, pack):
    text = observations(range(200)).encode("ascii", "replace")
    whole = list(read_observations(*saved(tmp_path, text), Skipped()))
    packed, skipped = pack(text), Skipped()
    epochs = list(read_observations(*saved(tmp_path, packed[: len(packed) * 3 // 4 + 3]), skipped))
    assert 100 < len(epochs) < 200 and skipped.counts
    assert contents(epochs[:-1]) == contents(whole[: len(epochs) - 1])
    assert set(epochs[-1].pseudorange_m) <= set(whole[len(epochs) - 1].pseudorange_m)


@pytest.mark.parametrize(
    ("old", "new", "sizes"),
    [
        ("20002002.000", "2000202.000", [4, 4, 3, 4, 4]),
        ("20002002.000", "2000x002.000", [4, 4, 3, 4, 4]),
        ("G02  20002002", "G01  20002002", [4, 4, 3, 4, 4]),
        ("10 00 02.0", "10 0x 02.0", [4, 4, 0, 4, 4]),
        ("> 2022 03 02 10 00 02", "? 2022 03 02 10 00 02", [4, 4, 0, 4, 4]),
        ("2022 03 02 10 00 02", "2032 03 02 10 00 02", [4, 4, 0, 4, 4]),
        ("2022 03 02 10 00 02", "2012 03 02 10 00 02", [4, 4, 0, 4, 4]),
        ("2022 03 02 10 00 00", "2032 03 02 10 00 00", [4, 4, 4, 4]),
    ],
)
def test_damage_costs_only_its_record(tmp_path, old, new, sizes):
    skipped = Skipped()
    epochs = epochs_of(saved(tmp_path, observations(range(5)).replace(old, new), navigation()), skipped)
    assert [len(epoch) for epoch in epochs] == sizes
    assert skipped.counts.total() == 1


def test_a_damaged_ephemeris_costs_only_itself(tmp_path):
    skipped = Skipped()
    records = read_navigation(*saved(tmp_path, navigation().replace("5.1536", "5.536", 1)), skipped)
    assert [record.satellite for record in records] == ["G02", "G03", "G04"]
    assert skipped.counts.total() == 1


@pytest.mark.parametrize(("scale", "behind_s"), [("GPS", 0), ("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_epochs_are_moved_to_gps_time(tmp_path, scale, behind_s):
    text = observations(more_header=[(f"{scale:>51}", "TIME OF FIRST OBS")])
    assert next(read_observations(*saved(tmp_path, text), Skipped())).time == START + behind_s


def test_scale_factors_and_types_that_change_in_an_event_are_followed(tmp_path):
    first, *later = observations(range(2), more_header=[("G   10  1 S1C", "SYS / SCALE FACTOR")]).split("> ")
    event = f">{'4  1':>34}\n{'G    4 C2W L2W D2W S2W':60}SYS / # / OBS TYPES\n"
    epochs = read_observations(*saved(tmp_path, f"{first}> {later[0]}{event}> {later[1]}"), Skipped())
    assert [(epoch.signal[0], epoch.cn0_dbhz[0]) for epoch in epochs] == [("1C", 4.0), ("2W", 40.0)]


@pytest.mark.parametrize(("satellite", "behind_s"), [("G01", 0), ("J01", 0), ("E01", 0), ("C20", 14)])
@pytest.mark.parametrize(
    ("toc", "toe"), [(GpsTime(2047, 604_784), GpsTime(2048, 0)), (GpsTime(2048, 0), GpsTime(2047, 604_792))]
)
def test_reference_times_on_either_side_of_a_week_end(tmp_path, satellite, behind_s, toc, toe):
    (record,) = read_navigation(*saved(tmp_path, navigation(toc, [satellite], toe.tow_s)), Skipped())
    assert (record.toc, record.toe) == (toc + behind_s, toe + behind_s)


def test_a_folder_of_overlapping_pieces_is_one_drive(tmp_path):
    whole = contents(epochs_of(saved(tmp_path, observations(range(30)), navigation())))
    pieces = [observations(range(20, 30)), observations(range(12)), observations(range(4, 20))]
    saved(tmp_path, *pieces, navigation(), "Notes on the drive")
    skipped = Skipped()
    drive = read_drive([tmp_path], skipped)
    assert drive.progress == 0
    assert contents(record for record in drive if isinstance(record, ObservationEpoch)) == whole
    assert drive.progress == 1
    assert skipped.counts[str(tmp_path), "files that are not GNSS input"] == 1


def test_files_joined_end_to_end_each_keep_their_own_header(tmp_path):
    joined = observations([0, 1]) + observations([2]).replace("1C", "2W")
    orbits, skipped = navigation(satellites=["G01", "G02"]) + navigation(satellites=["G03", "G04"]), Skipped()
    assert [epoch.signal[0] for epoch in epochs_of(saved(tmp_path, joined, orbits), skipped)] == ["1C", "1C", "2W"]
    assert not skipped.counts


def test_navigation_records_come_when_they_are_needed_wherever_the_input_ends(tmp_path):
    files = [navigation(START + hours * 3600) for hours in (-2000, 0, 4, 30)]

    def stream(epoch_count):
        drive = read_drive(saved(tmp_path, observations(range(0, 1800 * epoch_count, 1800)), *files), Skipped())
        return [r.time - START if isinstance(r, ObservationEpoch) else f"toe {r.toe - START:.0f}" for r in drive]

    assert stream(6) == [*["toe 0"] * 4, 0, 1800, 3600, 5400, *["toe 14400"] * 4, 7200, 9000]
    assert stream(3) == stream(6)[:7]


@pytest.mark.parametrize(
    ("seconds", "missed"),
    [
        ([0, 1, 2, 5], [3, 4]),
        ([0, 0.997, 2.003, 3.0, 4.001, 7.997], [5.001, 6.001, 7.001]),
        ([0, 0.2, 0.401, 0.6, 1.2], [0.8, 1.0]),
        ([0, 0.125, 0.25, 0.5], [0.375]),
        ([0, 30, 60, 120], [90]),
        ([0, 1, 1.001, 2, 4], [3]),
        ([0, 9, 10, 11, 13], [12]),
        ([0, 1, 3, 5, 6, 8], [2, 4, 7]),
    ],
)
def test_gaps_are_filled_at_the_interval_seen_so_far(seconds, missed):
    cadence, start = Cadence(), GpsTime(2047, 604_798.0)
    assert [time - start for second in seconds for time in cadence.advance(start + second)] == pytest.approx(missed)


def test_an_absurd_gap_is_filled_only_at_its_start():
    cadence = Cadence()
    assert [len(cadence.advance(START + second)) for second in (0, 1, 3e8)] == [0, 0, MAX_FILLED_S]


def test_memory_stays_flat_through_the_station_day(data):
    drive = iter(read_drive(sorted((data / "formats/rinex").glob("ESBC*")), Skipped()))
    epochs = (record for record in drive if isinstance(record, ObservationEpoch))
    tracemalloc.start()
    try:
        peaks = []
        for count in (200, 800):
            tracemalloc.reset_peak()
            assert sum(1 for _ in islice(epochs, count)) == count
            peaks.append(tracemalloc.get_traced_memory()[1])
    finally:
        tracemalloc.stop()
    assert peaks[1] < 1.5 * peaks[0]


EDITS = st.lists(
    st.tuples(
        st.floats(0, 1), st.integers(0, 3), st.binary(max_size=3) | st.text("0129 .-+E\n>", max_size=3).map(str.encode)
    ),
    min_size=1,
    max_size=6,
)


def survives(folder, contents, edits):
    """Damages the first file. Only InputError may come of it, and corrected ranges must be finite."""
    damaged = bytearray(contents[0])
    for share, length, replacement in edits:
        at = int(share * len(damaged))
        damaged[at : at + length] = replacement
    held = Navigation()
    with suppress(InputError):
        for record in islice(read_drive(saved(folder, damaged, *contents[1:]), Skipped()), 500):
            if isinstance(record, ObservationEpoch):
                ranges = correct_ranges(record, held, np.array([6.4e6, 0, 0]))
                assert np.isfinite(ranges.pseudorange_m).all() and np.isfinite(ranges.satellite_position_ecef_m).all()
            else:
                held.add(record)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, zipped, compressed])
@pytest.mark.parametrize(
    "texts", [(observations(), navigation()), (navigation(), observations()), (RANGES,)], ids=["obs", "nav", "table"]
)
@settings(max_examples=30)
@given(edits=EDITS)
def test_garbage_gives_only_input_errors_or_skipped_records(tmp_path_factory, texts, pack, edits):
    survives(tmp_path_factory.mktemp("garbage"), [pack(texts[0].encode()), *texts[1:]], edits)


@pytest.mark.parametrize(
    "names",
    [
        ("14601736.18o", "14601736.18n"),
        ("14601736.18n", "14601736.18o"),
        ("KMS300DNK_R_20221591000_01H_30S_MO.crx", "14601736.18n"),
    ],
)
@settings(max_examples=20)
@given(edits=EDITS)
def test_garbage_in_real_files(data, tmp_path_factory, names, edits):
    files = [(data / "formats/rinex" / name).read_bytes()[:15_000] for name in names]
    survives(tmp_path_factory.mktemp("garbage"), files, edits)


def test_a_zip_of_a_drives_files_is_that_drive(tmp_path):
    archive, *files = saved(tmp_path, zipped(observations(), navigation(), "notes"), observations(), navigation())
    assert contents(epochs_of([archive])) == contents(epochs_of(files))
    assert contents(epochs_of([archive / "0.obs", archive / "1.obs"])) == contents(epochs_of(files))
    with pytest.raises(InputError, match="file 0: no file in the folder has a format"):
        epochs_of(saved(tmp_path, zipped("a", "b")))
