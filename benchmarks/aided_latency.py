"""The time from an epoch's publication to its protection level at 10 Hz, with an IMU and a base, through the nodes.

The replay plays a simulated drive in real time. The count starts with the first result.
"""

import argparse
import time
from collections import Counter, defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from real_drives import publish

from gnss_integrity_nodes.cli.main import main
from gnss_integrity_nodes.nodes.harness.processes import PrivateGraph
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import nanoseconds_of

TARGET_MS = 100.0  # at the 99th percentile, with no epoch lost


def measure(duration_s: float, write: bool) -> bool:
    """True when the target is met."""
    sent_ns: dict[int, int] = {}  # by the epoch's stamp
    heard_ns: dict[int, int] = {}
    reports: defaultdict[str, list[Any]] = defaultdict(list)  # by node

    def on_epoch(epoch: Any, info: Any) -> None:
        sent_ns[nanoseconds_of(epoch.header.stamp)] = info["source_timestamp"]

    def on_level(level: Any) -> None:
        if not level.estimator_silent:
            heard_ns[nanoseconds_of(level.header.stamp)] = time.time_ns()

    def on_report(report: Any) -> None:
        reports[report.status[0].name.rpartition("/")[2]].append(report.status[0])

    with PrivateGraph() as graph:
        drive = graph.folder / "drive"
        scene = ["--scene", "suburb", "--rate", "10", "--duration", str(duration_s), "--imu", "--base"]
        if main(["simulate", *scene, "--out", str(drive)]):
            raise SystemExit("the drive could not be simulated")
        for topic, callback in (
            (topics.OBSERVATIONS, on_epoch),
            (topics.PROTECTION_LEVEL, on_level),
            (topics.DIAGNOSTICS, on_report),
        ):
            graph.node.create_subscription(topic.message, topic.name, callback, replace(topic, depth=1000).qos)
        children = [graph.start(name, {}) for name in ("estimator", "integrity_monitor", "imu_mechanization")]
        while len(reports) < len(children) and all(child.poll() is None for child in children):
            graph.spin_once(0.1)
        files = {"inputs": [drive], "imu": drive / "imu.csv", "base": [drive / "base/base.obs"]}
        surveyed = (drive / "base/base_position.txt").read_text().strip().split(",")
        replay = graph.start("replay", files | {"base_position": surveyed, "publish_clock": False})
        while replay.poll() is None:
            graph.spin_once(0.1)
        end_s = time.monotonic() + 2.0
        while time.monotonic() < end_s:
            graph.spin_once(0.1)

    if not heard_ns:
        raise SystemExit("no protection level came")
    states = Counter(status.message for status in reports["estimator"])
    solves_ms = [_figure(status, "solve_time_ms") for status in reports["estimator"]]
    print(f"The estimator, once a second: {dict(states)}; a median solve of {np.median(solves_ms):.0f} ms")
    if not (states["rtk_fixed"] + states["rtk_float"] and _figure(reports["imu_mechanization"][-1], "poses")):
        raise SystemExit("the base or the IMU was never used; the drive is too short, or the computer is overloaded")
    counted = [stamp for stamp in sent_ns if stamp >= min(heard_ns)]
    latencies_ms = [(heard_ns[stamp] - sent_ns[stamp]) / 1e6 for stamp in counted if stamp in heard_ns]
    median_ms, worst_ms = np.percentile(latencies_ms, [50, 99])
    cells = len(counted), len(counted) - len(latencies_ms), f"{median_ms:.0f}", f"{worst_ms:.0f}"
    publish("aided", ("Epochs", "Lost", "Median, ms", "99 %, ms"), [cells], write, "reference/latency.md")
    return bool(worst_ms <= TARGET_MS) and len(latencies_ms) == len(counted)


def _figure(status: Any, key: str) -> float:
    return next(float(each.value) for each in status.values if each.key == key)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--duration", type=float, default=60.0, metavar="S")
    parser.add_argument("--write", action="store_true", help="replace the table in docs/reference/latency.md")
    arguments = parser.parse_args()
    if not measure(arguments.duration, arguments.write):
        raise SystemExit(f"Missed the target: {TARGET_MS:g} ms, and no epoch lost")
