"""`gnss-integrity info`."""

import argparse
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from gnss_integrity_nodes.cli import options
from gnss_integrity_nodes.evaluation.inventory import Inventory
from gnss_integrity_nodes.formats.drive.readers import READERS, RECEIVER_LOG, receiver_log_reader, recognise
from gnss_integrity_nodes.formats.drive.truth import read_truth
from gnss_integrity_nodes.formats.io.archives import unpacked
from gnss_integrity_nodes.formats.io.text import Progress, read_head
from gnss_integrity_nodes.formats.receivers.contents import PROTOCOLS, listed_messages
from gnss_integrity_nodes.formats.receivers.logs import decoder_for
from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.bags.clock import BagClock
from gnss_integrity_nodes.formats.ros.bags.observations import base_topic, read_bag, receiver_topics
from gnss_integrity_nodes.formats.ros.bags.sensors import imu_topic, reference_topic, wheel_topic
from gnss_integrity_nodes.formats.ros.bags.storage import is_bag, open_bag
from gnss_integrity_nodes.formats.tables.imu import read_imu
from gnss_integrity_nodes.gnss.receiver import ImuSample
from gnss_integrity_nodes.gnss.time import SECONDS_PER_WEEK, GpsTime
from gnss_integrity_nodes.problems import InputError, Skipped

HELP = "Say what is in each file."
EXAMPLES = "gnss-integrity info drive.ubx truth.csv recordings/"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.group(parser, "input").add_argument(
        "inputs", nargs="+", type=Path, metavar="INPUT", help="files, or folders of them"
    )
    options.add_week_option(parser)


def run(arguments: argparse.Namespace) -> int:
    """Describes all that it can before it fails for a file that was named. A folder may hold other things too."""
    errors = []
    for given in map(unpacked, arguments.inputs):
        is_folder = given.is_dir() and not recognise(given)
        paths = sorted(path for path in given.iterdir() if not path.name.startswith(".")) if is_folder else [given]
        if not paths:
            errors.append(f"{given}: the folder is empty")
        for path in paths:
            try:
                print(path, *(f"  {label:18}{value}" for label, value in _lines(path, arguments.gps_week)), sep="\n")
            except InputError as error:
                if is_folder:
                    print(error)
                else:
                    errors.append(str(error))
    if errors:
        raise InputError("; ".join(errors))
    return 0


def _lines(path: Path, gps_week: int | None) -> Iterator[tuple[str, str]]:
    skipped = Skipped()
    if is_bag(path):
        yield from _bag_lines(path, skipped)
    elif reader := recognise(path):
        decoder = decoder_for(read_head(path)) if reader is RECEIVER_LOG else None
        if decoder and gps_week:
            reader = receiver_log_reader(GpsTime(gps_week, SECONDS_PER_WEEK / 2))
        if decoder:
            yield "Format", f"{PROTOCOLS[decoder].name} log"
            yield "Messages", listed_messages(path, decoder)
        else:
            yield "Format", reader.name
        yield from Inventory(reader.read(path, skipped, Progress())).lines()
    else:
        yield from _table_lines(path, skipped)
    for (_, kind), count in skipped.counts.items():
        yield "Skipped", f"{count} {kind}"


def _bag_lines(path: Path, skipped: Skipped) -> Iterator[tuple[str, str]]:
    bag = open_bag(path)
    yield "Format", "ROS bag"
    if not bag.kinds:
        yield "Topics", "none with a message"
        return
    yield "Recorded", f"{(bag.end_ns - bag.start_ns) / 1e9:.1f} s from {GpsTime.from_unix_ns(bag.start_ns)}"
    if (clock := BagClock(bag)).topic:
        yield "Stamps", f"to be moved by {clock.first_offset_s:+.3f} s, to match {clock.topic}"
    uses = {}
    for use, find in {
        "IMU": imu_topic,
        "wheel speed": wheel_topic,
        "base": base_topic,
        "truth": reference_topic,
    }.items():
        try:
            uses[find(bag, ())] = f", used as the {use}"
        except InputError as error:
            yield "In doubt", str(error).removeprefix(f"{path}: ")
    for topic, kind in sorted(bag.kinds.items()):
        yield "Topic", f"{topic}: {bag.count(topic)} of {kind.replace('/msg/', '/')}{uses.get(topic, '')}"
    for topic in receiver_topics(bag):
        yield "Receiver", topic
        yield from Inventory(read_bag(path, skipped, chosen=[topic])).lines()
    if not receiver_topics(bag) and bag.topics(kinds.EPHEMERIDES):
        yield from Inventory(read_bag(path, skipped)).lines()


def _table_lines(path: Path, skipped: Skipped) -> list[tuple[str, str]]:
    with suppress(InputError):
        truth = read_truth(path, skipped)
        return [("Format", "track of positions, for --truth"), ("First", str(truth.start)), ("Last", str(truth.end))]
    with suppress(InputError):
        times = (sample.time for sample in read_imu(path, skipped) if isinstance(sample, ImuSample))
        first = last = next(times)
        count = 1
        for time in times:
            count, last = count + 1, time
        rate = f", at {(count - 1) / (last - first):.0f} Hz" if last > first else ""
        return [
            ("Format", "IMU table, for --imu"),
            ("Samples", f"{count}{rate}"),
            ("First", str(first)),
            ("Last", str(last)),
        ]
    formats = ", ".join(reader.name for reader in READERS)
    raise InputError(f"{path}: the content is none of these: {formats}, track of positions, IMU table with a week")
