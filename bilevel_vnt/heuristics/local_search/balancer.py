"""Local search as `rebalance` runs it."""

import math
from dataclasses import dataclass

from bilevel_vnt._runtime.progress import ProgressText
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.matching import with_cool_pairing
from bilevel_vnt.heuristics.budgets import Budgets, balance_rank
from bilevel_vnt.heuristics.local_search.annealer import Annealer
from bilevel_vnt.heuristics.local_search.balance_annealing import anneal_balance
from bilevel_vnt.heuristics.local_search.compilation import search_gets_ready, search_is_ready
from bilevel_vnt.heuristics.local_search.params import LocalSearchParams
from bilevel_vnt.heuristics.local_search.stand_in import stand_in_cooling


@dataclass(frozen=True)
class BalancerParams:
    effort: int = 3
    """Without a time limit."""
    rounds: int = 20
    """For each unit of effort. The pods of an instance share them,"""
    fewest_rounds: int = 5
    """but each gets so many."""
    temperatures: tuple[float, ...] = (0.1, 0.05, 0.02, 0.008, 0.002)
    """In hot-spots, for one round after another."""
    round_work: int = 10_000_000
    work_per_place: int = 5_000
    """A round gets no more than this for each VM and rack."""
    patience: int = 200
    """Idle rounds before it ends ahead of a time limit."""


_PARAMS = BalancerParams()


def cool_by_search(task: Task, budgets: Budgets, effort: int | None) -> Remapping | None:
    """Return the coolest plan found that keeps the budgets, and the rules that search can see.

    With no `effort`, it uses all of a time limit.
    """
    if not search_is_ready(task):
        cooled = stand_in_cooling(task, budgets)
        if not search_gets_ready(task):
            return cooled
        task = task.subtask(task.clock)
        task.start = cooled or task.start
    pod, clock, params = task.pod, task.clock, LocalSearchParams()
    annealer, best = Annealer(task, params), None

    def keep_if_best() -> None:
        nonlocal best
        found = annealer.pruned(annealer.snapshot(), one_level=True)
        if task.evaluator.wants_coolest_circuits:
            now = annealer.remapping(found)
            found = annealer.load(with_cool_pairing(pod, now.rack_of, now.pairing))
        if found.value < math.inf and budgets.allow(found.latency, found.migrations):
            best = found if best is None or balance_rank(found, best) < 0 else best

    if not (
        annealer.construct(params.construction_attempts) or annealer.pack(params.packing_slices)
    ):
        return None
    keep_if_best()
    if task.start is not None:
        annealer.load(task.start)
        if annealer.repair():
            keep_if_best()
        elif not annealer.construct(params.construction_attempts):
            return None if best is None else annealer.remapping(best)

    use_all_time, seconds = effort is None and clock.limited, clock.remaining
    rounds = max(_PARAMS.rounds * (effort or _PARAMS.effort) // task.pods, _PARAMS.fewest_rounds)
    limits = budgets.tolerated_latency, budgets.most_migrations(len(annealer.order))
    turn, idle, is_plain = 0, 0, not annealer.has_formulas
    while len(annealer.order) and idle < _PARAMS.patience and not clock.expired:
        done = 1 - clock.remaining / seconds if use_all_time else turn / rounds
        if done >= 1 or (best is not None and is_plain and best.cost == best.migrations == 0):
            break
        task.report(ProgressText(f"rebalance: {annealer.counter('hotspots')} hot-spots", done))
        record = (0.0, 0, 2**62) if best is None else (best.value, best.migrations, best.cost)
        unit = max(0.0 if best is None else best.latency, annealer.typical_time / 2)
        temperature = _PARAMS.temperatures[turn % len(_PARAMS.temperatures)]
        turn, idle = turn + 1, idle + 1
        places = len(annealer.order) * annealer.racks
        work, seed = min(_PARAMS.round_work, _PARAMS.work_per_place * places), annealer.seed()
        if anneal_balance(annealer.state, record, limits, unit, temperature, work, seed):
            idle = 0
        keep_if_best()
    return None if best is None else annealer.remapping(best)
