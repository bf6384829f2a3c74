"""A launch_testing test of one launch file. test_launch_files.py runs it, with the file and its arguments."""

import json
import os
import signal
import time
import unittest
from pathlib import Path

import launch_testing
import rclpy
from ament_index_python.packages import get_package_share_directory
from gnss_integrity.msg import ProtectionLevel
from launch import LaunchDescription
from launch.actions import IncludeLaunchDescription
from launch_testing.actions import ReadyToTest

from gnss_integrity_nodes.nodes.runtime import topics

NODES = os.environ["LAUNCH_NODES"].split()
HAS_DATA = bool(os.environ["LAUNCH_HAS_DATA"])


def generate_test_description():
    path = Path(get_package_share_directory("gnss_integrity"), "launch", os.environ["LAUNCH_FILE"])
    arguments = json.loads(os.environ["LAUNCH_ARGUMENTS"]).items()
    return LaunchDescription([IncludeLaunchDescription(str(path), launch_arguments=arguments), ReadyToTest()])


class TestRunning(unittest.TestCase):
    def setUp(self):
        rclpy.init(args=[])
        self.addCleanup(rclpy.shutdown)
        self.node = rclpy.create_node("listener", namespace="car")
        self.addCleanup(self.node.destroy_node)

    def wait_for(self, topic, wanted):
        heard, deadline = [], time.monotonic() + 90
        subscription = self.node.create_subscription(topic.message, topic.name, heard.append, topic.qos)
        while not any(map(wanted, heard)):
            self.assertLess(time.monotonic(), deadline, f"nothing fitting on {topic.name}")
            rclpy.spin_once(self.node, timeout_sec=0.1)
        self.node.destroy_subscription(subscription)

    def test_every_node_reports(self):
        for name in NODES:
            self.wait_for(topics.DIAGNOSTICS, lambda report, name=name: report.status[0].name == f"car/{name}")

    @unittest.skipIf(HAS_DATA, "there is a source")
    def test_the_monitor_says_that_nothing_comes(self):
        self.wait_for(topics.PROTECTION_LEVEL, lambda level: level.estimator_silent)

    @unittest.skipUnless("corrections" in NODES, "there is no base")
    def test_corrections_flow(self):
        self.wait_for(topics.BASE_OBSERVATIONS, lambda epoch: len(epoch.station_position_ecef_m))

    @unittest.skipUnless(HAS_DATA, "no receiver is attached")
    def test_results_flow_and_a_killed_estimator_comes_back(self, proc_info):
        def bounded(level):
            return level.status != ProtectionLevel.STATUS_NO_SOLUTION and level.horizontal_m > 0

        self.wait_for(topics.ESTIMATE, lambda estimate: estimate.method == "swfde-fgo")
        self.wait_for(topics.PROTECTION_LEVEL, bounded)
        self.wait_for(topics.MARKERS, lambda array: array.markers)
        self.wait_for(topics.POSE_PROTECTION_LEVEL, lambda level: level.status != level.STATUS_ALARM)
        (estimator,) = [event for event in proc_info if event.process_name.startswith("estimator")]
        os.kill(estimator.pid, signal.SIGKILL)
        self.wait_for(topics.PROTECTION_LEVEL, lambda level: level.estimator_silent)
        self.wait_for(topics.PROTECTION_LEVEL, bounded)


@launch_testing.post_shutdown_test()
class TestStopped(unittest.TestCase):
    def test_every_node_stops_cleanly(self, proc_info):
        self.assertEqual([event.returncode for event in proc_info], [0] * len(NODES))
