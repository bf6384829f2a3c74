import zlib
from pathlib import Path

import pytest

from gnss_integrity_nodes.formats.receivers.ubx.decoder import UbxDecoder
from gnss_integrity_nodes.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, NavigationRecord
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links.ephemeris_cache import EphemerisCache

NOW = GpsTime(2333, 286_100.0)

# Made-up values, as the first release wrote them. Every later one has to read this.
FORMAT_1 = Path(__file__).with_name("driver.ephemerides.v1").read_bytes()


@pytest.fixture(scope="module")
def records(f9p_log):
    decoded = UbxDecoder().feed(b"".join(data for _, messages in f9p_log for _, data in messages))
    return [record for record in decoded if isinstance(record, NavigationRecord)]


def saved(folder, records, now=NOW):
    cache = EphemerisCache(str(folder), "driver")
    for record in records:
        cache.add(record)
    cache.save(now)
    return EphemerisCache(str(folder), "driver")


def test_real_records_come_back_exactly(records, tmp_path):
    assert {type(record) for record in records} == {KeplerEphemeris, GlonassEphemeris, Klobuchar}
    assert saved(tmp_path / "not yet there", records).load() == records


def test_the_first_format_is_read_and_written(tmp_path):
    (tmp_path / "driver.ephemerides.v1").write_bytes(FORMAT_1)
    kepler, glonass, terms = loaded = EphemerisCache(str(tmp_path), "driver").load()
    assert (kepler.toe, kepler.sqrt_a_sqrtm) == (GpsTime(2333, 288_000.0), 5153.6)
    assert (glonass.channel, glonass.position_ecef_m) == (-4, (1.5e7, 1.0e7, 1.8e7))
    assert terms.beta[0] == 90112.0
    assert saved(tmp_path / "again", loaded).path.read_bytes() == FORMAT_1


def test_expired_records_are_not_kept(records, tmp_path):
    assert {type(record) for record in saved(tmp_path, records, NOW + 86_400).load()} == {Klobuchar}


def test_a_changed_digit_or_a_cut_loses_that_record_alone(records, tmp_path, caplog):
    cache = saved(tmp_path, records)
    cache.path.write_bytes(cache.path.read_bytes().replace(b"2333", b"2334", 1)[:-20])
    assert cache.load() == records[1:-1]
    assert f"2 of {len(records)} lines are damaged" in caplog.text


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"health": 1', b'"health": 0.5'),
        (b'"health": 1', b'"health": 4294967296'),
        (b'"week": 2333', b'"week": 2333.5'),
        (b'"week": 2333', b'"week": 2000000000'),
        (b'"tow_s": ', b'"tow_s": -999999999999'),
        (b'"accuracy_m": 2.0', b'"accuracy_m": "2"'),
        (b"[5e-09, 0.0]", b"[5e-09]"),
        (b"[5e-09, 0.0]", b"[" * 5000),
        (b"5153.6", b"9" * 400),
    ],
    ids=lambda text: text[:24].decode(),
)
def test_an_impossible_value_under_a_right_checksum_loses_that_record_alone(old, new, tmp_path):
    first, rest = FORMAT_1.split(b"\n", 1)
    text = first.partition(b" ")[2].replace(b'"health": 0', b'"health": 1')  # which spares it the orbit's checks
    assert old in text
    text = text.replace(old, new)
    (tmp_path / "driver.ephemerides.v1").write_bytes(b"%08x %s\n" % (zlib.crc32(text), text) + rest)
    assert [type(record) for record in EphemerisCache(str(tmp_path), "driver").load()] == [GlonassEphemeris, Klobuchar]


def test_a_folder_that_cannot_be_used_is_a_warning(records, tmp_path, caplog):
    (tmp_path / "a file").touch()
    assert saved(tmp_path / "a file", records).load() == []
    assert "ephemerides are not cached" in caplog.text
