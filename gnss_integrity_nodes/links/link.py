"""A thread that keeps a connection open, and hands on what comes."""

import logging
import random
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from typing import Literal, NamedTuple, Protocol

from gnss_integrity_nodes.links.ports import Port
from gnss_integrity_nodes.links.raw_log import RawLog

_log = logging.getLogger(__name__)

_FIRST_RETRY_S = 0.5
_STABLE_S = 10.0  # a connection that ends sooner does not reset the back-off
_FIRST_REFUSED_RETRY_S = 10.0
_LONGEST_AWAITED_S = 300.0
_STRAY_BYTES = 256  # such as the rest of a caster's header, which are no sign of another format


class Condition(NamedTuple):
    level: Literal["ok", "warn", "error"]
    text: str
    values: Mapping[str, object]


class LaterError(OSError):
    """The other end may have said how long to stay away."""

    retry_after_s = 0.0


class RefusedError(LaterError):
    """The other end is there and says no, so that trying again soon is of no use."""

    longest_retry_s = 120.0


class LoginError(RefusedError):
    """Casters ban a client that keeps trying."""

    longest_retry_s = 900.0


class Listener(Protocol):
    """Called in the link's thread."""

    def opened(self, port: Port) -> None: ...

    def received(self, data: bytes) -> bool:
        """Also called, with nothing, while nothing comes. True when the data shows that the source is alive."""

    def closed(self) -> None: ...


class Worker:
    """Work that blocks, in a thread of its own."""

    def __init__(self) -> None:
        self.trouble = ""  # why nothing comes
        self._stopping = threading.Event()
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._guarded, daemon=True)  # a name look-up cannot be interrupted

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._thread.join(2.0)

    def check(self) -> None:
        """Raises what ended the thread, so that no process lives on without it."""
        if self._failure:
            raise self._failure

    def _guarded(self) -> None:
        try:
            self._run()
        except Exception as error:
            self._failure = error

    def _run(self) -> None:
        raise NotImplementedError


class Backoff:
    def __init__(self, longest_s: float) -> None:
        self._longest_s = longest_s
        self._retry_s = self._refused_s = 0.0

    def wait_s(self, error: OSError, alive_for_s: float) -> float:
        """After a connection that failed, having carried data for that long."""
        if alive_for_s > _STABLE_S:
            self._retry_s = 0.0
        if alive_for_s:
            self._refused_s = 0.0
        if isinstance(error, RefusedError):
            wait_s = self._refused_s = min(3 * self._refused_s or _FIRST_REFUSED_RETRY_S, error.longest_retry_s)
        else:
            wait_s = self._retry_s = min(2 * self._retry_s, self._longest_s) or _FIRST_RETRY_S
        asked_s = error.retry_after_s if isinstance(error, LaterError) else 0.0
        return max(wait_s * random.uniform(0.8, 1.0), asked_s)  # a fleet does not come back all at once


class Link(Worker):
    """Opens a failed or stalled connection again, with back-off. An outage is logged once, and so is its end."""

    def __init__(
        self,
        name: str,
        open_port: Callable[[], Port],
        listener: Listener,
        raw_log: RawLog | None,
        *,
        stall_timeout_s: float,
        longest_retry_s: float,
        awaited: Callable[[], str] = str,
    ) -> None:
        """`awaited` names what a source that has sent nothing yet may be waiting for. It is then given longer."""
        super().__init__()
        self.trouble = "connecting"
        self._name, self._open_port, self._listener, self._raw_log = name, open_port, listener, raw_log
        self._stall_timeout_s = stall_timeout_s
        self._awaited, self._backoff = awaited, Backoff(longest_retry_s)
        self._connections = self._bytes = 0
        self._retry_at_s = 0.0
        self._logged: set[str] = set()  # in this outage
        self._alive_for_s = 0.0

    def condition(self, of_content: Condition) -> Condition:
        """The link's own trouble goes before that of what it carries."""
        values = {"source": self._name, "connections": self._connections, "bytes": self._bytes, **of_content.values}
        if self._raw_log:
            values["raw_log"] = self._raw_log.path
        if (retry_in_s := self._retry_at_s - time.monotonic()) > 0:
            values["next_attempt_in_s"] = round(retry_in_s)
        if trouble := self.trouble:
            return Condition("error" if self._logged else "warn", f"{self._name}: {trouble}", values)
        if of_content.level == "ok" and self._raw_log and self._raw_log.trouble:
            return Condition("warn", self._raw_log.trouble, values)
        return of_content._replace(values=values)

    def _run(self) -> None:
        while not self._stopping.is_set():
            self._alive_for_s = 0.0
            try:
                with closing(self._open_port()) as port:
                    self._serve(port)
            except OSError as error:
                self._report(error)
                wait_s = self._backoff.wait_s(error, self._alive_for_s)
                self._retry_at_s = time.monotonic() + wait_s
                self._stopping.wait(wait_s)
        if self._raw_log:
            self._raw_log.close()

    def _serve(self, port: Port) -> None:
        self._connections += 1
        opened_s = alive_s = time.monotonic()
        unusable_bytes, has_spoken = 0, False
        try:
            self._listener.opened(port)
            while not self._stopping.is_set():
                data = port.read()
                self._bytes += len(data)
                unusable_bytes += len(data)
                if data and self._raw_log:
                    self._raw_log.write(data)
                if self._listener.received(data):
                    alive_s, unusable_bytes, has_spoken = time.monotonic(), 0, True
                    self._alive_for_s = alive_s - opened_s
                    self._recover()
                elif not has_spoken and unusable_bytes < _STRAY_BYTES and (awaited := self._awaited()):
                    alive_s, self.trouble = time.monotonic(), awaited
                    if alive_s - opened_s > _LONGEST_AWAITED_S:
                        raise TimeoutError(awaited)
                elif time.monotonic() - alive_s > self._stall_timeout_s:
                    is_noise = unusable_bytes >= _STRAY_BYTES
                    what = "only bytes of another format or baud rate have" if is_noise else "nothing has"
                    raise TimeoutError(f"{what} come for {self._stall_timeout_s:g} s")
        finally:
            self._listener.closed()

    def _report(self, error: OSError) -> None:
        cause = error.strerror or str(error)
        if not self._logged or (isinstance(error, RefusedError) and cause not in self._logged):
            _log.warning("%s: %s; trying again until it works", self._name, cause)
            self._logged.add(cause)
        self.trouble = cause

    def _recover(self) -> None:
        if self._logged:
            _log.warning("%s: data comes again", self._name)
            self._logged.clear()
        self.trouble = ""
