"""Tells replay.launch.py whether a drive holds an IMU. `ros2 launch` runs on a Python that may lack the readers."""

import json
import sys
from pathlib import Path

from gnss_integrity_nodes.formats.drive.inputs import Inputs, Sources
from gnss_integrity_nodes.formats.io.text import Rehearsal
from gnss_integrity_nodes.problems import InputError


def has_imu(inputs: list[str], topics: list[str]) -> bool:
    try:
        return Inputs(Sources([Path(name) for name in inputs], topics=topics), Rehearsal()).has_imu
    except (InputError, OSError):  # the replay node reports it
        return False


if __name__ == "__main__":
    print(json.dumps(has_imu(**json.load(sys.stdin))))
