"""What every node shares: parameters from declared settings, diagnostics, and a loop that stops cleanly."""

import difflib
import faulthandler
import logging
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, TypeVar

import rclpy
import rclpy.node
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.given_files import check_given_files
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.settings.declaration import Settings
from gnss_integrity_nodes.settings.loading import load_settings, unknown_name

Group = TypeVar("Group", bound=Settings)

OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_LONGEST_WAIT_S = 0.1  # how soon a signal is noticed
_LONGEST_STOP_S = 8  # launch kills after 10, which would leave no stack trace


@dataclass(frozen=True)
class Health:
    level: bytes
    text: str
    values: Mapping[str, object] = field(default_factory=dict)


class Node(rclpy.node.Node):  # type: ignore[misc]
    """A subclass names itself and its settings, reports its `health`, and may do timed work in `step`."""

    NAME: ClassVar[str]
    SETTINGS: ClassVar[tuple[type[Settings], ...]] = ()

    def __init__(self) -> None:
        super().__init__(self.NAME)
        logging.basicConfig(level=logging.WARNING, handlers=[_ToRosLog(self.get_logger())])
        self.finished = False  # set it to end the process
        self._settings = dict(zip(self.SETTINGS, self._load_parameters(), strict=True))
        self._diagnostics = self.publisher(topics.DIAGNOSTICS)
        self._reported_s = -math.inf
        self._warned_s: dict[str, float] = {}

    def settings(self, group: type[Group]) -> Group:
        settings: Group = self._settings[group]
        return settings

    def is_given(self, parameter: str) -> bool:
        return parameter in self._parameter_overrides

    def publisher(self, topic: topics.Topic) -> Any:
        return self.create_publisher(topic.message, topic.name, topic.qos)

    def subscribe(self, topic: topics.Topic, callback: Callable[[Any], None]) -> Any:
        return self.create_subscription(topic.message, topic.name, callback, topic.qos)

    def health(self) -> Health:
        raise NotImplementedError

    def step(self) -> float:
        """Runs between callbacks, and returns the seconds until it is due again.

        Time it by `time.monotonic`: a ROS timer stands still when /clock does, and jumps with the host's clock.
        """
        return math.inf

    def close(self) -> None:
        """Runs at the end, while the node can still publish."""

    def warn(self, kind: str, detail: str) -> None:
        """Logs each kind of trouble at most every five seconds."""
        if time.monotonic() - self._warned_s.get(kind, -math.inf) >= 5.0:
            self._warned_s[kind] = time.monotonic()
            self.get_logger().warning(f"{kind}: {detail}")

    def report(self) -> None:
        """Publishes the diagnostics now. They also go out once a second."""
        health = self.health()
        status = DiagnosticStatus(
            level=health.level,
            name=self.get_fully_qualified_name().lstrip("/"),
            message=health.text,
            hardware_id=f"{self.get_namespace()}/gnss".lstrip("/"),
            values=[KeyValue(key=key, value=str(value)) for key, value in health.values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
        self._reported_s = time.monotonic()

    def run(self, stopped: Callable[[], bool]) -> None:
        executor = SingleThreadedExecutor()
        executor.add_node(self)
        try:
            while not (self.finished or stopped()):
                due_s = self.step()
                if time.monotonic() - self._reported_s >= 1.0:
                    self.report()
                executor.spin_once(timeout_sec=min(max(due_s, 0.0), _LONGEST_WAIT_S))
        finally:
            executor.shutdown(timeout_sec=0)  # or its wait set outlives the node and the context

    def _load_parameters(self) -> tuple[Any, ...]:
        declarations = {name: each for group in self.SETTINGS for name, each in group.declarations().items()}
        is_renamed = self.get_name() != self.NAME
        check_given_files(sys.argv, self.get_fully_qualified_name(), declarations, is_renamed=is_renamed)
        for name in self._parameter_overrides.keys() - declarations.keys():
            # Others' parameters arrive through wildcards, but a misspelt alert limit must not pass unseen.
            if difflib.get_close_matches(name, declarations, cutoff=0.85):
                raise unknown_name("parameter", name, declarations)
            if not self.has_parameter(name):
                self.get_logger().warning(f"{name} is no parameter of this node")
        values = {}
        for name, declared in declarations.items():
            # The declaration checks the type, so that 20 serves for 20.0.
            descriptor = ParameterDescriptor(description=declared.description, read_only=True, dynamic_typing=True)
            value = self.declare_parameter(name, declared.default, descriptor).value
            if name in self._parameter_overrides:
                values[name] = list(value) if hasattr(value, "typecode") else value
        return load_settings(None, values, self.SETTINGS)


def take_message(subscription: Any) -> Any:
    """The next message or None, without a turn of the executor. rclpy has no public way."""
    with subscription.handle:
        taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
    return None if taken is None else taken[0]


class _ToRosLog(logging.Handler):
    """The core's warnings. Only a node's own logger reaches /rosout."""

    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger

    def emit(self, record: logging.LogRecord) -> None:
        self._logger.warning(record.getMessage())


def run_node(kind: type[Node]) -> int:
    """Runs a node until it finishes or is told to stop, and returns the process's exit status."""
    stop_signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: stop_signals.append(number))
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:  # rclpy's word for a parameter file that is missing, or is none
        print(f"{kind.NAME}: error: {' '.join(str(error).split())}", file=sys.stderr)
        return os.EX_DATAERR
    try:
        node = kind()
        try:
            node.run(lambda: bool(stop_signals))
        finally:
            _end_within(_LONGEST_STOP_S)
            node.close()
            node.destroy_node()
    except InputError as error:
        print(f"{kind.NAME}: error: {error}", file=sys.stderr)
        return os.EX_DATAERR
    finally:
        rclpy.shutdown()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)  # launch repeats the terminal's Ctrl-C
    return 0


def _end_within(seconds: int) -> None:
    """No Python handler runs while the middleware blocks, so the kernel ends the process, after a stack trace."""
    faulthandler.register(signal.SIGALRM, chain=True)
    signal.alarm(seconds)
