"""`compare`: instances × strategies × back ends, each run in a process of its own."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from numbers import Integral, Real
from typing import Any

import cloudpickle

from bilevel_vnt._runtime.clock import catching_ctrl_c
from bilevel_vnt._runtime.executors import Lost, Workers
from bilevel_vnt._runtime.files import FilePath
from bilevel_vnt._runtime.progress import Progress
from bilevel_vnt.backends.base import BackendSettings
from bilevel_vnt.backends.catalogue import entry_for
from bilevel_vnt.backends.registry import open_backend
from bilevel_vnt.bilevel.options import DEFAULT_BACKEND, SolveOptions
from bilevel_vnt.driver.registry import find_strategy, share_options
from bilevel_vnt.driver.strategy import BUILT_IN, Strategy
from bilevel_vnt.errors import InputError, UnsupportedError
from bilevel_vnt.experiments.comparison.cross_checking import cross_check
from bilevel_vnt.experiments.comparison.results import DEFAULT_SECONDS, Comparison
from bilevel_vnt.experiments.comparison.rows import ComparisonRow
from bilevel_vnt.experiments.comparison.runs import ComparisonRun, RunResult, option_names, perform
from bilevel_vnt.io.instance_reading import load
from bilevel_vnt.model.recipe import Customize, Recipe, instance_and_model, is_our_model

DEFAULT_STRATEGIES = ("exact", "search", "approx", "single-level", "cpu-balance")


def compare(
    problems: Any,
    *,
    strategies: FilePath | Iterable[FilePath] = (),
    backends: str | Iterable[str] = (),
    customize: Customize = (),
    formulation: str | None = None,
    ties: str = "optimistic",
    time_limit: float | None = None,
    audit_limit: float = 10.0,
    threads: int | None = None,
    seed: int | None = None,
    seeds: int = 1,
    options: Mapping[str, Any] | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run every strategy on every back end for each problem.

    Each run has a process of its own. Ctrl-C returns the rows that are finished.

    Args:
        problems: A path, an instance or a model, or a list of them, or a dict of them by label.
        strategies: Names or plug-ins. By default exact, search, approx, single-level and
            cpu-balance; with several back ends, exact; with pessimistic ties, exact and enumerate.
        backends: MILP solvers; "highs" by default.
        customize: Changes to the model: a function of it, a model file, a rule's name, "auto", or a
            list of these.
        formulation: "compact" (the default) or "paper".
        ties: "optimistic" or "pessimistic": which of its best replies the follower gives.
        time_limit: Seconds for each run. Without it, a run is cut short at 60.
        audit_limit: Seconds for finding the follower's best reply to each plan.
        threads: Threads of the MILP solver.
        seed: The seed of all random choices; 0 by default.
        seeds: How often each run is repeated, with seeds from `seed` upwards.
        options: Each goes to the strategies that have it.
        jobs: Runs at once. Runs that share cores slow each other.
        scheduler: The address of a Dask scheduler.
        progress: A function that is called with short texts.

    Returns:
        A table with `rows`, `summary`, `to_frames()`, `to_csv()`, `to_json()`, `to_dict()` and
        `plot(path)`. Each row has its `plan`.

    Examples:
        >>> (row,) = bv.compare("instances/shop.json", strategies="exact").rows
        >>> row.status, row.true_latency
        ('optimal', 3.2)
    """
    if not (isinstance(audit_limit, Real) and 0 < audit_limit < math.inf):
        raise InputError(f"audit limit must be a number of seconds above 0, not {audit_limit!r}")
    if isinstance(seeds, bool) or not (isinstance(seeds, Integral) and seeds >= 1):
        raise InputError(f"seeds must be a whole number from 1, not {seeds!r}")
    cap, audit_limit = time_limit or DEFAULT_SECONDS, float(audit_limit)
    recipe = Recipe.of(formulation, customize)
    solve_options = SolveOptions(
        recipe, ties, None, time_limit, None, threads, seed, dict(options or {})
    )
    workers, report = Workers(jobs, scheduler), progress or (lambda _: None)
    solvers = _backends(backends)
    names = _listed(strategies) or _default_strategies(ties, solvers)
    chosen = _strategies(names)
    shares = _options_by_strategy(chosen, solve_options.strategy_options)

    rows, runs, labelled = [], [], _labelled(problems)
    run_seeds = [seed] if seeds == 1 else range(seed or 0, (seed or 0) + seeds)
    for label, problem in labelled.items():
        model = instance_and_model(problem, formulation)[1]
        built_as = recipe if model is None else replace(recipe, formulation=model.formulation)
        pickled = _pickled(problem)
        for strategy, backend, own_seed in product(chosen, solvers, run_seeds):
            own = replace(
                solve_options,
                recipe=built_as,
                backend=backend,
                seed=own_seed,
                seeds_backend=seeds == 1
                or "seed" in entry_for(backend or DEFAULT_BACKEND).spelling,
                strategy_options=shares[strategy.name],
            )
            runs.append(ComparisonRun(pickled, _pickled(strategy), _pickled(own), cap, audit_limit))
            rows.append((str(label), strategy.name, backend or DEFAULT_BACKEND, own_seed or 0))

    finished: dict[int, RunResult] = {}
    with catching_ctrl_c(), workers.open(len(runs)) as executor:
        report(f"0 of {len(runs)} runs done")
        for position, result in executor.run(perform, runs):
            if isinstance(result, Lost):
                result = RunResult("crashed", message=f"Crashed: {result.reason}.")
            finished[position] = result
            report(f"{len(finished)} of {len(runs)} runs done")

    results = [(_row(*row, finished[n]), finished[n]) for n, row in enumerate(rows)]
    per_problem = len(chosen) * len(solvers) * seeds
    for first in range(0, len(results), per_problem):
        cross_check(results[first : first + per_problem])
    recorded = solve_options.as_recorded() | {
        "audit_limit": audit_limit,
        "seeds": int(seeds),
        "strategy": dict(solve_options.strategy_options),
    }
    return Comparison(
        rows=[row for row, _ in results],
        options={name: value for name, value in recorded.items() if name not in ("backend", "gap")},
        interrupted=any(row.status == "interrupted" for row, _ in results),
        labels={str(label): label for label in labelled},
    )


