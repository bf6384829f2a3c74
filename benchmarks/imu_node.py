"""The mechanization node's load and latency, in real time, beside the estimator's and the monitor's processes.

Plays a simulated drive with its IMU. The figures are of the time from the first pose on.
"""

import argparse
import gc
import math
import os
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3
from real_drives import publish
from sensor_msgs.msg import Imu

from gnss_integrity_nodes.gnss.observations import ObservationEpoch
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.nodes.harness.processes import PrivateGraph
from gnss_integrity_nodes.nodes.inputs.source import SourceMessages
from gnss_integrity_nodes.nodes.outputs.map_frame import MapFrame
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import header_of, nanoseconds_of, xyz
from gnss_integrity_nodes.simulation.drive import SimulatedDrive
from gnss_integrity_nodes.simulation.imu import simulate_imu
from gnss_integrity_nodes.simulation.settings import SimulationSettings


def schedule(drive: SimulatedDrive, rate_hz: float) -> list[tuple[float, topics.Topic, Any]]:
    """Each message, after the seconds at which it is due."""
    source, due = SourceMessages("antenna"), []
    for sample in simulate_imu(drive, rate_hz=rate_hz):
        message = Imu(header=header_of(sample.time, "imu"))
        message.linear_acceleration = xyz(Vector3, sample.specific_force_body_mps2)
        message.angular_velocity = xyz(Vector3, sample.angular_rate_body_radps)
        due.append((sample.time - drive.start, topics.IMU, message))
    for record in drive:
        if not isinstance(record, ObservationEpoch):
            source.add_navigation(record)
            continue
        for topic, message in zip((topics.EPHEMERIDES, topics.OBSERVATIONS), source.for_epoch(record), strict=True):
            if message is not None:
                due.append((record.time - drive.start + 0.05, topic, message))  # a receiver's delay
    return sorted(due, key=lambda entry: entry[0])


def cpu_s(pid: int) -> float:
    """Of all the process's threads, those of DDS too."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def measure(method: str, duration_s: float, rate_hz: float, write: bool) -> None:
    drive = SimulatedDrive(SimulationSettings(rate_hz=5.0, duration_s=duration_s, scene="suburb"), 0)
    messages = schedule(drive, rate_hz)
    gc.disable()  # a pass over all these messages would stall the playing
    sent_s: dict[int, float] = {}
    latencies_s: list[float] = []
    poses: list[Any] = []
    levels: list[Any] = []
    origins: list[Any] = []
    counts: dict[str, str] = {}

    def on_pose(pose: Any) -> None:
        poses.append(pose)
        latencies_s.append(time.monotonic() - sent_s[round(nanoseconds_of(pose.header.stamp), -4)])

    def on_diagnostics(array: Any) -> None:
        if array.status[0].name.endswith("imu_mechanization"):
            counts.update((each.key, each.value) for each in array.status[0].values)

    with PrivateGraph() as graph:

        def spin_until(end_s: float) -> None:
            while (left_s := end_s - time.monotonic()) > 0:
                graph.spin_once(left_s)

        publishers = {
            topic: graph.node.create_publisher(topic.message, topic.name, topic.qos)
            for topic in (topics.IMU, topics.EPHEMERIDES, topics.OBSERVATIONS)
        }
        for topic, callback in (
            (topics.IMU_MAP_ODOMETRY, on_pose),
            (topics.IMU_PROTECTION_LEVEL, levels.append),
            (topics.MAP_ORIGIN, origins.append),
            (topics.DIAGNOSTICS, on_diagnostics),
        ):
            graph.node.create_subscription(topic.message, topic.name, callback, replace(topic, depth=1000).qos)
        graph.start("estimator", {"method": method})
        graph.start("integrity_monitor", {})
        outputs = {"publish_odom_tf": True, "publish_map_tf": True, "pose_needs_available": False}
        pid = graph.start("imu_mechanization", outputs).pid
        while counts.get("subscribers", "0") == "0" or not all(p.get_subscription_count() for p in publishers.values()):
            graph.spin_once(0.1)
        spin_until(time.monotonic() + 3.0)
        start_s, first = time.monotonic(), None
        for due_s, topic, message in messages:
            spin_until(start_s + due_s)
            if topic is topics.IMU:
                sent_s[round(nanoseconds_of(message.header.stamp), -4)] = time.monotonic()
            publishers[topic].publish(message)
            if poses and not first:
                first = time.monotonic(), cpu_s(pid)
        if not first or len(poses) < 2:
            raise SystemExit(f"{method} gave no attitude in {duration_s:g} s; on an overloaded machine it cannot")
        share = (cpu_s(pid) - first[1]) / (time.monotonic() - first[0])
        spin_until(time.monotonic() + 2.5)

    span_s = (nanoseconds_of(poses[-1].header.stamp) - nanoseconds_of(poses[0].header.stamp)) / 1e9
    lost = len(sent_s) - int(counts["samples"]) + int(counts["dropped_samples"])
    median_ms, worst_ms = 1e3 * np.percentile(latencies_s, [50, 99])
    figures = {
        "Samples lost": f"{lost} of {len(sent_s)}",
        "Poses a second": f"{(len(poses) - 1) / span_s:.1f}",
        "Share of a core": f"{share:.2f}",
        "Median, ms": f"{median_ms:.0f}",
        "99 %, ms": f"{worst_ms:.0f}",
        "Poses outside their level": outside_their_level(drive, origins[0], poses, levels),
    }
    publish("poses", list(figures), [list(figures.values())], write, "reference/latency.md")


def outside_their_level(drive: SimulatedDrive, origin: Any, poses: list[Any], levels: list[Any]) -> str:
    frame = MapFrame.of(origin)
    levels_m = {nanoseconds_of(level.header.stamp): level.horizontal_m for level in levels}
    errors_m, bounds_m = np.empty((2, len(poses)))
    for row, pose in enumerate(poses):
        stamp_ns, position = nanoseconds_of(pose.header.stamp), pose.pose.pose.position
        true_ecef_m = drive.position_ecef_m(GpsTime.from_unix_ns(stamp_ns))
        assert frame is not None
        assert true_ecef_m is not None
        errors_m[row] = math.dist((position.x, position.y), frame.position_m(true_ecef_m)[:2])
        bounds_m[row] = levels_m.get(stamp_ns, math.nan)
    return f"{(errors_m > bounds_m).sum()} of {np.isfinite(bounds_m).sum()}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--method", default="default")
    parser.add_argument("--duration", type=float, default=90.0, metavar="S")
    parser.add_argument("--rate", type=float, default=400.0, metavar="HZ", help="of the IMU")
    parser.add_argument("--write", action="store_true", help="replace the table in docs/reference/latency.md")
    arguments = parser.parse_args()
    measure(arguments.method, arguments.duration, arguments.rate, arguments.write)
