"""Talking to the process in `server.py`. Idle ones are kept, since a start takes 0.2 s."""

import atexit
import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import Future, wait
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt._runtime.import_isolation import is_library
from bilevel_vnt.errors import SolverError

_POLL_SECONDS = 0.02
_POLLS_TO_STOP = 100


class Response(NamedTuple):
    status: str  # OPTIMAL, FEASIBLE, INFEASIBLE, UNKNOWN or MODEL_INVALID
    values: list[int]
    bound: float
    work: float  # CP-SAT's deterministic time
    message: str


class _Server:
    def __init__(self) -> None:
        self.owner, self._log = os.getpid(), tempfile.TemporaryFile()  # noqa: SIM115
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", Path(__file__).with_name("server.py")],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(is_library, sys.path))},
            start_new_session=True,  # Ctrl-C reaches it through our clock
        )

    def solve(self, model: str, parameters: str, clock: Clock) -> Response:
        """Return the answer. The process is closed unless it gave one."""
        answer: Future[Any] = Future()
        # An executor would refuse new work once the main thread has ended.
        threading.Thread(target=self._receive, args=[answer], daemon=True).start()
        try:
            self._send((model, parameters))
            while not (wait([answer], _POLL_SECONDS).done or clock.expired):
                pass
            for _ in range(_POLLS_TO_STOP):  # a stop is lost if the solve has not begun
                if answer.done():
                    return Response(*answer.result())
                self._send(None)
                wait([answer], _POLL_SECONDS)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            raise SolverError(f"CP-SAT ended without an answer: {self.close()}") from error
        except BaseException:
            self.close()
            raise
        self.close()
        return Response("UNKNOWN", [], -math.inf, 0.0, "")

    def close(self) -> str:
        """Returns the last line that it printed."""
        self.process.kill()
        code = self.process.wait()
        for pipe in (self.process.stdin, self.process.stdout):
            with suppress(OSError):
                pipe.close()
        with self._log as log:
            log.seek(0)
            return log.read().decode(errors="replace").strip().rpartition("\n")[2] or f"code {code}"

    def _receive(self, answer: "Future[Any]") -> None:
        try:
            answer.set_result(pickle.load(self.process.stdout))
        except Exception as error:
            answer.set_exception(error)

    def _send(self, request: object) -> None:
        pickle.dump(request, self.process.stdin)
        self.process.stdin.flush()


_idle: list[_Server] = []


def run_cp_sat(model: str, parameters: str, clock: Clock) -> Response:
    """Solve a model in protobuf's text format, until the clock runs out."""
    try:
        server = _idle.pop()
    except IndexError:
        server = _Server()
    if server.owner != os.getpid() or server.process.poll() is not None:
        server = _Server()
    response = server.solve(model, parameters, clock)
    if server.process.poll() is None:
        _idle.append(server)
    if response.status == "MODEL_INVALID":
        raise SolverError(f"CP-SAT refused the model: {response.message}")
    return response


@atexit.register
def _close_idle_servers() -> None:
    for server in _idle:
        if server.owner == os.getpid():
            server.close()
