"""Fuzzes one of the project's parsers with atheris: `.venv/bin/python scripts/fuzz.py TARGET --seconds 60`.

A target may refuse its input with an InputError. Any other exception, a NumPy warning or a hang is a finding, and is
saved in the output folder. test/test_parsers.py runs the same targets without atheris.
"""

import argparse
import bz2
import gzip
import io
import logging
import math
import random
import re
import struct
import sys
import warnings
import zipfile
import zlib
from binascii import crc_hqx
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext, suppress
from functools import partial
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import ncompress
import numpy as np
from pyrtcm import crc2bytes
from pyubx2 import calc_checksum

if __name__ == "__main__":
    import atheris

with atheris.instrument_imports(include=["gnss_integrity_nodes"]) if __name__ == "__main__" else nullcontext():
    from gnss_integrity_nodes.evaluation.inventory import Inventory
    from gnss_integrity_nodes.formats.drive.base_position import read_sites, typed_survey
    from gnss_integrity_nodes.formats.drive.truth import read_truth
    from gnss_integrity_nodes.formats.io import archives
    from gnss_integrity_nodes.formats.io.text import open_binary, open_text
    from gnss_integrity_nodes.formats.receivers.android import read_gnss_logger
    from gnss_integrity_nodes.formats.receivers.decoder import Decoder
    from gnss_integrity_nodes.formats.receivers.novatel.decoder import NovatelDecoder
    from gnss_integrity_nodes.formats.receivers.rtcm.decoder import RtcmDecoder
    from gnss_integrity_nodes.formats.receivers.sbf.decoder import SbfDecoder
    from gnss_integrity_nodes.formats.receivers.ubx.decoder import UbxDecoder
    from gnss_integrity_nodes.formats.rinex.navigation import read_navigation
    from gnss_integrity_nodes.formats.rinex.observations import read_observations
    from gnss_integrity_nodes.formats.ros.bags import kinds
    from gnss_integrity_nodes.formats.ros.bags.definitions import blank, known_types
    from gnss_integrity_nodes.formats.ros.messages import MessageError, from_message, navigation_entries
    from gnss_integrity_nodes.formats.ros.source_messages import MessageMaker
    from gnss_integrity_nodes.formats.tables.fixes import read_fixes
    from gnss_integrity_nodes.formats.tables.imu import read_imu
    from gnss_integrity_nodes.formats.tables.ranges import read_ranges_table
    from gnss_integrity_nodes.formats.tables.sky_mask import read_sky_mask
    from gnss_integrity_nodes.gnss.corrections import correct_ranges
    from gnss_integrity_nodes.gnss.ephemeris import Klobuchar, NavigationRecord
    from gnss_integrity_nodes.gnss.geodesy import near_the_ground
    from gnss_integrity_nodes.gnss.navigation import Navigation
    from gnss_integrity_nodes.gnss.observations import ObservationEpoch
    from gnss_integrity_nodes.gnss.receiver import ImuSample
    from gnss_integrity_nodes.gnss.time import GpsTime
    from gnss_integrity_nodes.inertial.front_end import ImuFrontEnd
    from gnss_integrity_nodes.inertial.settings import InertialSettings
    from gnss_integrity_nodes.links.ephemeris_cache import EphemerisCache
    from gnss_integrity_nodes.links.ntrip import Caster, read_password
    from gnss_integrity_nodes.links.ports import Address, parse_address
    from gnss_integrity_nodes.links.settings import CorrectionsSettings
    from gnss_integrity_nodes.nodes.runtime.parameter_file import load_solver_settings
    from gnss_integrity_nodes.problems import InputError, Skipped
    from gnss_integrity_nodes.settings.loading import parse_assignments
    from gnss_integrity_nodes.simulation.drive import SimulatedDrive
    from gnss_integrity_nodes.simulation.faults import parse_fault
    from gnss_integrity_nodes.simulation.files import write_drive
    from gnss_integrity_nodes.simulation.settings import SimulationSettings

SEED_BYTES = 6000
NEAR = GpsTime(2300, 0.0)
PLACE_ECEF_M = np.array([6.38e6, 0.0, 0.0])
_MOST_RECORDS = 200
_SHORTER_BYTES = {"rtcm": 700, "novatel": 3000, "fixes": 3000}  # for targets that are slow to read
_MESSAGE_KINDS = {1: kinds.EPHEMERIDES, 2: kinds.OBSERVATIONS}
_EXTREMES = b"0 -1 99 nan inf -inf 1e308 -1e308 1e-320 1e18 -1e18 1e99 9999999999 0.5".split()


