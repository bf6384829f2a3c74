import csv
import json
from contextlib import contextmanager

import numpy as np
import pytest
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from gnss_integrity_nodes.cli.main import main


class Recorder:
    """Writes a bag with the library alone, from nested dictionaries. What they leave out is zero."""

    def __init__(self, writer, store):
        self.writer, self.store, self.connections = writer, store, {}

    def define(self, kind, fields):
        self.store.register(get_types_from_msg(fields.replace(", ", "\n"), kind))

    def add(self, topic, kind, time_ns, content):
        if topic not in self.connections:
            self.connections[topic] = self.writer.add_connection(topic, kind, typestore=self.store)
        serialize = self.store.serialize_ros1 if isinstance(self.writer, rosbag1.Writer) else self.store.serialize_cdr
        data = content if isinstance(content, bytes) else serialize(self.message(kind, content), kind)
        self.writer.write(self.connections[topic], time_ns, data)

    def add_imu(self, topic, time_ns, force, rate=(0, 0, 0)):
        force, rate = (dict(zip("xyz", map(float, vector), strict=True)) for vector in (force, rate))
        content = {"header": self.header(time_ns), "linear_acceleration": force, "angular_velocity": rate}
        self.add(topic, "sensor_msgs/msg/Imu", time_ns, content)

    def header(self, time_ns):
        return {"stamp": {"sec": time_ns // 10**9, "nanosec": time_ns % 10**9}}

    def message(self, kind, content):
        fields = self.store.fielddefs[kind][1]
        return self.store.types[kind](**{name: self._value(field, content.get(name)) for name, field in fields})

    def _value(self, field, given):
        node, detail = field
        if node.name == "NAME":
            return self.message(detail, given or {})
        if node.name == "BASE":
            return given if given is not None else "" if detail[0] == "string" else 0
        item, count = detail
        values = given if given is not None else [None] * count * (node.name == "ARRAY")
        values = [self._value(item, value) for value in values]
        return values if item[0].name == "NAME" or item[1][0] == "string" else np.array(values, item[1][0])


@pytest.fixture(scope="session")
def recorder():
    @contextmanager
    def record(path, storage="mcap"):
        if storage == "ros1":
            writer, store = rosbag1.Writer(path), get_typestore(Stores.ROS1_NOETIC)
        else:
            plugin = rosbag2.StoragePlugin[storage.upper()]
            writer, store = rosbag2.Writer(path, version=9, storage_plugin=plugin), get_typestore(Stores.ROS2_JAZZY)
        with writer:
            yield Recorder(writer, store)

    return record


@pytest.fixture
def command(capsys):
    def run(*words, status=0):
        capsys.readouterr()
        returned, printed = main([str(word) for word in words]), capsys.readouterr()
        assert returned == status, printed.err
        return printed.err if status else printed.out

    return run


@pytest.fixture
def solved(command, tmp_path):
    """The rows and the summary of a solve."""

    def solve(*words):
        command("solve", *words, "--out", tmp_path / "results")
        rows = list(csv.DictReader((tmp_path / "results/solution.csv").read_text().splitlines()))
        return rows, json.loads((tmp_path / "results/summary.json").read_text())

    return solve


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """The words that name a simulated drive with its IMU, wheel speed, base and truth."""
    out = tmp_path_factory.mktemp("drive")
    scene = ["--scene", "open-sky", "--duration", "20", "--systems", "GR", "--frequencies", "1"]
    assert main(["simulate", *scene, "--imu", "--base", "--out", str(out)]) == 0
    return [out, "--imu", out / "imu.csv", "--base", out / "base/base.obs", "--truth", out / "truth.csv"]


@pytest.fixture(scope="session")
def converted(drive, tmp_path_factory):
    out = tmp_path_factory.mktemp("converted") / "a bag, é"
    assert main(["convert", *map(str, drive), "--out", str(out)]) == 0
    return out