def _listed(given: Any) -> list[Any]:
    is_model = hasattr(given, "instance")  # a Pyomo block can be iterated too
    several = isinstance(given, Iterable) and not (isinstance(given, str | Mapping) or is_model)
    return list(given) if several else [given]


def _strategies(given: list[Any]) -> list[Strategy]:
    chosen = [
        find_strategy(each) for each in dict.fromkeys(g if callable(g) else str(g) for g in given)
    ]
    if repeated := [name for name, n in Counter(s.name for s in chosen).items() if n > 1]:
        raise InputError(
            f"two strategies are called {repeated[0]}; give each function its own name"
        )
    return chosen


def _backends(names: str | Iterable[str]) -> list[str | None]:
    """A misspelt name is an error now. One that is not installed costs its rows alone."""
    solvers = list(dict.fromkeys(_listed(names)))
    for name in solvers:
        with suppress(UnsupportedError):
            open_backend(name, BackendSettings())
    return solvers or [None]


def _default_strategies(ties: str, backends: list[str | None]) -> list[str]:
    if len(backends) > 1:
        return ["exact"]
    return ["exact", "enumerate"] if ties == "pessimistic" else list(DEFAULT_STRATEGIES)


def _options_by_strategy(
    strategies: list[Strategy], options: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    takes = [option_names(strategy) if options else () for strategy in strategies]
    shares = dict(zip((s.name for s in strategies), share_options(options, takes), strict=True))
    for strategy in strategies:
        if strategy.name in BUILT_IN and shares[strategy.name]:
            strategy.parse_options(shares[strategy.name])
    return shares


def _labelled(problems: Any) -> dict[Any, Any]:
    """Return the problems by the given labels, or else by name with a number where names repeat."""

    def loaded(given: Any) -> Any:
        return load(given) if isinstance(given, str | os.PathLike) else given

    labelled: dict[Any, Any] = {}
    if isinstance(problems, Mapping):
        labelled = {label: loaded(given) for label, given in problems.items()}
        _require_variants(labelled)
    seen: Counter[str] = Counter()
    for problem in () if isinstance(problems, Mapping) else map(loaded, _listed(problems)):
        label = name = instance_and_model(problem)[0].name
        while label in labelled:
            seen[name] += 1
            label = f"{name} ({seen[name] + 1})"
        labelled[label] = problem
    if not labelled:
        raise InputError("compare needs at least one instance")
    return labelled


def _require_variants(labelled: dict[Any, Any]) -> None:
    if len(set(map(str, labelled))) < len(labelled):
        raise InputError("two labels read the same as text")
    models = [id(problem) for problem in labelled.values() if is_our_model(problem)]
    if len(set(models)) < len(models):
        raise InputError(
            "one model object stands under two labels, so both would show its last edit; "
            "give each label its own model.clone()"
        )


def _pickled(value: object) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"each run has a process of its own, and the model or its changes cannot be sent "
            f"there ({error}); put the changes in a model file"
        ) from error


def _row(instance: str, strategy: str, backend: str, seed: int, result: RunResult) -> ComparisonRow:
    row = ComparisonRow(instance=instance, strategy=strategy, backend=backend, status=result.status)
    row.seed, row.seconds, row.plan = seed, result.seconds, result.plan
    if row.plan is None:
        row.notes = [result.message] if result.message else []
        return row
    plan = row.plan
    row.latency, row.hotspots = plan.latency, plan.hotspots
    row.migrations = None if plan.migrations is None else len(plan.migrations)
    row.notes = list(dict.fromkeys(note for pod in plan.pods for note in pod.notes))
    for name in ("rounds", "backend_calls", "backend_seconds"):
        setattr(row, name, sum(pod.details.get(name, 0) for pod in plan.pods))
    row.leader_bound = plan.pods[0].leader_bound if len(plan.pods) == 1 else plan.latency_bound
    if len(plan.pods) == 1:
        row.leader_objective = plan.pods[0].leader_objective
        row.follower_objective = plan.pods[0].follower_objective
    return row
