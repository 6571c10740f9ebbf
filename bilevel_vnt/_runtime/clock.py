"""Time limits and Ctrl-C, which look the same to a strategy: its clock runs out."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

_stop_signal: ContextVar[Callable[[], bool] | None] = ContextVar("stop_signal", default=None)
_uncharged: ContextVar[float] = ContextVar("uncharged", default=0.0)
_uncharged_cpu: ContextVar[float] = ContextVar("uncharged_cpu", default=0.0)
pause_listeners: list[Callable[[bool], None]] = []  # told when `uncharged` work starts and ends


class OutOfTimeError(Exception):
    """The clock ran out during work that has no partial result, such as building a model."""


def now() -> float:
    """Seconds on a watch that stands still during `uncharged` work."""
    return time.perf_counter() - _uncharged.get()


def cpu_now() -> float:
    """Likewise in CPU time, with that of solvers that run as programs of their own."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system - _uncharged_cpu.get()


@contextmanager
def uncharged() -> Iterator[None]:
    """For imports and compilation, which count neither as solving time nor against a limit."""
    started, cpu_started = now(), cpu_now()
    for listener in pause_listeners:
        listener(True)
    try:
        yield
    finally:
        _uncharged.set(time.perf_counter() - started)
        _uncharged_cpu.set(_uncharged_cpu.get() + cpu_now() - cpu_started)
        for listener in pause_listeners:
            listener(False)


def refund(seconds: float) -> None:
    """Stop the watch after the fact, for `uncharged` work that another process did."""
    _uncharged.set(_uncharged.get() + seconds)


def interrupted() -> bool:
    """Whether the user has asked the current run to stop."""
    is_set = _stop_signal.get()
    return is_set is not None and is_set()


class Clock:
    """The time left for a piece of work."""

    def __init__(self, seconds: float | None = None) -> None:
        self._end = math.inf if seconds is None else now() + seconds

    @property
    def limited(self) -> bool:
        return math.isfinite(self._end)

    @property
    def remaining(self) -> float:
        """Seconds left: infinite without a limit, and zero after Ctrl-C."""
        return 0.0 if interrupted() else max(0.0, self._end - now())

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    def share(self, fraction: float = 1.0, at_most: float = math.inf) -> "Clock":
        """A clock for one step of the work."""
        return Clock(min(self.remaining * fraction, at_most))

    def require(self, seconds: float = 0.0) -> None:
        """Raise OutOfTimeError unless more than `seconds` are left."""
        if self.remaining <= seconds:
            raise OutOfTimeError


class Overtime(Clock):
    """A clock that runs out some seconds after another has, for work that completes an answer."""

    def __init__(self, clock: Clock, seconds: float) -> None:
        self._clock, self._seconds, self._end = clock, seconds, math.inf

    @property
    def limited(self) -> bool:
        return self._clock.limited

    @property
    def remaining(self) -> float:
        if (left := self._clock.remaining) > 0:
            return left + self._seconds
        if self._end == math.inf:
            self._end = Clock(self._seconds)._end
        return max(0.0, self._end - now())


@contextmanager
def stopping_on(is_set: Callable[[], bool]) -> Iterator[None]:
    """Within the block, every clock runs out once `is_set()` is true."""
    token = _stop_signal.set(is_set)
    try:
        yield
    finally:
        _stop_signal.reset(token)


def ignoring_ctrl_c() -> AbstractContextManager[None]:
    """For the short work that keeps or checks an answer, which an interruption must not lose."""
    return stopping_on(lambda: False)


@contextmanager
def catching_ctrl_c() -> Iterator[None]:
    """Let the first Ctrl-C run the clocks out; a second one raises KeyboardInterrupt."""
    in_main = threading.current_thread() is threading.main_thread()
    # A handler that was set outside Python could not be put back.
    if _stop_signal.get() is not None or not in_main or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    pressed = threading.Event()

    def on_signal(*_: object) -> None:
        if pressed.is_set():
            raise KeyboardInterrupt
        pressed.set()

    previous = signal.signal(signal.SIGINT, on_signal)
    try:
        with stopping_on(pressed.is_set):
            yield
    finally:
        signal.signal(signal.SIGINT, previous)
