"""A generator run in a fresh interpreter, whose crash or hang cannot reach its caller.

It is a plain subprocess, because Dask's workers may not start `multiprocessing` children.
"""

import faulthandler
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import IO, Any

import cloudpickle

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError, pause_listeners

_POLL_SECONDS = 0.05
_LOADING_SECONDS = 300.0  # for one stretch of imports or compilation
_NOTHING = object()


class CrashError(Exception):
    """The process ended before it gave the item that was asked for."""


@dataclass(frozen=True)
class _Loading:
    """Sent when the process starts or ends work that is not charged to its time."""

    starts: bool


class Isolated(AbstractContextManager["Isolated"]):
    """Runs `work(*arguments)`. Leaving the block ends the process and all that it started."""

    def __init__(self, work: Callable[..., Iterator[Any]], *arguments: object) -> None:
        job = cloudpickle.dumps((work, arguments))
        self._scratch = tempfile.TemporaryDirectory(
            prefix="bilevel-vnt-", ignore_cleanup_errors=True
        )
        path = os.pathsep.join(os.fspath(folder) or os.curdir for folder in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": path, "TMPDIR": self._scratch.name},
            start_new_session=True,  # Ctrl-C is for the caller to handle
        )
        self.seconds = 0.0  # charged to the latest item
        self._loading = 1  # the interpreter is starting
        self._items: queue.Queue[Any] = queue.Queue()
        self._reader = threading.Thread(target=self._converse, args=(job,), daemon=True)
        self._reader.start()

    def next(self, seconds: float) -> Any:
        """The next item. OutOfTimeError after `seconds` or Ctrl-C; CrashError if none can come."""
        self.seconds, patience = 0.0, Clock(_LOADING_SECONDS)
        while True:
            if ended := self._process.poll() is not None:
                self._kill()
            waiting_since = time.perf_counter()
            try:
                item = self._items.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                item = _NOTHING
            if not self._loading:
                self.seconds += time.perf_counter() - waiting_since
                patience = Clock(_LOADING_SECONDS)
            if isinstance(item, _Loading):
                self._loading += 1 if item.starts else -1
            elif item is not _NOTHING:
                return item
            elif ended:
                raise CrashError(_cause(self._process.returncode))
            if self.seconds > seconds or patience.expired:
                raise OutOfTimeError

    def __exit__(self, *_: object) -> None:
        self._kill()
        for pipe in (self._process.stdin, self._process.stdout):
            if pipe is not None and not self._reader.is_alive():
                with suppress(OSError):
                    pipe.close()
        self._scratch.cleanup()

    def _converse(self, job: bytes) -> None:
        requests, answers = self._process.stdin, self._process.stdout
        assert requests is not None and answers is not None
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            pickle.dump(job, requests)
            requests.flush()
            while True:
                self._items.put(pickle.load(answers))

    def _kill(self) -> None:
        _kill_group(self._process.pid)
        self._process.wait()
        self._reader.join(timeout=1)


def _kill_group(leader: int) -> None:
    with suppress(OSError):
        if hasattr(os, "killpg"):
            os.killpg(leader, signal.SIGKILL)
        else:
            os.kill(leader, signal.SIGTERM)


def _cause(code: int) -> str:
    if code >= 0:
        return f"its process exited with code {code}"
    hint = ", perhaps for lack of memory" if -code == signal.SIGKILL else ""
    return f"its process ended on signal {-code} ({signal.strsignal(-code)}){hint}"


def serve() -> None:
    """The other end. The two pipes are set aside first, so that prints cannot disturb them."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    faulthandler.enable()
    job = pickle.load(requests)
    threading.Thread(target=_end_with_the_caller, args=(requests,), daemon=True).start()
    work, arguments = pickle.loads(job)

    def send(item: object) -> None:
        answers.write(pickle.dumps(item))
        answers.flush()

    send(_Loading(starts=False))
    pause_listeners.append(lambda starts: send(_Loading(starts)))
    for item in work(*arguments):
        send(item)


def _end_with_the_caller(requests: IO[bytes]) -> None:
    os.read(requests.fileno(), 1)
    _kill_group(os.getpid())
