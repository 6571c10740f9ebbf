"""Which leader's methods a pod gets under `auto`, `exact` and `search`.

A strategy is a table of methods, and an effort. The methods whose assumptions hold take turns. Each
starts from the best plan and the best bound so far. They end with a proof, or with the effort.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from bilevel_vnt.bilevel.methods import Method, Traits, applicable
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.strategies.turns import Effort, Turns


@dataclass(frozen=True)
class RoutingParams:
    """Work is that of implicit enumeration. Without a time limit, the pods share each amount."""

    auto_work: float = 3e10
    search_work: float = 2e9
    least_work: float = 1e9
    """Each pod gets at least so much."""
    auto_rounds: int = 40
    """Without a time limit, `auto` stops the cuts after so many rounds."""
    fewest_rounds: int = 10
    """Each pod gets at least so many."""
    round_nodes: int = 2_000
    """The node limit of each of those rounds."""
    auto_seconds: float = 20.0
    """In place of those rounds, where the cuts may ask a MILP for every reply."""
    fewest_seconds: float = 5.0
    """Each pod gets at least so long."""
    opening_rounds: int = 24
    """On a cheap model that cannot be enumerated, the cuts mostly end within so many, unaided."""


_PARAMS, _SEARCH = RoutingParams(), LocalSearchParams()

Turn = Callable[[Turns], None]
Table = Sequence[Method[Turn]]

_ENUMERATION = Method[Turn]("implicit enumeration", Turns.enumerate, lambda t: t.enumerable)
_LOCAL_SEARCH = Method[Turn]("local search", Turns.search)

MODEL_ALONE: Table = (Method("cuts", partial(Turns.cut, rounds=math.inf, alone=True)),)
SEARCH: Table = (_ENUMERATION, _LOCAL_SEARCH, _ENUMERATION)
EXACT: Table = (
    Method("cuts", Turns.cut, lambda t: t.names_a_milp and t.cheap_model),
    _ENUMERATION,
    Method(
        "cuts",
        partial(Turns.cut, rounds=_PARAMS.opening_rounds),
        lambda t: t.cheap_model and not t.enumerable,
    ),
    _LOCAL_SEARCH,
    Method("cuts", Turns.cut, lambda t: t.names_a_milp and not t.cheap_model),
    _ENUMERATION,
    Method("cuts", Turns.cut),
)


def auto(task: Task) -> Result:
    """Run `exact` on a small pod and `search` on a large one, and the other if that fails."""
    traits, failed = Traits(task), list[Result]()
    for method in applicable(AUTO, traits):
        if any(result.delegate == method.name for result in failed):
            continue
        result = replace(method.run(task, traits), delegate=method.name)
        if result.remapping is not None or result.infeasible:
            return result
        failed.append(result)
    return failed[0]


def exact(task: Task, *, model_alone: bool = False, effort: Effort = Effort()) -> Result:
    """Prove the optimum."""
    traits = Traits(task)
    if model_alone or traits.model_in_time:
        return _take_turns(MODEL_ALONE if model_alone else EXACT, Turns(task, traits, effort))
    result = search(task, prove=True)
    why = "needs a longer time limit" if traits.buildable_model else "is too large to build"
    note = f"The whole model, of about {traits.rows:,} rows, {why}; search chose the VMs."
    return replace(result, notes=result.notes + [note] * (not result.ties_proven))


def search(task: Task, stages: int | None = None, *, prove: bool = False) -> Result:
    """Search for so many stages, or else for all of a time limit.

    `prove` asks for a proven reply, which a pod of a few racks gets anyway.
    """
    traits, racks = Traits(task), len(task.pod.columns.rack_ids)
    use_all_time = stages is None and traits.time_limited
    if stages is None and prove:
        in_all = min(_SEARCH.stages_per_rack * racks, _SEARCH.most_stages)
        stages = max(_SEARCH.fewest_stages, in_all // task.pods)
    effort = Effort(
        work=math.inf if use_all_time else max(_PARAMS.search_work / task.pods, _PARAMS.least_work),
        stages=stages or max(1, _SEARCH.quick_stages // task.pods),
        use_all_time=use_all_time,
        prove=prove or traits.few_racks,
        rounds=0,
    )
    return _take_turns(SEARCH, Turns(task, traits, effort))


def _take_turns(table: Table, turns: Turns) -> Result:
    while True:
        for method in applicable(table, turns.traits):
            method.run(turns)
            if turns.are_over:
                return turns.result
        if not turns.rounds_are_left:
            return turns.result


def _limited_exact(task: Task, traits: Traits) -> Result:
    if traits.time_limited:
        return exact(task)
    effort = Effort(work=max(_PARAMS.auto_work / task.pods, _PARAMS.least_work))
    if traits.placement_rules_only:
        rounds = max(_PARAMS.auto_rounds // task.pods, _PARAMS.fewest_rounds)
        result = exact(task, effort=replace(effort, rounds=rounds, nodes=_PARAMS.round_nodes))
        stopped = f"{rounds} rounds" if result.details.get("rounds", 0) >= rounds else ""
    else:
        seconds = max(_PARAMS.auto_seconds / task.pods, _PARAMS.fewest_seconds)
        result = exact(task.subtask(clock := task.clock.share(at_most=seconds)), effort=effort)
        stopped = f"{seconds:.0f} s" if clock.expired else ""
    if stopped and not (task.clock.expired or result.ties_proven or result.infeasible):
        result.notes.append(f"auto stopped exact after {stopped}; a time limit gives it more.")
    return result


def _search_with_proofs(task: Task, traits: Traits) -> Result:
    return search(task, prove=traits.provable_replies or traits.pessimistic or traits.time_limited)


AUTO = (
    Method("exact", _limited_exact, lambda t: t.small_pod and t.countable),
    Method("search", _search_with_proofs),
    Method("exact", _limited_exact, lambda t: t.countable),
)
