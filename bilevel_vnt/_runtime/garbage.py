"""Python's garbage collector, tuned in the command and its workers, and never in a host program."""

import atexit
import gc

_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def collect_rarely() -> None:
    """Numba and Pyomo load many objects that never die, and each collection walks through them."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(_skip_last_collection)


def collect_at_exit() -> None:
    """Only the last collection closes the files that a user's code has left open."""
    atexit.unregister(_skip_last_collection)


def _skip_last_collection() -> None:
    gc.freeze()
