"""How fast a 400 Hz IMU is read out of a bag that is mostly lidar, and with how much memory."""

import time
import tracemalloc
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from gnss_integrity_nodes.formats.ros.bags import kinds
from gnss_integrity_nodes.formats.ros.bags.definitions import blank, known_types
from gnss_integrity_nodes.formats.ros.bags.sensors import read_bag_imu
from gnss_integrity_nodes.formats.ros.bags.storage import Bag
from gnss_integrity_nodes.problems import Skipped

SECONDS, IMU_HZ, LIDAR_HZ, SCAN_BYTES = 60, 400, 10, 700_000


def write(path: Path, storage: str) -> None:
    store, sample = known_types(), known_types().serialize_cdr(blank(kinds.IMU), kinds.IMU)
    writer: Any
    if storage == "ROS 1":
        writer, store = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
        sample = memoryview(bytes(312))  # an Imu of zeros
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage.upper()])
    with writer:
        imu = writer.add_connection("/imu/data", kinds.IMU, typestore=store)
        lidar = writer.add_connection("/points", "sensor_msgs/msg/PointCloud2", typestore=store)
        for index in range(SECONDS * IMU_HZ):
            time_ns = 1_700_000_000 * 10**9 + index * 10**9 // IMU_HZ
            writer.write(imu, time_ns, sample)
            if index % (IMU_HZ // LIDAR_HZ) == 0:
                writer.write(lidar, time_ns, bytes(SCAN_BYTES))


def count_samples(path: Path) -> int:
    return sum(1 for _ in read_bag_imu(Bag(path), "/imu/data", Skipped()))


def main() -> None:
    print(f"{SECONDS} s, {SECONDS * LIDAR_HZ * SCAN_BYTES / 1e6:.0f} MB")
    print("| Storage | Samples a second of CPU | Peak memory |\n|---|---|---|")
    for storage in ("ROS 1", "MCAP", "sqlite3"):
        with TemporaryDirectory() as folder:
            write(path := Path(folder, "bag"), storage)
            started_s = time.process_time()
            rate_hz = count_samples(path) / (time.process_time() - started_s)
            tracemalloc.start()
            count_samples(path)
            print(f"| {storage} | {round(rate_hz, -3):,.0f} | {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB |")
            tracemalloc.stop()


if __name__ == "__main__":
    main()
