import argparse
import math
import time
from dataclasses import replace

import pytest
from geometry_msgs.msg import TransformStamped, Vector3

from gnss_integrity_nodes.cli.main import main
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.formats.drive.stream import read_drive
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.harness.processes import PrivateGraph
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import xyz
from gnss_integrity_nodes.pipeline import solve
from gnss_integrity_nodes.problems import Skipped

PATIENCE_S = 90


class Bench:
    """A private graph, in which a test listens, speaks, and waits on conditions."""

    def __init__(self, graph):
        self.graph, self.node = graph, graph.node

    def start(self, name, **parameters):
        return self.graph.start(name, parameters)

    def listen(self, topic):
        heard = []
        self.node.create_subscription(topic.message, topic.name, heard.append, replace(topic, depth=1000).qos)
        return heard

    def speak(self, topic):
        publisher = self.node.create_publisher(topic.message, topic.name, topic.qos)
        self.wait(publisher.get_subscription_count)
        return publisher

    @staticmethod
    def transform(parent, child, shift_m, yaw_deg=0.0):
        made, half_rad = TransformStamped(child_frame_id=child), math.radians(yaw_deg) / 2
        made.header.frame_id, made.transform.translation = parent, xyz(Vector3, shift_m)
        made.transform.rotation.z, made.transform.rotation.w = math.sin(half_rad), math.cos(half_rad)
        return made

    def describe(self, transforms):
        """As robot_state_publisher does."""
        topic = topics.TF_STATIC
        self.node.create_publisher(topic.message, topic.name, topic.qos).publish(topic.message(transforms=transforms))

    def wait(self, condition, meanwhile=lambda: None):
        deadline = time.monotonic() + PATIENCE_S
        due = 0
        while not (result := condition()):
            assert time.monotonic() < deadline, "the condition never came true"
            if time.monotonic() > due:
                meanwhile()
                due = time.monotonic() + 0.1
            self.graph.spin_once(0.02)
        return result

    def wait_for(self, heard, wanted=lambda message: True, meanwhile=lambda: None):
        """The first such message from now on."""
        start = len(heard)
        return self.wait(lambda: next(filter(wanted, heard[start:]), None), meanwhile)

    def call(self, kind, name, **request):
        """Asks until answered, as an answer can be lost while discovery is under way."""
        client, futures = self.node.create_client(kind, name), []
        self.wait(client.service_is_ready)
        done = self.wait(
            lambda: [future for future in futures if future.done()],
            lambda: futures.append(client.call_async(kind.Request(**request))),
        )
        return done[0].result()


@pytest.fixture
def bench():
    with PrivateGraph() as graph:
        yield Bench(graph)


@pytest.fixture(scope="session")
def drive(tmp_path_factory):
    """A simulated drive's inputs and truth, in a folder with an awkward name."""
    folder = tmp_path_factory.mktemp("drive") / "a drive, é: [1]"
    assert main(["simulate", "--out", str(folder), "--duration", "60", "--systems", "GCR", "--frequencies", "1"]) == 0
    return argparse.Namespace(inputs=[folder / "simulated.obs", folder / "simulated.nav"], truth=folder / "truth.csv")


@pytest.fixture(scope="session")
def records(drive):
    return list(read_drive(drive.inputs, Skipped()))


@pytest.fixture(scope="session")
def solutions(records):
    return list(solve(records, EstimatorSettings(), IntegritySettings(horizontal_alert_limit_m=1e4)))
