"""Running a solver that is a program of its own, in a temporary folder and on our clock."""

import os
import shutil
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread

from bilevel_vnt._runtime.clock import Clock
from bilevel_vnt.errors import SolverError, UnsupportedError

_POLL_SECONDS = 0.02
_SECONDS_TO_STOP = 1.0
_HAS_SIGNALS = os.name == "posix"  # Windows cannot interrupt one child alone


def find_program(name: str, how_to_get: str) -> str:
    """The full path of a program on PATH, beside this Python, or at the path given."""
    name = os.path.expanduser(name)  # noqa: PTH111  (Path would drop a leading ./)
    found = shutil.which(name) or shutil.which(name, path=Path(sys.executable).parent)
    if found is None:
        raise UnsupportedError(f"the program {name} was not found; {how_to_get}")
    return str(Path(found).absolute())


def why_missing(find: Callable[[], object]) -> str | None:
    """The message with which `find` gives up, if it does."""
    try:
        find()
    except UnsupportedError as error:
        return str(error)
    return None


@contextmanager
def scratch_folder() -> Iterator[Path]:
    with TemporaryDirectory(prefix="bilevel-vnt-") as folder:
        yield Path(folder)


@dataclass(frozen=True)
class Ending:
    """`stopped`: the clock ran out first. What a solver then calls proven may not be."""

    log: str
    exit_code: int
    stopped: bool

    def failure(self, solver: str) -> SolverError:
        last_words = " / ".join(line.strip() for line in self.log.strip().splitlines()[-3:])
        return SolverError(f"{solver} gave no answer (exit code {self.exit_code}): {last_words}")


def as_flags(options: Mapping[str, object]) -> list[object]:
    """`-name value`, as COIN-OR's programs take them."""
    return [word for name, value in options.items() for word in (f"-{name}", value)]


@cache
def _tether() -> list[str]:
    """A prefix, on Linux, with which a program ends even if this process is killed outright."""
    prefix = [shutil.which("setpriv") or "setpriv", "--pdeathsig", "KILL"]
    with suppress(OSError):
        if subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode == 0:
            return prefix
    return []


def run_program(
    command: Sequence[object],
    folder: Path,
    clock: Clock,
    *,
    heeds_ctrl_c: bool = False,
    log: bool = False,
) -> Ending:
    """Run until the clock runs out. One that heeds Ctrl-C then gets a moment to write its point."""
    file = folder / "log.txt"
    with file.open("wb") as output:
        try:
            child = subprocess.Popen(
                [*_tether(), *map(str, command)],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
            )
        except OSError as error:
            raise SolverError(f"cannot run {command[0]}: {error.strerror}") from error
    waiting = Thread(target=child.wait, daemon=True)  # unlike a poll, it wakes us at once
    try:
        waiting.start()
        while waiting.is_alive() and not clock.expired:
            waiting.join(_POLL_SECONDS)
        if waiting.is_alive() and heeds_ctrl_c:
            if _HAS_SIGNALS:
                child.send_signal(signal.SIGINT)
            waiting.join(_SECONDS_TO_STOP)  # without the signal, its own time limit ends it
    finally:
        child.kill()
        child.wait()
    stopped = clock.expired or child.returncode == -signal.SIGINT
    text = file.read_text(errors="replace")
    if log:
        print(text, end="", flush=True)
    return Ending(text, child.returncode, stopped)
