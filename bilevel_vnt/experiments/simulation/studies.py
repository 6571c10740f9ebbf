"""Playing the runs that are still missing, on any number of workers."""

from collections.abc import Iterator, Sequence

from bilevel_vnt._runtime.clock import catching_ctrl_c, interrupted
from bilevel_vnt._runtime.executors import Lost, Workers
from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt.errors import UnsupportedError
from bilevel_vnt.experiments.simulation.configured_strategies import ConfiguredStrategy
from bilevel_vnt.experiments.simulation.loop import Run, RunSpec, play
from bilevel_vnt.experiments.simulation.results import Simulation
from bilevel_vnt.experiments.simulation.scenario import Scenario
from bilevel_vnt.experiments.simulation.store import Store
from bilevel_vnt.io.arguments import whole_number


class Study:
    """Strategies in one scenario, with their finished runs, which a folder keeps if given."""

    def __init__(
        self,
        scenario: Scenario,
        configurations: list[ConfiguredStrategy],
        runs: int,
        folder: FilePath | None,
    ) -> None:
        self.scenario, self.configurations = scenario, configurations
        numbers = range(1, whole_number("runs", runs, 1) + 1)
        self.specs = [RunSpec(scenario, c, run) for run in numbers for c in configurations]
        self.store = None if folder is None else Store(folder, scenario, configurations)
        self.refusal: str | None = None
        self.lost: list[str] = []
        self.finished: dict[tuple[str, int], Run] = {}
        for key in (spec.key for spec in self.specs):
            if self.store is not None and (run := self.store.read(*key)) is not None:
                self.finished[key] = run

    @property
    def missing(self) -> list[RunSpec]:
        return [a for a in self.specs if a.key not in self.finished]

    def add(self, spec: RunSpec, run: Run) -> None:
        self.finished[spec.key] = run
        if self.store is not None:
            self.store.write(*spec.key, run)

    def conclude(self) -> Simulation:
        """The tables, of the runs that all strategies have finished: they met the same demands."""
        open_runs = {spec.run for spec in self.missing}
        steps = [
            step
            for configured in self.configurations
            for spec in self.specs
            if spec.configured is configured and spec.run not in open_runs
            for step in self.finished[spec.key].steps
        ]
        cut_short = len(self.missing) > len(self.lost) and self.refusal is None
        simulation = Simulation(steps, interrupted=cut_short, lost=tuple(self.lost))
        if self.store is not None:
            self.store.write_tables(simulation)
        return simulation


def play_missing_runs(
    studies: Sequence[Study],
    workers: Workers,
    progress: Progress | None,
    *,
    past_refusals: bool = False,
) -> None:
    """Until Ctrl-C. The studies advance in step, so that each has its share of runs by then.

    With `past_refusals`, a strategy that refuses its problem ends its own study alone.
    """
    report = progress or (lambda _: None)
    todo = [(study, spec) for study in studies for spec in study.missing]
    todo.sort(key=lambda pair: (pair[1].run - 1) / pair[0].specs[-1].run)
    if not todo:
        return
    total = sum(len(study.specs) for study in studies)
    started: list[tuple[Study, RunSpec]] = []

    def specs() -> Iterator[RunSpec]:
        for study, spec in todo:
            if study.refusal is None and not interrupted():
                started.append((study, spec))
                yield spec

    def report_count() -> None:
        report(f"{sum(len(study.finished) for study in studies):,} of {total:,} runs done")

    report_count()
    with catching_ctrl_c(), workers.open(len(todo)) as executor:
        for position, run in executor.run(_or_refusal if past_refusals else play, specs()):
            study, spec = started[position]
            if isinstance(run, Lost):
                study.lost.append(f"Run {spec.run} of {spec.configured.label}: {run.reason}.")
            elif isinstance(run, str):
                study.refusal = run
            elif run is not None and not _may_be_cut_short(run):
                study.add(spec, run)
                report_count()


def _or_refusal(spec: RunSpec) -> Run | str | None:
    try:
        return play(spec)
    except UnsupportedError as error:
        return str(error)


def _may_be_cut_short(run: Run) -> bool:
    """Ctrl-C can end a solver's program before its worker hears of it and gives up the run."""
    return interrupted() and any(step.pods_without_plan for step in run.steps)
