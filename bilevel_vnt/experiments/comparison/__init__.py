"""`compare`: instances × strategies × back ends, each run in a process of its own."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import product
from numbers import Real
from typing import Any

import cloudpickle

from bilevel_vnt.backends.base import Settings
from bilevel_vnt.backends.registry import open_backend
from bilevel_vnt.clock import catching_ctrl_c
from bilevel_vnt.errors import InputError, UnsupportedError, near_miss
from bilevel_vnt.executors import Workers
from bilevel_vnt.experiments.comparison.judging import judge
from bilevel_vnt.experiments.comparison.results import Comparison, Row
from bilevel_vnt.experiments.comparison.runs import Finding, Run, option_names, perform
from bilevel_vnt.files import FilePath
from bilevel_vnt.formulation.recipe import Customize, Recipe, instance_and_model
from bilevel_vnt.instance.reading import load
from bilevel_vnt.strategies.order import DEFAULT_BACKEND, Order
from bilevel_vnt.strategies.registry import BUILT_IN, Strategy, find_strategy
from bilevel_vnt.strategies.task import Progress

DEFAULT_STRATEGIES = ("exact", "search", "approx", "single-level", "cpu-balance")
DEFAULT_SECONDS = 60.0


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
    options: Mapping[str, Any] | None = None,
    jobs: int | None = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run every strategy on every back end for each problem: a path, an instance or a model.

    `time_limit` is for each run; without one, a run is cut short at 60 s. `audit_limit` is for
    finding the follower's best reply to it. An option goes to the strategies that have it.
    Ctrl-C returns the rows that are finished.
    """
    if not (isinstance(audit_limit, Real) and 0 < audit_limit < math.inf):
        raise InputError(f"audit limit must be a number of seconds above 0, not {audit_limit!r}")
    cap, audit_limit = time_limit or DEFAULT_SECONDS, float(audit_limit)
    recipe = Recipe.of(formulation or "compact", customize)
    order = Order(recipe, ties, None, time_limit, None, threads, seed, dict(options or {}))
    workers, report = Workers(jobs, scheduler), progress or (lambda _: None)
    solvers = _backends(backends)
    names = [os.fspath(name) for name in _listed(strategies)] or _default_strategies(ties, solvers)
    chosen = [find_strategy(name) for name in dict.fromkeys(names)]
    shares = _options_by_strategy(chosen, order.options)

    rows, runs = [], []
    for label, problem in _labelled(problems).items():
        model = instance_and_model(problem, formulation)[1]
        built_as = recipe if model is None else replace(recipe, formulation=model.formulation)
        pickled = _pickled(problem)
        for strategy, backend in product(chosen, solvers):
            own = replace(order, recipe=built_as, backend=backend, options=shares[strategy.name])
            runs.append(Run(pickled, strategy, _pickled(own), cap, audit_limit))
            rows.append((label, strategy.name, backend or DEFAULT_BACKEND))

    findings: dict[int, Finding] = {}
    with catching_ctrl_c(), workers.open(len(runs)) as executor:
        report(f"0 of {len(runs)} runs done")
        for position, finding in executor.run(perform, runs):
            findings[position] = finding
            report(f"{len(findings)} of {len(runs)} runs done")

    results = [(_row(*row, findings[n]), findings[n]) for n, row in enumerate(rows)]
    per_problem = len(chosen) * len(solvers)
    for first in range(0, len(results), per_problem):
        judge(results[first : first + per_problem])
    recorded = order.as_recorded() | {"audit_limit": audit_limit, "strategy": dict(order.options)}
    return Comparison(
        rows=[row for row, _ in results],
        options={name: value for name, value in recorded.items() if name not in ("backend", "gap")},
        interrupted=any(row.status == "interrupted" for row, _ in results),
    )


def _listed(given: Any) -> list[Any]:
    is_model = hasattr(given, "instance")  # a Pyomo block can be iterated too
    several = isinstance(given, Iterable) and not (isinstance(given, str | Mapping) or is_model)
    return list(given) if several else [given]


def _backends(names: str | Iterable[str]) -> list[str | None]:
    """A misspelt name is an error now. One that is not installed costs its rows alone."""
    solvers = list(dict.fromkeys(_listed(names)))
    for name in solvers:
        with suppress(UnsupportedError):
            open_backend(name, Settings())
    return solvers or [None]


def _default_strategies(ties: str, backends: list[str | None]) -> list[str]:
    if len(backends) > 1:
        return ["exact"]
    return ["exact", "enumerate"] if ties == "pessimistic" else list(DEFAULT_STRATEGIES)


def _options_by_strategy(
    strategies: list[Strategy], options: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    takes = {s.name: option_names(s) if options else () for s in strategies}
    known = sorted({name for names in takes.values() for name in names or ()})
    unknown = [name for name in options if name not in known]
    if unknown and None not in takes.values():
        raise InputError(
            f"none of the strategies has an option {unknown[0]!r}{near_miss(unknown[0], known)}; "
            f"they take: {', '.join(known) or 'none'}"
        )
    shares = {
        strategy: {name: value for name, value in options.items() if name in (names or ())}
        for strategy, names in takes.items()
    }
    for strategy in strategies:
        if strategy.name in BUILT_IN and shares[strategy.name]:
            strategy.parse_options(shares[strategy.name])
    return shares


def _labelled(problems: Any) -> dict[str, Any]:
    """By the instance's name, with a number where names repeat."""
    labelled: dict[str, Any] = {}
    seen: Counter[str] = Counter()
    for given in _listed(problems):
        problem = load(given) if isinstance(given, str | os.PathLike) else given
        label = name = instance_and_model(problem)[0].name
        while label in labelled:
            seen[name] += 1
            label = f"{name} ({seen[name] + 1})"
        labelled[label] = problem
    if not labelled:
        raise InputError("compare needs at least one instance")
    return labelled


def _pickled(value: object) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except Exception as error:
        raise InputError(
            f"each run has a process of its own, and the model or its changes cannot be sent "
            f"there ({error}); put the changes in a model file"
        ) from error


def _row(instance: str, strategy: str, backend: str, finding: Finding) -> Row:
    row = Row(instance=instance, strategy=strategy, backend=backend, status=finding.status)
    row.seconds, row.plan = finding.seconds, finding.plan
    if row.plan is None:
        row.notes = [finding.message] if finding.message else []
        return row
    plan = row.plan
    row.latency, row.hotspots = plan.latency, plan.hotspots
    row.migrations = None if plan.migrations is None else len(plan.migrations)
    row.notes = list(dict.fromkeys(note for pod in plan.pods for note in pod.notes))
    if len(plan.pods) == 1:
        row.leader_objective = plan.pods[0].leader_objective
        row.follower_objective = plan.pods[0].follower_objective
    return row
