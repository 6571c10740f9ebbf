"""Python's garbage collector, which is tuned only in the command and its workers."""

import atexit
import gc
import io
from contextlib import suppress
from functools import cache

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def collect_rarely() -> None:
    """Numba and Pyomo load many objects that never die, and each collection walks through them."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # skips the last collection


@cache
def flush_files_at_exit() -> None:
    """Save what a user's code wrote to files that it left open. No collection is sure to."""
    atexit.register(_flush_open_files)


def _flush_open_files() -> None:
    for file in gc.get_objects():
        if issubclass(type(file), io.TextIOWrapper | io.BufferedWriter | io.BufferedRandom):
            with suppress(OSError, ValueError):  # it is closed
                file.flush()