def used(records: Iterable[Any]) -> int:
    """Does with the records what a run and `info` would, and counts them."""
    navigation, front_end, taken = Navigation(), ImuFrontEnd(InertialSettings()), list(islice(records, _MOST_RECORDS))
    for record in taken:
        str(getattr(record, "time", None))
        epoch = record if isinstance(record, ObservationEpoch) else None
        if isinstance(record, ImuSample) and (steps := front_end.add(record)):
            assert np.isfinite(steps.delta_velocity_body_mps).all()
        elif isinstance(record, NavigationRecord) and navigation.add(record) and not isinstance(record, Klobuchar):
            epoch = ObservationEpoch.of(record.toe, [record.satellite], ["1C"], pseudorange_m=np.array([2.2e7]))
        if epoch is not None:
            assert len({len(value) for value in vars(epoch).values() if isinstance(value, np.ndarray)}) == 1
            assert not np.isinf([epoch.pseudorange_m, epoch.carrier_cycles, epoch.doppler_hz, epoch.cn0_dbhz]).any()
            ranges = correct_ranges(epoch, navigation, PLACE_ECEF_M)
            assert np.isfinite(ranges.pseudorange_m).all()
            assert np.isfinite(ranges.satellite_position_ecef_m).all()
    list(Inventory(record for record in taken if isinstance(record, NavigationRecord | ObservationEpoch)).lines())
    return len(taken)


def sealed(data: bytes) -> bytes:
    """With each frame's checksum made right, which a fuzzer would never manage."""
    stream, done = bytearray(data), 0
    for found in re.finditer(
        rb"(?s)(?=\xb5\x62....|\xd3[\x00-\x03].|\xaa\x44[\x12\x13].{7}|[#%][A-Z0-9_]{3,31},)", data
    ):
        start, head = found.start(), data[found.start() : found.start() + 10]
        if head[0] == 0xB5:
            end = start + 6 + int.from_bytes(head[4:6], "little")
            checksum = calc_checksum(data[start + 2 : end])
        elif head[0] == 0xD3:
            end = start + 3 + int.from_bytes(head[1:3], "big")
            checksum = crc2bytes(data[start:end]) if start >= done else b""
        elif head[0] == 0xAA:
            end = start + head[3] + (12 if head[2] == 0x13 else int.from_bytes(head[8:10], "little"))
            checksum = struct.pack("<I", _novatel_crc(data[start:end]))
        else:
            end = data.find(b"*", start)
            checksum = b"*%08x" % _novatel_crc(data[start + 1 : end])
        if done <= start < end <= len(data) - len(checksum):
            done = end + len(checksum)
            stream[end:done] = checksum
    for found in re.finditer(rb"(?s)\$@....(..)", data):  # SBF has its checksum in front
        start, end = found.start(), found.start() + int.from_bytes(found[1], "little")
        if done <= start < end <= len(data):
            stream[start + 2 : start + 4], done = struct.pack("<H", crc_hqx(data[start + 4 : end], 0)), end
    return bytes(stream)


def _novatel_crc(data: bytes) -> int:
    return zlib.crc32(data, 0xFFFFFFFF) ^ 0xFFFFFFFF


def receiver_stream(make: Callable[[], Decoder], path: Path) -> int:
    decoder, data = make(), sealed(path.read_bytes())
    return used([*decoder.feed(data[:100]), *decoder.feed(data[100:]), *decoder.finish()])


def truth(path: Path) -> int:
    track = read_truth(path, Skipped())
    position_m = track.position_ecef_m(track.start)
    assert position_m is not None
    assert 6.3e6 < math.hypot(*position_m) < 6.5e6
    str(track.start), str(track.end)
    return len(track)


def sky_mask(path: Path) -> int:
    elevation_deg = read_sky_mask(path, Skipped())
    assert ((elevation_deg >= 0) & (elevation_deg <= 90 + 1e-9)).all()
    return 1


def base_sites(path: Path) -> int:
    sites = list(islice(read_sites([path], NEAR), _MOST_RECORDS))
    assert all(near_the_ground(site.position_ecef_m) for site in sites if site.is_known)
    return len(sites)


