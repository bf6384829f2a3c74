"""A node's process ends, even when the middleware does not let go."""

import signal
import subprocess
import sys

STUCK_NODE = """
import threading
from gnss_integrity_nodes.nodes.runtime import base

class Stuck(base.Node):
    NAME = "stuck"

    def health(self):
        self.finished = True
        return base.Health(base.OK, "")

    def destroy_node(self):
        threading.Event().wait()

base._LONGEST_STOP_S = 1
base.run_node(Stuck)
"""


def test_a_node_that_hangs_while_it_stops_is_ended_and_says_where(bench):
    ended = subprocess.run([sys.executable, "-c", STUCK_NODE], capture_output=True, text=True, timeout=90)
    assert ended.returncode == -signal.SIGALRM
    assert "in destroy_node" in ended.stderr
