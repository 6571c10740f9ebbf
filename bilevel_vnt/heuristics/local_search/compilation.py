"""Getting the compiled search without breaking a time limit.

The first run that needs it starts a process which compiles it into Numba's cache. That process may
outlive the run, so that a series of short runs comes to have the search too.
"""

import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import Clock, uncharged
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.errors import InputError
from bilevel_vnt.heuristics.local_search import (
    balance_annealing,
    evictions,
    follower_annealing,
    formulas,
    jit,
    leader_annealing,
    moves,
    packing,
    pruning,
)
from bilevel_vnt.heuristics.local_search.state import state_of_nothing

WAIT_VARIABLE = "BILEVEL_VNT_WAIT_FOR_COMPILER"
_STOOD_IN = "The search is not compiled yet, so a simpler method stood in for it."
_NO_CACHE = "Numba cannot write its cache; set NUMBA_CACHE_DIR to a writable folder"
_WORTH_WAITING = 30.0  # seconds left; with fewer, the compiler would hardly end in time
_WAITING_SHARE = 2 / 3  # of those seconds
_POLL_SECONDS = 0.1
_log = logging.getLogger("bilevel_vnt")
_started: list[subprocess.Popen[bytes]] = []  # this process starts one compiler at most


def search_is_ready(task: Task) -> bool:
    """Load the search, or else have it compiled. Only a run without a time limit waits for that."""
    with uncharged():
        if os.environ.get(WAIT_VARIABLE, "0") not in ("", "0"):
            task.report("loading the search; the first run compiles it")
            _compile()
        if _load(Clock(0)):
            return True
        _start_compiler()
        patient = task.options.time_limit is None or task.options.waits_for_compiler
        return patient and _wait(task, Clock())


def search_gets_ready(task: Task) -> bool:
    """Wait for the compiler, if the time limit is long enough. The plan gets a note either way."""
    clock = task.clock
    ready = clock.remaining >= _WORTH_WAITING and _wait(task, clock.share(_WAITING_SHARE))
    if ready:
        note = "Compiling the search took part of the time limit."
    elif _cache_folder() is None:
        note = f"{_STOOD_IN} {_NO_CACHE}."
    else:
        note = f"{_STOOD_IN} A background process is compiling it for later runs."
    task.notes += [note] * (note not in task.notes)
    return ready


def compile_ahead() -> None:
    """Compile the search into Numba's cache, unless it is there."""
    if not _load(Clock(0)):
        if _cache_folder() is None:
            raise InputError(_NO_CACHE)
        while _is_being_compiled():
            time.sleep(_POLL_SECONDS)
        with _cache_lock():
            _compile()


@cache
def _compile() -> None:
    """Compile every kernel, or load it from the cache."""
    state, none, record = state_of_nothing(), np.zeros(0, np.int64), (0.0, 0, 0)
    jit.compile_for(moves.assign, state, none, state.partners)
    jit.compile_for(follower_annealing.descend, state)
    jit.compile_for(follower_annealing.anneal_reply, state, 0, 0)
    jit.compile_for(evictions.evict_until_fitting, state, 1.0, 0, 0)
    jit.compile_for(leader_annealing.anneal_selection, state, record, 1.0, 0, 0)
    jit.compile_for(pruning.drop_needless_moves, state, False)
    jit.compile_for(packing.pack, state, 0, 0)
    jit.compile_for(formulas.measure, state)
    jit.compile_for(balance_annealing.anneal_balance, state, record, (0.0, 0), 1.0, 0.0, 0, 0)


def _load(clock: Clock) -> bool:
    """Load the kernels, compiling any that is missing while the clock runs. True if all are in."""
    with jit.compiling_until(lambda: clock.expired):
        _compile()
        return True
    return False


def _wait(task: Task, clock: Clock) -> bool:
    """Wait for the background compiler, and do here whatever it could not leave in the cache."""
    task.report("compiling the search, which only the first run does")
    while _is_being_compiled() and not clock.expired:
        time.sleep(_POLL_SECONDS)
    return not clock.expired and _load(clock)


def _start_compiler() -> None:
    """Start the process, unless another is at work or there is no cache to fill."""
    if _started or _cache_folder() is None:
        return
    with suppress(OSError), _cache_lock() as descriptors:
        if descriptors is not None:
            path = os.pathsep.join(os.fspath(folder) or os.curdir for folder in sys.path)
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", f"from {__name__} import _compile; _compile()"],
                stdin=subprocess.DEVNULL,  # an open pipe would keep our caller waiting for it
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"PYTHONPATH": path},
                pass_fds=descriptors,  # it holds the lock until it ends, however it ends
                start_new_session=True,
            )
            message = "note: process %d compiles the search in the background, and ends by itself"
            _log.warning(message, process.pid)
            _started.append(process)


def _is_being_compiled() -> bool:
    with _cache_lock() as descriptors:
        return any(process.poll() is None for process in _started) or descriptors is None


@contextmanager
def _cache_lock() -> Iterator[list[int] | None]:
    """Yield the descriptors that hold the lock: none without `flock`, and None if it is taken."""
    with ExitStack() as stack:
        held: list[int] | None = []
        with suppress(ImportError, OSError):
            import fcntl

            descriptor = os.open(_cache_folder() or "", os.O_RDONLY)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                held = [descriptor]
            except BlockingIOError:
                held = None
        yield held


def _cache_folder() -> str | None:
    """Return where the kernels are stored, or None if nowhere is writable."""
    any_kernel: Any = moves.assign
    return any_kernel.stats.cache_path
