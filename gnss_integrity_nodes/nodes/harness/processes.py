"""Nodes as child processes on a ROS domain of their own, which never reaches the network."""

import ctypes
import os
import random
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from uuid import uuid4

import rclpy
import yaml
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from typing_extensions import Self

_DOMAINS = range(30, 100)  # their ports lie below Linux's ephemeral range
_PR_SET_PDEATHSIG = 1
# Settings that would take discovery beyond this machine.
_OUTWARD_VARIABLES = (
    "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY", "CYCLONEDDS_URI",
    "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE",
)  # fmt: skip
# Humble knows only the older variable, of which later distributions warn. That module came with the newer one.
_LOOPBACK_ONLY = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"} | (
    {} if find_spec("rclpy.event_handler") else {"ROS_LOCALHOST_ONLY": "1"}
)
# Nothing is imported from the working folder, as with the `-P` that Python 3.10 lacks.
_RUN_NODE = (
    "import sys; sys.path[:] = filter(None, sys.path); "
    "from gnss_integrity_nodes.nodes.{}_node import main; sys.exit(main())"
)


class PrivateGraph:
    """While it is entered, `start` adds nodes, and `node` is this process's own place in the graph.

    The namespace is unique too, so that no topic meets that of a robot that happens to use the same domain.
    """

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self.folder = Path(stack.enter_context(TemporaryDirectory(prefix="gnss-integrity-")))
            self.namespace = f"/run_{uuid4().hex[:8]}"
            stack.callback(_set_environment, dict(os.environ))
            _set_environment(
                {name: value for name, value in os.environ.items() if name not in _OUTWARD_VARIABLES}
                | _LOOPBACK_ONLY
                | {"ROS_LOG_DIR": str(self.folder), "ROS_DOMAIN_ID": str(_reserve_domain(stack))}
            )
            context = rclpy.Context()
            rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
            stack.callback(context.try_shutdown)
            self.node = rclpy.create_node(
                "collector", namespace=self.namespace, context=context, start_parameter_services=False
            )
            stack.callback(self.node.destroy_node)
            self._executor = SingleThreadedExecutor(context=context)
            self._executor.add_node(self.node)
            stack.callback(self._executor.shutdown)
            self._children: list[subprocess.Popen[bytes]] = []
            stack.callback(self._stop_children)
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def start(
        self, name: str, parameters: Mapping[str, object], ros_arguments: Sequence[str] = (), **options: Any
    ) -> "subprocess.Popen[bytes]":
        """Starts nodes/NAME_node.py. The options are Popen's."""
        # As quoted text, which the declarations read, so that YAML reinterprets no file name.
        texts = {
            key: [str(item) for item in value] if isinstance(value, list | tuple) else str(value)
            for key, value in parameters.items()
            if value not in ((), [])
        }
        command = [sys.executable, "-c", _RUN_NODE.format(name), "--ros-args"]
        command += ["--remap", f"__ns:={self.namespace}", *ros_arguments]
        if texts:
            file = self.folder / f"{name}-{len(self._children)}.yaml"
            file.write_text(yaml.safe_dump({"/**": {"ros__parameters": texts}}, default_style='"'))
            command += ["--params-file", str(file)]
        prctl = ctypes.CDLL(None).prctl  # so that a child ends even when this process is killed

        def detach() -> None:
            os.setpgid(0, 0)
            prctl(_PR_SET_PDEATHSIG, signal.SIGTERM)

        child = subprocess.Popen(command, preexec_fn=detach, **options)
        self._children.append(child)
        return child

    def spin_once(self, timeout_s: float) -> None:
        self._executor.spin_once(timeout_sec=timeout_s)

    def _stop_children(self) -> None:
        for child in self._children:
            child.terminate()
        for child in self._children:
            try:
                child.wait(5)
            except subprocess.TimeoutExpired:
                child.kill()
                child.wait()


def _set_environment(values: Mapping[str, str]) -> None:
    for name in os.environ.keys() - values.keys():
        del os.environ[name]
    os.environ.update(values)


def _reserve_domain(stack: ExitStack) -> int:
    """One that no other run holds. The hold is an abstract socket name, which ends with the process."""
    hold = stack.enter_context(socket.socket(socket.AF_UNIX))
    for domain in random.sample(_DOMAINS, len(_DOMAINS)):
        if str(domain) == os.environ.get("ROS_DOMAIN_ID"):
            continue
        try:
            hold.bind(f"\0gnss-integrity-domain-{domain}")
        except OSError:
            continue
        return domain
    raise OSError(f"all {len(_DOMAINS)} private ROS domains are in use by other replays")
