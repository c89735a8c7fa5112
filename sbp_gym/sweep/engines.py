"""Running a sweep's cells in parallel, on local processes or on a Dask cluster.

Each engine yields (cell, outcome) pairs in the order in which the cells finish.
"""

import multiprocessing
import os
import queue
import signal
import sys
import threading
import traceback
import uuid
from collections.abc import Generator, Iterator
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sbp_gym.support.errors import InputError, require_extra
from sbp_gym.support.files import Document
from sbp_gym.sweep.cells import Cell, Traces
from sbp_gym.sweep.worker import forget, receive, run_cell

Outcome = tuple[Document, dict[str, bytes]] | BaseException
"""What ``run_cell`` returned for a cell, or the exception with which the cell failed."""
Outcomes = Generator[tuple[Cell, Outcome], None, None]

_MOST_WORKERS_ON_WINDOWS = 61
_POLL_SECONDS = 0.2
"""The timeout of each wait for a cell to finish.

Once Polars is imported, Ctrl-C does not end a wait that has no timeout.
"""
_PATIENCE_SECONDS = 2.0
"""The time without a result after which Dask's scheduler is asked whether it has any workers."""
_CONNECT_SECONDS = 10
"""How long to wait for Dask's scheduler, so that a wrong address is soon reported."""


def _attempt(cell: Cell) -> Outcome:
    """Run a cell on a worker, and return any failure as an error that can be pickled."""
    try:
        return run_cell(cell)
    except Exception as error:  # A user's policy may raise anything, picklable or not.
        if isinstance(error, InputError):
            return RuntimeError(str(error))
        frame = traceback.extract_tb(error.__traceback__)[-1]
        return RuntimeError(f"{error!r} in {Path(frame.filename).name}, line {frame.lineno}")


def on_processes(cells: list[Cell], traces: Traces, workers: int) -> Outcomes:
    """Run cells on local processes, and yield each with its outcome as it finishes.

    If a process dies, the cells that were lost with it are retried, each in a process of its own.
    """
    lost = []
    for cell, outcome in _on_pool(cells, traces, workers):
        if isinstance(outcome, BrokenExecutor):
            lost.append(cell)
        else:
            yield cell, outcome
    for cell in lost:
        yield from _on_pool([cell], traces, 1)


def _on_pool(cells: list[Cell], traces: Traces, workers: int) -> Outcomes:
    """Run cells on one new pool of processes, which are killed when the generator ends."""
    if sys.platform == "win32":
        workers = min(workers, _MOST_WORKERS_ON_WINDOWS)
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(
        workers, multiprocessing.get_context("spawn"), _start_worker, (traces,)
    )
    try:
        futures = {pool.submit(_attempt, cell): cell for cell in cells}
        finished: queue.SimpleQueue[Future[Outcome]] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        while futures:
            with suppress(queue.Empty):
                future = finished.get(timeout=_POLL_SECONDS)
                yield futures.pop(future), future.exception() or future.result()
    finally:
        for worker in set(multiprocessing.active_children()) - others:
            worker.kill()
        pool.shutdown()


def _start_worker(traces: Traces) -> None:
    """Set up a worker process: keep the traces, ignore Ctrl-C, and exit if the parent dies."""
    receive("local", traces)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def on_dask(cells: list[Cell], traces: Traces, address: str) -> Outcomes:
    """Run cells on the Dask cluster at this address, and yield each with its outcome."""
    require_extra("dask")
    import distributed

    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the Dask scheduler at {address}: {error}") from None
    with client, _sharing(client, traces):
        futures = {client.submit(_attempt, cell, pure=False): cell for cell in cells}
        finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for future in futures:
            future.add_done_callback(finished.put)
        had_workers = True
        while futures:
            try:
                future = finished.get(timeout=_PATIENCE_SECONDS)
            except queue.Empty:
                had_workers = _has_workers(client, address, had_workers)
                continue
            try:
                outcome = future.result()
            except Exception as error:  # Such as a cell that killed every worker it was given.
                outcome = error
            yield futures.pop(future), outcome


@contextmanager
def _sharing(client: Any, traces: Traces) -> Iterator[None]:
    """Make the traces available on every Dask worker while the context lasts.

    They go in a plugin, which the scheduler sends once to each worker, even one that joins later.
    """
    import distributed

    sweep = f"sbp-gym-{uuid.uuid4().hex}"

    class Carrier(distributed.WorkerPlugin):
        def setup(self, worker: object) -> None:
            receive(sweep, traces)

        def teardown(self, worker: object) -> None:
            forget(sweep)

    if traces:
        client.register_plugin(Carrier(), name=sweep)
    try:
        yield
    finally:
        if traces and client.status == "running":
            with suppress(OSError):  # The scheduler may have gone.
                client.unregister_worker_plugin(sweep)


def _has_workers(client: Any, address: str, had_workers: bool) -> bool:
    """Return whether the Dask scheduler has workers, and tell the user when it first has none.

    That is no error, since a batch system may still be starting them.
    """
    try:
        has_workers = bool(client.nthreads())
    except (OSError, RuntimeError) as error:
        raise InputError(f"lost the Dask scheduler at {address}: {error}") from None
    if had_workers and not has_workers:
        print(
            f"The Dask scheduler at {address} has no workers. Waiting for one; "
            f"start it with: dask worker {address}",
            file=sys.stderr,
        )
    return has_workers
