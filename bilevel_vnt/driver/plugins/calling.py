"""Calling a plug-in, and turning its outcome into a result that is checked like any other."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bilevel_vnt._runtime.clock import OutOfTimeError
from bilevel_vnt._runtime.user_code import blame
from bilevel_vnt.bilevel.result import Result
from bilevel_vnt.bilevel.task import Task
from bilevel_vnt.data.arrays import Ints
from bilevel_vnt.data.checking import circuit_faults, lacking_ports
from bilevel_vnt.data.evaluation import Remapping
from bilevel_vnt.data.matching import fitted
from bilevel_vnt.data.pairing import Pairing
from bilevel_vnt.driver.plugins.interface import Outcome, Problem
from bilevel_vnt.errors import InputError, SolverError, UnsupportedError, near_miss


def run_plug_in(name: str, function: Callable[[Problem], Any], problem: Problem) -> Result:
    task = problem._task
    outcome = _call(name, function, problem)
    if outcome is None:
        return Result(leader_bound=problem._leader_bound, notes=[f"{name} returned no outcome."])
    if not (isinstance(outcome, Outcome) and isinstance(outcome.moves, Mapping)):
        raise InputError(
            f"{name}: solve must return None or Outcome(moves), with moves a dict from VM to rack, "
            f"not {type(getattr(outcome, 'moves', outcome)).__name__}"
        )
    rack_of = _placement(name, task, outcome.moves)
    result = _as_issued(problem, rack_of) if outcome.circuits is None else None
    if result is None and task.pessimistic:
        raise SolverError(
            f"with pessimistic ties, {name} must return an outcome from problem.reply or "
            "problem.run; it placed the VMs or chose the circuits itself"
        )
    if outcome.circuits is not None:
        pairing = _pairing(name, task, outcome.circuits)
        result = Result(Remapping(rack_of, pairing), circuits_stand=True)
    elif result is None:
        result = Result(task.evaluator.with_circuits(rack_of))
    notes = [outcome.notes] if isinstance(outcome.notes, str) else outcome.notes or ()
    # A plan beside a proof that there is none owes itself to a reply that is not the best.
    bound = problem._leader_bound if problem._leader_bound < np.inf else -np.inf
    return replace(result, leader_bound=bound, notes=[str(note) for note in notes])


def _call(name: str, function: Callable[[Problem], Any], problem: Problem) -> Any:
    code = getattr(inspect.unwrap(function), "__code__", None)
    file = name if code is None else code.co_filename
    try:
        return function(problem)
    except OutOfTimeError:  # while a model was being built
        return problem.best(*problem._issued)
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


def _pairing(name: str, task: Task, circuits: Any) -> Pairing:
    """Return the plug-in's circuits. With one port a rack, the racks that it left are paired."""
    pairs = list(circuits) if isinstance(circuits, Iterable) else [circuits]
    for pair in pairs:
        is_pair = isinstance(pair, Collection) and not isinstance(pair, str) and len(pair) == 2
        if not (is_pair and all(isinstance(rack, str) for rack in pair)):
            raise InputError(f"{name}: a circuit must be a pair of rack ids, not {pair!r}")
    pod, pairs = (
        task.pod if task.changes is None else task.changes.relaxed_pod,
        list(map(tuple, pairs)),
    )
    c, faults = pod.columns, list(circuit_faults(pod, pairs))
    if not faults:
        pairing = Pairing.of(
            [[c.rack_index[rack] for rack in pair] for pair in pairs], len(c.ports)
        )
        if not (faults := lacking_ports(pod, pairing)):
            return fitted(c, pairing)
    raise SolverError(f"strategy {name} returned a wrong plan: {faults[0]}")


def _as_issued(problem: Problem, rack_of: Ints) -> Result | None:
    """Proofs go with a placement, so they survive a copy of the outcome but not an edit."""
    same = [
        outcome
        for outcome, (result, _) in problem._issued.items()
        if result.remapping and np.array_equal(result.remapping.rack_of, rack_of)
    ]
    best = problem.best(*same)
    return None if best is None else problem._issued[best][0]