def archive(path: Path) -> int:
    if not path.read_bytes().startswith((b"\x1f", b"BZh", archives.ZIP_MAGIC)):
        return 0
    try:
        found = archives.unpacked(path)
        for file in [each for each in found.rglob("*") if each.is_file()] if found.is_dir() else [found]:
            with open_text(file, Skipped()) as lines:
                sum(1 for _ in lines)
    finally:
        archives._extracted.cache_clear()  # which removes the folder
    return 1


def ephemeris_cache(path: Path) -> int:
    cache = EphemerisCache(str(path.parent), "fuzz")
    texts = (line.partition(b" ")[2] for line in path.read_bytes().splitlines())
    cache.path.unlink(missing_ok=True)
    cache.path.write_bytes(b"".join(b"%08x %s\n" % (zlib.crc32(text), text) for text in texts))
    return used(cache.load())


class _Answer:
    """A connection in memory, which gives its bytes so many at a time and then ends."""

    def __init__(self, data: bytes, count: int) -> None:
        self._stream, self._count = io.BytesIO(data), count

    def read(self) -> bytes:
        if data := self._stream.read(self._count):
            return data
        raise ConnectionError("closed")

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


def caster_answer(path: Path) -> int:
    """However the network cuts an answer up, it gives the same data or the same refusal."""
    caster = Caster(Address("ntrip", "localhost", None, "MOUNT"), CorrectionsSettings(), math.inf, lambda: None)

    def outcome(count: int) -> tuple[bytes, str]:
        data = b""
        try:
            port = caster.request_stream(_Answer(path.read_bytes(), count))
            while True:
                data += port.read()
        except OSError as error:
            return data, str(error)

    whole = outcome(SEED_BYTES)
    assert whole == outcome(1) == outcome(7)
    return len(whole[0])


def message(path: Path) -> int:
    """The first byte chooses the type, and the rest is CDR, as in a bag or from another node."""
    data = path.read_bytes()
    if not data or data[0] not in _MESSAGE_KINDS:
        return 0
    try:
        content: Any = known_types().deserialize_cdr(data[1:], _MESSAGE_KINDS[data[0]])
    except Exception:  # the library's parser is not ours
        return 0
    with suppress(MessageError):
        if content.__msgtype__ == kinds.OBSERVATIONS:
            return used([from_message(content, ObservationEpoch)])
        return used(filter(Navigation().add, [from_message(*entry) for entry in navigation_entries(content)]))
    return 0


def typed(parse: Callable[[str], object], path: Path) -> int:
    """For what comes from the command line or a parameter."""
    return int(parse(path.read_bytes().decode(errors="surrogateescape")) is not None)


# Each takes a file, and returns how much it found there.
TARGETS: dict[str, Callable[[Path], int]] = {
    "rinex-observations": lambda path: used(read_observations(path, Skipped())),
    "rinex-navigation": lambda path: used(read_navigation(path, Skipped())),
    "ranges": lambda path: used(read_ranges_table(path, Skipped())),
    "truth": truth,
    "fixes": lambda path: used(read_fixes(path, Skipped())),
    "imu": lambda path: used(read_imu(path, Skipped(), NEAR)),
    "sky-mask": sky_mask,
    "base-sites": base_sites,
    "ubx": partial(receiver_stream, UbxDecoder),
    "novatel": partial(receiver_stream, NovatelDecoder),
    "rtcm": partial(receiver_stream, partial(RtcmDecoder, near=NEAR)),
    "sbf": partial(receiver_stream, SbfDecoder),
    "android": lambda path: used(read_gnss_logger(path, Skipped())),
    "archive": archive,
    "settings": lambda path: len(load_solver_settings(path, {})),
    "ephemeris-cache": ephemeris_cache,
    "ntrip": caster_answer,
    "message": message,
    "password": lambda path: len(read_password(str(path))),
    "assignment": partial(typed, lambda text: load_solver_settings(None, parse_assignments([text]))),
    "base-position": partial(typed, typed_survey),
    "fault": partial(typed, parse_fault),
    "address": partial(typed, partial(parse_address, schemes=("tcp", "ntrip", "ntrips"))),  # it connects to nothing
}


def run_target(name: str, folder: Path, data: bytes) -> int:
    path = folder / "input"
    path.unlink(missing_ok=True)  # file systems flush a file that is overwritten
    path.write_bytes(data)
    with suppress(InputError), warnings.catch_warnings(action="error", category=RuntimeWarning):
        return TARGETS[name](path)
    return 0


