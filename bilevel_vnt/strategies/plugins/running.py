"""Calling a plug-in, and turning its outcome into a result that is checked like any other."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_vnt.clock import Clock, OutOfTimeError, stopping_on
from bilevel_vnt.errors import InputError, SolverError, UnsupportedError, near_miss
from bilevel_vnt.instance.columns import Ints
from bilevel_vnt.plan.evaluation import Remapping
from bilevel_vnt.plan.pairing import best_pairing
from bilevel_vnt.strategies import completion
from bilevel_vnt.strategies.plugins.interface import Outcome, Problem
from bilevel_vnt.strategies.plugins.services import Services
from bilevel_vnt.strategies.result import Result
from bilevel_vnt.strategies.task import Task
from bilevel_vnt.user_code import blame

_PAIRING_GRACE = 1.0  # seconds past the limit
_PAIRING_NODES = 200


def run_plug_in(name: str, function: Callable[[Problem], Any], task: Task) -> Result:
    services = Services(task)
    outcome = _call(name, function, services)
    if outcome is None:
        return Result(leader_bound=services.leader_bound, notes=[f"{name} returned no outcome."])
    if not (isinstance(outcome, Outcome) and isinstance(outcome.moves, Mapping)):
        raise InputError(
            f"{name}: solve must return None or Outcome(moves), with moves a dict from VM to rack, "
            f"not {type(getattr(outcome, 'moves', outcome)).__name__}"
        )
    rack_of = _placement(name, task, outcome.moves)
    result = _as_issued(services, rack_of)
    if result is None and task.pessimistic:
        raise SolverError(
            f"with pessimistic ties, {name} must return an outcome from problem.reply or "
            "problem.run; it placed the VMs itself"
        )
    if result is None:
        result = Result(Remapping(rack_of, _circuits(task, rack_of)))
    notes = [outcome.notes] if isinstance(outcome.notes, str) else outcome.notes or ()
    # A plan beside a proof that there is none owes itself to a reply that is not the best.
    bound = services.leader_bound if services.leader_bound < np.inf else -np.inf
    return replace(result, leader_bound=bound, notes=[str(note) for note in notes])


def _call(name: str, function: Callable[[Problem], Any], services: Services) -> Any:
    code = getattr(inspect.unwrap(function), "__code__", None)
    file = name if code is None else code.co_filename
    try:
        return function(Problem(services))
    except OutOfTimeError:  # while a model was being built
        return services.best(services.issued)
    except UnsupportedError as error:
        raise UnsupportedError(f"strategy {name}: {error}") from error
    except SolverError as error:
        raise SolverError(blame(error, file)) from error
    except (Exception, SystemExit) as error:
        raise InputError(blame(error, file)) from error


def _placement(name: str, task: Task, moves: Mapping[str, str]) -> Ints:
    c = task.pod.columns
    rack_of = c.home.copy()
    for vm, rack in moves.items():
        for noun, key, known in (("VM", vm, c.vm_index), ("rack", rack, c.rack_index)):
            if not isinstance(key, str) or key not in known:
                raise SolverError(
                    f"strategy {name} returned a wrong plan: "
                    f"there is no {noun} {key!r} in this pod{near_miss(key, known)}"
                )
        rack_of[c.vm_index[vm]] = c.rack_index[rack]
    return rack_of


def _as_issued(services: Services, rack_of: Ints) -> Result | None:
    """Proofs go with a placement, so they survive a copy of the outcome but not an edit."""
    same = [
        outcome
        for outcome, issued in services.issued.items()
        if issued.result.remapping and np.array_equal(issued.result.remapping.rack_of, rack_of)
    ]
    best = services.best(same)
    return None if best is None else services.issued[best].result


def _circuits(task: Task, rack_of: Ints) -> Ints:
    """Circuits that the model allows. If there are none, the check will name the broken rule."""
    matched = Remapping(rack_of, best_pairing(task.pod, rack_of))
    if not task.changed:
        return matched.partner
    grace = Clock(task.clock.remaining + _PAIRING_GRACE)
    with stopping_on(lambda: False):  # a plan is kept even after Ctrl-C
        program = task.source.program(rack_of != task.pod.columns.home, Clock())
        if completion.complete(program, matched, task.exact_backend, Clock()) is not None:
            return matched.partner
        milp = completion.fixed_to(program, matched, {}, circuits=False)
        aims = [program.follower_objective, program.leader_objective]
        values = completion.in_turn(program, milp, aims, task.exact_backend, grace, _PAIRING_NODES)
    return matched.partner if values is None else program.remapping(values).partner
