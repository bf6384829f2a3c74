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
from gnss_integrity_nodes.problems import InputError

TARGET_MBPS = 2.0
CHUNK_BYTES = 4096  # as a serial port gives them
RUNS = 3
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
            raise InputError(f"{path}: the content is not UBX, NovAtel or RTCM 3")
        with open_binary(path) as stream:
            data = stream.read()
        rate_mbps = len(data) / 1e6 / min(decoding_time_s(protocol, data) for _ in range(RUNS))
        print(f"{path.name:45} {protocol.__name__:15} {len(data) / 1e6:6.2f} MB {rate_mbps:6.2f} MB/s")
        if (protocol is not RtcmDecoder or GPS_MSM7.search(data)) and rate_mbps < TARGET_MBPS:
            too_slow.append(path.name)
    if too_slow:
        print(f"Under {TARGET_MBPS} MB/s: {', '.join(too_slow)}")
    return int(bool(too_slow))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except InputError as error:
        sys.exit(str(error))
