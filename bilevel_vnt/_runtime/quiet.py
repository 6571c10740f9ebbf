"""Keeping what Pyomo and PAO have to say about themselves from the user.

Logging and warnings belong to the whole program. So each call adds a filter of its own, which
holds back only what its thread emits, and takes just that filter away again.
"""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any


class _ThisThread:
    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def match(self, _: object) -> bool:
        """As the pattern of a warning filter."""
        return threading.get_ident() == self._thread

    def filter(self, record: logging.LogRecord) -> bool:
        """As a logging filter."""
        return not self.match(record)


@contextmanager
def quiet() -> Iterator[None]:
    """Pyomo logs PAO's deprecated calls, every solve without an optimum, and every error twice."""
    mine = _ThisThread()
    ignoring = "ignore", mine, Warning, None, 0
    filters: Any = warnings.filters
    sources: list[logging.Filterer] = [
        logger
        for name, logger in logging.root.manager.loggerDict.copy().items()
        if name.partition(".")[0] in ("pyomo", "pao") and isinstance(logger, logging.Logger)
    ]
    sources += logging.getLogger("pyomo").handlers  # for the loggers that are yet to be made
    filters.insert(0, ignoring)
    for source in sources:
        source.addFilter(mine)
    try:
        yield
    finally:
        for source in sources:
            source.removeFilter(mine)
        current: Any = warnings.filters  # another thread may have put a copy in place
        for own in (filters, current):
            with suppress(ValueError):
                own.remove(ignoring)
