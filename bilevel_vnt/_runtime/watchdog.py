"""Stopping code that never looks at a clock, such as a user's, once its time is over."""

import contextvars
import ctypes
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from types import FrameType
from typing import TypeVar

from bilevel_vnt._runtime.clock import Clock, OutOfTimeError, interrupted
from bilevel_vnt._runtime.import_isolation import is_library

Value = TypeVar("Value")
_SECONDS_BETWEEN_LOOKS = 0.05
_WAKE = getattr(signal, "SIGURG", None)  # harmless if it comes late, since it is ignored by default


class Grace(Clock):
    """A clock that runs out some seconds after another, or after Ctrl-C. Any thread may read it."""

    def __init__(self, clock: Clock, seconds: float) -> None:
        self._end, self._seconds = time.monotonic() + clock.remaining, seconds

    @property
    def remaining(self) -> float:
        if interrupted():
            self._end = min(self._end, time.monotonic())
        return max(0.0, self._end + self._seconds - time.monotonic())


class _Stop(BaseException):
    """No `except Exception` catches it."""


def run_within(clock: Clock, work: Callable[[], Value]) -> Value:
    """Return what `work` gives, or stop it at any point and raise OutOfTimeError.

    What it has changed by then is unusable. A call into compiled code is stopped when it returns.
    """
    watchdog = _Watchdog(clock, sys._getframe())
    try:
        try:
            watchdog.start()
            value = work()
        finally:
            watchdog.dismiss()
    except (_Stop, Exception):
        watchdog.dismiss()  # the first call may itself have been stopped
        if not watchdog.has_stopped_it:
            raise
    if watchdog.has_stopped_it:  # even if a bare `except` has let the work go on
        raise OutOfTimeError
    return value


class _Watchdog:
    def __init__(self, clock: Clock, caller: FrameType) -> None:
        self._clock, self._caller, self._thread = clock, caller, threading.get_ident()
        self._done, self._lock = threading.Event(), threading.Lock()
        self._wakes = self.has_stopped_it = False

    def start(self) -> None:
        in_main = threading.current_thread() is threading.main_thread()
        if _WAKE and in_main and signal.getsignal(_WAKE) == signal.SIG_DFL:
            self._wakes = True
            signal.signal(_WAKE, lambda *_: None)
        context = contextvars.copy_context()  # which tells of Ctrl-C
        threading.Thread(target=context.run, args=(self._watch,), daemon=True).start()

    def dismiss(self) -> None:
        with self._lock:
            self._done.set()
        if _WAKE and self._wakes:
            signal.signal(_WAKE, signal.SIG_DFL)

    def _watch(self) -> None:
        pause = _SECONDS_BETWEEN_LOOKS
        while not self._done.wait(pause):
            if self._clock.expired and not self._is_importing():
                self._stop()
                pause = 1.0  # time to clean up; again if the code has swallowed it

    def _stop(self) -> None:
        with self._lock:
            if not self._done.is_set():
                self.has_stopped_it, thread = True, ctypes.c_ulong(self._thread)
                ctypes.pythonapi.PyThreadState_SetAsyncExc(thread, ctypes.py_object(_Stop))
                if _WAKE and self._wakes:  # it ends a sleep, or a wait for input
                    signal.pthread_kill(self._thread, _WAKE)

    def _is_importing(self) -> bool:
        """Tell whether the work is loading a library, which must not be left half loaded."""
        frame = sys._current_frames().get(self._thread)
        while frame is not None and frame is not self._caller:
            code = frame.f_code
            if code.co_name == "<module>" and is_library(str(Path(code.co_filename).parent)):
                return True
            frame = frame.f_back
        return False
