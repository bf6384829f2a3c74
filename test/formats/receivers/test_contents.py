"""Logs that hold no measurements, or hold them only after a long stretch of NMEA."""

import pytest
from pyrtcm import crc2bytes

from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.formats.io.framing import Framer
from gnss_integrity_nodes.formats.receivers.logs import decoder_for
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

NMEA = b"$GNGGA,,,,,,0,00,99.99,,,,,,*56\r\n$GNGSA,A,1,,,,,,,,,,,,,99.99,99.99,99.99,1*33\r\n"
AS_BASE = {"needs_navigation": False, "near": GpsTime(2240, 0.0)}


def times(path):
    records = read_drive([path], Skipped(), needs_navigation=False)
    return [record.time for record in records if isinstance(record, ObservationEpoch)]


@pytest.mark.parametrize("name", ["ubx/ublox-neo-m8t.log", "novatel/OnceEachAgain.ASC", "sbf/log_0000.sbf"])
def test_a_log_is_recognised_after_a_long_stretch_of_nmea(content, data, tmp_path, name):
    (path := tmp_path / "log").write_bytes(b"\xff\x00,,*56\r\n" + NMEA * 3000 + content(name))
    assert times(path) == times(data / "formats" / name)


def test_nmea_alone_is_named(tmp_path):
    (path := tmp_path / "log").write_bytes(NMEA * 3000)
    with pytest.raises(InputError, match=r"only NMEA sentences.*RXM-RAWX"):
        times(path)


@pytest.mark.parametrize("role", [{}, AS_BASE], ids=["rover", "base"])
@pytest.mark.parametrize(
    ("name", "is_removed", "message"),
    [
        (
            "ubx/20230919-114418.ubx",
            lambda frame: frame[3] == 0x15,
            "UBX, it holds 954 of RXM-SFRBX, .*enable RXM-RAWX",
        ),
        ("novatel/bestpos.gps", lambda frame: False, "NovAtel, it holds .*5 of BESTPOSB.*log RANGEB"),
        ("sbf/all_blocks_0000.sbf", lambda frame: False, "SBF, it holds .*10 of GPSNav.*enable MeasEpoch"),
    ],
)
def test_a_log_without_measurements_says_what_it_holds_and_what_to_enable(
    content, tmp_path, role, name, is_removed, message
):
    frames = Framer(decoder_for(content(name)[:65536]).framings(), lambda *_: None).frames(content(name), last=True)
    (path := tmp_path / "log").write_bytes(b"".join(frame for _, frame in frames if not is_removed(frame)))
    with pytest.raises(InputError, match=f"there are no observations; as {message}"):
        read_drive([path], Skipped(), **role)


@pytest.mark.parametrize("role", [{}, AS_BASE], ids=["rover", "base"])
def test_rtcm_with_only_msm1_is_told_to_enable_msm4_to_7_and_not_to_give_a_week(tmp_path, role):
    headers = (b"\xd3\x00\x16" + (1071 << 164 | 1000 * second << 122).to_bytes(22, "big") for second in range(5))
    (path := tmp_path / "log").write_bytes(b"".join(header + crc2bytes(header) for header in headers))
    with pytest.raises(InputError, match=r"it holds 5 of 1071 \(MSM1\).*MSM4 to MSM7"):
        read_drive([path], Skipped(), **role)
