"""Worker processes on this machine. Each has a pool of its own, so that it dies alone."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import redirect_stdout, suppress
from multiprocessing import Pipe
from typing import Any

from bilevel_vnt._runtime.clock import stopping_on
from bilevel_vnt._runtime.executors.base import POLL_SECONDS, Lost, Pool, timed
from bilevel_vnt._runtime.garbage import collect_rarely

_DIED = "its worker process died, perhaps for lack of memory; try fewer jobs"


def usable_cores() -> int:
    """Within a container's CPU limit too."""
    import loky

    return loky.cpu_count()


class _Worker:
    def __init__(self) -> None:
        import loky  # unlike multiprocessing, it sends lambdas and needs no `__main__` guard

        # A pipe, since a killed worker could leave the lock of a shared Event held for good.
        self._theirs, self._ours = Pipe(duplex=False)
        self.pool = loky.ProcessPoolExecutor(1, initializer=_begin, initargs=(self._theirs,))
        self.is_new = True

    def stop(self) -> None:
        self._ours.send_bytes(b"stop")

    def close(self, *, kill: bool) -> None:
        self.pool.shutdown(kill_workers=kill)
        self._ours.close()
        self._theirs.close()


class LocalProcesses(Pool):
    def __init__(self, width: int) -> None:
        self.width, self._stopped = width, False
        self._workers: dict[int, _Worker] = {}
        self._running: dict[futures.Future[Any], tuple[int, float]] = {}  # slot, and when it began

    def _start(self, slot: int, function: Callable[[Any], Any], item: object) -> None:
        if slot not in self._workers:
            self._workers[slot] = _Worker()
            if self._stopped:
                self._workers[slot].stop()
        try:
            future = self._workers[slot].pool.submit(_work, function, item)
        except futures.BrokenExecutor:  # it died while it was idle
            self._workers.pop(slot).close(kill=True)
            self._start(slot, function, item)
        else:
            self._running[future] = slot, time.perf_counter()

    def _collect(self) -> Iterator[tuple[int, Any, float]]:
        done = futures.wait(self._running, POLL_SECONDS, futures.FIRST_COMPLETED).done
        ended = time.perf_counter()
        for future in done:
            slot, began = self._running.pop(future)
            try:
                result, charged, uncharged = future.result()
            except futures.BrokenExecutor:
                self._workers.pop(slot).close(kill=True)
                yield slot, Lost(_DIED), 0.0
            else:
                worker = self._workers[slot]  # a new one had to start and import the package
                uncharged, worker.is_new = (
                    ended - began - charged if worker.is_new else uncharged,
                    False,
                )
                yield slot, result, uncharged

    def _stop_workers(self) -> None:
        self._stopped = True
        for worker in self._workers.values():
            worker.stop()

    def __exit__(self, *error: object) -> None:
        # A killed worker leaks a lock of Pyomo's, and Python then warns of it.
        self._stop_workers()
        with futures.ThreadPoolExecutor(self.width) as closing:
            for worker in self._workers.values():
                closing.submit(worker.close, kill=error[0] is KeyboardInterrupt)


# What follows runs in the workers.
_stop = threading.Event()


def _begin(parent: Any) -> None:
    collect_rarely()
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent passes Ctrl-C on through the pipe
    threading.Thread(target=_listen, args=(parent,), daemon=True).start()


def _listen(parent: Any) -> None:
    """After the parent is killed outright, nobody else would end this process."""
    with suppress(EOFError, OSError):
        while parent.recv_bytes():
            _stop.set()
    os._exit(1)


def _work(function: Callable[[Any], Any], item: object) -> tuple[Any, float, float]:
    with stopping_on(_stop.is_set), redirect_stdout(sys.stderr):
        return timed(function, item)
