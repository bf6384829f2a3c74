"""What the drivers and the corrections share: a link's thread, and a `source` that may hold no password."""

from collections.abc import Callable
from typing import Any

from gnss_integrity_nodes.links.link import Condition, Worker
from gnss_integrity_nodes.links.ports import refuse_credentials
from gnss_integrity_nodes.links.raw_log import RawLog
from gnss_integrity_nodes.links.settings import LinkSettings
from gnss_integrity_nodes.nodes.runtime.base import ERROR, OK, WARN, Health, Node

_LEVELS = {"ok": OK, "warn": WARN, "error": ERROR}


class LinkedNode(Node):
    """The worker's thread decodes and publishes, so data waits neither for the executor nor for the disk."""

    worker: Worker | None = None  # starts when the node runs

    def condition(self) -> Condition:
        raise NotImplementedError

    def health(self) -> Health:
        level, text, values = self.condition()
        return Health(_LEVELS[level], text, values)

    def step(self) -> float:
        if self.worker:
            self.worker.check()
        return super().step()

    def close(self) -> None:
        if self.worker:
            self.worker.stop()

    def run(self, stopped: Callable[[], bool]) -> None:
        if self.worker:
            self.worker.start()
        super().run(stopped)

    def file_name(self) -> str:
        """Differs between the nodes of one vehicle."""
        return str(self.get_fully_qualified_name()).strip("/").replace("/", ".")

    def raw_log(self, suffix: str) -> RawLog | None:
        folder = self.settings(LinkSettings).raw_log_folder
        return RawLog(folder, self.file_name(), suffix) if folder else None

    def check_undeclared(self, given: dict[str, str]) -> None:
        """Runs before the parameters are declared, which publishes them on /parameter_events and so to any bag."""
        refuse_credentials(given.get("source", ""))

    def _load_parameters(self) -> tuple[Any, ...]:
        self.check_undeclared({name: str(each.value) for name, each in self._parameter_overrides.items()})
        return super()._load_parameters()
