"""Where independent pieces of work run: here, in local processes, or on a Dask cluster."""

import os
import signal
import sys
import threading
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from concurrent import futures
from contextlib import AbstractContextManager, redirect_stdout, suppress
from dataclasses import dataclass
from itertools import islice
from typing import Any, TypeVar

from bilevel_vnt._runtime.clock import interrupted, stopping_on
from bilevel_vnt.errors import InputError, SolverError, import_extra

Item = TypeVar("Item")
Output = TypeVar("Output")
_POLL_SECONDS = 0.1
_CONNECT_SECONDS = 20


@dataclass(frozen=True)
class Workers:
    """The user's choice of where to run. `jobs=None` means one for each core."""

    jobs: int | None = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and (not isinstance(self.jobs, int) or self.jobs < 1):
            raise InputError(f"jobs must be a whole number from 1, not {self.jobs!r}")

    def open(self, pieces: int) -> "Executor":
        if self.scheduler is not None:
            return DaskCluster(self.scheduler, self.jobs if self.jobs != 1 else None)
        width = min(self.jobs or _cores(), pieces)
        return LocalProcesses(width) if width > 1 else InProcess()


class Executor(AbstractContextManager["Executor"], ABC):
    width = 1  # how many pieces run at once

    @abstractmethod
    def run(
        self, function: Callable[[Item], Output], items: Iterable[Item]
    ) -> Iterator[tuple[int, Output]]:
        """Yield (position, result) as each piece ends. An error in a piece is raised here.

        An item is drawn only when a worker is free, so it can carry the time then left.
        Ctrl-C, under `catching_ctrl_c`, runs out the clocks of the workers too.
        """

    def __exit__(self, *_: object) -> None:
        return None


class InProcess(Executor):
    def run(
        self, function: Callable[[Item], Output], items: Iterable[Item]
    ) -> Iterator[tuple[int, Output]]:
        return enumerate(map(function, items))


class _Pool(Executor):
    @abstractmethod
    def _submit(self, function: Callable[..., Any], item: object) -> futures.Future[Any]: ...

    @abstractmethod
    def _stop_workers(self) -> None: ...

    def run(
        self, function: Callable[[Item], Output], items: Iterable[Item]
    ) -> Iterator[tuple[int, Output]]:
        waiting, stopped = enumerate(items), False
        running: dict[futures.Future[Output], int] = {}
        while True:
            if interrupted() and not stopped:
                self._stop_workers()
                stopped = True
            for position, item in islice(waiting, self.width - len(running)):
                running[self._submit(function, item)] = position
            if not running:
                return
            for future in futures.wait(running, _POLL_SECONDS, futures.FIRST_COMPLETED).done:
                try:
                    yield running.pop(future), future.result()
                except futures.BrokenExecutor as error:
                    raise SolverError(
                        "a worker process died, perhaps for lack of memory; try fewer jobs"
                    ) from error


class LocalProcesses(_Pool):
    def __init__(self, width: int) -> None:
        import loky  # unlike multiprocessing, it sends lambdas and needs no `__main__` guard

        self.width = width
        self._stop = loky.backend.get_context("loky").Event()
        self._pool = loky.ProcessPoolExecutor(
            width, initializer=_start_local_worker, initargs=(self._stop, os.getpid())
        )

    def _submit(self, function: Callable[..., Any], item: object) -> futures.Future[Any]:
        return self._pool.submit(_work_locally, function, item)

    def _stop_workers(self) -> None:
        self._stop.set()

    def __exit__(self, *error: object) -> None:
        # A killed worker leaks a lock of Pyomo's, and Python then warns of it.
        self._stop.set()
        self._pool.shutdown(kill_workers=error[0] is KeyboardInterrupt)


class DaskCluster(_Pool):
    """Dask itself reruns the pieces of a worker that is lost."""

    def __init__(self, address: str, width: int | None) -> None:
        distributed = import_extra("distributed", "dask")
        try:
            self._client = distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        try:
            self._client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError as error:
            self._client.close()
            raise InputError(f"the Dask scheduler at {address} has no workers") from error
        self.width = width or max(1, sum(self._client.nthreads().values()))
        self._pool = self._client.get_executor(pure=False)
        self._run_id = uuid.uuid4().hex

    def _submit(self, function: Callable[..., Any], item: object) -> futures.Future[Any]:
        # In a closure, Dask neither takes the item apart nor hashes it.
        run_id = self._run_id
        return self._pool.submit(lambda: _work_on_cluster(run_id, function, item))

    def _stop_workers(self) -> None:
        with suppress(OSError):
            self._client.run(_stop_run, self._run_id, on_error="ignore")

    def __exit__(self, *error: object) -> None:
        if error[0] is not None:
            self._stop_workers()
        self._pool.shutdown(wait=False)
        self._client.close()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


# What follows runs in the workers.
_local_stop: Any = None
_stopped_runs: set[str] = set()


def _start_local_worker(stop: Any, parent: int) -> None:
    global _local_stop
    _local_stop = stop
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes Ctrl-C on through `stop`
    threading.Thread(target=_leave_with, args=(parent,), daemon=True).start()


def _leave_with(parent: int) -> None:
    """After the parent is killed outright, nobody else would end this process."""
    while os.name == "nt" or os.getppid() == parent:
        time.sleep(1)
    os._exit(1)


def _work_locally(function: Callable[[Item], Output], item: Item) -> Output:
    with stopping_on(_local_stop.is_set), redirect_stdout(sys.stderr):
        return function(item)


def _stop_run(run_id: str) -> None:
    _stopped_runs.add(run_id)


def _work_on_cluster(run_id: str, function: Callable[[Item], Output], item: Item) -> Output:
    with stopping_on(lambda: run_id in _stopped_runs):
        return function(item)
