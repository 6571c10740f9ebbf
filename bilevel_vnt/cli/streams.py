"""Standard output is for the answer; progress and everything else go to standard error."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout

from rich.console import Console
from rich.text import Text

from bilevel_vnt._runtime.text import printable

_SECONDS_BETWEEN_LOG_LINES = 5.0
_PIPED_WIDTH = 120


def answer_console() -> Console:
    """It prints strings as they are, so that users' text is never read as markup."""
    width = None if sys.stdout.isatty() else _PIPED_WIDTH
    return Console(markup=False, highlight=False, emoji=False, width=width)


@contextmanager
def working() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows progress. Meanwhile, stray output goes to standard error."""
    with _stdout_to_stderr():
        if sys.stderr.isatty():
            with Console(stderr=True).status("working") as status:
                yield lambda text: status.update(Text(printable(text)))
        else:
            yield _occasional_lines()


def _occasional_lines() -> Callable[[str], None]:
    shown = time.monotonic()

    def show(text: str) -> None:
        nonlocal shown
        if time.monotonic() - shown >= _SECONDS_BETWEEN_LOG_LINES:
            shown = time.monotonic()
            print(printable(text), file=sys.stderr, flush=True)

    return show


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """At the level of the descriptor too, since solvers print from C."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