def own_samples(folder: Path) -> Iterator[bytes]:
    """From the project's writers, and a few lines for each format that it only reads."""
    drive = SimulatedDrive(SimulationSettings(duration_s=2.0, systems="GR", frequencies=1))
    write_drive(folder, drive, drive)
    cache, maker = EphemerisCache(str(folder), "sample"), MessageMaker(blank, "antenna")
    for record in {type(record): record for record in drive if isinstance(record, NavigationRecord)}.values():
        cache.add(record)
        maker.add_navigation(record)
    cache.save(drive.start)
    epoch = next(record for record in drive if isinstance(record, ObservationEpoch))
    for (tag, kind), content in zip(_MESSAGE_KINDS.items(), maker.for_epoch(epoch), strict=True):
        assert content is not None
        content.revision = content.ephemerides_revision = 1  # in the place of a random number
        yield bytes([tag]) + bytes(known_types().serialize_cdr(content, kind))
    files = sorted(path for path in folder.iterdir() if path.name != "input")
    for path in [*files, *sorted((Path(__file__).parents[1] / "config").glob("*.yaml"))]:
        yield path.read_bytes()[:SEED_BYTES]
    yield from _TYPED_SAMPLES
    yield from _frames()
    text = _TYPED_SAMPLES[0]
    yield from (gzip.compress(text, mtime=0), bz2.compress(text), ncompress.compress(text))
    for names in (["a"], ["drive/a", "drive/b"]):
        content = io.BytesIO()
        with zipfile.ZipFile(content, "w") as zipped:
            for name in names:
                zipped.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)
        yield content.getvalue()


_TYPED_SAMPLES = (
    b"azimuth_deg;elevation_deg\n0;10,5\n180;45\n",
    b"gps_week,gps_tow,satellite,pseudorange_m,range_rate_mps,cn0_dbhz,sat_x_m,sat_y_m,sat_z_m\n"
    b"2300,1.0,G01,21000000.5,-3.5,40,2.6e7,1e6,2e6\n2300,2.0,C21,22000000.5,,,2.5e7,-9e6,2e6\n",
    b"gps_week,gps_tow,accel_x_mps2,accel_y_mps2,accel_z_mps2,gyro_x_radps,gyro_y_radps,gyro_z_radps,wheel_speed_mps\n"
    b"2300,1.00,0.1,0.2,9.8,0.01,0.02,0.03,5\n2300,1.02,0.1,0.2,9.8,0.01,0.02,0.03,\n",
    b"1621218793.25,0.1,0.2,1.0,0.1,0.2,0.3,0,0,0,0\n1621218793.27,0.1,0.2,1.0,0.1,0.2,0.3,0,0,0,0\n",
    b"%  GPST latitude(deg) longitude(deg) height(m) Q ns sdn(m) sde(m) sdu(m) sdne(m) sdeu(m) sdun(m) age(s) ratio\n"
    b"2024/02/04 00:00:01.000 22.3 114.18 5.0 1 9 0.01 0.02 0.03 0.001 -0.002 0.003 1.0 9.9\n"
    b"2024/02/04 00:00:02.000 22.3 114.18 5.1 5 9 1.01 1.02 2.03 0.001 -0.002 0.003 0.0 0.0\n",
    b"# Raw,TimeNanos,FullBiasNanos,BiasNanos,Svid,TimeOffsetNanos,State,ReceivedSvTimeNanos,Cn0DbHz,CodeType,"
    b"PseudorangeRateMetersPerSecond,AccumulatedDeltaRangeState,AccumulatedDeltaRangeMeters,CarrierFrequencyHz,"
    b"ConstellationType\nRaw,1000000000,-1391040000000000000,0.5,5,0.0,16431,920000000,40.5,C,100.5,25,50.5,1575420030,1\n"
    b"Raw,2000000000,-1391040000000000000,0.5,5,0.0,227,10783920000000,40.5,C,100.5,25,50.5,1600875010,3\n",
    b"method: spp\nelevation_mask_deg: 12.5\nroad_vehicle: no\nimu_lever_arm_m: [0.5, 0, 1]\n",
    b"22.3, 114.18, 5.0",
    b"ramp:satellites=2,rate_mps=0.5,start_s=10",
    b"ntrip://localhost:2101/MOUNT",
    b"imu_lever_arm_m=[0.5, 0, 1]",
    b"window_epochs:=12",
    b"ICY 200 OK\r\n\r\n\xd3\x00\x00\x47\xea\x4b",
    b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"
    b"2\r\n\xd3\x00\r\n4;name=value\r\n\x00\x47\xea\x4b\r\n0\r\n\r\n",
)


