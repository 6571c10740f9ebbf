"""What every executor does, and the loop that those with workers share."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, TypeVar

from bilevel_vnt._runtime.clock import interrupted, now, refund

Item = TypeVar("Item")
Output = TypeVar("Output")
POLL_SECONDS = 0.1


@dataclass(frozen=True)
class Lost:
    """In place of a result that a worker never gave."""

    reason: str


class Executor(AbstractContextManager["Executor"], ABC):
    width = 1  # how many pieces run at once

    @abstractmethod
    def run(
        self, function: Callable[[Item], Output], items: Iterable[Item]
    ) -> Iterator[tuple[int, Output | Lost]]:
        """Yield (position, result) as each piece ends. An error in a piece is raised here.

        An item is drawn only when a worker is free, so it can carry the time then left.
        Ctrl-C, under `catching_ctrl_c`, runs out the clocks of the workers too.
        """

    def __exit__(self, *_: object) -> None:
        return None


class InProcess(Executor):
    def run(
        self, function: Callable[[Item], Output], items: Iterable[Item]
    ) -> Iterator[tuple[int, Output]]:
        return enumerate(map(function, items))


class Pool(Executor):
    """It has `width` slots, each for one piece at a time."""

    @abstractmethod
    def _start(self, slot: int, function: Callable[[Any], Any], item: object) -> None: ...

    @abstractmethod
    def _collect(self) -> Iterator[tuple[int, Any, float]]:
        """Wait a moment, and yield each slot that has ended, its result and its uncharged time."""

    @abstractmethod
    def _stop_workers(self) -> None: ...

    def run(
        self, function: Callable[[Item], Output], items: Iterable[Item]
    ) -> Iterator[tuple[int, Output | Lost]]:
        waiting, stopped = enumerate(items), False
        running: dict[int, int] = {}  # the position of each busy slot's piece
        uncharged = [0.0] * self.width
        while True:
            if interrupted() and not stopped:
                self._stop_workers()
                stopped = True
            free = [slot for slot in range(self.width) if slot not in running]
            for slot, (position, item) in zip(free, waiting, strict=False):
                self._start(slot, function, item)
                running[slot] = position
            if not running:
                return
            for slot, result, seconds in self._collect():
                before = max(uncharged)  # the slots wait for a compiler side by side
                uncharged[slot] += seconds
                refund(max(uncharged) - before)
                yield running.pop(slot), result


def timed(function: Callable[[Item], Output], item: Item) -> tuple[Output, float, float]:
    """In a worker: the result, the seconds that count, and those that were `uncharged`."""
    started, wall = now(), time.perf_counter()
    result = function(item)
    return result, now() - started, time.perf_counter() - wall - (now() - started)
