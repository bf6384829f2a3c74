"""The time from an epoch's publication to its protection level, through the estimator's and the monitor's processes.

Plays a simulated drive at 10 Hz, then stops, and times the monitor's report of the silence. The count starts
with the first result, since epochs are lost until DDS has connected the processes.
"""

import argparse
import time
from typing import Any

import numpy as np
from real_drives import publish

from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.nodes.harness.processes import PrivateGraph
from gnss_integrity_nodes.nodes.inputs.source import SourceMessages
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.settings import SimulationSettings

INTERVAL_S = 0.1
TARGET_MS = 50.0  # at the 99th percentile, with no epoch lost


def measure(method: str, duration_s: float, write: bool) -> bool:
    """True when the target is met."""
    source, messages = SourceMessages("antenna"), []
    for record in SimulatedDrive(SimulationSettings(rate_hz=1 / INTERVAL_S, duration_s=duration_s), 0):
        if isinstance(record, ObservationEpoch):
            messages.append(source.for_epoch(record))
        else:
            source.add_navigation(record)
    sent_s: dict[float, float] = {}
    latencies_s: list[float] = []
    results: list[float] = []
    silences_s: list[float] = []

    def on_level(level: Any) -> None:
        if level.estimator_silent:
            silences_s.append(time.monotonic())
            return
        results.append(level.time.tow_s)
        if level.time.tow_s in sent_s:
            latencies_s.append(time.monotonic() - sent_s[level.time.tow_s])

    with PrivateGraph() as graph:

        def spin_until(end_s: float) -> None:
            while (left_s := end_s - time.monotonic()) > 0:
                graph.spin_once(left_s)

        navigation, epochs = (
            graph.node.create_publisher(topic.message, topic.name, topic.qos)
            for topic in (topics.EPHEMERIDES, topics.OBSERVATIONS)
        )
        levels = topics.PROTECTION_LEVEL
        graph.node.create_subscription(levels.message, levels.name, on_level, levels.qos)
        graph.start("estimator", {"method": method})
        graph.start("integrity_monitor", {})
        while len(silences_s) < 3 or not epochs.get_subscription_count():
            graph.spin_once(INTERVAL_S)
        due_s = time.monotonic()
        for ephemerides, observations in messages:
            if ephemerides is not None:
                navigation.publish(ephemerides)
            if results:
                sent_s[observations.time.tow_s] = time.monotonic()
            epochs.publish(observations)
            due_s += INTERVAL_S
            spin_until(due_s)
        silences_s.clear()
        spin_until(due_s + 2.0)

    median_ms, worst_ms = 1e3 * np.percentile(latencies_s, [50, 99])
    figures = {
        "Method": method,
        "Epochs": len(sent_s),
        "Lost": len(sent_s) - len(latencies_s),
        "Median, ms": f"{median_ms:.0f}",
        "99 %, ms": f"{worst_ms:.0f}",
        "Silence reported after, s": f"{silences_s[0] - due_s:.2f}",
    }
    publish("alone", list(figures), [list(figures.values())], write, "reference/latency.md")
    return bool(worst_ms <= TARGET_MS) and len(latencies_s) == len(sent_s)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="default")
    parser.add_argument("--duration", type=float, default=60.0, metavar="S")
    parser.add_argument("--write", action="store_true", help="replace the table in docs/reference/latency.md")
    arguments = parser.parse_args()
    if not measure(arguments.method, arguments.duration, arguments.write):
        raise SystemExit(f"Missed the target: {TARGET_MS:g} ms, and no epoch lost")
