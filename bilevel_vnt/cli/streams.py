"""Standard output is for the answer; progress and everything else go to standard error."""

import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout

from rich.console import Console
from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn

from bilevel_vnt._runtime.progress import share_done
from bilevel_vnt._runtime.text import printable

_SECONDS_BETWEEN_LOG_LINES = 5.0
_PIPED_WIDTH = 120


def answer_console() -> Console:
    """It prints strings as they are, so that users' text is never read as markup."""
    width = None if sys.stdout.isatty() else _PIPED_WIDTH
    return Console(markup=False, highlight=False, emoji=False, width=width, soft_wrap=True)


@contextmanager
def working() -> Iterator[Callable[[str], None]]:
    """Yield a function that shows progress. Meanwhile, stray output goes to standard error."""
    with _stdout_to_stderr():
        if sys.stderr.isatty():
            columns = SpinnerColumn(), BarColumn(20), TextColumn("{task.description}", markup=False)
            console = Console(stderr=True)
            with Progress(*columns, console=console, transient=True, redirect_stdout=False) as bar:
                line = bar.add_task("working", total=None)

                def show(text: str) -> None:
                    done = share_done(text)
                    total = None if done is None else 1
                    bar.update(line, description=printable(text), completed=done, total=total)

                yield show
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
