"""What holds for all three decoders: chunking, noise, limits and recognition."""

import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from novatel_edie import calculate_crc
from pyrtcm import crc2bytes
from pyubx2 import calc_checksum

from gnss_integrity_nodes.formats.io.framing import Framer
from gnss_integrity_nodes.formats.io.text import read_head
from gnss_integrity_nodes.formats.receivers.logs import decoder_for
from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
from gnss_integrity_nodes.formats.receivers.novatel.logs import LOG_IDS
from gnss_integrity_nodes.formats.receivers.rtcm.decoder import RtcmDecoder
from gnss_integrity_nodes.formats.receivers.ubx.decoder import UbxDecoder

SAMPLES = [
    (UbxDecoder, "ubx/COM18___9600_240925_072456.ubx"),
    (NovatelDecoder, "novatel/OnceEachAgain.GPS"),
    (NovatelDecoder, "novatel/OnceEachAgain.ASC"),
    (NovatelDecoder, "novatel/20230819-061342qlnav.nov"),
    (RtcmDecoder, "rtcm3/ntrip_encode_none.bin"),
]
FALSE_HEADERS = [
    b"\xb5\x62\x02\x15\x00\x1f",
    b"\xb5\x62\x02\x15\xff\xff",
    b"\xaa\x44\x12\x1c\x2b\x00\x00\x20\x00\x70",
    b"\xaa\x44\x13\xff",
    b"\xd3\x03\xff",
    b"#RANGEA,",
    b"$GPGGA,",
    b"<ERROR:",
]
noise = st.lists(st.binary(max_size=30) | st.sampled_from(FALSE_HEADERS), max_size=6).map(b"".join)
each_sample = pytest.mark.parametrize(("protocol", "name"), SAMPLES)


def frames_of(protocol, data):
    return [frame for _, frame in Framer(protocol._FRAMINGS, lambda *_: None).frames(data)]


def run(protocol, chunks):
    decoder = protocol()
    records = [record for chunk in chunks for record in decoder.feed(chunk)] + decoder.finish()
    fields = [
        [value.tobytes() if isinstance(value, np.ndarray) else repr(value) for value in vars(r).values()]
        for r in records
    ]
    return fields, decoder.skipped.counts


@each_sample
@given(size=st.integers(1, 3000), junk=noise, at=st.integers(0, 6000))
def test_chunking_changes_nothing(protocol, name, content, size, junk, at):
    data = content(name)[-12_000:][: 4000 if protocol is RtcmDecoder else None]
    data = data[:at] + junk + data[at:]
    assert run(protocol, [data[start : start + size] for start in range(0, len(data), size)]) == run(protocol, [data])


@each_sample
@pytest.mark.parametrize("header", FALSE_HEADERS)
def test_false_headers_hold_back_and_cost_no_frame(protocol, name, header, content):
    clean, noisy = protocol(), protocol()
    for frame in frames_of(protocol, content(name)[:15_000])[:20]:
        assert len(noisy.feed(header + frame)) == len(clean.feed(frame))
        assert noisy.frames == clean.frames


@each_sample
def test_damaged_frame_costs_that_frame_and_is_counted(protocol, name, content):
    frames = frames_of(protocol, content(name)[:15_000])[:6]
    frames[2] = frames[2][:-12] + bytes([frames[2][-12] ^ 1]) + frames[2][-11:]
    decoder = protocol("port")
    decoder.feed(b"".join(frames))
    assert decoder.frames == 5
    assert decoder.skipped.counts["port", "damaged records"] == 1


@pytest.mark.parametrize("protocol", [UbxDecoder, NovatelDecoder, RtcmDecoder])
def test_endless_frame_is_not_kept(protocol):
    decoder = protocol()
    decoder.feed(b"".join(FALSE_HEADERS) + b"$GPGGA,#RANGEA,")
    for _ in range(50):
        assert decoder.feed(b"1," * 5000) == []
    assert len(decoder._framer._buffer) < 100


