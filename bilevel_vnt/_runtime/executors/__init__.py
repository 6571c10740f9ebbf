"""Where independent pieces of work run: here, in local processes, or on a Dask cluster."""

from dataclasses import dataclass

from bilevel_vnt._runtime.executors.base import Executor, InProcess, Lost
from bilevel_vnt._runtime.executors.dask_cluster import DaskCluster
from bilevel_vnt._runtime.executors.local_processes import LocalProcesses, usable_cores
from bilevel_vnt.errors import InputError

__all__ = ["InProcess", "Lost", "Workers"]


@dataclass(frozen=True)
class Workers:
    """The user's choice of where to run. `jobs=None` means one for each core."""

    jobs: int | None = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and (not isinstance(self.jobs, int) or self.jobs < 1):
            raise InputError(f"jobs must be a whole number from 1, not {self.jobs!r}")

    def open(self, pieces: int) -> Executor:
        if self.scheduler is not None:
            return DaskCluster(self.scheduler, self.jobs if self.jobs != 1 else None)
        width = min(self.jobs or usable_cores(), pieces) if pieces > 1 else 1
        return LocalProcesses(width) if width > 1 else InProcess()
