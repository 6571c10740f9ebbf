"""A Dask cluster. Dask reruns the pieces of a worker that is lost, while any worker is left.

A piece travels as bytes inside a closure. So the scheduler needs none of our code, and a worker
can say that it lacks the package, rather than fail to unpickle its task.
"""

import asyncio
import logging
import time
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import suppress
from importlib import import_module
from typing import Any

import cloudpickle

from bilevel_vnt._runtime.clock import stopping_on
from bilevel_vnt._runtime.executors.base import POLL_SECONDS, Lost, Pool, timed
from bilevel_vnt.errors import InputError, UnsupportedError, import_extra

CONNECT_SECONDS = 20.0
PATIENCE_SECONDS = 10.0  # for an answer, for a worker to come back, and for a stop after Ctrl-C
_SECONDS_BETWEEN_CHECKS = 1.0
_PACKAGE = __name__.partition(".")[0]


class DaskCluster(Pool):
    def __init__(self, address: str, width: int | None) -> None:
        self._dask, self._address = import_extra("distributed", "dask"), address
        try:
            self._client = self._dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
        self._mismatch = _mismatch_finder(import_module(_PACKAGE).__version__)
        try:
            self._require_workers()
            self.width = width or max(1, self._threads())
        except BaseException:
            self._close()
            raise
        self._run_id = uuid.uuid4().hex
        self._running: dict[int, Any] = {}  # the future of each slot; None once all is lost
        self._failure: str | None = None
        self._checked = self._staffed = time.monotonic()
        self._stopped: float | None = None

    def _require_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=CONNECT_SECONDS)
        except (TimeoutError, OSError) as error:
            raise InputError(f"the Dask scheduler at {self._address} has no workers") from error
        for worker, problem in self._on_workers(self._mismatch).items():
            if isinstance(problem, str):
                raise UnsupportedError(f"the Dask worker {worker} {problem}")

    def _start(self, slot: int, function: Callable[[Any], Any], item: object) -> None:
        self._running[slot] = None
        if self._failure is None:
            piece = cloudpickle.dumps((_work, self._run_id, function, item))
            with suppress(Exception):  # a client that has lost its scheduler raises plain ones
                self._running[slot] = self._client.submit(_task(self._mismatch, piece), pure=False)

    def _collect(self) -> Iterator[tuple[int, Any, float]]:
        futures = [future for future in self._running.values() if future is not None]
        if len(futures) == len(self._running) and not any(future.done() for future in futures):
            time.sleep(POLL_SECONDS / 10)
            self._check_health()
        for slot, future in list(self._running.items()):
            if future is None or future.done() or self._failure is not None:
                del self._running[slot]
                yield slot, *self._outcome(future)

    def _outcome(self, future: Any) -> tuple[Any, float]:
        scheduler_lost = f"the Dask scheduler at {self._address} was lost"
        if future is None or not future.done():
            return Lost(self._failure or scheduler_lost), 0.0
        try:
            answer = self._client.sync(self._fetch, future, callback_timeout=3 * PATIENCE_SECONDS)
        except self._dask.KilledWorker:
            return Lost("it kept crashing its Dask worker, perhaps for lack of memory"), 0.0
        except (CancelledError, OSError):
            return Lost(self._failure or scheduler_lost), 0.0
        except Exception as error:  # Dask's own: those of the piece come as its answer
            return Lost(f"Dask failed: {type(error).__name__}: {error}"), 0.0
        if isinstance(answer, str):
            return Lost(f"its Dask worker {answer}"), 0.0
        result = cloudpickle.loads(answer)
        if isinstance(result, BaseException):
            raise result
        return result[0], result[2]

    async def _fetch(self, future: Any) -> Any:
        """`future.result` would wait for ever for an answer that was lost with its worker."""
        return await self._client.gather(future, asynchronous=True)

    def _check_health(self) -> None:
        moment = time.monotonic()
        if self._failure is not None or moment - self._checked < _SECONDS_BETWEEN_CHECKS:
            return
        try:
            self._staffed = moment if self._threads() else self._staffed
        except Exception:
            self._failure = f"the Dask scheduler at {self._address} was lost"
            return
        self._checked = time.monotonic()
        if moment - self._staffed > PATIENCE_SECONDS:
            self._failure = "the last Dask worker was lost, or crashed"
        elif self._stopped is not None and moment - self._stopped > PATIENCE_SECONDS:
            self._failure = "its Dask worker did not stop on Ctrl-C"

    def _threads(self) -> int:
        workers = self._client.sync(
            self._client.scheduler.ncores, callback_timeout=PATIENCE_SECONDS
        )
        return sum(workers.values())

    def _on_workers(self, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
        """The answers of those that give one soon."""
        with suppress(Exception):
            limits = {"on_error": "ignore", "callback_timeout": PATIENCE_SECONDS / 2}
            return self._client.run(function, *arguments, **limits)
        return {}

    def _stop_workers(self) -> None:
        self._stopped = time.monotonic()
        if self._failure is None:
            self._on_workers(_stop_run, self._run_id)

    def __exit__(self, *error: object) -> None:
        if error[0] is not None:
            self._stop_workers()
        self._close()

    def _close(self) -> None:
        def is_news(record: logging.LogRecord) -> bool:
            """Closing cancels an attempt to reconnect, which Dask logs with its traceback."""
            return not (record.exc_info and record.exc_info[0] is asyncio.CancelledError)

        logger = logging.getLogger("distributed.client")
        logger.addFilter(is_news)
        with suppress(Exception):
            self._client.close(timeout=PATIENCE_SECONDS / 5)
        logger.removeFilter(is_news)


# What follows runs in the workers. The two closures are sent by value, and use nothing of ours.
def _mismatch_finder(version: str) -> Callable[[], str | None]:
    package = _PACKAGE

    def mismatch() -> str | None:
        try:
            theirs = getattr(import_module(package), "__version__", None)
        except ImportError as error:
            return f"cannot import {package} ({error}); install it there"
        return None if theirs == version else f"has {package} version {theirs}, and not {version}"

    return mismatch


def _task(mismatch: Callable[[], str | None], piece: bytes) -> Callable[[], str | bytes]:
    def bilevel_vnt_piece() -> str | bytes:
        if problem := mismatch():
            return problem
        work, *arguments = cloudpickle.loads(piece)
        return work(*arguments)

    return bilevel_vnt_piece


_stopped_runs: set[str] = set()


def _stop_run(run_id: str) -> None:
    _stopped_runs.add(run_id)


def _work(run_id: str, function: Callable[[Any], Any], item: object) -> bytes:
    try:
        with stopping_on(lambda: run_id in _stopped_runs):
            return cloudpickle.dumps(timed(function, item))
    except Exception as error:
        return cloudpickle.dumps(error)