@pytest.mark.parametrize(
    ("protocol", "start", "limit"),
    [
        (UbxDecoder, b"\xb5\x62\x02\x15\xff\xff", 8184),
        (NovatelDecoder, b"\xaa\x44\x12\x1c\x2b\x00\x00\x20\xff\xff", 32768),
        (NovatelDecoder, b"#RANGEA," + b"1," * 40_000, 65536),
    ],
    ids=["UBX", "binary", "ASCII"],
)
def test_a_frame_over_the_limit_is_named_before_its_end_comes(protocol, start, limit, caplog):
    protocol().feed(start)
    assert f"byte 0: the frame is over the limit of {limit} bytes" in caplog.text


@pytest.mark.parametrize("protocol", [UbxDecoder, NovatelDecoder, RtcmDecoder])
@given(chunks=st.lists(noise, max_size=5))
def test_noise_never_raises(protocol, chunks):
    run(protocol, chunks)


def sealed(frame):
    """With the length and the checksum made right again."""
    if frame[0] == 0xB5:
        body = frame[2:4] + struct.pack("<H", len(frame) - 8) + frame[6:-2]
        return frame[:2] + body + calc_checksum(body)
    if frame[0] == 0xD3:
        body = b"\xd3" + struct.pack(">H", len(frame) - 6) + frame[3:-3]
        return body + crc2bytes(body)
    if frame[0] == 0xAA:
        body = frame[:8] + struct.pack("<H", max(len(frame) - 32, 0)) + frame[10:-4]
        return body + struct.pack("<I", calculate_crc(body))
    return frame[:-9] + b"*%08x" % calculate_crc(frame[1:-9])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("protocol", "name"), [*SAMPLES, (RtcmDecoder, "rtcm3/mixed-msm-legacy.rtcm")])
def test_nonsense_under_a_good_checksum_never_raises(protocol, name, content):
    frames, random = frames_of(protocol, content(name)[:120_000]), np.random.default_rng(0)
    decoder = protocol()
    fillers = [b"\xff" * 8, bytes(8), b"nan", b"inf", b"9e999", b",", b"-1", b"\x7f\xf0", b"\x01\x00\x80\x7f"]
    for _ in range(500):
        frame = frames[random.integers(len(frames))]
        at = random.integers(3, min(len(frame), random.choice([40, 10_000])))
        junk = fillers[random.integers(len(fillers))] if random.random() < 0.5 else random.bytes(random.integers(1, 9))
        decoder.feed(sealed(frame[:at] + junk + (frame[at + len(junk) :] if random.random() < 0.8 else bytes(9))))
    assert decoder.frames > 100 and decoder.skipped.counts[decoder.source, "damaged records"] > 10


@pytest.mark.parametrize("number", LOG_IDS.values())
@given(body=st.binary(max_size=400) | st.binary(min_size=300, max_size=400))
def test_any_body_of_any_novatel_log_never_raises(number, body):
    header = struct.pack("<4sH2xH3xBHI8x", b"\xaa\x44\x12\x1c", number, 0, 180, 2300, 1000)
    decoder = NovatelDecoder(imu_type="LN200")
    decoder.feed(sealed(header + struct.pack("<I", len(body)) + body + bytes(4)))
    assert decoder.frames == 1


def test_each_sample_is_recognised_as_what_it_is(data):
    for folder, protocol in (
        ("ubx", UbxDecoder),
        ("novatel", NovatelDecoder),
        ("rtcm3", RtcmDecoder),
        ("rinex", None),
        ("bags", None),
    ):
        for path in (data / "formats" / folder).iterdir():
            assert decoder_for(read_head(path)) is protocol, path.name


def test_of_two_protocols_the_one_with_observations_is_read(content):
    ubx, rtcm = content(SAMPLES[0][1])[:20_000], content(SAMPLES[-1][1])[:9000]
    fixes = b"".join(frame for frame in frames_of(UbxDecoder, ubx) if frame[2] == 1)
    assert decoder_for(ubx + rtcm) is UbxDecoder
    assert decoder_for(fixes + rtcm) is RtcmDecoder