def _frames() -> Iterator[bytes]:
    """An RXM-RAWX and a RANGE of one signal each, a station's position in RTCM 1005, and an epoch in SBF."""
    raw = struct.pack("<dHbBBB2x", 1.0, 2300, 18, 1, 1, 1)
    raw += struct.pack("<ddfBBBBHBBBBBx", 2.1e7, 1.1e8, 100.0, 0, 5, 0, 0, 1000, 40, 3, 1, 4, 7)
    yield sealed(b"\xb5\x62\x02\x15" + struct.pack("<H", len(raw)) + raw + bytes(2))
    yield sealed(
        b"#RANGEA,COM1,0,50.0,FINESTEERING,2300,1.000,02000000,5103,16248;"
        b"1,5,0,21000000.5,0.05,-110000000.5,0.01,100.0,45.0,100.0,08109c04*00000000\r\n"
    )
    yield sealed(b"\xd3\x00\x13" + (1005 << 140 | 63_780_000_000 << 80).to_bytes(19, "big") + bytes(3))
    master = struct.pack("<4BIiHbBHBB", 1, 0, 5, 4, 4 * 10**9, 10**6, 5, 1, 130, 9, 0, 1)
    bodies = {
        4027: struct.pack("<4B2x", 1, 20, 12, 0) + master + struct.pack("<3BbbB3H", 3, 9, 120, 0, 1, 0, 5, 5, 5),
        4000: struct.pack("<BBfBB4x3H4B", 1, 16, 160.0, 1, 0, 100, 9, 9, 1, 0, 0, 0),
        4092: struct.pack("<3B3xIHBx", 1, 8, 1, 1_575_420_000, 100, 8),
    }
    yield sealed(
        b"".join(
            struct.pack("<2s2xHHIH", b"$@", kind, 14 + len(body), 1000, 2300) + body for kind, body in bodies.items()
        )
    )


def pieces_in(folder: Path) -> Iterator[bytes]:
    """Of each file: its start, the same without RINEX's comments, and its middle."""
    for path in sorted(folder.rglob("*")):
        with suppress(InputError), open_binary(path, Skipped()) as stream:
            data = stream.read(200 * SEED_BYTES)
            middle = data[len(data) // 2 :][:SEED_BYTES]
            header = b"".join(line for line in data.splitlines(True)[:300] if b"COMMENT" not in line)
            yield from (data[:SEED_BYTES], header[:SEED_BYTES], middle)


def with_extreme_number(data: bytes, seed: int) -> bytes:
    """One number of a text, replaced in its own columns. Edits of single bytes seldom get there."""
    chance, numbers = random.Random(seed), list(re.finditer(rb" *-?[\d.]+(?:[DEde][-+]?\d+)?", data))
    if not numbers:
        return data
    number = chance.choice(numbers)
    return data[: number.start()] + (b" " + chance.choice(_EXTREMES)).rjust(len(number[0])) + data[number.end() :]


def _mutated(data: bytes, most_bytes: int, seed: int) -> bytes:
    if seed % 3 == 0 and data.isascii():
        return with_extreme_number(data, seed)[:most_bytes]
    return bytes(atheris.Mutate(data, most_bytes))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--seeds", type=Path, metavar="FOLDER", help="recordings to start from as well")
    parser.add_argument("--out", type=Path, default=Path("build/fuzz"), help="for the corpus and the findings")
    arguments = parser.parse_args()
    logging.disable()
    corpus = arguments.out / arguments.target
    corpus.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(dir=arguments.out) as scratch:
        run = partial(run_target, arguments.target, Path(scratch))
        for data in {*own_samples(Path(scratch)), *(pieces_in(arguments.seeds) if arguments.seeds else ())}:
            if run(data):
                (corpus / f"seed-{zlib.crc32(data):08x}").write_bytes(data)
        options = [
            f"-max_total_time={arguments.seconds}",
            f"-max_len={_SHORTER_BYTES.get(arguments.target, SEED_BYTES)}",
            "-len_control=0",
            "-timeout=20",
            "-seed=1",
        ]
        atheris.Setup([sys.argv[0], str(corpus), f"-artifact_prefix={corpus}-", *options], run, custom_mutator=_mutated)
        atheris.Fuzz()


if __name__ == "__main__":
    main()
