"""The NTRIP client and the base's stream against a caster on loopback, without ROS."""

import io
import logging
import math
import shutil
import ssl
import subprocess
import time
from email.utils import formatdate
from itertools import pairwise
from types import SimpleNamespace

import pytest
from pynmeagps import NMEAReader
from pyrtcm import RTCMReader, crc2bytes

from gnss_integrity_nodes.formats.receivers.rtcm.decoder import RtcmDecoder
from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.links import link as link_module
from gnss_integrity_nodes.links.base_stream import BaseStream
from gnss_integrity_nodes.links.link import Backoff, Link, LoginError
from gnss_integrity_nodes.links.ntrip import DEFAULT_PORTS, Caster, RoverPlace, read_password
from gnss_integrity_nodes.links.ports import parse_address
from gnss_integrity_nodes.links.settings import PASSWORD_VARIABLE, CorrectionsSettings
from gnss_integrity_nodes.problems import InputError

NOW = GpsTime(2240, 176_972.0)
ROVER = RoverPlace(NOW, -34.44, -132.415, 120.0)


@pytest.fixture
def connect(running, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setattr(link_module, "_FIRST_RETRY_S", 0.05)

    def start(caster, source=None, password=None, stall_timeout_s=60.0, rover=ROVER, **values):
        monkeypatch.setenv(PASSWORD_VARIABLE, password or caster.password)
        settings = CorrectionsSettings(source=source or caster.source, username=caster.username, **values)
        client = Caster(parse_address(settings.source, DEFAULT_PORTS), settings, 60.0, lambda: base.rover)
        delivered = []
        stream = BaseStream("base", delivered.append, lambda: rover and rover.time)
        link = Link(
            "base",
            client.connect,
            stream,
            None,
            stall_timeout_s=stall_timeout_s,
            longest_retry_s=30,
            awaited=client.awaited,
        )
        base = SimpleNamespace(epochs=delivered, state=lambda: link.condition(stream.condition()), rover=rover)
        running(link)
        return base

    return start


@pytest.fixture(scope="module")
def times(base_log):
    return [record.time for record in RtcmDecoder(near=NOW).feed(base_log) if isinstance(record, ObservationEpoch)]


@pytest.fixture(scope="module")
def tls(tmp_path_factory):
    if not shutil.which("openssl"):
        pytest.skip("openssl makes the caster's certificate")
    key, certificate = (tmp_path_factory.mktemp("tls") / name for name in ("key.pem", "certificate.pem"))
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=caster"
    files = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run([*command.split(), *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    return SimpleNamespace(context=context, ca_file=str(certificate))


def frames_of(data):
    return [frame for frame, _ in RTCMReader(io.BytesIO(data), parsed=False, quitonerror=0)]


def number(frame):
    return frame[3] << 4 | frame[4] >> 4


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("secure", [False, True])
def test_a_network_that_waits_for_the_rovers_place(version, secure, new_caster, connect, until, times, request):
    tls = request.getfixturevalue("tls") if secure else SimpleNamespace(context=None, ca_file="")
    caster = new_caster(tls.context)
    caster.needs_gga = True
    base = connect(caster, ntrip_version=version, ca_file=tls.ca_file, gga_interval_s=0.2)
    until(lambda: len(base.epochs) == len(times) and caster.uploads.count(b"\n") >= 2)
    assert [epoch.observations.time for epoch in base.epochs] == times
    station = RTCMReader.parse(next(frame for frame in frames_of(caster.stream) if number(frame) == 1005))
    last = base.epochs[-1]
    assert (last.station, *last.position_ecef_m) == (str(station.DF003), station.DF025, station.DF026, station.DF027)
    gga = NMEAReader.parse(caster.uploads.splitlines(keepends=True)[0])
    assert (gga.lat, gga.lon, gga.alt, gga.quality) == pytest.approx((*ROVER[1:], 1))
    assert str(gga.time) == "01:09:14"
    assert caster.requests[0].startswith(f"GET /BASE HTTP/1.{version - 1}\r\n")
    assert ("Ntrip-GGA: $GPGGA" in caster.requests[0]) == (version == 2)


@pytest.mark.parametrize(("name", "header"), [("none", b""), ("chunked", b"transfer-encoding: chunked\r\n")])
def test_a_real_casters_stream(name, header, data, new_caster, connect, until):
    caster = new_caster()
    body = (data / f"formats/rtcm3/ntrip_encode_{name}.bin").read_bytes()
    caster.answer, caster.stream = b"HTTP/1.1 200 OK\r\n" + header + b"\r\n" + body, b""
    base = connect(caster, rover=None)
    until(lambda: len(base.epochs) >= 32)
    assert "skipped damaged records" not in base.state().values


def test_a_network_is_kept_waiting_with_the_cause_until_there_is_a_fix(new_caster, connect, until):
    caster = new_caster()
    caster.needs_gga, caster.answer = True, b"ICY 200 OK\r\nServer: a network\r\n\r\n"
    base = connect(caster, stall_timeout_s=0.3, rover=None, ntrip_version=1)
    until(lambda: "waiting for the rover's position (GGA); wait for a fix" in base.state().text)
    time.sleep(0.6)
    assert len(caster.requests) == 1
    base.rover = ROVER._replace(time=None)
    until(lambda: base.epochs)
    assert NMEAReader.parse(caster.uploads.splitlines(keepends=True)[0]).lat == pytest.approx(ROVER.latitude_deg)


@pytest.mark.parametrize("numbers", [("22.3", "114.18"), ("22.3", "114.18", "5")])
def test_a_setting_gives_the_place_until_then(new_caster, connect, until, numbers):
    caster = new_caster()
    caster.needs_gga = True
    base = connect(caster, rover=None, gga_position=numbers)
    until(lambda: base.epochs)
    gga = NMEAReader.parse(caster.uploads.splitlines(keepends=True)[0])
    assert (gga.lat, gga.lon) == pytest.approx((22.3, 114.18))
    with pytest.raises(InputError, match=r"gga_position .* is not on the Earth"):
        connect(caster, gga_position=numbers[1::-1])


@pytest.mark.parametrize(("status", "is_date"), [(401, False), (429, True), (503, False)])
def test_retry_after_is_obeyed(new_caster, connect, until, status, is_date):
    caster, when = new_caster(), formatdate(time.time() + 3000, usegmt=True) if is_date else "3000"
    caster.answer, caster.stream = f"HTTP/1.1 {status} No\r\nretry-after: {when}\r\n\r\n".encode(), b""
    base = connect(caster)
    assert 2900 < until(lambda: base.state().values.get("next_attempt_in_s")) <= 3000


def test_a_refused_login_is_tried_a_few_times_an_hour():
    backoff = Backoff(30.0)
    waits_s = [backoff.wait_s(LoginError(), 0.0) for _ in range(8)]
    assert waits_s[2] > 60 and all(720 <= wait_s <= 900 for wait_s in waits_s[5:])
    assert backoff.wait_s(ConnectionError(), 60.0) <= 0.5
    assert backoff.wait_s(LoginError(), 0.0) <= 10


def test_the_rovers_place_can_be_kept_from_the_caster(new_caster, connect, until, times):
    caster = new_caster()
    base = connect(caster, gga_interval_s=0.0)
    until(lambda: len(base.epochs) == len(times))
    assert "GGA" not in caster.requests[0] + caster.uploads.decode()


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("mount", "password", "complaint"),
    [("BASE", "a wr0ng one", "refused the user name or the password"), ("BSAE", None, "has no mount point BSAE")],
)
def test_a_refusal_is_named(version, mount, password, complaint, new_caster, connect, until, caplog):
    caster = new_caster()
    base = connect(caster, caster.source.replace("BASE", mount), password, ntrip_version=version)
    until(lambda: complaint in base.state().text)
    assert base.state().level == "error"
    assert len(caplog.records) == len(caster.requests) == 1
    login = caster.requests[0].partition("Basic ")[2].split()[0]
    assert all(secret not in caplog.text + str(base.state()) for secret in (login, password or caster.password))


@pytest.mark.parametrize(
    ("answer", "complaint"),
    [
        (b"HTTP/1.1 302 Found\r\nLocation: /OTHER\r\n\r\n", "HTTP status 302"),
        (b"HTTP/1.1 404 Not Found\r\n\r\n", "no mount point"),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "HTTP status 503"),
        (b"ERROR - Bad Password\r\n", "refused the user name"),
        (b"Welcome\r\n", "not that of an NTRIP caster"),
    ],
)
def test_other_answers_are_named(answer, complaint, new_caster, connect, until):
    caster = new_caster()
    caster.answer, caster.stream = answer, b""
    base = connect(caster)
    until(lambda: complaint in base.state().text)


def test_an_untrusted_caster_is_not_given_the_password(tls, new_caster, connect, until):
    caster = new_caster(tls.context)
    base = connect(caster)
    until(lambda: "certificate is not trusted" in base.state().text)
    assert caster.requests == []


@pytest.mark.parametrize("hangs_up", [False, True], ids=["stalled", "dropped"])
def test_a_connection_is_made_again(hangs_up, new_caster, connect, until, times):
    caster = new_caster()
    caster.hangs_up = hangs_up
    base = connect(caster, stall_timeout_s=0.3, gga_interval_s=0.0)
    until(lambda: len(base.epochs) > len(times))
    assert len(caster.requests) >= 2


def test_attempts_back_off(new_caster, connect, until, caplog):
    caster = new_caster()
    caster.stream, caster.hangs_up = b"", True
    connect(caster)
    until(lambda: len(caster.times_s) >= 6)
    waits_s = [later - earlier for earlier, later in pairwise(caster.times_s[:6])]
    assert all(wait_s >= 0.04 * 2**attempt for attempt, wait_s in enumerate(waits_s))
    assert len(caplog.records) == 1


def streamed(frames, rover_time=NOW, given=""):
    delivered = []
    stream = BaseStream("base", delivered.append, lambda: rover_time, given)
    stream.received(b"".join(frames))
    return delivered, stream.condition().text


def test_what_is_wrong_with_a_stream_is_named(base_log):
    frames = frames_of(base_log)
    observations = [frame for frame in frames if 1070 < number(frame) < 1140]
    assert streamed(frames)[1] == "receiving"
    assert "wait for message 1005" in streamed(observations)[1]
    assert "waiting for the rover's time" in streamed(observations, None)[1]
    assert "no observations come" in streamed(frame for frame in frames if number(frame) == 1005)[1]
    assert "s behind the rover" in streamed(frames, NOW + 100)[1]


def test_a_given_position_holds_and_is_checked_against_the_streams(base_log):
    x, y, z = streamed([base_log])[0][-1].position_ecef_m
    delivered, text = streamed([base_log], given=f"{x + 30},{y},{z}")
    assert {tuple(epoch.position_ecef_m) for epoch in delivered} == {(x + 30, y, z)}
    assert text == "base_position is 30 m from where the base says that it is"


def test_another_station_does_not_inherit_the_position(base_log):
    frames = frames_of(base_log)
    half = len(frames) // 2
    others = [frame[:5] + bytes([frame[5] ^ 1]) + frame[6:-3] for frame in frames[half:] if 1070 < number(frame) < 1140]
    before, _ = streamed(frames[:half])
    delivered, _ = streamed(frames[:half] + [frame + crc2bytes(frame) for frame in others])
    assert math.isfinite(before[-1].position_ecef_m[0])
    assert {math.isnan(epoch.position_ecef_m[0]) for epoch in delivered[len(before) + 1 :]} == {True}
    positions = [frame for frame in frames if number(frame) == 1005]
    assert "and the position is of" in streamed(positions + [frame + crc2bytes(frame) for frame in others])[1]


def test_glonass_channels_outlast_a_connection(data):
    frames = frames_of((data / "formats/rtcm3/week-rollover-STR24.rtcm3").read_bytes()[:90_000])
    delivered = []
    stream = BaseStream("base", delivered.append, lambda: GpsTime(2009, 604_300.0))
    stream.received(b"".join(frames))
    stream.opened(None)
    stream.received(b"".join(frame for frame in frames[-40:] if number(frame) != 1020))
    last = delivered[-1].observations
    assert sum(name[0] == "R" for name in last.satellite[last.carrier_cycles > 0]) > 8


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_password_file_as_editors_save_it(encoding, tmp_path):
    (tmp_path / "password").write_text("pä ss#1\r\n\r\n", encoding)
    assert read_password(str(tmp_path / "password")) == "pä ss#1"


@pytest.mark.parametrize("source", ["ntrip://me:s3cret@127.0.0.1/BASE", "ntrip://me:s3cret/BASE", "me:s3cret@caster"])
def test_a_password_in_the_source_is_refused_and_not_repeated(source):
    with pytest.raises(InputError) as error:
        parse_address(source, DEFAULT_PORTS)
    assert "s3cret" not in str(error.value)
