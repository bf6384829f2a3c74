"""Measures how fast receiver logs decode, by the process's CPU time: `python benchmarks/decoding.py LOG...`"""

import argparse
import re
import sys
import time
from pathlib import Path

from gnss_integrity_nodes.formats.io.text import Rehearsal, open_binary, read_head
from gnss_integrity_nodes.formats.receivers.decoder import Decoder
from gnss_integrity_nodes.formats.receivers.logs import decoder_for
from gnss_integrity_nodes.formats.receivers.rtcm.decoder import RtcmDecoder
from gnss_integrity_nodes.formats.receivers.sbf.decoder import SbfDecoder
from gnss_integrity_nodes.problems import InputError

TARGET_MBPS, SBF_TARGET_MBPS = 2.0, 5.0
CHUNK_BYTES = 4096  # as a serial port gives them
LEAST_RUNS, LEAST_BYTES = 3, 5_000_000  # a short log is run more often, as the best of a few moments is noise
GPS_MSM7 = re.compile(rb"\xd3[\x00-\x03].\x43[\x50-\x5f]", re.DOTALL)  # shorter messages cost more for each byte


def decoding_time_s(protocol: type[Decoder], data: bytes) -> float:
    decoder, start_s = protocol("benchmark", Rehearsal()), time.process_time()
    for at in range(0, len(data), CHUNK_BYTES):
        decoder.feed(data[at : at + CHUNK_BYTES])
    decoder.finish()
    return time.process_time() - start_s


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG")
    too_slow = []
    for path in parser.parse_args().logs:
        protocol = decoder_for(read_head(path))
        if protocol is None:
            raise InputError(f"{path}: the content is not UBX, NovAtel, SBF or RTCM 3")
        with open_binary(path) as stream:
            data = stream.read()
        runs = max(LEAST_RUNS, LEAST_BYTES // len(data))
        rate_mbps = len(data) / 1e6 / min(decoding_time_s(protocol, data) for _ in range(runs))
        print(f"{path.name:45} {protocol.__name__:15} {len(data) / 1e6:6.2f} MB {rate_mbps:6.2f} MB/s")
        target_mbps = SBF_TARGET_MBPS if protocol is SbfDecoder else TARGET_MBPS
        if (protocol is not RtcmDecoder or GPS_MSM7.search(data)) and rate_mbps < target_mbps:
            too_slow.append(f"{path.name} ({target_mbps:g} MB/s)")
    if too_slow:
        print(f"Under their targets: {', '.join(too_slow)}")
    return int(bool(too_slow))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(str(error))
