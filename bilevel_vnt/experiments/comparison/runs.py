"""One run of a comparison: solved and audited in its own process, and watched from outside."""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

from bilevel_vnt.clock import OutOfTimeError, interrupted, uncharged
from bilevel_vnt.errors import BilevelError, UnsupportedError
from bilevel_vnt.executors import Workers
from bilevel_vnt.experiments.comparison.audit import Audit, audit
from bilevel_vnt.experiments.comparison.isolation import CrashError, Isolated
from bilevel_vnt.formulation.recipe import instance_and_model
from bilevel_vnt.plan.plan import Plan
from bilevel_vnt.strategies.registry import BUILT_IN, Strategy
from bilevel_vnt.strategies.solving import fulfil

_IMPORT_SECONDS = 60.0  # for a plug-in's own imports, when only its options are wanted
GRACE_SECONDS = 5.0  # a run is stopped after 1.2 × its time limit, and this much more


@dataclass(frozen=True)
class Run:
    """The user's objects stay pickled until they reach the process that may crash on them."""

    problem: bytes  # an Instance or a model
    strategy: Strategy
    order: bytes
    time_limit: float
    audit_limit: float


@dataclass
class Finding:
    """A run's plan, or else why there is none: refused, failed, crashed, overran, interrupted."""

    status: str
    plan: Plan | None = None
    seconds: float | None = None
    message: str = ""
    audits: list[Audit] = field(default_factory=list)


def perform(run: Run) -> Finding:
    if interrupted():
        return Finding("interrupted")
    with Isolated(_solve_then_audit, run) as process:
        try:
            finding: Finding = process.next(_with_grace(run.time_limit))
        except CrashError as error:
            return Finding("crashed", None, process.seconds, f"Crashed: {error}.")
        except OutOfTimeError:
            if interrupted():
                return Finding("interrupted")
            message = f"Stopped, as it did not keep the time limit of {run.time_limit:g} s."
            return Finding("overran", None, process.seconds, message)
        if finding.plan is not None:
            with suppress(CrashError, OutOfTimeError):  # the plan stands without its audit
                finding.audits = process.next(_with_grace(run.audit_limit))
        return finding


def option_names(strategy: Strategy) -> tuple[str, ...] | None:
    """None for a plug-in that cannot be loaded: its own rows will say why."""
    if strategy.name in BUILT_IN:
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


def _solve_then_audit(run: Run) -> Iterator[object]:
    with uncharged():
        import bilevel_vnt.formulation.source  # noqa: F401  (PAO loads through it, before a model)

        problem, order = pickle.loads(run.problem), pickle.loads(run.order)
        if run.strategy.name in BUILT_IN:
            run.strategy.load()
    instance, model = instance_and_model(problem)
    try:
        plan = fulfil(instance, run.strategy, order, Workers(), model=model)
    except UnsupportedError as error:
        yield Finding("refused", message=str(error))
    except BilevelError as error:
        yield Finding("failed", message=str(error))
    except Exception as error:
        yield Finding("failed", message=f"{type(error).__name__}: {error}")
    else:
        yield Finding(plan.status.value, plan, plan.seconds)
        yield audit(instance, model, order, plan, run.audit_limit)
