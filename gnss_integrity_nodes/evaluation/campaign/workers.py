"""Runs cases in processes of this machine, or on a Dask cluster. Outcomes come in the order of finishing."""

import logging
import multiprocessing
import signal
from collections import deque
from collections.abc import Generator, Sequence
from importlib import import_module
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any

from gnss_integrity_nodes.evaluation.campaign.cases import Case, Outcome, run_case
from gnss_integrity_nodes.problems import InputError, WarningLog

_log = logging.getLogger(__name__)

_CONNECT_TIMEOUT_S = 10


def run_locally(cases: Sequence[Case], jobs: int) -> Generator[tuple[Case, Outcome], None, None]:
    """A process for each case. In a pool, a crash in native code would take the other cases with it."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__, "gtsam"])
    waiting = deque(cases)
    running: dict[Any, tuple[Case, BaseProcess]] = {}  # by the pipe that brings the outcome
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                case, (reader, writer) = waiting.popleft(), context.Pipe(duplex=False)
                worker = context.Process(target=_work, args=(case, writer), daemon=True)
                worker.start()
                writer.close()
                running[reader] = case, worker
            ready: Any = wait(list(running))[0]
            outcome = _received(ready, *running[ready])
            yield running.pop(ready)[0], outcome
    finally:
        for _, process in running.values():
            process.kill()
            process.join()


def run_on_cluster(cases: Sequence[Case], address: str) -> Generator[tuple[Case, Outcome], None, None]:
    """The workers need this package, and recorded drives under the same paths."""
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install distributed") from None
    try:
        client = distributed.Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: no Dask scheduler answers: {error}") from None
    with client:
        futures = {client.submit(run_case, case, pure=False): case for case in cases}
        for future in distributed.as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:  # a worker died, or the cluster did
                outcome = {"error": f"{type(error).__name__}: {error}"}
            yield futures[future], outcome


def _work(case: Case, writer: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    logging.getLogger().addHandler(warnings := WarningLog())  # for the parent to print, and to keep
    writer.send((run_case(case), warnings.lines()))


def _received(reader: Connection, case: Case, process: BaseProcess) -> Outcome:
    outcome: Outcome | None
    with reader:
        try:
            outcome, warnings = reader.recv()
        except EOFError:
            outcome, warnings = None, []
    process.join()
    for warning in warnings:
        _log.warning("%s: %s", case.name, warning)
    return outcome or {"error": f"its process died, with exit code {process.exitcode}"}
