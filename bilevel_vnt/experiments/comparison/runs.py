"""One run of a comparison: solved and audited in its own process, and watched from outside."""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from bilevel_vnt._runtime.clock import OutOfTimeError, interrupted, uncharged
from bilevel_vnt._runtime.executors import Workers
from bilevel_vnt._runtime.isolated_process import CrashError, Isolated
from bilevel_vnt.bilevel.follower.audit import Audit
from bilevel_vnt.bilevel.options import SolveOptions
from bilevel_vnt.data.instance import Instance
from bilevel_vnt.data.plan import Plan
from bilevel_vnt.driver.reply_checking import audit_plan
from bilevel_vnt.driver.solving import solve_pods
from bilevel_vnt.driver.strategy import BUILT_IN, Strategy
from bilevel_vnt.errors import BilevelError, UnsupportedError
from bilevel_vnt.model.recipe import Recipe, instance_and_model

_IMPORT_SECONDS = 60.0  # for a plug-in's own imports, when only its options are wanted
GRACE_SECONDS = 5.0  # a run is stopped after 1.2 × its time limit, and this much more


@dataclass(frozen=True)
class ComparisonRun:
    """The user's objects stay pickled until they reach the process that may crash on them."""

    problem: bytes  # an Instance or a model
    strategy: bytes
    solve_options: bytes
    time_limit: float
    audit_limit: float


@dataclass
class RunResult:
    """A run's plan, or else why there is none: refused, failed, crashed, overran, interrupted."""

    status: str
    plan: Plan | None = None
    seconds: float | None = None
    message: str = ""
    audits: list[Audit] = field(default_factory=list)


def perform(run: ComparisonRun) -> RunResult:
    if interrupted():
        return RunResult("interrupted")
    with Isolated(_solve_then_audit, run) as process:
        try:
            result: RunResult = process.next(_with_grace(run.time_limit))
        except CrashError as error:
            return RunResult("crashed", None, process.seconds, f"Crashed: {error}.")
        except OutOfTimeError:
            if interrupted():
                return RunResult("interrupted")
            message = f"Stopped, as it did not keep the time limit of {run.time_limit:g} s."
            return RunResult("overran", None, process.seconds, message)
        if result.plan is not None:
            with suppress(CrashError, OutOfTimeError):  # the plan stands without its audit
                result.audits = process.next(_with_grace(run.audit_limit))
        return result


def option_names(strategy: Strategy) -> tuple[str, ...] | None:
    """None for a plug-in that cannot be loaded: its own rows will say why."""
    if strategy.name in BUILT_IN or callable(getattr(strategy, "origin", None)):
        return strategy.option_type.__struct_fields__
    with Isolated(_option_names, strategy) as process, suppress(CrashError, OutOfTimeError):
        return process.next(_IMPORT_SECONDS)
    return None


def _with_grace(seconds: float) -> float:
    return 1.2 * seconds + GRACE_SECONDS


# What follows runs in the isolated process.


def _option_names(strategy: Strategy) -> Iterator[tuple[str, ...] | None]:
    try:
        yield strategy.option_type.__struct_fields__
    except BilevelError:
        yield None


def _solve_then_audit(run: ComparisonRun) -> Iterator[object]:
    with uncharged():
        import bilevel_vnt.matrix.model_source  # noqa: F401  (PAO loads through it, before a model)

        problem, solve_options = pickle.loads(run.problem), pickle.loads(run.solve_options)
        if (strategy := pickle.loads(run.strategy)).name in BUILT_IN:
            strategy.load()
    instance, model = instance_and_model(problem)
    try:
        plan = solve_pods(instance, strategy, solve_options, Workers(), model=model)
    except UnsupportedError as error:
        yield RunResult("refused", message=str(error))
    except BilevelError as error:
        yield RunResult("failed", message=str(error))
    except Exception as error:
        yield RunResult("failed", message=f"{type(error).__name__}: {error}")
    else:
        yield RunResult(plan.status.value, plan, plan.seconds)
        yield audit(instance, model, solve_options, plan, run.audit_limit)


def audit(
    instance: Instance, model: Any, options: SolveOptions, plan: Plan, seconds: float
) -> list[Audit]:
    """One for each pod. No option of the run but its model and its tie rule has a say."""
    recipe = options.recipe if model is not None or options.recipe.changes else Recipe()
    audits = {}
    with suppress(BilevelError):
        own = SolveOptions(recipe, options.ties, time_limit=seconds)
        audits = audit_plan(instance, plan, own, Workers(), model=model)
    return [audits.get(pod, Audit()) for pod in instance.pods]
