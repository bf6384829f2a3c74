"""A drive through the nodes, each in its own process, with the solutions collected from their topics."""

import math
import os
import subprocess
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any

from gnss_integrity_nodes.estimation.estimator import TIME_TAG_OFFSET
from gnss_integrity_nodes.estimation.settings import EstimatorSettings
from gnss_integrity_nodes.gnss.time import GpsTime
from gnss_integrity_nodes.inertial.settings import InertialSettings
from gnss_integrity_nodes.integrity.settings import IntegritySettings
from gnss_integrity_nodes.nodes.harness.processes import PrivateGraph
from gnss_integrity_nodes.nodes.runtime import topics
from gnss_integrity_nodes.nodes.runtime.conversion import from_message
from gnss_integrity_nodes.nodes.runtime.settings import ReplaySettings
from gnss_integrity_nodes.problems import InputError
from gnss_integrity_nodes.solution import Estimate, Protection, Solution, Status

DROPPED = "dropped under overload"
_PATIENCE_S = 120.0  # for the nodes to find each other, and for one result
_BACKLOG = 10_000


class Collector:
    def __init__(self, graph: PrivateGraph) -> None:
        self._graph = graph
        self._children: dict[str, subprocess.Popen[bytes]] = {}
        self._estimates: deque[Estimate] = deque()
        self._protections: deque[Protection] = deque()
        self._monitor_heard = False
        self._subscribers: Counter[str] = Counter()  # of each node's results
        for topic, callback in (
            (topics.ESTIMATE, lambda message: self._estimates.append(from_message(message, Estimate))),
            (topics.PROTECTION_LEVEL, self._on_protection_level),
            (topics.DIAGNOSTICS, self._on_diagnostics),
        ):
            graph.node.create_subscription(topic.message, topic.name, callback, replace(topic, depth=_BACKLOG).qos)

    def solutions(
        self,
        epoch_times: Iterable[GpsTime],
        replay: ReplaySettings,
        estimator: EstimatorSettings,
        integrity: IntegritySettings,
        *,
        with_imu: bool = False,
    ) -> Iterator[Solution]:
        """One for each of the drive's epochs. One that was dropped under overload has no position."""
        self._start("estimator", asdict(estimator))
        self._start("integrity_monitor", asdict(integrity))
        if with_imu:
            self._start(
                "imu_mechanization", {name: getattr(estimator, name) for name in InertialSettings.declarations()}
            )
        # Topics are volatile, so the first epoch must wait until the other nodes and this process all listen.
        listeners = Counter(estimator=2 + with_imu, imu_mechanization=with_imu)
        self._wait(lambda: self._monitor_heard and self._subscribers >= listeners, "the nodes to find each other")
        self._start("replay", asdict(replace(replay, at_end="wait", publish_clock=False, result_timeout_s=math.inf)))
        previous = None
        for now in epoch_times:
            pause_s = abs(now - previous) / replay.rate if previous and replay.rate else 0.0
            self._wait(partial(self._has_pair, now), f"the result of {now}", pause_s)
            previous = now
            if self._protections[0].time == now + self._estimates[0].extras.get(TIME_TAG_OFFSET, 0):
                yield Solution(self._estimates.popleft(), self._protections.popleft())
            else:
                yield Solution(
                    Estimate(now, estimator.method, note=DROPPED), Protection(now, Status.NO_SOLUTION, reason=DROPPED)
                )

    def _has_pair(self, now: GpsTime) -> bool:
        while self._estimates and self._protections:
            estimate = self._estimates[0]
            if estimate.time != self._protections[0].time:
                self._estimates.popleft()  # the monitor's queue overflowed
            elif estimate.time < now + estimate.extras.get(TIME_TAG_OFFSET, 0):
                self._estimates.popleft()  # coasted, in the place of an epoch that came too late
                self._protections.popleft()
            else:
                break
        return bool(self._estimates and self._protections)

    def _start(self, name: str, parameters: Mapping[str, object]) -> None:
        with (self._graph.folder / f"{name}.err").open("wb") as errors:
            self._children[name] = self._graph.start(name, parameters, stderr=errors)

    def _wait(self, condition: Callable[[], bool], what: str, extra_s: float = 0.0) -> None:
        deadline_s = time.monotonic() + _PATIENCE_S + extra_s
        while not condition():
            if time.monotonic() > deadline_s:
                raise TimeoutError(f"waited {_PATIENCE_S:g} s in vain for {what}")
            self._graph.spin_once(0.1)
            self._check_children()

    def _check_children(self) -> None:
        for name, child in self._children.items():
            if child.poll() is not None:
                last_line = (self._graph.folder / f"{name}.err").read_text(errors="replace").strip().rpartition("\n")[2]
                if child.returncode == os.EX_DATAERR:
                    raise InputError(last_line.removeprefix(f"{name}: error: "))
                raise ChildProcessError(f"the {name} node ended with status {child.returncode}. {last_line}".strip())

    def _on_protection_level(self, message: Any) -> None:
        self._monitor_heard = True
        if not message.estimator_silent:
            self._protections.append(from_message(message, Protection))

    def _on_diagnostics(self, message: Any) -> None:
        for status in message.status:
            namespace, _, name = f"/{status.name}".rpartition("/")
            if namespace == self._graph.namespace:
                self._subscribers[name] = next(
                    (int(each.value) for each in status.values if each.key == "subscribers"), 0
                )
